//! What the messages say, apart from how each protocol says it.

mod bitmap;
mod json;
mod message;
mod protocol;
mod resources;
mod status;
mod ue_ids;

pub use bitmap::Bitmap;
pub use message::{Body, Cause, Kind, Message};
pub use protocol::Protocol;
pub use resources::{Bearer, Endpoint, Resources, Session};
pub use status::{BearerStatus, Count, EarlyCount, EarlyStatus, SnMismatch, UplinkStatus};
pub use ue_ids::UeIds;
