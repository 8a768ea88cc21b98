//! A gNB-CU-CP that speaks E1AP (TS 37.483) as OCUDU's does.
//!
//! A [`CuCp`] is one end of E1, and a [`BearerContext`] builds the requests about one UE and takes
//! in their answers.

mod answer;
mod association;
mod context;
mod requests;
mod transport;

pub use answer::{Answer, Tunnels};
pub use association::{CuCp, Recorded};
pub use context::BearerContext;
pub use transport::Listener;
