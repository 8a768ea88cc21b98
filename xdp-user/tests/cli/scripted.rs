//! A controller that keeps UE documents, notes every other call and moves no packets.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, RwLock};
use std::time::Duration;

use baton::model::*;
use baton_signalling::Protocol;
use serde_json::{from_value, json};
use tokio::sync::broadcast::{Receiver, Sender};

/// How many events or trace records may wait for a reader.
pub(crate) const BACKLOG: usize = 64;

pub(crate) struct Scripted {
    pub(crate) calls: Mutex<Vec<String>>,
    pub(crate) events: Sender<Event>,
    pub(crate) trace: Sender<TraceRecord>,
    /// While a test holds this for writing, `end` blocks.
    pub(crate) wire: RwLock<()>,
    ues: Mutex<BTreeMap<String, UeDocument>>,
    relays: Mutex<Vec<RelayDocument>>,
    polls: AtomicU64,
}

impl Scripted {
    pub(crate) fn new() -> Self {
        Self {
            calls: Mutex::default(),
            events: Sender::new(BACKLOG),
            trace: Sender::new(BACKLOG),
            wire: RwLock::default(),
            ues: Mutex::default(),
            relays: Mutex::default(),
            polls: AtomicU64::new(1),
        }
    }

    fn note(&self, call: String) -> Result<()> {
        self.calls.lock().unwrap().push(call);
        Ok(())
    }

    fn pdu(&self, call: String, hex: Option<&str>) -> Result<Pdu> {
        self.note(call)?;
        Ok(Pdu {
            protocol: Protocol::Xnap,
            message: "SNStatusTransfer".into(),
            hex: hex.map(String::from),
            reason: hex.is_none().then(|| "no bearer is preserved".into()),
            bearers: Vec::new(),
        })
    }
}

fn named<T, const N: usize>(values: [(&str, T); N]) -> BTreeMap<String, T> {
    values.map(|(name, value)| (name.to_owned(), value)).into()
}

fn view(document: &UeDocument) -> UeView {
    let bearers = document.sessions.iter().flat_map(|s| s.bearers.iter().map(move |b| (s, b))).map(|(session, bearer)| {
        json!({
            "id": bearer.id, "session": session.id, "qfis": bearer.qfis, "mode": bearer.mode,
            "dl": CountView::new(bearer.dl_count, bearer.sn_bits), "radio": bearer.radio, "dl_gate": "end marker",
            "ul": CountView::new(bearer.ul_count, bearer.sn_bits), "ul_gate": "open",
            "held": 12, "retained": 0,
        })
    });
    let handovers = document.handover.iter().map(|handover| {
        let tunnels = handover.tunnels.iter().cloned();
        json!({
            "role": handover.role, "protocol": handover.protocol, "ue_ids": handover.ue_ids,
            "state": "prepared", "full_config": false, "errors": [],
            "tunnels": Vec::from_iter(tunnels.map(|tunnel| TunnelView { tunnel, ended: false })),
        })
    });
    let view = json!({
        "ue": document.ue, "rat": document.rat, "state": "serving",
        "sessions": document.sessions, "bearers": Vec::from_iter(bearers),
        "handovers": Vec::from_iter(handovers),
    });
    from_value(view).unwrap()
}

impl Control for Scripted {
    /// The counters grow with each call, so that there are rates to show.
    fn status(&self) -> Status {
        let n = self.polls.fetch_add(1, Ordering::Relaxed);
        let ues = self.ues.lock().unwrap().len();
        let traffic = |packets: u64| Traffic { packets: n * packets, bytes: n * packets * 1000 };
        let counters = Counters {
            received: n * 5000,
            held: 12,
            kernel: named([("downlink", traffic(4000)), ("uplink", traffic(900))]),
            released: named([("downlink", traffic(80)), ("forward", traffic(5))]),
            drops: named([("unknown_teid", n * 3), ("malformed", 0)]),
            timers: named([("end_marker", 2)]),
            handovers: named([("completed", 4)]),
            ..Counters::default()
        };
        let status = json!({
            "version": "1.2.3", "interfaces": [{ "name": "eth1", "mode": "native" }],
            "ues": ues, "bearers": ues, "pool": { "cells": 1000, "used": 12 },
            "links": [{ "kind": "e1", "peer": "192.0.2.10:38462", "up": true }],
            "warnings": ["eth1 has no carrier"], "counters": counters,
        });
        from_value(status).unwrap()
    }

