//! Handovers under load, each with a kill at a random moment on either node.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use baton_lab::net::Network;
use baton_lab::ran::{self, Stay, Step};
use baton_lab::traffic::{Call, Fate, Load, Traffic};
use baton_lab::{Node, Plan, Protection, Ue, wait_for};
use baton_signalling::{Protocol, decode, encode};
use fastrand::Rng;

use super::kills::{Counts, Draw, settings};
use crate::e1;
use crate::support::{Rig, WRAP, plan, starting_at};

const LOAD: Load = Load { window: 40, interval: Duration::from_micros(250) };
/// The packets that each flow may send in a stage. A link holds all that can pile up of them.
const STAGE: u32 = 48;
/// The packets that are sent each way while the signal fades.
const FADE: u32 = 12;

struct Handover<'a> {
    rig: &'a Rig,
    traffic: &'a Traffic,
    source: (&'a Node, Ue),
    target: (&'a Node, Ue),
    early: bool,
    status: Vec<u8>,
}

/// Makes a request, and makes it again if the kill has cut it off.
fn insist<T>(node: &Node, request: impl Fn() -> Result<T>) -> Result<T> {
    request().or_else(|error| {
        ensure!(!error.to_string().contains(" gave "), "refused: {error}");
        wait_for("the next controller", || Ok(node.status().is_ok()))?;
        request()
    })
}

impl Handover<'_> {
    fn call<T>(&self, action: impl FnOnce(&mut Call) -> T) -> Result<T> {
        self.traffic.with(&self.source.1, action)
    }

    fn let_traffic_run(&self) -> Result<()> {
        self.call(|call| call.allow(call.report().downlink.sent as u32 + STAGE))
    }

    fn wait(&self, what: &str, happened: impl Fn(&Call) -> bool) -> Result<()> {
        self.traffic.wait(&self.source.1, what, happened)
    }

    fn transfer(&self, pdu: &[u8]) -> Result<()> {
        let (target, there) = &self.target;
        let message = decode(there.protocol, pdu)?.context("no status")?;
        let pdu = encode(&message.relayed(there.ids_as_target()))?;
        insist(target, || target.signal(there.protocol, &pdu)).map(drop)
    }

    fn take(&mut self, step: Step) -> Result<()> {
        let ((source, here), (target, there)) = (&self.source, &self.target);
        match step {
            Step::Prepare => {
                self.let_traffic_run()?;
                let (address, tunnels) =
                    (target.host.address(Network::Peer), here.bearer_tunnels());
                let mut document = there.as_target(self.rig, &tunnels);
                document["handover"]["early"] = self.early.into();
                document["handover"]["wait_for_du"] = there.f1u.into();
                insist(target, || target.apply(&document))?;
                insist(source, || source.apply(&here.as_source(self.rig, address, &tunnels)))?;
                self.call(|call| call.prepare(there, target))
            }
            Step::ForwardEarly if self.early => {
                self.let_traffic_run()?;
                self.transfer(&insist(source, || source.early(here))?)
            }
            Step::ForwardEarly => Ok(()),
            Step::Fade => {
                self.wait("the traffic before the fade", Call::is_drained)?;
                let bearers = [here.bearers[0].id];
                self.call(|call| call.fade_under_load(&bearers, FADE, |_| Fate::Confirmed))?;
                self.rig.radio.flush(source)
            }
            Step::Freeze => {
                self.let_traffic_run()?;
                self.status = insist(source, || source.freeze(here))?;
                self.wait("the hand-back", |call| here.f1u || call.has_handed_back(here))
            }
            Step::Status => self.transfer(&self.status),
            Step::Arrive => self.call(|call| call.arrive(there, target))?,
            Step::SwitchPath => {
                self.let_traffic_run()?;
                self.call(|call| {
                    call.switch_path(there, target);
                    call.burst_downlink(STAGE);
                })
            }
            Step::EndOldPath => self.call(Call::end_old_paths),
            // A release that is made again may find that the first one was stored.
            Step::Release => insist(source, || {
                let (code, reply) =
                    source.request("DELETE", &format!("/v1/ues/{}", here.name()), &[])?;
                ensure!(code < 300 || code == 404, "the release gave {code}: {reply}");
                Ok(())
            }),
        }
    }

    /// Takes all steps, with the kill among them, and waits for the last packet.
    fn run(&mut self, draw: &Draw) -> Result<()> {
        draw.play([self.source.0, self.target.0], Step::XN, |step| self.take(step))?;
        self.wait("the last packet", Call::is_drained)?;
        let (target, there) = &self.target;
        wait_for("the target to finish", || Ok(target.show(there)?["state"] == "serving"))
    }
}

