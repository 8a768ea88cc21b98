//! The controller and command line of Baton.

pub mod api;
pub mod cli;
pub mod host;
pub mod model;
