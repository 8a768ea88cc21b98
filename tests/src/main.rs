//! Black-box tests: they run the real `baton` binary in a lab, and judge it by what the far ends
//! receive. They need root, and fail without it. Run them with `cargo xtask test`.

mod support;

mod captures;
mod commands;
mod crash;
mod demo;
mod holds;
mod kernel;
mod operating;
mod parsing;
mod races;
mod serving;
mod source;
mod status;
mod target;
mod timers;
