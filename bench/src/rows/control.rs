//! What a RAN's control plane sees: how soon it is answered, and what its requests cost.

use std::path::Path;
use std::thread;
use std::time::Instant;

use anyhow::{Result, ensure};
use baton_lab::cu_cp::{BearerContext, CuCp, Listener};
use baton_lab::net::Network;
use baton_lab::{Lab, Plan, Ue};

use crate::api::{self, without_hand_back};
use crate::bench::Bench;
use crate::cables::Cables;
use crate::connection::Connection;
use crate::crowd::{self, Crowd};
use crate::figures::{Figures, Samples};
use crate::rig::{self, plain_ue};
use crate::target::{HOLD, REST, Target, Trigger};
use crate::visitors::Visitors;

/// The calls of which one sample is the 99th percentile.
const CALLS: usize = 100;
/// The most calls during one drain, each for a UE of its own.
const CALLERS: u16 = 25;
/// The setups of which one sample is the median.
const SETUPS: u16 = 200;

/// A request that a handover waits for.
#[derive(Clone, Copy)]
pub(super) enum Call {
    Status,
    Freeze,
}

impl Call {
    /// Prepares a UE for it, and returns its path and its body.
    fn prepare(self, lab: &Lab, ue: &Ue) -> Result<[String; 2]> {
        let (source, tunnels) = (lab.peer.host.address(Network::Peer), ue.bearer_tunnels());
        let (document, request) = match self {
            Self::Status => {
                (ue.as_target(lab, &tunnels), ["/v1/signal".into(), api::status_request(ue)?])
            }
            Self::Freeze => (
                ue.as_source(lab, source, &tunnels),
                [format!("/v1/ues/{}/freeze", ue.name()), String::new()],
            ),
        };
        lab.node().apply(&without_hand_back(document)).map(|_| request)
    }

    /// The microseconds until each of some calls is answered. They begin after `start`, and go on
    /// while what that returns says so.
    fn times<F: FnMut() -> Result<bool>>(
        self,
        lab: &Lab,
        start: impl FnOnce() -> Result<F>,
    ) -> Result<Vec<f64>> {
        let ues = Vec::from_iter((1..=CALLERS).map(|number| plain_ue(2000 + number)));
        let requests = ues.iter().map(|ue| self.prepare(lab, ue)).collect::<Result<Vec<_>>>()?;
        let (mut connection, mut times) = (Connection::open(lab.node())?, Vec::new());
        let mut goes_on = start()?;
        for [path, body] in &requests {
            thread::sleep(REST);
            if !goes_on()? {
                break;
            }
            let asked = Instant::now();
            let answer = connection.call("POST", path, body)?;
            times.push(asked.elapsed().as_secs_f64() * 1e6);
            ensure!(!answer.contains("ignored"), "{path} was answered with {answer}");
        }
        ues.iter().try_for_each(|ue| api::remove(lab.node(), ue)).map(|()| times)
    }
}

/// The 99th percentile of a call while another UE's hold drains, and that on the same node at rest.
pub(super) fn while_draining(bench: &Bench, call: Call) -> Result<Figures> {
    let Cables { lab, receiver, .. } = &mut *bench.cables()?;
    let mut target = Target::new(lab)?;
    Figures::interleaved(bench.rounds(15), || {
        let (mut busy, mut idle) = (Vec::new(), Vec::new());
        while busy.len() < CALLS {
            target.hold(HOLD, Trigger::EndMarker, receiver)?;
            let is_draining = || Ok(receiver.arrivals()?.packets < HOLD as u64);
            let times = call.times(lab, || target.pull(Trigger::EndMarker).map(|_| is_draining))?;
            ensure!(!times.is_empty(), "the hold had drained before the first call");
            busy.extend(times);
            receiver.await_all(HOLD)?;
            api::remove(lab.node(), &target.ue)?;
            idle.extend(call.times(lab, || Ok(|| Ok(true)))?);
        }
        let percentile =
            |times: Vec<f64>| Samples::from_iter(times[..CALLS].to_vec()).quantile(0.99);
        Ok((percentile(busy), percentile(idle)))
    })
}

/// Handovers one after the other, by Baton and by the binary that `--against` names.
pub(super) fn handover_cpu(bench: &Bench) -> Result<Figures> {
    let (crowd, rounds) = (|baton| Crowd::new(baton, 1000), bench.rounds(11));
    let (own, other) = (crowd(bench.baton())?, bench.against().map(crowd).transpose()?);
    let mut own = Visitors::new(&own)?;
    let mut own = || own.tour(1).map(|tour| tour.cpu_micros);
    let Some(mut other) = other.as_ref().map(Visitors::new).transpose()? else {
        return (0..rounds).map(|_| own()).collect::<Result<Vec<_>>>().map(Figures::alone);
    };
    Figures::interleaved(rounds, || Ok((own()?, other.tour(1)?.cpu_micros)))
}

/// A gNB-CU-UP whose bearers have all been set up over E1.
struct CuUp {
    lab: Lab,
    cu_cp: CuCp,
}

impl CuUp {
    fn new(baton: &Path, bearers: u32) -> Result<Self> {
        let lab = rig::wire(&Plan { config: crowd::limits(bearers), ..Plan::new(baton) })?;
        let cu_cp = CuCp::new(Listener::unix(&lab.node().host.namespace, "/run/e1.sock")?);
        lab.node().configure(&lab.node().e1_table(cu_cp.address()))?;
        lab.node().start()?;
        cu_cp.accept()?;
        let this = Self { lab, cu_cp };
        crowd::members(bearers).iter().try_for_each(|ue| this.set_up(ue).map(drop))?;
        ensure!(this.lab.node().status()?["bearers"] == bearers, "it has not {bearers} bearers");
        Ok(this)
    }

    /// Sets a UE up, and says how many microseconds the answer took.
    fn set_up(&self, ue: &Ue) -> Result<(BearerContext, f64)> {
        let mut context = BearerContext::new(&self.lab, ue);
        let (request, asked) = (context.setup(), Instant::now());
        context.ask(&self.cu_cp, request)?;
        Ok((context, asked.elapsed().as_secs_f64() * 1e6))
    }

    /// The median time of some further setups, each of which is then released.
    fn sample(&self) -> Result<f64> {
        let visit = |number| {
            let (mut context, time) = self.set_up(&plain_ue(30_000 + number))?;
            context.ask(&self.cu_cp, context.release()).map(|_| time)
        };
        (0..SETUPS).map(visit).collect::<Result<Samples>>().map(|times| times.median())
    }
}

/// A Bearer Context Setup at a gNB-CU-UP with 100,000 bearers, and at one with 10,000.
pub(super) fn e1_setup(bench: &Bench) -> Result<Figures> {
    let (many, few) = (CuUp::new(bench.baton(), 100_000)?, CuUp::new(bench.baton(), 10_000)?);
    Figures::interleaved(bench.rounds(31), || Ok((many.sample()?, few.sample()?)))
}
