//! What the API may ask, as requests to the controller.

use std::sync::Arc;

use aya::programs::raw_trace_point::RawTracePointLink;
use baton_ebpf::maps::counters::{self, Drop};
use baton_handover::{Answer, Input, admission};
use baton_signalling::Protocol;
use parking_lot::Mutex;
use tokio::sync::broadcast::Receiver;
use tokio::sync::watch;

use super::board::Board;
use super::e1::Stopper;
use super::losses::Losses;
use super::shared::Shared;
use crate::controller::{Attempt, Controller, Id, Subject};
use crate::datapath::pins::{self, Cpus};
use crate::frontend::{self, documents, views};
use crate::host::attach::{Attachment, Lock, Placement};
use crate::host::clock;
use crate::model::{
    Admission, AdmitRequest, Control, Counters, Envelope, Error, Event, Histograms,
    InterfaceStatus, LinkKind, Pdu, Proposal, RecentHandover, RelayDocument, Result, Role,
    SignalResult, Status, TraceRecord, UeDocument, UeView, convert,
};

/// What the program keeps beside its controller, for as long as it runs.
pub(super) struct Standing {
    pub(super) placement: watch::Receiver<Placement>,
    pub(super) warnings: Vec<String>,
    pub(super) cpus: Cpus,
    pub(super) e1: Option<Stopper>,
    pub(super) board: Arc<Board>,
    pub(super) _tracepoints: Vec<RawTracePointLink>,
    pub(super) _lock: Lock,
}

/// A running controller, as the API sees it.
pub(super) struct Service {
    shared: Arc<Shared>,
    standing: Standing,
    losses: Mutex<Losses>,
}

impl Service {
    pub(super) fn new(shared: Arc<Shared>, standing: Standing) -> Self {
        let losses = Losses::new(failed_redirects(&pins::cpu_counters(&standing.cpus))).into();
        Self { shared, standing, losses }
    }

    fn submit(&self, ue: &str, input: Input) -> Result<Answer> {
        self.shared.request(|controller, _| documents::submit(controller, ue, &input))
    }
}

fn failed_redirects(cpus: &[counters::Counters]) -> u64 {
    cpus.iter().map(|cpu| cpu.drops[Drop::RedirectFailed as usize]).sum()
}

fn view(controller: &Controller, id: Id) -> Attempt<UeView> {
    Ok(views::ue(controller, id).expect("a UE that has a name is not gone"))
}

fn pdu(answer: Answer) -> Pdu {
    let Answer::Pdu(pdu) = answer else { unreachable!("the input is answered with a PDU") };
    pdu
}

impl Control for Service {
    fn status(&self) -> Status {
        let Placement { attachments, mut warnings } = self.standing.placement.borrow().clone();
        let tap = {
            let tap = self.shared.tap.lock();
            warnings.extend_from_slice(&tap.warnings);
            serde_json::to_value(tap.counters).and_then(serde_json::from_value).unwrap_or_default()
        };
        let interface = |Attachment { name, mode, note, .. }| InterfaceStatus { name, mode, note };
        let links = self.standing.board.links();
        let Counters { e1, pairings, link_refusals, .. } = self.standing.board.counters();
        self.shared.with(|controller, _| {
            controller.run();
            let (tables, cpus) = (controller.tables(), pins::cpu_counters(&self.standing.cpus));
            warnings.extend(self.standing.warnings.iter().cloned().chain(controller.warnings()));
            warnings.extend(self.losses.lock().warning(failed_redirects(&cpus), clock::now()));
            Status {
                version: env!("CARGO_PKG_VERSION").to_owned(),
                interfaces: attachments.into_iter().map(interface).collect(),
                ues: controller.registry().ues().len() as u64,
                bearers: tables.bearers.used() as u64,
                pool: tables.pool.status(),
                keystream: tables.keystream.status(),
                links,
                warnings,
                counters: Counters {
                    tap,
                    e1,
                    pairings,
                    link_refusals,
                    ..tables.ledger.totals(&cpus)
                },
            }
        })
    }

    fn apply(&self, document: UeDocument) -> Result<UeView> {
        self.shared.request(|controller, _| {
            let wanted = document.config(|key| controller.offer_key(key))?;
            documents::apply(controller, &wanted, None).and_then(|id| view(controller, id))
        })
    }

    fn list(&self) -> Vec<UeView> {
        // In parts, so that a long list keeps no held packet waiting.
        let ids = self.shared.with(|own, _| Vec::from_iter(own.registry().ues().values().copied()));
        let part = |ids: &[Id]| {
            self.shared
                .with(|own, _| Vec::from_iter(ids.iter().filter_map(|id| views::ue(own, *id))))
        };
        ids.chunks(256).flat_map(part).collect()
    }

