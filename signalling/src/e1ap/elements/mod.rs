//! The information elements (TS 37.483 9.3), by subject.

mod cause;
mod common;
mod diagnostics;
mod drb;
mod pdcp;
mod plmn;
mod qos;
mod security;
mod session;
mod system;
mod transport;

pub use cause::*;
pub use common::*;
pub use diagnostics::*;
pub use drb::*;
pub use pdcp::*;
pub use plmn::*;
pub use qos::*;
pub use security::*;
pub use session::*;
pub use system::*;
pub use transport::*;
