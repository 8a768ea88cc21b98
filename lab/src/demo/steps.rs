//! The steps that handovers are made of, each told as it happens.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use baton_signalling::{Body, UeIds, decode};
use serde_json::{Value, json};

use super::Options;
use super::handover::{Handover, Stay};
use super::show::Show;
use super::signalling::{Signalling, before_admission};
use crate::net::Network;
use crate::ran::Step;
use crate::traffic::{Call, Fate, Load, Report, Traffic};
use crate::{Lab, Node, TIMER_MS, Ue, wait_for};

/// The load of each direction, over all flows. With every burst of a scenario on top, both
/// directions still fit a link.
pub(super) const LOAD: Load = Load { window: 48, interval: Duration::from_micros(100) };
/// The packets of one burst, over all flows.
const BURST: u32 = 12;

/// One UE under traffic, and the control plane that moves it.
pub(super) struct Stage<'a> {
    lab: &'a Lab,
    show: &'a Show<'a>,
    options: &'a Options,
    pub(super) narrate: &'a dyn Fn(&str),
    signalling: Signalling<'a>,
    traffic: Traffic,
    ue: Ue,
    /// A burst, for each flow.
    pub(super) burst: u32,
}

impl<'a> Stage<'a> {
    /// Attaches the UE at its first node.
    pub(super) fn new(
        lab: &'a Lab,
        show @ &Show { options, narrate, .. }: &'a Show<'a>,
        Stay { ue, node, name }: &Stay,
    ) -> Result<Self> {
        let signalling = Signalling::connect(lab, options.protocol)?;
        let flows = ue.bearers.iter().map(|bearer| bearer.qfis.len().max(1) as u32).sum::<u32>();
        let load = Load { window: LOAD.window / flows, interval: LOAD.interval * flows };
        let traffic = Traffic::start(lab, load);
        node.apply(&ue.document(lab))?;
        traffic.attach(ue, node)?;

        let (nodes, mode) = (lab.nodes.len(), mode_of(node)?);
        narrate(&format!("Made a core, a radio side and {nodes} nodes with Baton in {mode} XDP"));
        let rat = if options.protocol.is_lte() { "LTE" } else { "NR" };
        narrate(&format!("{name} serves an {rat} UE, with {}-bit SNs", options.sn_bits()));
        show.begin(&traffic, ue)?;
        Ok(Self {
            lab,
            show,
            options,
            narrate,
            signalling,
            traffic,
            ue: ue.clone(),
            burst: BURST / flows,
        })
    }

    /// Does something to the UE's traffic.
    pub(super) fn call<T>(&self, action: impl FnOnce(&mut Call) -> T) -> Result<T> {
        self.traffic.with(&self.ue, action)
    }

    fn cue(&self, step: Step) -> Result<()> {
        self.show.cue(step, &self.traffic, &self.ue)
    }

    /// Lets each flow run until its packet number `packets` has arrived.
    pub(super) fn run_to(&self, packets: u32) -> Result<()> {
        self.call(|call| call.allow(packets))?;
        self.traffic.wait(&self.ue, "the traffic to arrive", Call::is_drained)
    }

    pub(super) fn prepare(&mut self, handover: &Handover) -> Result<()> {
        self.cue(Step::Prepare)?;
        let Handover { from, to, tunnels, early } = handover;
        // A node that taps the signalling is told only what its own control plane chooses.
        let given = if self.options.tap { &[][..] } else { tunnels };
        let mut source = from.ue.as_source(self.lab, to.node.host.address(Network::Peer), given);
        let mut target = to.ue.as_target(self.lab, given);
        if self.options.tap && !self.options.protocol.via_core() {
            let (ids, _) = handover.ids();
            source["handover"]["ue_ids"] = json!(before_admission(ids));
            target["handover"]["ue_ids"] = json!(UeIds { old: None, source: None, ..ids });
        }
        target["handover"]["early"] = json!(early);
        target["handover"]["wait_for_du"] = json!(self.options.f1u);
        target["handover"]["arrival_timeout_ms"] = json!(TIMER_MS);
        from.node.apply(&source)?;
        to.node.apply(&target)?;
        self.call(|call| call.prepare(&to.ue, to.node))?;

        self.signalling.prepare(handover)?;
        let (at_source, at_target) = handover.ids();
        for (stay, ids) in [(from, at_source), (to, at_target)] {
            wait_for(&format!("{} to know the handover's ids and tunnels", stay.name), || {
                let known = latest_handover(stay)?;
                let count = known["tunnels"].as_array().map(Vec::len);
                Ok(known["ue_ids"] == json!(ids) && count == Some(tunnels.len()))
            })?;
        }
        let how = if self.options.tap { ", learned from SCTP on the wire" } else { "" };
        (self.narrate)(&format!(
            "Prepared a handover from {} to {} over {}, with {} forwarding tunnels{how}",
            from.name,
            to.name,
            self.options.protocol.name().to_uppercase().replace("XN", "Xn"),
            tunnels.len()
        ));
        Ok(())
    }

    /// The UE drifts out of reach on the first bearer: downlink piles up, and uplink gets gaps.
    pub(super) fn fade(&self, stay: &Stay, behind_gap: impl Fn(u8) -> Fate) -> Result<()> {
        self.cue(Step::Fade)?;
        let first = stay.ue.bearers[0].id;
        self.call(|call| {
            // A capture cannot tell an SDU that arrived unconfirmed from one that was lost.
            if !self.options.forwarding {
                call.acknowledge();
            }
            call.fade_under_load(&[first], self.burst, behind_gap);
        })?;
        (self.narrate)(self.show.fade());
        self.settle(stay)
    }

