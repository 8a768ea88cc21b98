//! The configuration of SDAP and PDCP, and the COUNTs of a DRB.

use serde::{Serialize, Serializer};

use self::Limit::{Finite, Infinite};
use super::common::Directions;
use crate::e1ap::codec::*;
use crate::{Bitmap, Count};

const SN_BITS: Enumerated<u8> = one_of(&[12, 18, 7, 15, 16]).with_additions(3);
const T_REORDERING_MS: Enumerated<u16> = one_of(&[
    0, 1, 2, 4, 5, 8, 10, 15, 20, 30, 40, 50, 60, 80, 100, 120, 140, 160, 180, 200, 220, 240, 260,
    280, 300, 500, 750, 1000, 1250, 1500, 1750, 2000, 2250, 2500, 2750, 3000,
]);
const DISCARD_TIMER_MS: [Limit; 16] =
    limits(&[10, 20, 30, 40, 50, 60, 75, 100, 150, 200, 250, 300, 500, 750, 1500]);
const DISCARD_TIMER_US: Enumerated<u32> =
    one_of(&[500, 1000, 2000, 4000, 6000, 8000, 2_000_000]).with_additions(1);
const SPLIT_THRESHOLD: [Limit; 24] = limits(&[
    0, 100, 200, 400, 800, 1600, 3200, 6400, 12_800, 25_600, 51_200, 102_400, 204_800, 409_600,
    819_200, 1_228_800, 1_638_400, 2_457_600, 3_276_800, 4_096_000, 4_915_200, 5_734_400,
    6_553_600,
]);
/// Whether Ethernet header compression goes on after a re-establishment.
const CONTINUE_EHC: Optional<Wrapped<Enumerated<bool>>> =
    Optional(Wrapped(Tail::Closed, YES_NO.with_additions(1)));

/// A time or a size that may be infinite.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Limit {
    /// In the unit that its field names.
    Finite(u32),
    /// No limit. Its JSON is `"infinity"`.
    Infinite,
}

/// The `finite` values, and then infinity.
const fn limits<const N: usize>(finite: &[u32]) -> [Limit; N] {
    assert!(finite.len() + 1 == N);
    let (mut limits, mut index) = ([Infinite; N], 0);
    while index < finite.len() {
        limits[index] = Finite(finite[index]);
        index += 1;
    }
    limits
}

impl Serialize for Limit {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Finite(value) => serializer.serialize_u32(value),
            Infinite => serializer.serialize_str("infinity"),
        }
    }
}

enumerated! {
    /// The mode of RLC below a DRB.
    pub enum RlcMode { Tm, Am, UmBidirectional, UmUnidirectionalUl, UmUnidirectionalDl }

    /// Which COUNT of early forwarding a source is asked for.
    pub enum EarlyCountRequest { FirstDlCount, DlDiscarding }

    /// The dictionary with which uplink data compression starts.
    pub enum UdcDictionary { SipSdp, Operator }
}

choice! {
    /// Robust header compression.
    #[derive(Copy)]
    pub enum Rohc {
        /// In both directions.
        0 Bidirectional(RohcParameters) = Own,
        /// In the uplink only.
        1 UplinkOnly(RohcParameters) = Own,
    }

    /// A COUNT of early forwarding.
    #[derive(Copy)]
    pub enum EarlyCountInformation {
        /// That of the first SDU that is forwarded.
        0 FirstDlCount(PdcpCount) = Wrapped(Tail::Closed, Own),
        /// Forwarded SDUs below it are not to be sent.
        1 DlDiscarding(PdcpCount) = Wrapped(Tail::Closed, Own),
    }
}

