//! What goes into the state machine.

use alloc::vec::Vec;

use baton_ebpf::count::Sn;
use baton_signalling::{BearerStatus, EarlyStatus};

use crate::change::Change;
use crate::config::Tunnel;
use crate::keywords::Role;
use crate::pairing::FirstPacket;
use crate::pdu::ErrorIndicationView;
use crate::plan::{LanePlan, Wait};
use crate::state::Owed;
use crate::time::Time;
use crate::timers::{Awaited, Expiry};
use crate::ue::Ue;

/// A request of the control plane, or something that has happened to the UE's packets.
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "each variant explains its fields")]
pub enum Input {
    /// Sets the UE up, or changes it.
    Modify(Vec<Change>),
    /// Takes what a message of the preparation or the completion tells one side of a handover.
    Signalled { role: Role, message: &'static str, changes: Vec<Change> },
    /// Lets the UE go. Its forwarding runs to its end, unless `at_once`.
    Release { at_once: bool },
    /// Cancels the handover with a role, or else the one that was prepared last.
    Cancel(Option<Role>),
    /// Stops waiting for the uplink gaps of some bearers, whose COUNTs are about to end.
    GiveUpGaps(Vec<u32>),

    /// Source: takes the target's tunnels, and the bearers that it has not admitted.
    Accept { tunnels: Vec<Tunnel>, not_admitted: Vec<u32> },
    /// Source: begins to forward copies.
    ForwardEarly,
    /// Source: has the target discard a bearer's copies below a COUNT.
    Discard { bearer: u32, count: u32 },
    /// Source: gives up the uplink gaps that the status transfer will not report.
    PrepareFreeze,
    /// Source: stops serving the UE, and starts forwarding.
    Freeze,
    /// Source: ends forwarding without waiting for the core's End Markers.
    EndForwarding,
    /// Source: the neighbour has the UE.
    Success,
    /// Source: stops waiting for anything more to forward, since another UE needs the TEIDs.
    Displace,

    /// Target: takes the status transfer.
    Status(Vec<BearerStatus>),
    /// Target: takes the status transfer that a neighbour sends beside the gNB-CU-CP's.
    NeighbourStatus(Vec<BearerStatus>),
    /// Target: the neighbour will not forward after all.
    Dissolve,
    /// Target: takes an Early Status Transfer.
    EarlyStatus(EarlyStatus),
    /// Target: the UE is here.
    Arrival,
    /// The UE's PDCP status report for a bearer.
    StatusReport { bearer: u32, pdu: Vec<u8> },

    /// An End Marker, perhaps with a QFI, that came at a time and is now first on its lane.
    EndMarker { lane: LanePlan, qfi: Option<u8>, came: Time },
    /// A flow's SDAP End-Marker is next in a bearer's uplink.
    SdapEndMarker { bearer: u32, qfi: u8 },
    /// A bearer's DU has sent its first delivery status.
    DeliveryStatus { bearer: u32 },
    /// The first new uplink from the UE itself came at a time.
    OwnUplink { came: Time },
    /// The first uplink SN of a bearer that has had no status transfer.
    FirstUplink { bearer: u32, sn: Sn },
    /// The SDUs that Baton had retained for a bearer have been sent.
    BacklogSent { bearer: u32 },
    /// The same for its spare copies.
    SparesSent { bearer: u32 },
    /// A [restarting](Ue::restarting) bearer has made spare copies of what it retains.
    Halted { bearer: u32 },
    /// The first downlink for a suspended UE has come.
    DownlinkWaiting,
    /// The first packet of a [tentative](Ue::is_tentative) handover has come.
    FirstPacket(FirstPacket),
    /// This host holds nothing more of a [sealable](Ue::sealable) session.
    Drained { session: u32 },
    /// Only these of the [owed](Ue::owed) messages are left.
    StillOwed(Vec<Owed>),
    /// The far end of a forwarding tunnel does not know its TEID.
    ErrorIndication(ErrorIndicationView),
    /// A wait has run out.
    Expired(Expiry),
}

/// What has to be true of the [`Snapshot`](crate::Snapshot) that goes with an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Needs {
    /// Nothing: the kernel may go on numbering.
    Nothing,
    /// It is exact, since the UE's lanes have been taken from the kernel.
    ExactCounts,
    /// The same, and what came before the input has been sent if it could be.
    EmptyQueues,
}

impl Input {
    /// What it needs, in a state of the UE.
    pub fn needs(&self, ue: &Ue) -> Needs {
        let serving = ue.outgoing().filter(|outgoing| outgoing.frozen.is_none());
        let is_protected = ue.keyring.is_some();
        match self {
            Self::PrepareFreeze | Self::Freeze if serving.is_some() => Needs::EmptyQueues,
            Self::ForwardEarly if serving.is_some_and(|outgoing| outgoing.early.is_none()) => {
                Needs::EmptyQueues
            }
            Self::EarlyStatus(_) | Self::StatusReport { .. } if ue.incoming().is_some() => {
                Needs::ExactCounts
            }
            Self::Expired(Expiry { awaited: Awaited::Lane(Wait::Status), .. }) => {
                Needs::ExactCounts
            }
            // Uplink that came under the old keys or COUNTs is dealt with under those.
            Self::Modify(changes) if changes.iter().any(|change| change.is_a_break(ue)) => {
                Needs::EmptyQueues
            }
            Self::GiveUpGaps(_) => Needs::EmptyQueues,
            Self::Release { .. } if is_protected || ue.context().is_some() => Needs::EmptyQueues,
            // What a key has protected shows in the COUNTs.
            Self::Modify(_) | Self::Signalled { .. } | Self::Status(_) if is_protected => {
                Needs::ExactCounts
            }
            _ => Needs::Nothing,
        }
    }
}