    /// Returns once a node has seen all that the far ends have sent.
    pub(super) fn settle(&self, stay: &Stay) -> Result<()> {
        self.lab.core.flush(stay.node)?;
        self.lab.radio.flush(stay.node)
    }

    /// Freezes the source, and takes its status transfer to the target.
    pub(super) fn freeze(&mut self, handover: &Handover) -> Result<()> {
        self.cue(Step::Freeze)?;
        let from = &handover.from;
        let pdu = from.node.freeze(&from.ue)?;
        (self.narrate)(&format!(
            "{} froze. Its status transfer is {}",
            from.name,
            hex::encode(&pdu)
        ));
        if !self.options.f1u {
            self.traffic.wait(&self.ue, "the hand-back", |call| call.has_handed_back(&from.ue))?;
        }
        let queued = self.call(|call| call.queued(&from.ue))?;
        (self.narrate)(&format!(
            "{}'s radio side has not delivered {queued} downlink packets",
            from.name
        ));
        self.cue(Step::Status)?;
        self.transfer(handover, &pdu)
    }

    /// Takes a status transfer, early or final, from the source to the target.
    pub(super) fn transfer(&mut self, handover: &Handover, pdu: &[u8]) -> Result<()> {
        let (protocol, to) = (self.options.protocol, &handover.to);
        let pdu = self.signalling.transfer(handover, pdu)?;
        if !self.options.tap {
            let reply = to.node.signal(protocol, &pdu)?;
            ensure!(reply["result"] == "applied", "{} did not take the status: {reply}", to.name);
        }
        let message = decode(protocol, &pdu)?.context("the source's PDU is no status")?;
        (self.narrate)(&format!("{} got the {}", to.name, message.name));
        if let Body::StatusTransfer(bearers) = message.body {
            for bearer in bearers {
                let bits = self.options.sn_bits();
                let (id, down, up) = (bearer.id, bearer.downlink(bits)?, bearer.uplink(bits)?);
                let (count, behind) = (up.count, up.received.positions().count());
                (self.narrate)(&format!("  bearer {id}: DL COUNT {down}"));
                (self.narrate)(&format!(
                    "  bearer {id}: UL COUNT {count}, {behind} SDUs beyond it"
                ));
            }
        }
        Ok(())
    }

    /// Tells the source that the UE has chosen the target.
    pub(super) fn succeed(&mut self, handover: &Handover) -> Result<()> {
        self.signalling.succeed(handover)
    }

    pub(super) fn arrive(&self, stay: &Stay) -> Result<()> {
        self.cue(Step::Arrive)?;
        self.call(|call| call.arrive(&stay.ue, stay.node))??;
        (self.narrate)(&format!("The UE reached {} and repeats its unconfirmed uplink", stay.name));
        Ok(())
    }

    /// Moves the core's downlink. Some of it gets ahead of the End Markers, which are yet to go.
    pub(super) fn switch_path(&mut self, to: &Stay) -> Result<()> {
        self.cue(Step::SwitchPath)?;
        self.signalling.switch_path(to, || {
            self.traffic.with(&self.ue, |call| {
                call.burst_downlink(self.burst);
                call.switch_path(&to.ue, to.node);
                call.burst_downlink(self.burst);
            })
        })?;
        (self.narrate)(&format!("The core switched the path to {}", to.name));
        Ok(())
    }

    pub(super) fn end_old_path(&self) -> Result<()> {
        self.cue(Step::EndOldPath)?;
        self.call(Call::end_old_paths)?;
        (self.narrate)("The core sent its End Marker down the old path");
        Ok(())
    }

    pub(super) fn release(&mut self, handover: &Handover) -> Result<()> {
        self.cue(Step::Release)?;
        handover.from.node.release(&handover.from.ue)?;
        self.signalling.release(handover)?;
        (self.narrate)(&format!("{} released the UE", handover.from.name));
        Ok(())
    }

    pub(super) fn cancel(&mut self, handover: &Handover) -> Result<()> {
        let Handover { from, to, .. } = handover;
        self.signalling.cancel(handover)?;
        if !self.options.tap {
            from.node.handover(&from.ue, "cancel")?;
            to.node.handover(&to.ue, "cancel")?;
        }
        wait_for("both nodes to drop the handover", || {
            Ok(latest_handover(from)?.is_null() && to.node.status()?["ues"] == 0)
        })?;
        (self.narrate)(&format!(
            "Cancelled: {} forgot the UE, and {} serves on",
            to.name, from.name
        ));
        Ok(())
    }

    /// Lets each flow send up to `packets`, and counts.
    pub(super) fn finish(self, packets: u32) -> Result<Report> {
        self.call(|call| call.allow(packets))?;
        self.show.end(&self.traffic, &self.ue)?;
        self.traffic.drain()?;
        self.traffic.finish()
    }
}

/// The XDP mode that a node runs in.
pub(super) fn mode_of(node: &Node) -> Result<String> {
    Ok(node.status()?["interfaces"][0]["mode"].as_str().unwrap_or_default().to_owned())
}

/// What a node shows of the UE's newest unfinished handover; null if there is none.
fn latest_handover(stay: &Stay) -> Result<Value> {
    let view = stay.node.show(&stay.ue)?;
    Ok(view["handovers"].as_array().and_then(|all| all.last()).cloned().unwrap_or_default())
}
