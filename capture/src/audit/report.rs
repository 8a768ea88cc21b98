//! What an audit finds. Serialized, this is the output of `baton check --json`.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::net::IpAddr;

use baton_signalling::{Count, Protocol, UeIds};
use serde::{Serialize, Serializer};

use super::plot::Plot;

/// A finding lists at most this many frames.
const MAX_FRAMES: usize = 12;

/// The result of an audit. It displays as text for a terminal.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// What limits the report: frames that were not read, or what the capture lacks.
    pub notices: Vec<String>,
    /// The files. Their frames are numbered on from one to the next.
    pub files: Vec<File>,
    /// Frames in the capture.
    pub frames: u64,
    /// Those that could be read, by what they hold.
    pub contents: BTreeMap<&'static str, u64>,
    /// The time that they span.
    pub seconds: f64,
    /// The handovers, by their first message.
    pub handovers: Vec<Handover>,
    /// Every fault, whether or not it belongs to a handover.
    pub faults: Vec<Fault>,
    /// What could not be read, or was left out.
    pub warnings: Vec<String>,
}

/// One of the files that were checked.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct File {
    /// Its name.
    pub name: String,
    /// The number that the report gives its first frame.
    pub first_frame: u64,
    /// How many it has.
    pub frames: u64,
}

/// Something that went wrong.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Fault {
    /// The number of its handover, if it has one.
    pub handover: Option<usize>,
    /// What it is.
    #[serde(flatten)]
    pub finding: Finding,
}

/// One handover of one UE.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Handover {
    /// Its place in the report, from 1.
    pub number: usize,
    /// The protocol that prepared it, or `e1ap` if only that shows it.
    pub protocol: &'static str,
    #[serde(skip)]
    pub(super) is_lte: bool,
    /// How it ended.
    pub outcome: Outcome,
    /// The signalling address of the source.
    pub source: Option<IpAddr>,
    /// The signalling address of the target.
    pub target: Option<IpAddr>,
    /// The UE's ids on the source's association.
    pub ue_ids: Ids,
    /// S1AP and NGAP: its ids on the target's association.
    pub target_ue_ids: Ids,
    /// Its messages.
    pub steps: Vec<Step>,
    /// The COUNTs that were transferred.
    pub bearers: Vec<BearerCounts>,
    /// The tunnels that were signalled, or found to carry the UE's packets.
    pub tunnels: Vec<Tunnel>,
    /// G-PDUs forwarded, if the capture shows a forwarding tunnel.
    pub forwarded_packets: Option<usize>,
    /// User packets that were lost, if the capture can tell.
    pub lost_packets: Option<usize>,
    /// How long the UE went unserved.
    pub interruption: Option<Interruption>,
    /// One finding for each [`Check`].
    pub checks: Vec<Finding>,
    #[serde(skip)]
    pub(super) plots: Vec<Plot>,
}

/// A UE's ids on one association, by their keys.
#[derive(Clone, Debug, Default)]
pub struct Ids(pub Box<[(&'static str, u64)]>);

impl Ids {
    /// The ids of E1AP are read as NGAP's, and get their own names back here.
    pub(super) fn new(ids: UeIds, is_e1: bool) -> Self {
        let name = |key| match key {
            "amf" if is_e1 => "cu_cp",
            "ran" if is_e1 => "cu_up",
            key => key,
        };
        Self(ids.iter().map(|(key, id)| (name(key), id)).collect())
    }
}

impl Serialize for Ids {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().copied())
    }
}

/// A message of a handover.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// The frame that completed it.
    pub frame: u64,
    /// Seconds since the start of the capture.
    pub time: f64,
    /// Its ASN.1 name.
    pub message: &'static str,
    /// Its sender: `source`, `target`, `core`, or in E1AP `cu_cp`.
    pub from: &'static str,
    /// Its receiver.
    pub to: &'static str,
    /// Whether it is an Error Indication, or went astray.
    #[serde(skip)]
    pub(super) is_wrong: bool,
}

