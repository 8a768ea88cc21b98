//! Releasing held packets: the controller's half of what the program does in `pipeline::tunnel`.

mod backlog;
pub(super) mod changes;
mod delivery;
mod drain;
mod flow_order;
mod judge;
mod lane;
pub(super) mod messages;
mod protection;
mod queues;
pub(super) mod quota;
pub(super) mod rekeying;
mod releaser;
mod round;
mod serving;
mod stalls;
mod supplies;
mod to_du;
mod treatment;
pub(super) mod upkeep;
mod uplink;

pub(super) use self::delivery::enqueue;
pub(super) use self::lane::Lane;
pub(crate) use self::queues::Queues;
pub(super) use self::releaser::release;
pub(super) use self::round::Round;
pub(super) use self::serving::Trigger;
