//! The command line: one file for each group of commands.

mod api;
mod check;
mod client;
mod columns;
mod command;
mod decode;
mod demo;
mod doctor;
mod events;
mod file;
mod globals;
mod handover;
mod input;
mod manual;
mod map;
mod output;
mod pcapng;
mod pdu_list;
mod progress;
mod relay;
mod run;
mod signal;
mod status;
mod top;
mod trace;
mod ue;

pub use command::main;
