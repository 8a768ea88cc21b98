//! What a lane does with its packets.

use strum::IntoStaticStr;

use super::counters::{Drop, Way};
use crate::{
    count::{Count, SnBits},
    shared::Record,
};

/// What becomes of an SDU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
#[repr(u8)]
pub enum Action {
    /// It is dropped for the rule's reason.
    #[default]
    Drop,
    /// It waits in the pool for another rule.
    Wait,
    /// It takes the bearer's next downlink COUNT.
    Number,
    /// It is sent on with the SN that it came with.
    KeepSn,
    /// It is sent on with no SN.
    Pass,
    /// It is sent on when its SN is the bearer's next uplink one.
    Order,
}

/// How an SDU is wrapped when it leaves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
#[repr(u8)]
pub enum Form {
    /// With a PDCP PDU Number if it has an SN, and otherwise in a plain header.
    #[default]
    Sdu,
    /// With a downlink PDU Session Container, as in a PDU session's forwarding tunnels.
    Downlink,
    /// With an uplink PDU Session Container, as toward a UPF.
    Uplink,
    /// As a PDCP PDU with a DL USER DATA frame.
    F1u,
    /// In the header that it came in, with only the TEID changed.
    Verbatim,
    /// Not an SDU: the answer to an Echo Request.
    Echo,
}

/// The details of a [`Rule`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Options(u16);

bitflags::bitflags! {
    impl Options: u16 {
        /// SDUs come with an SDAP header.
        const SDAP_IN = 1 << 0;
        /// SDUs leave with an SDAP header.
        const SDAP_OUT = 1 << 1;
        /// Packets come as F1-U: PDCP PDUs and delivery status.
        const F1U_IN = 1 << 2;
        /// Packets come with a PDU Session Container, and only the QFIs in `flows` are taken.
        const CHECK_FLOW = 1 << 3;
        /// Only SDUs whose SDAP header has a QFI in `flows` are taken.
        const CHECK_SDAP = 1 << 4;
        /// SDUs in the 2^31 COUNTs from `skip_from` are dropped for the rule's reason.
        const SKIP = 1 << 5;
        /// So are SDUs that the `received` map marks.
        const SKIP_RECEIVED = 1 << 6;
        /// Each packet's time is noted in the lane.
        const STAMP = 1 << 7;
        /// A copy of each SDU goes to the controller: to be forwarded early, or as a spare.
        const COPY = 1 << 8;
        /// A copy of each SDU is retained until the DU acknowledges it.
        const RETAIN = 1 << 9;
        /// SDAP End-Markers go to the controller, and so does data of the QFIs in `flows`.
        const REMAPPING = 1 << 10;
        /// Delivery status goes to the controller.
        const AWAIT_DU = 1 << 11;
        /// The COUNT must not wrap (TS 38.323 6.3.5).
        const NO_WRAP = 1 << 12;
        /// The PDCP PDUs that come or leave are ciphered, and the program can do that.
        const CIPHER = 1 << 13;
        /// They are protected in a way that takes the controller.
        const GUARD = 1 << 14;
    }
}

impl Options {
    /// Either way in which PDCP PDUs are protected.
    pub const PROTECTED: Self = Self::CIPHER.union(Self::GUARD);
}

/// The rule of a lane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Rule {
    /// A set of QFIs, whose meaning `options` gives.
    pub flows: u64,
    /// The bearer's index in the `bearers` map.
    pub bearer: u32,
    /// The TEID to send to.
    pub teid: u32,
    /// See [`Options::SKIP`].
    pub skip_from: Count,
    /// The peer's index in the `paths` map.
    pub path: u16,
    /// The details.
    pub options: Options,
    /// What becomes of an SDU that has an SN.
    pub with_sn: Action,
    /// What becomes of an SDU that has none.
    pub without_sn: Action,
    /// What a drop by this rule is counted as.
    pub reason: Drop,
    /// What a packet sent by this rule is counted as.
    pub way: Way,
    /// How SDUs leave.
    pub form: Form,
    /// The length of the SNs.
    pub sn_bits: SnBits,
    /// The flow of an SDU that does not show its own.
    pub qfi: u8,
    /// On an F1-U uplink lane, the length of the SNs that the DU acknowledges.
    pub dl_sn_bits: SnBits,
}

// SAFETY: its fields fill it, and those that are not integers are single bytes.
unsafe impl Record for Rule {}

impl Rule {
    /// Whether any of these options is set.
    #[inline(always)]
    pub fn has(&self, options: Options) -> bool {
        self.options.intersects(options)
    }

    /// Whether `flows` has a QFI.
    #[inline(always)]
    pub fn lists(&self, qfi: u8) -> bool {
        self.flows >> (qfi & 63) & 1 != 0
    }
}
