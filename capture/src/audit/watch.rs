//! Tells which GTP-U lies near a handover, as the packets go by.

use std::collections::HashMap;
use std::time::Duration;

use super::calls::CallFlow;
use super::legs::{Margin, TUNNEL_LIFE};
use super::report::Path;
use super::traffic::TunnelId;

/// A tunnel on which a packet shows that its handover is not over yet.
struct Watched {
    /// The time in which it does for each of its handovers, in order.
    lives: Vec<(Duration, Duration)>,
    /// Whether that holds only for a packet that ends a silence, and when the last one came.
    is_busy: bool,
    last: Duration,
}

pub(super) struct Watch {
    pub margin: Margin,
    /// From the onset of a handover to the last message of any that began no later, in order.
    signalling: Vec<(Duration, Duration)>,
    tunnels: HashMap<TunnelId, Watched>,
    /// The latest packet that has kept a handover going.
    active: Option<Duration>,
}

impl Watch {
    pub(super) fn new(calls: &[CallFlow<'_>]) -> Self {
        let mut signalling =
            Vec::from_iter(calls.iter().map(|call| (call.onset().time, call.end().time)));
        signalling.sort_unstable();
        for index in 1..signalling.len() {
            signalling[index].1 = signalling[index].1.max(signalling[index - 1].1);
        }
        let mut tunnels = HashMap::new();
        for call in calls {
            for named in
                call.tunnels.iter().filter(|named| named.path.forwards() || !call.is_abandoned())
            {
                let is_busy = !named.path.forwards() && named.path != Path::OldCore;
                for id in TunnelId::of(named.endpoint) {
                    let new = Watched { lives: Vec::new(), is_busy, last: Duration::ZERO };
                    let watched = tunnels.entry(id).or_insert(new);
                    watched.is_busy &= is_busy;
                    let from = if named.path.forwards() { call.start() } else { call.onset() };
                    watched.lives.push((from.time, call.end().later(TUNNEL_LIFE).time));
                }
            }
        }
        Self { margin: Margin::FULL, signalling, tunnels, active: None }
    }

    /// The time after which no packet is wanted.
    pub(super) fn end(&self) -> Duration {
        self.signalling
            .last()
            .map_or(Duration::ZERO, |last| last.1 + TUNNEL_LIFE + self.margin.kept_after())
    }

    /// Whether a packet is to be kept.
    pub(super) fn wants(&mut self, id: TunnelId, time: Duration) -> bool {
        if let Some(watched) = self.tunnels.get_mut(&id) {
            let begun = watched.lives.partition_point(|life| life.0 <= time);
            let is_alive = watched.lives[..begun].last().is_some_and(|life| time <= life.1);
            if is_alive && (!watched.is_busy || time.abs_diff(watched.last) >= self.margin.0) {
                self.active = Some(time);
            }
            watched.last = time;
        }
        let after = self.margin.kept_after();
        let begun = self.signalling.partition_point(|call| call.0 <= time + self.margin.0);
        self.signalling[..begun].last().is_some_and(|call| time <= call.1 + after)
            || self.active.is_some_and(|active| time.abs_diff(active) <= after)
    }
}
