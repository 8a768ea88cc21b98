//! The way of a packet through Baton.
//!
//! [`process`] reads the frame, finds its lane, and follows the lane's rule. What cannot go on at
//! once is put in the pool, and the controller finishes it with the same [`sdu`] and [`emit`].

mod cipher;
pub mod cpu_state;
pub mod dispatch;
pub mod emit;
pub mod express;
pub mod flow_control;
pub mod hold;
pub mod host;
mod receive;
pub mod retain;
pub mod sdu;
pub mod subprogram;
mod tunnel;
mod verdict;

pub use self::receive::{inject, parse, process};
pub use self::verdict::Verdict;
