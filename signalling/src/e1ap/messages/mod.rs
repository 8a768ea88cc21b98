//! The messages (TS 37.483 9.2), by procedure.

mod bearer_modification;
mod bearer_release;
mod bearer_setup;
mod interface;
mod notification;
mod reset;

pub use bearer_modification::*;
pub use bearer_release::*;
pub use bearer_setup::*;
pub use interface::*;
pub use notification::*;
pub use reset::*;
