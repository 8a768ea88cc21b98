//! Pairing with other Batons the handovers for which no gNB-CU-CP arranges forwarding.
//!
//! The target of a handover has the UPF's same uplink tunnel as its source. So a host that gets a new
//! bearer context asks its neighbours who else has that tunnel, and prepares a handover with the one
//! that does. What it tells a neighbour follows from the stored state of the UE, so all can be said
//! again after a crash or a broken link.

mod note;
mod pairing;
mod search;
mod source;
mod target;

pub(crate) use self::note::Note;
pub(crate) use self::pairing::Pairing;
pub(crate) use self::search::Outcome;
