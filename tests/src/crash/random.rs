//! Handovers under load, each with a kill at a random moment on either node.
//!
//! `BATON_KILLS` sets the number of handovers, and `BATON_SEED` what is drawn.

use std::time::Duration;
use std::{env, thread};

use anyhow::{Context, Result, ensure};
use baton_lab::net::Network;
use baton_lab::traffic::{Call, Fate, Load, Traffic};
use baton_lab::{Node, Plan, Ue, wait_for};
use baton_signalling::{Protocol, decode, encode};
use fastrand::Rng;

use super::outage;
use crate::support::{Rig, WRAP, plan, starting_at};

/// The bound that `docs/failures.md` gives for one bearer and direction.
const BATCH: u64 = 32;
const LOAD: Load = Load { window: 40, interval: Duration::from_micros(250) };
/// The packets that each flow may send in a stage. A link holds all that can pile up of them.
const STAGE: u32 = 48;
/// The packets that are sent each way while the signal fades.
const FADE: u32 = 12;
/// An F1-U bearer retains at most this many SDUs here, since its DU reports now and then.
const RETAINED: u64 = 64 + FADE as u64;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Prepare,
    ForwardEarly,
    Fade,
    Freeze,
    Status,
    Arrive,
    SwitchPath,
    EndOldPath,
    Release,
}

impl Step {
    const ALL: [Self; 9] = [
        Self::Prepare,
        Self::ForwardEarly,
        Self::Fade,
        Self::Freeze,
        Self::Status,
        Self::Arrive,
        Self::SwitchPath,
        Self::EndOldPath,
        Self::Release,
    ];
}

/// What is drawn for one handover.
#[derive(Debug)]
struct Draw {
    early: bool,
    kills_source: bool,
    /// The kill comes `delay` after this step begins, whatever is under way by then.
    step: Step,
    delay: Duration,
}

impl Draw {
    fn new(rng: &mut Rng) -> Self {
        let step = Step::ALL[rng.usize(..Step::ALL.len())];
        // Short delays are the likelier, since a controller is busiest just after a step.
        let longest = 250 << rng.u32(..6);
        let delay = Duration::from_micros(rng.u64(..longest));
        Self { early: rng.bool(), kills_source: rng.bool(), step, delay }
    }
}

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
                self.call(|call| {
                    call.fade(&[here.bearers[0].id]);
                    call.burst_downlink(FADE);
                    let fates = [Fate::Unconfirmed, Fate::Lost, Fate::Confirmed, Fate::Confirmed];
                    call.burst_uplink(FADE, |_, round| fates[round as usize % fates.len()]);
                })?;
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
        let victim = if draw.kills_source { self.source.0 } else { self.target.0 };
        thread::scope(|scope| {
            let mut killer = None;
            for step in Step::ALL {
                if step == draw.step {
                    killer = Some(scope.spawn(|| {
                        thread::sleep(draw.delay);
                        outage(victim, || Ok(()))
                    }));
                }
                self.take(step).with_context(|| format!("at {step:?}"))?;
            }
            killer.expect("its step is one of them").join().expect("the kill does not panic")
        })?;
        self.wait("the last packet", Call::is_drained)?;
        let (target, there) = &self.target;
        wait_for("the target to finish", || Ok(target.show(there)?["state"] == "serving"))
    }

    /// What has come again so far: downlink with its SN, downlink at all, and uplink.
    fn repeats(&self) -> Result<[u64; 3]> {
        self.call(|call| {
            let report = call.report();
            [call.repeated_sns(), report.downlink.duplicated, report.uplink.duplicated]
        })
    }
}

fn setting(name: &str, default: u64) -> Result<u64> {
    env::var(name).map_or(Ok(default), |text| text.parse().context(name.to_owned()))
}

#[test]
fn handovers_with_a_kill_at_a_random_moment_lose_nothing() -> Result<()> {
    let (kills, seed) = (setting("BATON_KILLS", 16)?, setting("BATON_SEED", 1)?);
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
        let before = handover.repeats()?;
        handover.run(&draw).context(case.clone())?;

        let report = handover.call(|call| call.report())?;
        let (down, up) = (report.downlink, report.uplink);
        let faults = [down.lost, up.lost, down.reordered, up.reordered, report.skipped_counts];
        assert_eq!(faults, [0; 5], "{case}: {report:?}");
        let after = handover.repeats()?;
        let bounds = [if ue.f1u { RETAINED } else { BATCH }, BATCH, BATCH];
        for kind in 0..3 {
            let repeats = after[kind] - before[kind];
            assert!(repeats <= bounds[kind], "{case}: repeats went from {before:?} to {after:?}");
            most[kind] = most[kind].max(repeats);
        }
        repeating += u32::from(after != before);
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
