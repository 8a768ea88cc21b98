//! Releasing held packets: the controller's half of what the program does in `pipeline::tunnel`.

mod backlog;
mod drain;
mod flow_order;
pub(super) mod keystream;
mod lane;
pub(super) mod messages;
mod protection;
mod queues;
pub(super) mod quota;
mod releaser;
mod round;
pub(super) mod stalls;
mod uplink;

pub(super) use self::lane::Lane;
pub(crate) use self::queues::Queues;
pub(super) use self::releaser::{Trigger, release, uncover_all};
pub(super) use self::round::Round;
