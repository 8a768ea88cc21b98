//! The controller and command line of Baton.
