//! The handover messages of each protocol, as far as they must be known to read and write them.
//!
//! Field names appear in errors. They follow the specifications' in sense, not to the letter, since
//! one description often serves two protocols.

mod common;
mod definition;
mod lte;
mod ngap;
mod nr;
mod s1ap;
mod x2ap;
mod xnap;

use std::sync::LazyLock;

pub(crate) use self::definition::{ContextDefinition, Definition};
use crate::{Kind, Protocol};

/// The messages of a protocol. Of two of a kind, the one that a source sends comes first.
pub(crate) fn definitions(protocol: Protocol) -> &'static [Definition] {
    static X2AP: LazyLock<Vec<Definition>> = LazyLock::new(x2ap::definitions);
    static S1AP: LazyLock<Vec<Definition>> = LazyLock::new(s1ap::definitions);
    static XNAP: LazyLock<Vec<Definition>> = LazyLock::new(xnap::definitions);
    static NGAP: LazyLock<Vec<Definition>> = LazyLock::new(ngap::definitions);
    match protocol {
        Protocol::X2ap => &X2AP,
        Protocol::S1ap => &S1AP,
        Protocol::Xnap => &XNAP,
        Protocol::Ngap => &NGAP,
    }
}

/// The messages of a protocol that [`crate::context`] reads.
pub(crate) fn context(protocol: Protocol) -> &'static [ContextDefinition] {
    static ALL: LazyLock<[Vec<ContextDefinition>; 4]> =
        LazyLock::new(|| [x2ap::context(), s1ap::context(), xnap::context(), ngap::context()]);
    &ALL[protocol as usize]
}

/// The ids of the IEs that hold a transparent container, for the target and for the source.
pub(crate) fn transparent_containers(protocol: Protocol) -> &'static [u16] {
    match protocol {
        Protocol::S1ap => &[104, 123],
        Protocol::Ngap => &[101, 106],
        Protocol::X2ap | Protocol::Xnap => &[],
    }
}

/// The names of a protocol's messages of one kind.
pub(crate) fn names(protocol: Protocol, kind: Kind) -> impl Iterator<Item = &'static str> {
    definitions(protocol).iter().filter(move |known| known.kind == kind).map(|known| known.name)
}

/// The highest IE id that Release 19 assigns.
pub(crate) fn highest_ie(protocol: Protocol) -> u16 {
    match protocol {
        Protocol::X2ap => 453,
        Protocol::S1ap => 356,
        Protocol::Xnap => 553,
        Protocol::Ngap => 496,
    }
}