sequence! {
    /// The SDAP of a DRB.
    #[derive(Copy, Default)]
    pub struct SdapConfiguration: Extensible {
        /// Whether it takes the session's flows that are mapped to no DRB.
        default_drb: bool = YES_NO,
        /// Whether uplink SDUs have an SDAP header.
        ul_header: bool = YES_NO,
        /// Whether downlink SDUs have one.
        dl_header: bool = YES_NO,
    }

    /// The PDCP of a DRB. When a DRB is modified, its SN lengths and its RLC mode are to be ignored
    /// (TS 37.483 9.3.1.38).
    #[derive(Copy)]
    pub struct PdcpConfiguration: Extensible {
        /// The length of uplink SNs: 12 or 18, and for E-UTRA also 7, 15 or 16.
        ul_sn_bits: u8 = SN_BITS,
        /// The length of downlink SNs.
        dl_sn_bits: u8 = SN_BITS,
        /// The mode of RLC.
        rlc_mode: RlcMode = Own,
        /// Robust header compression.
        rohc: Option<Rohc> = Optional(Own),
        /// t-Reordering.
        t_reordering_ms: Option<u16> = Optional(Wrapped(Tail::Extensible, T_REORDERING_MS)),
        /// The discard timer, unless `discard_timer_us` is given.
        discard_timer_ms: Option<Limit> = Optional(one_of(&DISCARD_TIMER_MS).closed()),
        /// The octets of waiting uplink from which a split bearer uses both paths.
        ul_split_threshold: Option<Limit> = Optional(one_of(&SPLIT_THRESHOLD)),
        /// PDUs are duplicated.
        duplication: bool = FLAG,
        /// PDCP is to be re-established (TS 38.323 5.1.2).
        reestablishment: bool = FLAG,
        /// Data recovery is to be done (TS 38.323 5.5).
        data_recovery: bool = FLAG,
        /// Whether downlink duplication is active from the start.
        duplication_active: Option<bool> = Optional(YES_NO),
        /// SDUs are delivered without reordering.
        out_of_order_delivery: bool = FLAG,
    }
    extensions {
        /// Who sends status reports: `Dl` is the gNB-CU-UP, and `Ul` the UE.
        88 Ignore status_report: Option<Directions> =
            Optional(one_of(&[Directions::Dl, Directions::Ul, Directions::Both])),
        /// The copies that duplication makes, if more than two. It overrides `duplication`.
        104 Ignore duplication_copies: Option<u8> = Optional(one_of(&[3, 4])),
        /// Ethernet header compression.
        118 Ignore ehc: Option<Ehc> = Optional(Own),
        /// Uplink data compression.
        153 Ignore udc: Option<Udc> = Optional(Own),
        /// The extended discard timer, which overrides `discard_timer_ms`.
        177 Reject discard_timer_us: Option<u32> = Optional(DISCARD_TIMER_US),
    }

    /// The parameters of robust header compression.
    #[derive(Copy)]
    pub struct RohcParameters: Closed {
        /// The highest context id.
        max_cid: u16 = integer(0, 16383).extensible(),
        /// A bit for each profile that is in use.
        profiles: u16 = integer(0, 511).extensible(),
        /// It goes on after a re-establishment.
        continues: bool = FLAG,
    }

    /// The parameters of Ethernet header compression.
    #[derive(Copy)]
    pub struct Ehc: Closed {
        /// The length of a context id: 7 or 15.
        cid_bits: u8 = Wrapped(Tail::Closed, one_of(&[7, 15])),
        /// Set if the downlink has it: whether it goes on after a re-establishment.
        dl_continues: Option<bool> = CONTINUE_EHC,
        /// The same for the uplink.
        ul_continues: Option<bool> = CONTINUE_EHC,
    }

    /// The parameters of uplink data compression.
    #[derive(Copy)]
    pub struct Udc: Closed {
        /// The size of its buffer.
        buffer_kib: u8 = one_of(&[2, 4, 8]),
        /// What the buffer starts with.
        dictionary: Option<UdcDictionary> = Optional(Own),
        /// It goes on after a re-establishment.
        continues: bool = FLAG,
    }

    /// A COUNT, whose SN length only the DRB's configuration tells.
    #[derive(Copy)]
    pub struct PdcpCount: Extensible {
        /// The sequence number.
        sn: u32 = integer(0, (1 << 18) - 1),
        /// The hyper frame number.
        hfn: u32 = integer(0, u32::MAX as u64),
    }

    /// The PDCP state that a source gives to a target.
    pub struct SnStatus: Extensible {
        /// How far the source got with the uplink.
        ul: UlStatus = Own,
        /// The COUNT for the next downlink SDU without an SN.
        dl: PdcpCount = Own,
    }

    /// How far a source got with the uplink.
    pub struct UlStatus: Extensible {
        /// Position p is set if the source has the SDU with COUNT `count + p`.
        received: Bitmap = OrEmpty(BitString(bounds(1, 1 << 17))),
        /// The first missing SDU.
        count: PdcpCount = Own,
    }
}

impl PdcpConfiguration {
    /// A configuration with SNs of `sn_bits` bits in both directions, and nothing optional.
    pub const fn new(sn_bits: u8, rlc_mode: RlcMode) -> Self {
        Self {
            ul_sn_bits: sn_bits,
            dl_sn_bits: sn_bits,
            rlc_mode,
            rohc: None,
            t_reordering_ms: None,
            discard_timer_ms: None,
            ul_split_threshold: None,
            duplication: false,
            reestablishment: false,
            data_recovery: false,
            duplication_active: None,
            out_of_order_delivery: false,
            status_report: None,
            duplication_copies: None,
            ehc: None,
            udc: None,
            discard_timer_us: None,
        }
    }
}

impl PdcpCount {
    /// The COUNT on a DRB whose SNs have `sn_bits` bits, or `None` if the SN or the HFN is too long
    /// for that.
    pub fn count(self, sn_bits: u8) -> Option<Count> {
        let count = Count::new(sn_bits, self.hfn.unbounded_shl(sn_bits.into()) | self.sn);
        (Self::from(count) == self).then_some(count)
    }
}

impl From<Count> for PdcpCount {
    fn from(count: Count) -> Self {
        Self { sn: count.sn(), hfn: count.hfn() }
    }
}
