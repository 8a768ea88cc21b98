//! What the API may ask of the controller.

use baton_signalling::Protocol;
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::broadcast::Receiver;

use super::{
    Admission, AdmitRequest, Envelope, Event, Histograms, Pdu, Proposal, RecentHandover,
    RelayDocument, Result, SignalResult, Status, TraceRecord, UeDocument, UeView,
};

/// Waits within a call. If that is on the server's thread, another thread serves meanwhile.
pub fn waiting<R>(wait: impl FnOnce() -> R) -> R {
    match Handle::try_current().map(|runtime| runtime.runtime_flavor()) {
        Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(wait),
        _ => wait(),
    }
}

/// The controller, as the API sees it.
///
/// Calls come from several threads, and may spend up to a second [`waiting`]. One that fails changes
/// nothing. The documents given to it have passed [`Document::validate`](super::Document::validate).
pub trait Control: Send + Sync {
    /// Interfaces, totals and counters.
    fn status(&self) -> Status;

    /// Creates or updates a UE. A running COUNT is never reset.
    fn apply(&self, document: UeDocument) -> Result<UeView>;

    /// Every UE, in order of name.
    fn list(&self) -> Vec<UeView>;

    /// One UE.
    fn show(&self, ue: &str) -> Result<UeView>;

    /// Forgets a UE. Its forwarding runs to its end, unless `now` cuts it short with End Markers.
    fn release(&self, ue: &str, now: bool) -> Result<()>;

    /// Source: freezes, starts forwarding and gives the status transfer, the same each time.
    fn freeze(&self, ue: &str) -> Result<Pdu>;

    /// Source: goes on serving the UE. Target: forgets it.
    fn cancel(&self, ue: &str) -> Result<()>;

    /// Source: ends forwarding with End Markers, where the core sends none.
    fn end(&self, ue: &str) -> Result<()>;

    /// Source: what it offers to forward.
    fn propose(&self, ue: &str) -> Result<Proposal>;

    /// Target: decides on a proposal, and installs the UE with the tunnels that follow from it.
    fn admit(&self, request: AdmitRequest) -> Result<Admission>;

    /// Source: takes the target's decision.
    fn accept(&self, ue: &str, admission: Admission) -> Result<UeView>;

    /// Source: starts early forwarding and gives the Early Status Transfer.
    fn early(&self, ue: &str) -> Result<Pdu>;

    /// Source: gives the PDU that tells the target to discard a bearer's SDUs below `count`.
    fn discard(&self, ue: &str, bearer: u32, count: u32) -> Result<Pdu>;

    /// Target: the UE is here, so what was forwarded early may go to it.
    fn arrived(&self, ue: &str) -> Result<()>;

    /// Target: takes the UE's PDCP status report for a bearer.
    fn report(&self, ue: &str, bearer: u32, report: &[u8]) -> Result<()>;

    /// Acts on a signalling PDU. `peer` is the other end of the association that carried it.
    fn signal(&self, protocol: Protocol, pdu: &[u8], envelope: Envelope) -> Result<SignalResult>;

    /// Creates or updates a relay.
    fn apply_relay(&self, document: RelayDocument) -> Result<()>;

    /// Every relay, in order of name.
    fn list_relays(&self) -> Vec<RelayDocument>;

    /// Forgets a relay.
    fn release_relay(&self, relay: &str) -> Result<()>;

    /// The events from now on.
    fn events(&self) -> Receiver<Event>;

    /// The packets from now on. Tracing is on for as long as one such receiver exists.
    fn trace(&self) -> Receiver<TraceRecord>;

    /// Switches the kernel program's log messages on or off.
    fn set_kernel_log(&self, on: bool) -> Result<()>;

    /// The distributions of hold time and interruption.
    fn histograms(&self) -> Histograms;

    /// The handovers that finished last, the newest first.
    fn recent_handovers(&self) -> Vec<RecentHandover>;

    /// The process is about to end, so other nodes are told whatever they need to know.
    fn stop(&self) {}
}