    fn show(&self, ue: &str) -> Result<UeView> {
        self.shared.request(|controller, _| {
            documents::find(controller, ue).and_then(|id| view(controller, id))
        })
    }

    fn release(&self, ue: &str, now: bool) -> Result<()> {
        self.submit(ue, Input::Release { at_once: now }).map(drop)
    }

    fn freeze(&self, ue: &str) -> Result<Pdu> {
        self.shared.request(|controller, _| {
            documents::find(controller, ue).and_then(|id| controller.freeze(id)).map(pdu)
        })
    }

    fn cancel(&self, ue: &str) -> Result<()> {
        self.submit(ue, Input::Cancel(None)).map(drop)
    }

    fn end(&self, ue: &str) -> Result<()> {
        self.submit(ue, Input::EndForwarding).map(drop)
    }

    fn propose(&self, ue: &str) -> Result<Proposal> {
        self.shared.request(|controller, _| {
            let id = documents::find(controller, ue)?;
            let ue = controller.context(id).and_then(|context| context.ue());
            Ok(ue.map(|ue| admission::propose(ue.config())).unwrap_or_default())
        })
    }

    fn admit(&self, request: AdmitRequest) -> Result<Admission> {
        let AdmitRequest { document, proposal, lossless, address } = request;
        self.shared.request(|controller, _| {
            let wanted = document.config(|key| controller.offer_key(key))?;
            frontend::admission::admit(controller, &wanted, &proposal, lossless, address)
        })
    }

    fn accept(
        &self,
        ue: &str,
        Admission { tunnels, not_admitted, .. }: Admission,
    ) -> Result<UeView> {
        let input =
            Input::Accept { tunnels: convert::tunnels(&tunnels, Role::Source)?, not_admitted };
        self.shared.request(|controller, _| {
            let id = documents::find(controller, ue)?;
            controller.submit(id, &input).and_then(|_| view(controller, id))
        })
    }

    fn early(&self, ue: &str) -> Result<Pdu> {
        self.submit(ue, Input::ForwardEarly).map(pdu)
    }

    fn discard(&self, ue: &str, bearer: u32, count: u32) -> Result<Pdu> {
        self.submit(ue, Input::Discard { bearer, count }).map(pdu)
    }

    fn arrived(&self, ue: &str) -> Result<()> {
        self.submit(ue, Input::Arrival).map(drop)
    }

    fn report(&self, ue: &str, bearer: u32, report: &[u8]) -> Result<()> {
        self.submit(ue, Input::StatusReport { bearer, pdu: report.to_vec() }).map(drop)
    }

    fn signal(&self, protocol: Protocol, pdu: &[u8], envelope: Envelope) -> Result<SignalResult> {
        self.shared.request(|controller, signalling| {
            signalling.signal(controller, (protocol, pdu), envelope, &[])
        })
    }

    fn apply_relay(&self, document: RelayDocument) -> Result<()> {
        self.shared.request(|controller, _| {
            controller.set_relay(&document.relay, Some((&document).into()))
        })
    }

    fn list_relays(&self) -> Vec<RelayDocument> {
        self.shared.with(|controller, _| {
            let relay = |id: &Id| match &controller.context(*id)?.subject {
                Some(Subject::Relay(relay)) => Some(relay.into()),
                _ => None,
            };
            controller.registry().relays().values().filter_map(relay).collect()
        })
    }

    fn release_relay(&self, name: &str) -> Result<()> {
        self.shared.request(|controller, _| {
            if !controller.registry().relays().contains_key(name) {
                let problem = format!("there is no relay {name:?}; `baton relay list` shows them");
                return Err(Error::NotFound(problem).into());
            }
            controller.set_relay(name, None)
        })
    }

    fn events(&self) -> Receiver<Event> {
        self.shared.events()
    }

    fn trace(&self) -> Receiver<TraceRecord> {
        self.shared.trace()
    }

    fn set_kernel_log(&self, on: bool) -> Result<()> {
        self.shared.with(|controller, _| controller.tables().ledger.set_log(on));
        Ok(())
    }

    fn histograms(&self) -> Histograms {
        self.shared.with(|controller, _| controller.telemetry().histograms().clone())
    }

    fn recent_handovers(&self) -> Vec<RecentHandover> {
        self.shared.with(|controller, _| controller.telemetry().recent())
    }

    fn stop(&self) {
        let is_up =
            self.standing.board.links().iter().any(|own| own.kind == LinkKind::E1 && own.up);
        self.standing.e1.iter().filter(|_| is_up).for_each(Stopper::stop);
    }
}
