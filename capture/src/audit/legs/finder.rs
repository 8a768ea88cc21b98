//! The legs that the signalling names, and the time in which each belongs to its handover.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::time::Duration;

use baton_ebpf::count::SnBits;

use super::leg::{Leg, Legs};
use crate::At;
use crate::audit::calls::{Assignments, CallFlow, Named};
use crate::audit::report::{Direction, Path};
use crate::audit::time::Window;
use crate::audit::traffic::{Packet, Settled, TunnelId};

/// This long after a handover's last message, its tunnels no longer tell anything about it.
pub(crate) const TUNNEL_LIFE: Duration = Duration::from_secs(30);

/// The traffic that is looked at before a handover's first message. Twice as much is after its last
/// activity, and to see where those packets went, three times.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Margin(pub Duration);

impl Margin {
    pub(crate) const FULL: Self = Self(Duration::from_secs(1));

    fn judged_after(self) -> Duration {
        2 * self.0
    }

    pub(crate) fn kept_after(self) -> Duration {
        3 * self.0
    }
}

pub(crate) struct Finder<'a> {
    /// All handovers, in order of time.
    pub calls: &'a [CallFlow<'a>],
    pub assignments: &'a Assignments,
    pub traffic: &'a Settled<'a>,
    pub margin: Margin,
}

impl<'a> Finder<'a> {
    /// The last message of a handover, or the last packet that it forwards.
    pub(crate) fn last_activity(&self, call: &CallFlow<'_>) -> At {
        let forwarding = call.tunnels.iter().filter(|named| named.path.forwards());
        let ends = forwarding.filter_map(|named| {
            let leg = self.named_leg(call, named, self.life(call))?;
            leg.packets().last().map(|packet| packet.at)
        });
        ends.fold(call.end(), At::max)
    }

    fn life(&self, call: &CallFlow<'_>) -> Window {
        Window { from: call.onset().earlier(self.margin.0), to: call.end().later(TUNNEL_LIFE) }
    }

    /// The time in which the UE's traffic is this handover's, and not that of its last or next one.
    fn window(&self, call: &CallFlow<'_>) -> Window {
        let previous = call.previous.and_then(|start| {
            let found = self.calls.binary_search_by_key(&start, CallFlow::start).ok()?;
            Some(self.last_activity(&self.calls[found]).min(call.start()))
        });
        let (from, to) =
            (self.life(call).from, self.last_activity(call).later(self.margin.judged_after()));
        Window {
            from: previous.map_or(from, |end| end.max(from)),
            to: call.next.map_or(to, |next| next.min(to)),
        }
    }

    pub(crate) fn legs(&self, call: &CallFlow<'_>) -> Legs<'a> {
        let window = self.window(call);
        let mut legs = Legs(
            call.tunnels.iter().filter_map(|named| self.named_leg(call, named, window)).collect(),
        );
        self.part_forwarding_from_uplink(&mut legs);
        self.infer(call, &mut legs, window);
        for leg in &mut legs.0 {
            let status = call.status().iter().find(|status| Some(status.id) == leg.bearer());
            let count = status.and_then(|status| match leg.direction {
                Direction::Dl => status.longest_downlink(),
                Direction::Ul => status.longest_uplink().map(|ul| ul.count),
            });
            // Without the bearer's set-up, E1AP does not tell the length.
            if let Some(count) = count.filter(|count| !call.is_e1() || count.sn_bits < 18) {
                leg.set_sn_bits(SnBits(count.sn_bits));
            }
            if matches!(leg.path, Path::NewCore | Path::TargetRadio | Path::ToCore) {
                leg.later = self.later(call, leg, window.to);
            }
        }
        legs.0.sort_by_key(|leg| (leg.direction, leg.path, leg.node));
        legs
    }

    fn later(&self, call: &CallFlow<'_>, leg: &Leg<'a>, from: At) -> &'a [Packet] {
        let reused = self.assignments.around(leg.id, from).1;
        let to = [call.next, reused].into_iter().flatten().fold(self.life(call).to, At::min);
        let packets = leg.tunnel.map_or(&[][..], |tunnel| self.traffic.packets(tunnel));
        Window { from, to }.of(packets, |packet| packet.at)
    }

    /// The leg of a signalled endpoint. If that has IPv4 and IPv6, the busier address counts.
    fn named_leg(&self, call: &CallFlow<'_>, named: &Named, window: Window) -> Option<Leg<'a>> {
        let is_also =
            |path| call.named(path).any(|other| TunnelId::overlap(other.endpoint, named.endpoint));
        let window = match named.path {
            // A target may keep the source's tunnel, or offer its core tunnel for forwarding too.
            // The two uses cannot be told apart.
            Path::OldCore if is_also(Path::NewCore) => return None,
            path if path.forwards() && is_also(Path::NewCore) => {
                Window { to: window.from, ..window }
            }
            path if path.forwards() => Window { from: call.prepared_at()?, ..self.life(call) },
            // The old path ends when it does, even if the UE has moved on by then.
            Path::OldCore if !call.is_abandoned() => Window { to: self.life(call).to, ..window },
            Path::NewCore | Path::TargetRadio => Window { from: call.start(), ..window },
            _ => window,
        };
        let legs = TunnelId::of(named.endpoint).map(|id| {
            let window = self.while_assigned(id, named, call.start(), window);
            Leg::new(self.traffic, id, named.path, named.purpose.direction, window)
        });
        let is_unused = |address| self.traffic.to_address(address).next().is_none();
        let mut leg =
            legs.min_by_key(|leg| (Reverse(leg.packets().len()), is_unused(leg.id.address)))?;
        (leg.node, leg.purpose) = (named.node, Some(named.purpose));
        Some(leg)
    }

    /// Narrows a window to the time before a TEID is given out again.
    fn while_assigned(&self, id: TunnelId, named: &Named, start: At, window: Window) -> Window {
        let (given, reused) = self.assignments.around(id, named.at.max(start));
        let from = given
            .filter(|&given| given < start)
            .map_or(window.from, |given| given.max(window.from));
        Window { from, to: reused.map_or(window.to, |reused| reused.min(window.to)) }
    }

    /// Where a core has the source forward into the uplink tunnel, the tunnel is two legs.
    fn part_forwarding_from_uplink(&self, legs: &mut Legs<'a>) {
        let ids = |path| {
            HashSet::<_>::from_iter(legs.iter().filter(|leg| leg.path == path).map(|leg| leg.id))
        };
        let (shared, old) = (&ids(Path::Forwarding) & &ids(Path::ToCore), ids(Path::OldCore));
        for leg in legs.0.iter_mut().filter(|leg| shared.contains(&leg.id)) {
            let forwards = leg.forwards();
            leg.retain(|packet| {
                let is_downlink = self.traffic.carrying(packet.digest).any(|id| old.contains(&id));
                forwards == (is_downlink || packet.is_marker() || packet.sn.is_some())
            });
        }
    }
}