    fn apply(&self, document: UeDocument) -> Result<UeView> {
        let view = view(&document);
        self.ues.lock().unwrap().insert(document.ue.clone(), document);
        Ok(view)
    }

    fn list(&self) -> Vec<UeView> {
        self.ues.lock().unwrap().values().map(view).collect()
    }

    fn show(&self, ue: &str) -> Result<UeView> {
        let found = self.ues.lock().unwrap().get(ue).map(view);
        found.ok_or_else(|| Error::NotFound(format!("there is no UE {ue}")))
    }

    fn release(&self, ue: &str, now: bool) -> Result<()> {
        self.note(format!("release {ue} {now}"))
    }

    /// The UE's name picks the answer.
    fn freeze(&self, ue: &str) -> Result<Pdu> {
        match ue {
            "invalid" => Err(Error::Invalid(ue.into())),
            "conflict" => Err(Error::Conflict(ue.into())),
            "limit" => Err(Error::Limit(ue.into())),
            "failed" => Err(Error::Failed(ue.into())),
            _ => self.pdu(format!("freeze {ue}"), (ue != "um").then_some("00f0")),
        }
    }

    fn cancel(&self, ue: &str) -> Result<()> {
        self.note(format!("cancel {ue}"))
    }

    fn end(&self, ue: &str) -> Result<()> {
        self.note(format!("end {ue}"))?;
        baton::model::waiting(|| drop(self.wire.read()));
        Ok(())
    }

    fn propose(&self, ue: &str) -> Result<Proposal> {
        self.note(format!("propose {ue}"))?;
        Ok(Proposal { sessions: vec![ProposedSession { dl_qfis: vec![5], ..Default::default() }] })
    }

    fn admit(&self, request: AdmitRequest) -> Result<Admission> {
        let flows = &request.proposal.sessions[0].dl_qfis;
        self.note(format!("admit {flows:?} {} {:?}", request.lossless, request.address))?;
        Ok(Admission { not_admitted: vec![3], ..Default::default() })
    }

    fn accept(&self, ue: &str, admission: Admission) -> Result<UeView> {
        self.note(format!("accept {ue} {:?}", admission.not_admitted))?;
        self.show(ue)
    }

    fn early(&self, ue: &str) -> Result<Pdu> {
        self.pdu(format!("early {ue}"), Some("00e0"))
    }

    fn discard(&self, ue: &str, bearer: u32, count: u32) -> Result<Pdu> {
        self.pdu(format!("discard {ue} {bearer} {count}"), Some("00d0"))
    }

    fn arrived(&self, ue: &str) -> Result<()> {
        self.note(format!("arrived {ue}"))
    }

    fn report(&self, ue: &str, bearer: u32, report: &[u8]) -> Result<()> {
        self.note(format!("report {ue} {bearer} {report:?}"))
    }

    fn signal(&self, protocol: Protocol, pdu: &[u8], envelope: Envelope) -> Result<SignalResult> {
        self.note(format!("signal {protocol} {pdu:?} {:?}", envelope.peer))?;
        let reason = Some("no handover is prepared".into());
        Ok(SignalResult { result: SignalOutcome::Ignored, reason, ue: None, message: None })
    }

    fn apply_relay(&self, document: RelayDocument) -> Result<()> {
        self.relays.lock().unwrap().push(document);
        Ok(())
    }

    fn list_relays(&self) -> Vec<RelayDocument> {
        self.relays.lock().unwrap().clone()
    }

    fn release_relay(&self, relay: &str) -> Result<()> {
        self.note(format!("release_relay {relay}"))
    }

    fn events(&self) -> Receiver<Event> {
        self.events.subscribe()
    }

    fn trace(&self) -> Receiver<TraceRecord> {
        self.trace.subscribe()
    }

    fn set_kernel_log(&self, on: bool) -> Result<()> {
        self.note(format!("log {on}"))
    }

    fn histograms(&self) -> Histograms {
        let mut histograms = Histograms::default();
        for millis in [2, 20, 60_000] {
            histograms.hold.observe(Duration::from_millis(millis));
        }
        histograms
    }

    fn recent_handovers(&self) -> Vec<RecentHandover> {
        vec![RecentHandover {
            time_ns: 3_723_000_004_000,
            ue: "gone".into(),
            role: Role::Target,
            outcome: "completed".into(),
            interruption_us: Some(2500),
        }]
    }
}
