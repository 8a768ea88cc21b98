//! What an audit finds. Serialized, this is the output of `baton check --json`.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::net::IpAddr;

use baton_signalling::{Count, Protocol, UeIds};
use serde::{Serialize, Serializer};

use super::figure::Plot;
pub use super::terms::{Check, Direction, Node, Outcome, Path, Verdict};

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
    /// Whether a steady downlink stops with it for good, while the uplink goes on.
    #[serde(skip)]
    pub(super) never_resumes: bool,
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
    /// The frame of the first G-PDU after the time that was checked.
    #[serde(skip)]
    pub(super) resumes: Option<u64>,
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

/// `1 packet`, `2 packets`.
pub(super) fn counted(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
