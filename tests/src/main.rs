//! Black-box tests: they run the real `baton` binary in a lab, and judge it by what the far ends
//! receive. They need root, and fail without it. Run them with `cargo xtask test`.

mod support;

mod access;
mod admission;
mod captures;
mod checksums;
mod commands;
mod connections;
mod crash;
mod demo;
mod early;
mod f1u;
mod foreign;
mod foreign_gtpu;
mod fragments;
mod framing;
mod generated;
mod holds;
mod indirect;
mod kernel;
mod life_cycle;
mod limits;
mod manual;
mod markers;
mod operating;
mod parsing;
mod path_management;
mod races;
mod remapping;
mod replugging;
mod reports;
mod retention;
mod routes;
mod serving;
mod session_tunnels;
mod signalled;
mod source;
mod status;
mod tapping;
mod target;
mod timers;
mod unpreserved;
