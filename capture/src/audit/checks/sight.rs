//! Whether the capture would show a packet on a tunnel that it shows nothing of.

use std::collections::HashSet;
use std::net::IpAddr;

use super::evidence::Evidence;
use crate::audit::calls::Side;
use crate::audit::legs::Leg;
use crate::audit::report::Path;
use crate::audit::sights::Point;

/// Where the packets of some legs were captured.
pub(super) fn points(legs: &[&Leg<'_>]) -> HashSet<Point> {
    let mut points =
        Vec::from_iter(legs.iter().flat_map(|leg| leg.copies()).map(|packet| packet.point));
    points.dedup();
    points.into_iter().collect()
}

impl Evidence<'_> {
    /// Whether a forwarding leg has packets, or the capture has others between the same two nodes:
    /// GTP-U, or signalling at a point where GTP-U is captured too.
    pub(super) fn is_in_sight(&self, leg: &Leg<'_>) -> bool {
        let address = leg.id.address;
        let ends = |leg: &Leg<'_>| [Some(leg.id.address), leg.sender()];
        let mut busy = self.legs.iter().filter(|other| !other.is_empty());
        let upstream = self.legs.down(&[Path::OldCore, Path::Forwarding]);
        let signals_between = |side: Side, is_way: &dyn Fn([IpAddr; 2]) -> bool| {
            let (points, mut steps) =
                (points(&upstream), self.call.steps.iter().filter(|step| step.0 == side));
            steps.any(|(_, signal)| {
                is_way([signal.from.ip(), signal.to.ip()])
                    && points.contains(&self.sights.point(signal.view))
            })
        };
        if leg.path == Path::Relay {
            let relay = self.first_hop(leg).map(|first| first.id.address);
            let is_core_side =
                |other: &Leg<'_>| matches!(other.path, Path::Relay | Path::NewCore | Path::ToCore);
            return busy.any(|other| is_core_side(other) && ends(other).contains(&Some(address)))
                || signals_between(Side::Target, &|[from, to]| {
                    to == address && Some(from) == relay
                });
        }
        let sources =
            Vec::from_iter(self.legs.down(&[Path::OldCore]).iter().map(|old| old.id.address));
        let is_way = |[one, other]: [Option<IpAddr>; 2]| {
            sources.iter().any(|&source| {
                [[one, other], [other, one]].contains(&[Some(source), Some(address)])
            })
        };
        !leg.is_empty()
            || busy.any(|other| is_way(ends(other)))
            || signals_between(Side::Source, &|ends| is_way(ends.map(Some)))
    }

    /// The points of capture that show the target's side of the core.
    pub(super) fn points_at_target(&self) -> HashSet<Point> {
        let steps = self.call.steps.iter().filter(|(side, _)| *side != Side::Source);
        let mut at_target = points(&self.legs.down(&[Path::NewCore]));
        at_target.extend(steps.map(|(_, signal)| self.sights.point(signal.view)));
        at_target
    }
}
