//! The controller and command line of Baton.

pub mod host;
pub mod model;
