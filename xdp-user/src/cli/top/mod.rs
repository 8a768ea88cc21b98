//! `baton top`: a live view of rates, bearers and handovers.

mod command;
mod screen;
mod view;

pub(super) use command::Args;
