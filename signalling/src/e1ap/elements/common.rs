//! Ids, units and sizes of lists that many elements share.

use crate::e1ap::codec::*;

pub(crate) const TRANSACTION_ID: Integer = integer(0, 255).extensible();
pub(crate) const UE_ID: Integer = integer(0, u32::MAX as u64);
/// The id of a gNB-CU-UP or a gNB-DU.
pub(crate) const NODE_ID: Integer = integer(0, (1 << 36) - 1);
pub(crate) const SESSION_ID: Integer = integer(0, 255);
pub(crate) const DRB_ID: Integer = integer(1, 32).extensible();
pub(crate) const QFI: Integer = integer(0, 63);
pub(crate) const BIT_RATE: Integer = integer(0, 4_000_000_000_000).extensible();
pub(crate) const INACTIVITY_TIMER: Optional<Integer> = Optional(integer(1, 7200).extensible());

pub(crate) const SESSIONS: List<Own> = List(256, Own);
pub(crate) const DRBS: List<Own> = List(32, Own);
pub(crate) const FLOWS: List<Own> = List(64, Own);

/// The form that a session or a DRB has when a Modification sets up the session. It differs from
/// the form in a Setup by a few fields.
#[derive(Clone, Copy)]
pub(crate) struct SetupMod;

enumerated! {
    /// The directions for which something is asked.
    pub enum Directions { Ul, Dl, Both }
}

sequence! {
    /// A network slice: an S-NSSAI.
    #[derive(Copy)]
    pub struct Slice: Extensible {
        /// The slice or service type.
        sst: u8 = Bits(8),
        /// The slice differentiator, of 24 bits.
        sd: Option<u32> = Optional(Bits(24)),
    }
}
