//! Where every packet went.
//!
//! In the kernel, `received` is the sum of `sent`, `held`, `consumed` and `drops`. The
//! controller keeps the same counters for the packets that it takes from the pool.

use strum::{EnumCount, EnumIter, FromRepr, IntoStaticStr};

use crate::{shared::Record, verifier::opaque};

macro_rules! counter {
    ($(#[$doc:meta])* $name:ident { $($variants:tt)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, EnumCount, EnumIter, FromRepr, IntoStaticStr)]
        #[strum(serialize_all = "snake_case")]
        #[repr(u8)]
        pub enum $name { #[default] $($variants)* }
    };
}

counter! {
    /// Where a packet was sent.
    Way {
        /// To the radio side.
        Downlink,
        /// To the core.
        Uplink,
        /// Into a forwarding tunnel.
        Forward,
        /// From one forwarding tunnel into the next.
        Relay,
    }
}

counter! {
    /// Why a packet was not sent on.
    Drop {
        /// No tunnel has its TEID.
        UnknownTeid,
        /// It is not GTPv1-U.
        NotGtpu,
        /// It is shorter than its headers say.
        Truncated,
        /// An extension header is broken.
        BadExtension,
        /// It has too many extension headers.
        ChainTooLong,
        /// It has an extension header that must be understood, and is not.
        UnsupportedExtension,
        /// Its message type is not one that Baton acts on.
        UnknownMessage,
        /// Its sender is not a listed peer.
        UnlistedPeer,
        /// It is a G-PDU with no SDU.
        Empty,
        /// Its QoS flow is not on any bearer, or it does not show one.
        UnknownFlow,
        /// It needs an SN and has none.
        NoSn,
        /// Its SN does not fit the bearer.
        BadSn,
        /// It is uplink that was delivered already, or given up.
        Duplicate,
        /// It is downlink after the freeze, on a flow that has no forwarding tunnel.
        NotForwarded,
        /// It is uplink after the freeze, or out of sequence at it, and has no forwarding tunnel.
        UplinkNotForwarded,
        /// It was handed back, and a copy was forwarded early.
        AlreadyForwarded,
        /// It was handed back outside a handover.
        UnexpectedHandBack,
        /// It came after its tunnel's End Marker.
        AfterEndMarker,
        /// It was forwarded with an SN, and the target uses Full Configuration.
        FullConfig,
        /// It was forwarded, and the UE's status report or the source's discard rules it out.
        AlreadyReceived,
        /// Its NR bearer has used all COUNTs.
        CountExhausted,
        /// Its bearer holds all that it may.
        HoldFull,
        /// The pool has no room.
        PoolFull,
        /// It had to wait, and is longer than a slot.
        TooLong,
        /// Its peer had no route or neighbour for too long.
        Unreachable,
        /// The device refused it.
        SendFailed,
        /// Its UE or tunnel went while it waited.
        Released,
        /// It is a fragment whose datagram was never completed.
        FragmentsLost,
        /// The program redirected it, and the kernel or the driver then lost it.
        RedirectFailed,
        /// It is uplink whose MAC-I is wrong, or that lacks the protection of its bearer.
        IntegrityFailed,
        /// Its discard timer ran out, or the control plane had it discarded.
        Discarded,
        /// It was forwarded with an SN whose COUNT has protected another SDU, or may have to.
        CountUsed,
    }
}

counter! {
    /// What a packet was, that ended at this host as it should.
    Consumed {
        /// An End Marker.
        EndMarker,
        /// An Echo Request, which was answered.
        EchoRequest,
        /// An Error Indication.
        ErrorIndication,
        /// An Echo Response or a Supported Extension Headers Notification.
        PathMessage,
        /// An SDAP End-Marker.
        SdapEndMarker,
        /// A PDCP control PDU.
        PdcpControl,
        /// A DL DATA DELIVERY STATUS with no SDU.
        DeliveryStatus,
        /// A later fragment, which became a part of its datagram.
        Fragment,
        /// Not Baton's, and given to the RAN stack on this host.
        PassedToHost,
    }
}

/// Packets, and the bytes of their SDUs.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Volume {
    /// How many packets.
    pub packets: u64,
    /// How many bytes.
    pub bytes: u64,
}

/// One CPU's counters, or the controller's. The arrays have room for later names.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Counters {
    /// GTP-U packets addressed to this host.
    pub received: u64,
    /// By [`Way`].
    pub sent: [Volume; 4],
    /// Packets put in the pool.
    pub held: u64,
    /// Retained copies that were given up before the DU acknowledged them.
    pub evicted: u64,
    /// Copies, for retention or early forwarding, for which there was no room.
    pub not_copied: u64,
    /// By [`Consumed`].
    pub consumed: [u64; 16],
    /// By [`Drop`].
    pub drops: [u64; 32],
}

// SAFETY: it consists of 64-bit integers.
unsafe impl Record for Counters {}

const _: () = assert!(Way::COUNT <= 4 && Consumed::COUNT <= 16 && Drop::COUNT <= 32);

/// How a packet ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It was sent on.
    Sent(Way),
    /// It waits in the pool.
    Held,
    /// It was for this host.
    Consumed(Consumed),
    /// It was dropped.
    Dropped(Drop),
}

impl Outcome {
    /// A number for the trace, which is never 0.
    #[inline(always)]
    pub const fn code(self) -> u16 {
        match self {
            Self::Sent(way) => 0x100 | way as u16,
            Self::Held => 0x200,
            Self::Consumed(kind) => 0x300 | kind as u16,
            Self::Dropped(reason) => 0x400 | reason as u16,
        }
    }

    /// The outcome with this code.
    pub fn from_code(code: u16) -> Option<Self> {
        match code.to_be_bytes() {
            [1, way] => Way::from_repr(way).map(Self::Sent),
            [2, _] => Some(Self::Held),
            [3, kind] => Consumed::from_repr(kind).map(Self::Consumed),
            [4, reason] => Drop::from_repr(reason).map(Self::Dropped),
            _ => None,
        }
    }
}

impl Counters {
    /// Counts as lost up to `failed` of the packets that were sent since `sent` was `before`.
    /// Which ones they were is not known, so each is taken to have had the mean length.
    #[inline(always)]
    pub fn fail_redirects(&mut self, before: &[Volume; 4], mut failed: u64) {
        for (now, before) in self.sent.iter_mut().zip(before) {
            let recent = now.packets.saturating_sub(before.packets);
            let lost = failed.min(recent);
            now.bytes -= now.bytes.saturating_sub(before.bytes) * lost / recent.max(1);
            now.packets -= lost;
            self.drops[Drop::RedirectFailed as usize] += lost;
            failed -= lost;
        }
    }

    /// Counts a packet whose SDU has this many bytes.
    #[inline(always)]
    pub fn count(&mut self, outcome: Outcome, bytes: usize) {
        // The compiler knows that each index is in range, but the verifier has to see it.
        let index = |value: u8, length: usize| opaque(value.into()) % length;
        match outcome {
            Outcome::Sent(way) => {
                let volume = &mut self.sent[index(way as u8, 4)];
                volume.packets += 1;
                volume.bytes += bytes as u64;
            }
            Outcome::Held => self.held += 1,
            Outcome::Consumed(kind) => self.consumed[index(kind as u8, 16)] += 1,
            Outcome::Dropped(reason) => self.drops[index(reason as u8, 32)] += 1,
        }
    }
}
