//! The F1-U tunnels that neither E1AP nor a user packet leads to, found by their SNs.

use std::collections::HashSet;

use baton_ebpf::count::{Count, SnBits};

use super::{Finder, Leg, Legs};
use crate::audit::calls::{CallFlow, Purpose};
use crate::audit::report::{Direction, Path};
use crate::audit::time::Window;
use crate::audit::traffic::{Notice, Settled};

/// How many PDUs a source may send between taking its DL COUNT and the status being captured.
const MAX_OVERRUN: i32 = 64;

/// The item of a list of one.
fn only<T>(mut found: impl Iterator<Item = T>) -> Option<T> {
    found.next().filter(|_| found.next().is_none())
}

impl<'a> Finder<'a> {
    pub(super) fn find_f1u(&self, call: &CallFlow<'_>, legs: &mut Legs<'a>, window: Window) {
        for status in call.status() {
            for path in [Path::SourceRadio, Path::TargetRadio] {
                self.find_by_dl_count(call, legs, (status.id, path), window);
            }
        }
        for index in 0..legs.0.len() {
            let leg = &legs.0[index];
            let is_named = |other: &Leg<'_>| other.answers(leg);
            if leg.is_f1u() && leg.direction == Direction::Dl && !legs.iter().any(is_named) {
                self.find_reports(legs, index, window);
            }
        }
    }

    /// The source's tunnel of a DRB is at the DL COUNT when the status is sent. The target's is a
    /// new one that starts at the DL COUNT, or before it with SDUs that the source had sent.
    fn find_by_dl_count(
        &self,
        call: &CallFlow<'_>,
        legs: &mut Legs<'a>,
        (bearer, path): (u8, Path),
        window: Window,
    ) -> Option<()> {
        let is_it = |leg: &Leg<'_>| leg.path == path && leg.bearer() == Some(bearer);
        if legs.iter().any(is_it) {
            return None;
        }
        let (dl_count, frozen) = (call.dl_count(bearer)?, call.frozen_at()?);
        let (next, bits) = (Count(dl_count.value), SnBits(dl_count.sn_bits));
        let fits = |leg: &Leg<'_>| {
            let ahead = |packet: &crate::audit::traffic::Packet| {
                Some(next.nearest(packet.sn?, bits).since(next))
            };
            if path == Path::SourceRadio {
                let last = leg.data().take_while(|packet| packet.at < frozen).last();
                last.and_then(ahead).is_some_and(|ahead| (-1..MAX_OVERRUN).contains(&ahead))
            } else {
                let is_new = leg.data().next().is_some_and(|first| first.at > call.start());
                is_new
                    && leg.data().next().and_then(ahead) <= Some(0)
                    && leg.data().any(|p| ahead(p) >= Some(-1))
            }
        };
        let candidates = self.traffic.f1u().filter(|(id, tunnel)| {
            let is_free =
                legs.iter().all(|leg| leg.id != *id || leg.path == path && leg.purpose.is_none());
            tunnel.is_to_du
                && is_free
                && Settled::is_busy(tunnel, window)
                && self.assignments.around(*id, window.to).0.is_none()
        });
        let candidates = candidates.map(|(id, _)| {
            let mut leg = Leg::new(self.traffic, id, path, Direction::Dl, window);
            leg.set_sn_bits(bits);
            leg
        });
        // A tunnel in the clear that shares no packet with this UE's is another UE's.
        let has_core = legs
            .down(&[Path::OldCore, Path::NewCore])
            .iter()
            .any(|leg| leg.traceable().next().is_some());
        let may_be_own = |leg: &Leg<'_>| legs.has(leg.id) || leg.is_ciphered() || !has_core;
        let mut leg = only(candidates.filter(may_be_own).filter(fits))?;
        leg.purpose = Some(Purpose {
            direction: Direction::Dl,
            session: call.session_of(bearer)?,
            bearer: Some(bearer),
        });
        legs.0.retain(|known| known.id != leg.id);
        legs.0.push(leg);
        Some(())
    }

    /// The uplink that goes with a downlink to a DU runs between the same two addresses, and the DU
    /// reports on it only SNs that it has been sent.
    fn find_reports(&self, legs: &mut Legs<'a>, index: usize, window: Window) -> Option<()> {
        let down = &legs.0[index];
        let (cu, sent) = (
            down.tunnel?.sender,
            HashSet::<_>::from_iter(down.data().filter_map(|packet| packet.sn)),
        );
        let first = down.data().find_map(|packet| packet.sn)?;
        let candidates = self.traffic.f1u().filter(|(id, tunnel)| {
            let reports = window.of(&tunnel.notices, |notice| notice.0).iter();
            let reports = Vec::from_iter(reports.filter_map(|notice| match notice.1 {
                Notice::Delivered(sn) => Some(sn),
                _ => None,
            }));
            let is_earlier =
                |sn| Count(first.0).nearest(sn, down.sn_bits).since(Count(first.0)) < 0;
            let mut own =
                reports.iter().skip_while(|&&sn| !sent.contains(&sn) && is_earlier(sn)).peekable();
            let is_back =
                cu.is_none_or(|cu| (id.address, tunnel.sender) == (cu, Some(down.id.address)));
            !tunnel.is_to_du && is_back && own.peek().is_some() && own.all(|sn| sent.contains(sn))
        });
        let candidates = Vec::from_iter(candidates.map(|(id, _)| id));
        let id = only(candidates.iter().filter(|id| legs.has(**id))).or(only(candidates.iter()))?;
        let mut leg = Leg::new(self.traffic, *id, Path::FromRadio, Direction::Ul, window);
        (leg.node, leg.purpose) = (
            down.node,
            down.purpose.map(|purpose| Purpose { direction: Direction::Ul, ..purpose }),
        );
        legs.0.retain(|known| known.id != leg.id || known.direction == Direction::Dl);
        legs.0.push(leg);
        Some(())
    }
}
