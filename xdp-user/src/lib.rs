//! The controller and command line of Baton.
//!
//! This crate is a part of the `baton` binary. Other programs use its commands and its HTTP API.

pub mod api;
pub mod cli;
mod controller;
mod datapath;
mod frontend;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
mod host;
pub mod model;
mod service;
#[cfg(test)]
mod simulation;
