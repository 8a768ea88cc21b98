//! What the state machine announces.

use alloc::string::String;
use alloc::vec::Vec;
use core::net::IpAddr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use strum::{EnumIter, IntoStaticStr};

use crate::keywords::Role;
use crate::pdu::PduBearer;

/// The kinds of event, named by the key `event`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum EventKind {
    /// A document has created or changed a UE.
    Applied,
    /// A UE has been released. Its forwarding may go on.
    Released,
    /// A handover has been prepared.
    Prepared {
        /// Which side this host is.
        role: Role,
    },
    /// A signalling message has been acted on.
    Signalled {
        /// Its ASN.1 name.
        message: String,
    },
    /// A source has begun to forward copies.
    EarlyForwarding {
        /// The COUNT of each bearer's first copy.
        bearers: Vec<PduBearer>,
    },
    /// A source has frozen.
    Frozen {
        /// The COUNTs of the status transfer.
        bearers: Vec<PduBearer>,
    },
    /// A source has forwarded the last SDU of a bearer that had an SN.
    HandedBack {
        /// The bearer's id.
        bearer: u32,
    },
    /// A source has ended the forwarding tunnels of a session.
    ForwardingEnded {
        /// The session's id.
        session: u32,
    },
    /// A source serves the UE again, after a cancel.
    Resumed {
        /// The COUNTs at which it goes on.
        bearers: Vec<PduBearer>,
    },
    /// A target has taken an Early Status Transfer.
    EarlyStatusApplied {
        /// The COUNT of each bearer's first forwarded SDU.
        bearers: Vec<PduBearer>,
    },
    /// A target has taken the status transfer.
    StatusApplied {
        /// The COUNTs at which it starts.
        bearers: Vec<PduBearer>,
    },
    /// A target has had to do without the status transfer.
    StatusMissed {
        /// The COUNTs at which it starts. Uplink starts at its first SN, in this HFN.
        bearers: Vec<PduBearer>,
    },
    /// A status does not fit the UE, and was not applied.
    StatusRefused {
        /// What does not fit.
        reason: String,
    },
    /// A target has built the PDCP status report that the radio side should send to the UE.
    StatusReport {
        /// The bearer's id.
        bearer: u32,
        /// The control PDU, in hex.
        hex: String,
    },
    /// An End Marker has come, and has been acted on.
    EndMarker {
        /// The TEID that it came on.
        teid: u32,
    },
    /// The SDAP End-Marker of a remapped flow has come.
    SdapEndMarker {
        /// The flow's old bearer.
        bearer: u32,
        /// The flow.
        qfi: u8,
    },
    /// A wait has been given up.
    TimerExpired {
        /// What gave it up, as in the `timers` counters.
        timer: String,
        /// The bearer that waited, unless it was the whole UE.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        bearer: Option<u32>,
    },
    /// A peer does not know a TEID that this host sends to.
    ErrorIndication {
        /// The peer.
        peer: IpAddr,
        /// The TEID.
        teid: u32,
    },
    /// A handover is over.
    Finished {
        /// Which side this host was.
        role: Role,
        /// How it ended, as in the `handovers` counters.
        outcome: String,
    },
    /// A UE has been suspended.
    Suspended,
    /// Downlink waits for a suspended UE.
    DownlinkWaiting,
    /// A suspended UE has resumed.
    Reactivated,
    /// A neighbour will forward for a new bearer context.
    Paired {
        /// Its address.
        neighbour: IpAddr,
    },
    /// No neighbour will.
    Unpaired {
        /// Why, as in the `pairings` counters.
        reason: String,
    },
    /// A UE whose handover neighbours have prepared is at its target.
    Arrived,
    /// The link to the gNB-CU-CP, or to a neighbour, has come up or gone down.
    Link {
        /// The far end.
        peer: String,
        /// Whether it is up.
        up: bool,
    },
}

/// What ended a wait. The order is that of the pinned counters, so a new one goes last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Timer {
    /// The wait for the status transfer.
    Status,
    /// The wait for a forwarding tunnel's End Marker.
    EndMarker,
    /// t-Reordering.
    Reordering,
    /// The wait for the end of the radio side's hand-back.
    HandBack,
    /// The wait for a remapped flow's SDAP End-Marker.
    SdapEndMarker,
    /// The wait for a DU's first delivery status, or for a word from one that has no room.
    Du,
    /// A released UE's wait for the core's End Marker.
    Release,
    /// No timer, but a hold that filled.
    HoldFull,
    /// The wait for the UE, of early copies or of uplink behind a gap.
    Arrival,
}

/// How a handover ended. The order is that of the pinned counters, so a new one goes last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Finish {
    /// With nothing left to wait for.
    Completed,
    /// At the target, with a wait cut short.
    TimedOut,
    /// It was cancelled or refused.
    Cancelled,
    /// The UE was released before it.
    Released,
}