/// What the status messages say of one bearer.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct BearerCounts {
    /// The E-RAB or DRB.
    pub id: u8,
    /// The first missing uplink SDU.
    pub ul: Option<Count>,
    /// The first downlink COUNT that the source did not use.
    pub dl: Option<Count>,
    /// The first SDU of early forwarding.
    pub first_dl: Option<Count>,
}

/// A GTP-U tunnel, and its traffic during a handover.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Tunnel {
    /// Its part in the handover.
    pub path: Path,
    /// Whether its packets are for the UE or from it.
    pub direction: Direction,
    /// The bearer or session that it was signalled for, such as `DRB 1`.
    pub carries: Option<String>,
    /// The receiver's address.
    pub address: IpAddr,
    /// The receiver's TEID.
    pub teid: u32,
    /// Its G-PDUs.
    pub packets: usize,
    /// Those of them that have a PDCP SN.
    pub packets_with_sn: usize,
    /// The frame of the first G-PDU.
    pub first_frame: Option<u64>,
    /// The frame of the last G-PDU.
    pub last_frame: Option<u64>,
    /// The frame of the first End Marker.
    pub end_marker_frame: Option<u64>,
    /// The Error Indications for it.
    pub error_indications: usize,
    /// Seconds since the start of the capture: of the first G-PDU, and of the End Marker.
    #[serde(skip)]
    pub(super) times: [Option<f64>; 2],
}

/// The time for which a UE went unserved.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Interruption {
    /// Its length.
    pub ms: f64,
    /// `radio`: between downlink packets on the radio tunnels. `core` and `uplink`: between those
    /// from and to the core. `signalling`: from the order to move to the news of the UE's arrival.
    pub measured_on: &'static str,
    /// The frames at its two ends.
    pub frames: [u64; 2],
}

/// The result of one check.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// What was checked.
    pub check: Check,
    /// The result.
    pub verdict: Verdict,
    /// The reason for it.
    pub detail: Cow<'static, str>,
    /// The first frames that show it.
    pub frames: Vec<u64>,
    /// For a fault, the clause that it goes against.
    pub clause: Option<&'static str>,
}

impl Finding {
    pub(super) fn new(
        check: Check,
        verdict: Verdict,
        detail: impl Into<Cow<'static, str>>,
    ) -> Self {
        Self { check, verdict, detail: detail.into(), frames: Vec::new(), clause: None }
    }

    pub(super) fn fault(
        check: Check,
        protocol: Protocol,
        detail: impl Into<Cow<'static, str>>,
    ) -> Self {
        Self { clause: Some(check.clause(protocol)), ..Self::new(check, Verdict::Fault, detail) }
    }

    pub(super) fn in_frames(mut self, frames: impl IntoIterator<Item = u64>) -> Self {
        self.frames.extend(frames);
        self.frames.sort_unstable();
        self.frames.dedup();
        self.frames.truncate(MAX_FRAMES);
        self.frames.shrink_to_fit();
        self
    }
}

/// Declares an enum whose variants each have a label for people.
macro_rules! labelled {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident => $label:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
        #[serde(rename_all = "snake_case")]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$about])* $variant,)*
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(match self { $(Self::$variant => $label,)* })
            }
        }
    };
}

labelled! {
    /// How a handover ended.
    Outcome {
        /// The UE reached the target.
        Completed => "completed",
        /// It was called off.
        Cancelled => "cancelled",
        /// The target or the core refused.
        Failed => "failed",
        /// The capture does not show its end.
        NotObserved => "end not observed",
    }
}

labelled! {
    /// The result of a check.
    Verdict {
        /// The capture shows that the rule was kept.
        Pass => "pass",
        /// The capture shows that it was broken.
        Fault => "FAULT",
        /// The capture shows neither.
        NotObserved => "not observed",
        /// The rule has nothing to say of this handover.
        NotApplicable => "not applicable",
    }
}

