//! A split RAN: each node of a lab is a gNB-CU-UP under a gNB-CU-CP of its own, and gets its UEs
//! from E1AP alone.
//!
//! ```no_run
//! use baton_lab::ran::{Handover, Ran, Stay};
//! use baton_lab::{Lab, Plan, Ue};
//! use baton_signalling::Protocol;
//!
//! let lab = Lab::wire(&Plan { nodes: 2, ..Plan::new("target/release/baton") })?;
//! let ran = Ran::new(&lab, Ran::LOAD)?.start()?;
//! let here = Stay::attach(&ran, 0, &Ue::new(Protocol::Xnap, 18))?;
//! let there = Handover::new(here, 1).complete()?;
//! assert!(there.drain()?.is_lossless());
//! # anyhow::Ok(())
//! ```

mod gnbs;
mod handover;
mod stay;

pub use gnbs::Ran;
pub use handover::{Handover, Step};
pub use stay::Stay;
