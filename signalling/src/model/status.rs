//! The PDCP state that a source gives to a target.

use std::fmt;

use crate::Bitmap;

/// A PDCP COUNT, with the SN length that divides it into HFN and SN.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Count {
    /// 12, 15 (LTE only) or 18.
    pub sn_bits: u8,
    /// The whole COUNT.
    pub value: u32,
}

impl Count {
    /// The COUNT `value` of a bearer whose SNs have `sn_bits` bits.
    pub const fn new(sn_bits: u8, value: u32) -> Self {
        Self { sn_bits, value }
    }

    /// The hyper frame number.
    pub const fn hfn(self) -> u32 {
        self.value.unbounded_shr(self.sn_bits as u32)
    }

    /// The sequence number.
    pub const fn sn(self) -> u32 {
        self.value & !u32::MAX.unbounded_shl(self.sn_bits as u32)
    }
}

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (HFN {}, {}-bit SN {})", self.value, self.hfn(), self.sn_bits, self.sn())
    }
}

/// How far the source got with a bearer's uplink.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UplinkStatus {
    /// The first missing SDU.
    pub count: Count,
    /// Position p is set if the source has the SDU with COUNT `count + p`.
    pub received: Bitmap,
}

/// One bearer of a status transfer.
///
/// LTE may give a COUNT in several SN lengths at once, so each direction is a list of forms,
/// shortest first. Read them through [`uplink`](Self::uplink) and [`downlink`](Self::downlink).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BearerStatus {
    /// The E-RAB or DRB.
    pub id: u8,
    /// The uplink status, in each SN length given.
    pub ul: Vec<UplinkStatus>,
    /// The COUNT for the next downlink SDU without an SN, in each SN length given.
    pub dl: Vec<Count>,
    /// NR: flows that left this DRB, and whose SDAP End-Marker is still to come on it.
    pub old_qos_flows: Vec<u8>,
    /// XnAP: uplink SDUs that the UE discarded, indexed like the receive status.
    pub ul_discarded: Bitmap,
}

impl BearerStatus {
    /// A status for any protocol. Encoding adds LTE's 12-bit filler, and pads its 4096-bit bitmap.
    pub fn new(id: u8, ul: Count, received: Bitmap, dl: Count) -> Self {
        Self {
            id,
            ul: vec![UplinkStatus { count: ul, received }],
            dl: vec![dl],
            old_qos_flows: Vec::new(),
            ul_discarded: Bitmap::default(),
        }
    }

    /// The uplink status for a bearer whose uplink SNs have `sn_bits` bits.
    pub fn uplink(&self, sn_bits: u8) -> Result<&UplinkStatus, SnMismatch> {
        form_for(&self.ul, |form| form.count.sn_bits, sn_bits)
    }

    /// The DL COUNT for a bearer whose downlink SNs have `sn_bits` bits.
    pub fn downlink(&self, sn_bits: u8) -> Result<Count, SnMismatch> {
        form_for(&self.dl, |form| form.sn_bits, sn_bits).copied()
    }

    /// The uplink status to use when the bearer's SN length is not known.
    pub fn longest_uplink(&self) -> Option<&UplinkStatus> {
        self.ul.iter().max_by_key(|form| form.count.sn_bits)
    }

    /// The DL COUNT to use when the bearer's SN length is not known.
    pub fn longest_downlink(&self) -> Option<Count> {
        longest(&self.dl)
    }
}

/// An Early Status Transfer. Only S1AP can carry both lists at once, and it always needs `first`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct EarlyStatus {
    /// The COUNT of the first SDU that was forwarded.
    pub first: Vec<EarlyCount>,
    /// Forwarded SDUs below this COUNT are not to be sent.
    pub discard: Vec<EarlyCount>,
}

/// One bearer of an Early Status Transfer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct EarlyCount {
    /// The E-RAB or DRB.
    pub id: u8,
    /// The forms of the COUNT, shortest first. Only X2AP has more than one.
    pub dl: Vec<Count>,
}

impl EarlyCount {
    /// An entry for any protocol.
    pub fn new(id: u8, dl: Count) -> Self {
        Self { id, dl: vec![dl] }
    }

    /// The COUNT for a bearer whose downlink SNs have `sn_bits` bits.
    pub fn downlink(&self, sn_bits: u8) -> Result<Count, SnMismatch> {
        form_for(&self.dl, |form| form.sn_bits, sn_bits).copied()
    }

    /// The COUNT to use when the bearer's SN length is not known.
    pub fn longest_downlink(&self) -> Option<Count> {
        longest(&self.dl)
    }
}

/// A status that has no COUNT of the bearer's SN length.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the status is for {status}-bit SNs, but the bearer has {bearer}-bit SNs")]
pub struct SnMismatch {
    /// The longest SN length in the status.
    pub status: u8,
    /// The bearer's SN length.
    pub bearer: u8,
}

fn longest(forms: &[Count]) -> Option<Count> {
    forms.iter().copied().max_by_key(|form| form.sn_bits)
}

/// The form for a `bearer`-bit SN. Beside a longer form, the mandatory 12-bit one is only filler
/// (TS 36.423 8.2.2.2).
fn form_for<T>(forms: &[T], sn_bits: fn(&T) -> u8, bearer: u8) -> Result<&T, SnMismatch> {
    let status = forms.iter().map(sn_bits).max().unwrap_or(0);
    let is_filler = bearer == 12 && status > 12;
    let form = forms.iter().find(|form| sn_bits(form) == bearer && !is_filler);
    form.ok_or(SnMismatch { status, bearer })
}
