//! What the messages say, apart from how each protocol says it.

mod bitmap;
mod body;
mod protocol;
mod resources;
mod status;
mod ue_ids;

pub use bitmap::Bitmap;
pub use body::{Body, Cause, Kind};
pub use protocol::Protocol;
pub use resources::{Bearer, Endpoint, Resources, Session};
pub use status::{BearerStatus, Count, EarlyCount, EarlyStatus, SnMismatch, UplinkStatus};
pub use ue_ids::UeIds;
