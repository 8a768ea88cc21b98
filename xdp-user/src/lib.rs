//! The controller and command line of Baton.

pub mod api;
pub mod cli;
pub mod controller;
mod datapath;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
mod handover;
pub mod host;
pub mod model;
