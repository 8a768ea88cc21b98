//! The real binary and the real API server, in front of a scripted controller.

mod blocking;
mod commands;
mod e1ap;
mod host;
mod http;
mod monitoring;
mod scripted;
mod streams;
