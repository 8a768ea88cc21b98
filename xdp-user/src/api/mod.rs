//! The HTTP and JSON API on the control socket, through which a RAN stack drives Baton.

mod activity;
mod body;
mod connections;
mod metrics;
mod openapi;
mod reply;
mod requests;
mod routes;
mod server;
mod socket;
mod stream;
mod table;
mod workers;

pub(crate) use requests::{Discard, Done, KernelLog, Report, Signal};
pub(crate) use routes::openapi;
pub use server::Server;
pub(crate) use socket::{remove_stale_socket, socket_path};
pub(crate) use stream::Line;
