//! The controller and command line of Baton.

pub mod model;
