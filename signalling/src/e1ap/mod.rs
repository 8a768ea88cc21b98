//! E1AP (TS 37.483), between a gNB-CU-CP and a gNB-CU-UP, as typed messages.
//!
//! An optional list is empty when it is absent, and an optional flag is false. Ids are not checked
//! for repeats, since E1AP refuses those by session, DRB or flow, with a cause.
//!
//! A [`Key`] cannot be printed, but a PDU has its keys in the clear. Whoever owns the PDU must wipe
//! it, and must not log it.
//!
//! ```
//! use baton_signalling::e1ap::{self, Message, Reset, ResetScope};
//! use baton_signalling::e1ap::{Cause, MiscCause};
//!
//! let cause = Some(Cause::Misc(MiscCause::OmIntervention));
//! let reset = Message::from(Reset { transaction_id: 1, cause, scope: ResetScope::All });
//! let pdu = e1ap::encode(&reset)?;
//! assert_eq!(e1ap::decode(&pdu)?.message, reset);
//!
//! // A PDU that cannot be used comes with the answer that its sender is owed.
//! let fault = e1ap::decode(&pdu[..pdu.len() - 1]).unwrap_err();
//! assert!(matches!(fault.answer(), Some(Message::ErrorIndication(_))));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The handover protocols keep a few values of each message, under names that they share. Here the
//! whole structure matters, so `messages` and `elements` declare it as Rust types, with the macros
//! of `codec`.

mod codec;
mod elements;
mod fault;
mod message;
mod messages;
mod pdu;

pub use codec::{Criticality, IeDiagnostic, TypeOfError};
pub use elements::*;
pub use fault::{Fault, FaultKind};
pub use message::{Message, Procedure};
pub use messages::*;
pub use pdu::{Decoded, NAME, decode, encode};

/// The SCTP port on which a gNB-CU-CP listens (TS 37.482).
pub const SCTP_PORT: u16 = 38462;
/// The SCTP payload protocol identifier.
pub const PPID: u32 = 64;
