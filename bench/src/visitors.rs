//! Handovers through the API, between the nodes of a crowd.

use std::time::{Duration, Instant};

use anyhow::Result;
use baton_lab::net::Network;
use baton_lab::{Ue, wait_for};

use crate::api::{Counter, without_hand_back};
use crate::connection::Connection;
use crate::cpu_time;
use crate::crowd::{Crowd, VISITORS};
use crate::rig::plain_ue;
use crate::threads::side_by_side;

/// How often each visitor changes nodes in one tour. It is even, so all end where they began.
const TRIPS: usize = 4;

/// What a tour has taken.
pub(crate) struct Tour {
    /// The handovers a second.
    pub(crate) rate: f64,
    /// The microseconds for which the two controllers ran, for each handover.
    pub(crate) cpu_micros: f64,
}

/// UEs that go to and fro between the nodes of a crowd.
pub(crate) struct Visitors<'a> {
    crowd: &'a Crowd,
    ues: Vec<Ue>,
}

impl<'a> Visitors<'a> {
    pub(crate) fn new(crowd: &'a Crowd) -> Result<Self> {
        let numbers = (1..=VISITORS).map(|number| crowd.ues.len() as u16 + number);
        let ues = Vec::from_iter(numbers.map(plain_ue));
        for ue in &ues {
            crowd.lab.node().apply(&ue.document(&crowd.lab))?;
        }
        Ok(Self { crowd, ues })
    }

    /// Has so many clients hand each over and back twice.
    pub(crate) fn tour(&mut self, clients: usize) -> Result<Tour> {
        let nodes = &self.crowd.lab.nodes;
        let run_time = || nodes.iter().map(cpu_time::of_controller).sum();
        let before: Result<Duration> = run_time();
        let trips = (0..TRIPS).map(|trip| self.travel(trip % 2, clients));
        let time: Duration = trips.sum::<Result<_>>()?;
        let (run_time, handovers) = (run_time()? - before?, (TRIPS * self.ues.len()) as f64);
        let cpu_micros = run_time.as_secs_f64() * 1e6 / handovers;
        Ok(Tour { rate: handovers / time.as_secs_f64(), cpu_micros })
    }

    /// Hands all over from one node, and says how long it took until both had finished.
    fn travel(&mut self, from: usize, clients: usize) -> Result<Duration> {
        let lab = &self.crowd.lab;
        let nodes @ [source, target] = [&lab.nodes[from], &lab.nodes[1 - from]];
        let handovers = Vec::from_iter(self.ues.iter().map(|ue| {
            let tunnels = ue.bearer_tunnels();
            let leaving = ue.as_source(lab, target.host.address(Network::Peer), &tunnels);
            let documents = [leaving, ue.next().as_target(lab, &tunnels)];
            (ue.name(), documents.map(|document| without_hand_back(document).to_string()))
        }));
        let completed = nodes.iter().map(|node| Counter::new(node, "handovers/completed"));
        let completed = completed.collect::<Result<Vec<_>>>()?;

        let start = Instant::now();
        side_by_side(handovers.chunks(handovers.len().div_ceil(clients)), |share| {
            let (mut source, mut target) = (Connection::open(source)?, Connection::open(target)?);
            share.iter().try_for_each(|(name, [leaving, arriving])| {
                target.call("POST", "/v1/ues", arriving)?;
                source.call("POST", "/v1/ues", leaving)?;
                let status = source.call("POST", &format!("/v1/ues/{name}/freeze"), "")?;
                target.call("POST", "/v1/signal", &status)?;
                source.call("DELETE", &format!("/v1/ues/{name}?now=true"), "").map(drop)
            })
        })?;
        for counter in completed {
            wait_for(
                "all handovers to complete",
                || Ok(counter.rise()? == handovers.len() as u64),
            )?;
        }
        let time = start.elapsed();
        self.ues.iter_mut().for_each(|ue| *ue = ue.next());
        Ok(time)
    }
}
