//! The controller and command line of Baton.
//!
//! This crate is a part of the `baton` binary. Other programs use its commands and its HTTP API.

pub mod api;
pub mod cli;
mod controller;
mod datapath;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
mod handover;
mod host;
pub mod model;
