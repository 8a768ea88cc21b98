//! Finds the tunnels of each handover, the part that each plays, and the time that it belongs to it.
//!
//! The signalling names most of them, for `finder`. `inferred` finds the rest from the user packets, and `f1u`
//! from the SNs where those are ciphered.

mod f1u;
mod finder;
mod inferred;
mod leg;

pub(super) use self::finder::{Finder, Margin, TUNNEL_LIFE};
pub(super) use self::leg::{Leg, Legs};
