//! Declarations from which a typed value, its decoding, its encoding and its JSON all follow.
//!
//! Each field is declared as `name: Type = codec`, where the [`Codec`] stands for its ASN.1 type.

mod choice;
mod container;
mod enumerated;
mod findings;
mod primitives;
mod sequence;
mod traits;

pub(super) use choice::*;
pub(super) use container::*;
pub(super) use enumerated::*;
pub(super) use findings::Findings;
pub use findings::{Criticality, IeDiagnostic, TypeOfError};
pub(super) use primitives::*;
pub(super) use sequence::*;
pub(super) use traits::*;

pub(super) use crate::Error;
pub(super) use crate::aper::{Reader, Writer};