labelled! {
    /// A rule of handovers.
    Check {
        /// A status is for a handover that was prepared.
        Preparation => "preparation",
        /// The status reaches the target.
        StatusTransfer => "status transfer",
        /// Forwarded SNs lie before the DL COUNT.
        ForwardedSn => "forwarded SNs",
        /// A flow is forwarded on one tunnel only.
        FlowSplit => "one tunnel per flow",
        /// Each downlink forwarding tunnel gets an End Marker.
        EndMarker => "End Marker",
        /// No data follows an End Marker.
        DataAfterEndMarker => "data after End Marker",
        /// Every packet that enters a node leaves it.
        Loss => "loss",
        /// No packet leaves a node twice.
        Duplicates => "duplicates",
        /// A flow's packets leave a node in the order in which they entered.
        Reordering => "reordering",
        /// An answer reaches the node that it is for, with the ids of the request.
        Addressee => "addressee",
        /// No node refuses a message or a tunnel's user data.
        ErrorIndication => "Error Indication",
        /// The source is told to forward to where the target waits, and does.
        ForwardingEndpoint => "forwarding endpoint",
        /// The core passes on what is forwarded through it, with its SNs and QFIs.
        Relay => "relay",
        /// The downlink moves to the target.
        PathSwitch => "path switch",
    }
}

labelled! {
    /// The part that a tunnel plays, in the order in which a downlink packet could take them.
    Path {
        /// From the core to the source.
        OldCore => "core to source",
        /// From the source to its radio side.
        SourceRadio => "source to radio",
        /// Unacknowledged SDUs, from that radio side back to the source.
        HandBack => "handed back",
        /// From the source towards the target.
        Forwarding => "forwarding",
        /// A later hop of indirect forwarding.
        Relay => "relayed",
        /// From the core to the target.
        NewCore => "core to target",
        /// From the target to its radio side.
        TargetRadio => "target to radio",
        /// Uplink from either radio side.
        FromRadio => "from radio",
        /// Uplink to the core.
        ToCore => "to core",
    }
}

labelled! {
    /// Whether packets are for the UE or from it.
    Direction {
        /// Downlink.
        Dl => "DL",
        /// Uplink.
        Ul => "UL",
    }
}

labelled! {
    /// One of the two base stations.
    Node {
        /// The one that the UE leaves.
        Source => "source",
        /// The one that it goes to.
        Target => "target",
    }
}

impl Node {
    pub(super) const BOTH: [Self; 2] = [Self::Source, Self::Target];
}

impl Path {
    pub(super) fn forwards(self) -> bool {
        matches!(self, Self::Forwarding | Self::Relay)
    }
}

impl Check {
    fn clause(self, protocol: Protocol) -> &'static str {
        match (self, protocol) {
            (Self::Preparation | Self::StatusTransfer | Self::ForwardedSn, _) => match protocol {
                Protocol::X2ap => "TS 36.423 8.2.2",
                Protocol::S1ap => "TS 36.413 8.4.6, 8.4.7",
                Protocol::Xnap => "TS 38.423 8.2.2",
                Protocol::Ngap => "TS 38.413 8.4.6, 8.4.7",
            },
            (Self::Addressee, _) if protocol.is_lte() => "TS 36.413 8.4, 10.6",
            (Self::Addressee, _) => "TS 38.413 8.4, 10.6",
            (Self::ErrorIndication, _) => "TS 29.281 7.3.1",
            (Self::ForwardingEndpoint | Self::Relay | Self::PathSwitch, _) => match protocol {
                Protocol::X2ap | Protocol::S1ap => "TS 23.401 5.5.1",
                Protocol::Xnap | Protocol::Ngap => "TS 23.502 4.9.1",
            },
            (Self::DataAfterEndMarker, _) => "TS 29.281 7.3.2",
            (Self::EndMarker, Protocol::X2ap | Protocol::S1ap) => "TS 36.300 10.1.2.2",
            (_, Protocol::X2ap | Protocol::S1ap) => "TS 36.300 10.1.2.3",
            (Self::EndMarker | Self::FlowSplit, _) => "TS 38.300 9.2.3.2.3",
            (Self::Loss | Self::Duplicates | Self::Reordering, _) => "TS 38.300 9.2.3.2.2",
        }
    }
}

/// `1 packet`, `2 packets`.
pub(super) fn counted(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