#[test]
fn handovers_with_a_kill_at_a_random_moment_lose_nothing() -> Result<()> {
    let (kills, seed) = settings(16)?;
    let (rig, mut rng) = (Rig::with(&Plan { nodes: 2, ..plan() })?, Rng::with_seed(seed));
    let traffic = Traffic::start(&rig, LOAD);
    let kinds = [
        (Protocol::X2ap, 12, false),
        (Protocol::Xnap, 12, true),
        (Protocol::S1ap, 15, false),
        (Protocol::Ngap, 18, true),
    ];
    let mut ues = Vec::new();
    for (number, (protocol, bits, f1u)) in (1..).zip(kinds) {
        let ue = starting_at(WRAP - 200, Ue { number, f1u, ..Ue::new(protocol, bits) });
        rig.node().apply(&ue.document(&rig))?;
        traffic.attach(&ue, rig.node())?;
        ues.push(ue);
    }

    let (mut most, mut repeating) = ([0; 3], 0);
    for (round, index) in (0..kills).zip((0..ues.len()).cycle()) {
        let (draw, ue) = (Draw::new(&mut rng), ues[index].clone());
        ues[index] = ue.next();
        let at = |ue: Ue| (&rig.nodes[usize::from(ue.stay % 2)], ue);
        let mut handover = Handover {
            rig: &rig,
            traffic: &traffic,
            target: at(ue.next()),
            source: at(ue.clone()),
            early: draw.early,
            status: Vec::new(),
        };
        let case = format!("handover {round} of seed {seed}, {} with {draw:?}", ue.name());
        let before = handover.call(Counts::of)?;
        handover.run(&draw).context(case.clone())?;

        let repeats = handover.call(Counts::of)?.expect_one_kill_since(&before, ue.f1u, &case);
        most = [0, 1, 2].map(|kind| most[kind].max(repeats[kind]));
        repeating += u32::from(repeats != [0; 3]);
    }

    let report = traffic.finish()?;
    println!("{kills} kills, {repeating} with repeats, at most {most:?}: {report:?}");
    for ue in &ues {
        rig.nodes[usize::from(ue.stay % 2)].release(ue)?;
    }
    for node in &rig.nodes {
        wait_for("an empty pool", || Ok(node.status()?["pool"]["used"] == 0))?;
        assert_eq!(node.status()?["bearers"], 0);
    }
    Ok(())
}

/// The handover of `baton demo --e1`, and in turn those of other UEs and gNB-CU-CPs.
#[test]
fn handovers_over_e1_with_a_kill_at_a_random_moment_lose_nothing() -> Result<()> {
    let (kills, seed) = settings(9)?;
    let (rig, mut rng) = (e1::wired(2)?, Rng::with_seed(seed));
    let ran = e1::started(&rig)?;
    let full = Ue { protocol: Protocol::Ngap, protection: Protection::Full, ..e1::ue(2) };
    let stays = [e1::ue(1), full, e1::ue(3)].map(|ue| Stay::attach(&ran, 0, &ue));
    let mut stays = stays.into_iter().collect::<Result<Vec<_>>>()?;

    for (round, index) in (0..kills).zip((0..stays.len()).cycle()) {
        let (draw, here) = (Draw::new(&mut rng), stays[index].clone());
        let case = format!("handover {round} of seed {seed}, {} with {draw:?}", here.ue().name());
        let (before, other) = (here.call(Counts::of)?, 1 - here.index);
        let mut handover = ran::Handover::new(here, other);
        if index == 2 {
            handover = handover.arranged_by_cu_cp();
            handover.early = draw.early;
        }
        // E1AP has no t-Reordering that outlasts a restart on a busy machine.
        handover.uplink_gaps = false;
        let nodes = [handover.from.node(), handover.to.node()];
        draw.play(nodes, handover.steps(), |step| handover.take(step)).context(case.clone())?;

        let there = handover.to;
        there.drain().context(case.clone())?;
        wait_for("the target to finish", || Ok(there.show()?["state"] == "serving"))
            .context(case.clone())?;
        there.call(Counts::of)?.expect_one_kill_since(&before, true, &case);
        stays[index] = there;
    }
    e1::expect_empty_after(&ran, stays)
}
