//! The state machine of a UE and its handovers.
//!
//! The crate is `no_std`, so it cannot reach a map, a socket or a clock. [`handle`] takes a [`Ue`],
//! an [`Input`], a [`Snapshot`] of the COUNTs and the time. It gives the next `Ue` and the
//! [`Effect`]s. [`plan`] says what each lane has to do in a state, and [`timers`] when a wait ends.
//!
//! | Clause | Module |
//! |---|---|
//! | TS 38.300 9.2.3.2.3: which tunnels there are | [`admission`] |
//! | TS 38.300 9.2.3.2.3: what goes into them | [`egress`], and `source` for their End Markers |
//! | TS 38.300 9.2.3.2.2: the order at the target | [`plan`] and `target` |
//! | TS 38.423 8.2.2, 8.2.10: the status transfer | `status`, and `discard` for the early one |
//! | TS 38.323 5.2.2: uplink in order | [`reorder`] |
//! | TS 38.323 5.1.2, 5.1.4, 5.5: re-establishment, suspension, data recovery | `recovery` |
//! | TS 33.501 6.9.4.1: no key and COUNT for two SDUs | [`security`] |
//! | TS 37.324 5.3.1: remapping a QoS flow | [`remap`] |
//!
//! `tests/clauses` has a short test for each rule.
//!
//! This crate is a part of the `baton` binary, and not an interface for other programs.
#![no_std]
#![forbid(unsafe_code)]

#[macro_use]
extern crate alloc;

pub mod admission;
mod change;
pub mod config;
pub mod context;
mod discard;
mod effect;
pub mod egress;
mod error;
mod event;
mod input;
mod keywords;
mod lifecycle;
mod machine;
mod pairing;
mod pdu;
pub mod plan;
mod prepare;
mod proposal;
mod recovery;
pub mod remap;
pub mod reorder;
pub mod report;
pub mod rules;
pub mod security;
mod snapshot;
mod source;
mod state;
mod status;
mod target;
mod time;
pub mod timers;
mod transition;
mod ue;
pub mod validate;

pub use self::change::Change;
pub use self::effect::{Answer, Effect, Outcome};
pub use self::error::{Error, Result};
pub use self::event::{EventKind, Finish, Timer};
pub use self::input::{Input, Needs};
pub use self::keywords::{Ciphering, Direction, Integrity, RadioFormat, Rat, RlcMode, Role};
pub use self::machine::{handle, restore};
pub use self::pairing::FirstPacket;
pub use self::pdu::{CountView, ErrorIndicationView, Pdu, PduBearer, protocol_schema};
pub use self::proposal::{AdmittedSession, FlowMapping, Proposal, ProposedSession};
pub use self::snapshot::{BearerSnapshot, Snapshot};
pub use self::state::{Incoming, IncomingBearer, Outgoing, Owed, StatusState};
pub use self::time::{MILLISECOND, Time};
pub use self::ue::Ue;
