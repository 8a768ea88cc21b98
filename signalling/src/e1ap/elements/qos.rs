//! QoS flows and their parameters.

use super::cause::Cause;
use super::common::*;
use crate::e1ap::codec::*;

const FIVE_QI: Integer = integer(0, 255).extensible();
const PRIORITY: Integer = integer(0, 127).extensible();
const WINDOW: Optional<Integer> = Optional(integer(0, 4095).extensible());
const BURST: Optional<Integer> = Optional(integer(0, 4095).extended_to(2_000_000));
const LOSS_RATE: Optional<Integer> = Optional(integer(0, 1000).extensible());
const ARP_LEVEL: Integer = integer(0, 15);
const PRE_EMPTION: Enumerated<bool> = one_of(&[false, true]).closed();

enumerated! {
    /// The one direction in which a flow is mapped to a DRB: its QoS Flow Mapping Indication.
    pub enum FlowDirection { Ul, Dl }
}

choice! {
    /// How the packets of a flow are to be treated (TS 23.501 5.7.3).
    #[derive(Copy)]
    pub enum QosCharacteristics {
        /// By a standardised or configured 5QI.
        0 NonDynamic(NonDynamic5qi) = Own,
        /// By values given here.
        1 Dynamic(Dynamic5qi) = Own,
    }
}

sequence! {
    /// A flow that is to be mapped to a DRB.
    #[derive(Copy)]
    pub struct FlowToSetup: Extensible {
        /// Its QFI.
        qfi: u8 = QFI,
        /// Its QoS.
        qos: QosParameters = Own,
        /// Set if only one direction is on this DRB.
        direction: Option<FlowDirection> = Optional(Own),
    }

    /// A flow that is forwarded.
    #[derive(Copy)]
    pub struct MappedFlow: Extensible {
        /// Its QFI.
        qfi: u8 = QFI,
        /// Set if only one direction is meant.
        direction: Option<FlowDirection> = Optional(Own),
    }

    /// A flow in a plain list, such as that of the flows that were set up.
    #[derive(Copy)]
    pub struct Flow: Extensible {
        /// Its QFI.
        qfi: u8 = QFI,
    }
    extensions {
        /// Set if only one direction is meant.
        80 Ignore direction: Option<FlowDirection> = Optional(Own),
    }

    /// A flow that could not be set up.
    #[derive(Copy)]
    pub struct FailedFlow: Extensible {
        /// Its QFI.
        qfi: u8 = QFI,
        /// Why.
        cause: Cause = Own,
    }

    /// The QoS of a flow or a DRB.
    #[derive(Copy)]
    pub struct QosParameters: Closed {
        /// Its 5QI, or what stands for one.
        characteristics: QosCharacteristics = Own,
        /// Its allocation and retention priority.
        arp: Arp = Own,
        /// Its bit rates, if they are guaranteed.
        gbr: Option<Gbr> = Optional(Own),
        /// Some of its traffic is subject to reflective QoS.
        reflective_qos: bool = FLAG,
        /// Its traffic is likely to come more often than that of the session's other flows.
        more_likely: bool = FLAG,
        /// Its paging policy, from 1 to 8.
        paging_policy: Option<u8> = Optional(integer(1, 8).extensible()),
        /// Reflective mapping of flows to DRBs is enabled.
        reflective_mapping: bool = FLAG,
    }

    /// A 5QI, with the values that override its own.
    #[derive(Copy, Default)]
    pub struct NonDynamic5qi: Closed {
        /// The 5QI.
        five_qi: u8 = FIVE_QI,
        /// The priority in scheduling.
        priority: Option<u8> = Optional(PRIORITY),
        /// The time over which bit rates are averaged.
        averaging_window_ms: Option<u16> = WINDOW,
        /// The largest burst, in octets.
        max_burst: Option<u32> = BURST,
    }

    /// Characteristics that no 5QI stands for.
    #[derive(Copy)]
    pub struct Dynamic5qi: Closed {
        /// The priority in scheduling.
        priority: u8 = PRIORITY,
        /// The packet delay budget, in units of 0.5 ms.
        delay_budget: u16 = integer(0, 1023).extensible(),
        /// The packet error rate.
        error_rate: ErrorRate = Own,
        /// The 5QI that was assigned to them.
        five_qi: Option<u8> = Optional(FIVE_QI),
        /// Whether a guaranteed flow is delay-critical.
        delay_critical: Option<bool> = Optional(YES_NO.closed()),
        /// The time over which bit rates are averaged.
        averaging_window_ms: Option<u16> = WINDOW,
        /// The largest burst, in octets.
        max_burst: Option<u32> = BURST,
    }

    /// A rate of `scalar` times 10 to the power of minus `exponent`.
    #[derive(Copy)]
    pub struct ErrorRate: Extensible {
        /// From 0 to 9.
        scalar: u8 = integer(0, 9).extensible(),
        /// From 0 to 9.
        exponent: u8 = integer(0, 9).extensible(),
    }

    /// An allocation and retention priority.
    #[derive(Copy)]
    pub struct Arp: Closed {
        /// 1 is the highest, and 15 the lowest.
        level: u8 = ARP_LEVEL,
        /// Whether it may take the resources of others.
        may_pre_empt: bool = PRE_EMPTION,
        /// Whether others may take its resources.
        pre_emptable: bool = PRE_EMPTION,
    }

    /// The rates of a guaranteed flow, in bits a second.
    #[derive(Copy)]
    pub struct Gbr: Extensible {
        /// The most in the downlink.
        max_dl: u64 = BIT_RATE,
        /// The most in the uplink.
        max_ul: u64 = BIT_RATE,
        /// What is guaranteed in the downlink.
        guaranteed_dl: u64 = BIT_RATE,
        /// What is guaranteed in the uplink.
        guaranteed_ul: u64 = BIT_RATE,
        /// The downlink packets in 1,000 that may be lost.
        max_loss_dl: Option<u16> = LOSS_RATE,
        /// The uplink packets in 1,000 that may be lost.
        max_loss_ul: Option<u16> = LOSS_RATE,
    }

    /// The QoS of an E-UTRAN bearer.
    #[derive(Copy)]
    pub struct EutranQos: Extensible {
        /// Its QCI.
        qci: u8 = integer(0, 255),
        /// Its allocation and retention priority.
        arp: Arp = Eutran,
        /// Its bit rates, if they are guaranteed. E-UTRAN has no loss rates here.
        gbr: Option<Gbr> = Optional(Eutran),
    }
}

/// The form that an element has for E-UTRAN.
struct Eutran;

layout! {
    Eutran for Arp: Extensible {
        level: u8 = ARP_LEVEL,
        may_pre_empt: bool = PRE_EMPTION,
        pre_emptable: bool = PRE_EMPTION,
    }
}

layout! {
    Eutran for Gbr: Extensible {
        max_dl: u64 = BIT_RATE,
        max_ul: u64 = BIT_RATE,
        guaranteed_dl: u64 = BIT_RATE,
        guaranteed_ul: u64 = BIT_RATE,
    }
    lacks [max_loss_dl, max_loss_ul]
}
