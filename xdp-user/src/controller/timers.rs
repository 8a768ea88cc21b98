//! Every wait ends: by its timer, or when its hold is full.
//!
//! No timer is stored. Each follows from the UE and from the times of its packets, so it is
//! still there after a crash.

use baton_ebpf::count::Count;
use baton_ebpf::maps::counters::{Drop, Outcome};

use super::context::{Context, Lane};
use super::engine::{Engine, MILLISECOND};
use super::lane::Round;
use crate::datapath::{Tally, Timer};
use crate::handover::plan::{Origin, Wait};
use crate::handover::{Ending, Time, Ue};
use crate::host::clock::Busy;
use crate::model::{Direction, EventKind, Handover, RlcMode, Role};

/// How long a remap outside a handover waits for its SDAP End-Marker.
const REMAP_TIMEOUT_MS: u32 = 500;
/// How long a released UE goes on forwarding if its core never falls silent.
const LONGEST_RELEASE_MS: u32 = 30_000;

/// Something that packets, or an End Marker, are waiting for.
#[derive(Clone, Copy)]
enum Awaited {
    Lane(Wait),
    /// The uplink SDUs before this COUNT.
    Gap(Count),
    /// The core's End Markers, after the UE's release.
    Core,
}

/// A wait that is under way.
#[derive(Clone, Copy)]
struct Running {
    awaited: Awaited,
    /// The bearer and the direction whose hold it fills.
    hold: Option<(u32, Direction)>,
    since: Time,
}

impl Engine {
    /// Ends one wait that is due, and returns whether there was one. Otherwise `round` learns
    /// when the next will be.
    pub(super) fn watch_timers(
        &mut self,
        context: &mut Context,
        round: &mut Round,
    ) -> Result<bool, Busy> {
        if self.shut_tunnels(context, round)? {
            return Ok(true);
        }
        let Some(ue) = context.ue() else { return Ok(false) };
        let waits = running(context, ue);
        let is_full = |wait: &&Running| {
            wait.hold.is_some_and(|(bearer, way)| {
                context.surplus(way, bearer, self.limits.hold_packets) > 0
            })
        };
        let for_order =
            |wait: &&Running| !matches!(wait.awaited, Awaited::Lane(wait) if !wait.is_for_order());
        let is_crowding = |wait: &&Running| wait.hold.is_some() && self.excess(context) > 0;
        let opened = waits.iter().filter(is_full).find(for_order);
        if let Some(&wait) = opened.or_else(|| waits.iter().find(for_order).filter(is_crowding)) {
            self.give_up(context, wait, Timer::HoldFull, round.now)?;
            return Ok(true);
        }
        let full: Vec<_> = waits.iter().filter(is_full).filter_map(|wait| wait.hold).collect();
        for wait in waits {
            match self.expiry(context, context.known_ue(), wait, round.now) {
                Some((deadline, timer)) if deadline <= round.now => {
                    self.give_up(context, wait, timer, round.now)?;
                    return Ok(true);
                }
                Some((deadline, _)) => round.wake_at(deadline),
                None => {}
            }
        }
        full.into_iter()
            .for_each(|(bearer, direction)| self.drop_newest(context, bearer, direction));
        Ok(false)
    }

    /// Shuts a tunnel whose End Marker is long enough ago, and returns whether there was one.
    fn shut_tunnels(&mut self, context: &mut Context, round: &mut Round) -> Result<bool, Busy> {
        let Some(incoming) = context.ue().and_then(|ue| ue.incoming.as_deref()) else {
            return Ok(false);
        };
        let timeout = Time::from(incoming.table.end_marker_timeout_ms) * MILLISECOND;
        let is_empty = |teid| context.lanes_on(teid).all(|lane| lane.queue.is_empty());
        let ends = incoming.lingering.iter().map(|(teid, came)| (came + timeout, *teid));
        match ends.filter(|(_, teid)| is_empty(*teid)).min() {
            Some((end, teid)) if end <= round.now => {
                self.change(context, |ue| {
                    ue.incoming.iter_mut().for_each(|incoming| _ = incoming.lingering.remove(&teid))
                })?;
                return Ok(true);
            }
            Some((end, _)) => round.wake_at(end),
            None => {}
        }
        Ok(false)
    }

    /// When a wait runs out, and which timer that is.
    fn expiry(
        &self,
        context: &Context,
        ue: &Ue,
        wait: Running,
        now: Time,
    ) -> Option<(Time, Timer)> {
        let after = |since: Time, milliseconds: u32| since + Time::from(milliseconds) * MILLISECOND;
        let timeout = |role, of: fn(&Handover) -> u32| ue.table(role).map(of);
        // Each packet that comes on some lanes restarts the timer, and it stands while they hold any.
        let silence = |mut lanes: &mut dyn Iterator<Item = &Lane>| {
            (&mut lanes).try_fold(wait.since, |since, lane| {
                lane.queue
                    .is_empty()
                    .then(|| since.max(self.data.last_seen(lane.place, now).unwrap_or(0)))
            })
        };
        let last_on = |origin| {
            let lanes = context.lanes.iter().filter(|lane| lane.plan.origin == origin);
            lanes
                .filter_map(|lane| self.data.last_seen(lane.place, now))
                .fold(wait.since, Time::max)
        };
        let status = || timeout(Role::Target, |table| table.status_timeout_ms);
        let marker = |role| timeout(role, |table| table.end_marker_timeout_ms);
        // What the UE has to send is not late before the UE is here.
        let heard = ue.incoming.as_ref().and_then(|incoming| incoming.heard);
        let since_arrival = wait.since.max(heard.unwrap_or(0));
        Some(match wait.awaited {
            Awaited::Gap(_) | Awaited::Lane(Wait::SdapEndMarker(..)) if ue.is_awaited() => {
                let timeout = timeout(Role::Target, |table| table.arrival_timeout_ms)?;
                (after(wait.since, timeout), Timer::Arrival)
            }
            // During early forwarding the status is not yet due while copies come.
            Awaited::Lane(Wait::Status) if ue.table(Role::Target)?.early => {
                (after(last_on(Origin::ForwardedDownlink), status()?), Timer::Status)
            }
            Awaited::Lane(Wait::Status) => (after(wait.since, status()?), Timer::Status),
            Awaited::Lane(Wait::Arrival) => {
                (after(last_on(Origin::ForwardedDownlink), status()?), Timer::Arrival)
            }
            Awaited::Lane(Wait::Du(_)) => (after(wait.since, status()?), Timer::Du),
            Awaited::Lane(Wait::EndMarker(teid)) => (
                after(silence(&mut context.lanes_on(teid))?, marker(Role::Target)?),
                Timer::EndMarker,
            ),
            Awaited::Lane(Wait::HandBack(bearer)) if !ue.has_backlog(bearer) => {
                let since = silence(&mut context.lanes_of(Origin::HandBack, bearer))?;
                (
                    after(since, timeout(Role::Source, |table| table.hand_back_timeout_ms)?),
                    Timer::HandBack,
                )
            }
            Awaited::Lane(Wait::SdapEndMarker(..)) => (
                after(
                    since_arrival,
                    marker(Role::Target).or(marker(Role::Source)).unwrap_or(REMAP_TIMEOUT_MS),
                ),
                Timer::SdapEndMarker,
            ),
            Awaited::Lane(Wait::HandBack(_) | Wait::Resend | Wait::FirstUplink) => return None,
            Awaited::Gap(_) => (
                after(since_arrival, ue.document.bearer(wait.hold?.0)?.1.t_reordering_ms),
                Timer::Reordering,
            ),
            Awaited::Core => {
                let timeout = marker(Role::Source)?;
                let latest = after(wait.since, timeout.max(LONGEST_RELEASE_MS));
                (after(last_on(Origin::Core), timeout).min(latest), Timer::Release)
            }
        })
    }

    fn give_up(
        &mut self,
        context: &mut Context,
        wait: Running,
        timer: Timer,
        now: Time,
    ) -> Result<(), Busy> {
        let (bearer, announced) = (wait.hold.map(|(bearer, _)| bearer), self.events.len());
        match wait.awaited {
            Awaited::Lane(Wait::Status) => self.miss_status(context)?,
            Awaited::Lane(Wait::HandBack(bearer)) => {
                self.change(context, |ue| ue.end_hand_back(bearer))?
            }
            Awaited::Lane(wait) => self.change(context, |ue| {
                ue.hurry();
                match wait {
                    // Copies have their SNs, so they can go while the status is still awaited.
                    Wait::Arrival => {
                        ue.incoming.iter_mut().for_each(|incoming| incoming.arrived = true)
                    }
                    Wait::Du(bearer) => ue.hear_du(bearer),
                    Wait::EndMarker(teid) => ue.end_tunnel(teid, Ending::GivenUp, now),
                    Wait::SdapEndMarker(session, qfi) => {
                        ue.remaps.retain(|remap| (remap.session, remap.qfi) != (session, qfi))
                    }
                    _ => {}
                }
            })?,
            Awaited::Gap(count) => bearer
                .and_then(|id| context.uplinks.get_mut(&id))
                .into_iter()
                .for_each(|uplink| uplink.give_up = Some(count)),
            Awaited::Core => self.change(context, |ue| ue.end_all_cores(now))?,
        }
        self.data.tally(Tally::Timer(timer));
        self.emit(
            context,
            EventKind::TimerExpired { timer: <&str>::from(timer).to_owned(), bearer },
        );
        // The expiry is announced before what it has brought about.
        self.events[announced..].rotate_right(1);
        Ok(())
    }

    /// Gives up every gap of the bearers whose status is not preserved (TS 36.300 10.1.2.3.2).
    pub(super) fn flush_unacknowledged_mode(&mut self, context: &mut Context) {
        let Some(ue) = context.subject.as_ref().and_then(|subject| subject.ue()) else { return };
        for (_, bearer) in ue.document.bearers().filter(|(_, bearer)| bearer.mode == RlcMode::Um) {
            let end = self.data.uplink(ue.places[&bearer.id]).plus(1 << bearer.uplink_sn_bits());
            context
                .uplinks
                .get_mut(&bearer.id)
                .into_iter()
                .for_each(|uplink| uplink.give_up = Some(end));
        }
    }

    /// Brings a hold that cannot be opened back to its limit.
    fn drop_newest(&mut self, context: &mut Context, bearer: u32, direction: Direction) {
        for _ in 0..context.surplus(direction, bearer, self.limits.hold_packets) {
            let own = |lane: &&mut Lane| {
                lane.plan.wait.is_some()
                    && lane.plan.bearer == Some(bearer)
                    && lane.plan.origin.direction() == direction
            };
            let candidates = context.lanes.iter_mut().filter(own).filter_map(|lane| {
                let index =
                    lane.queue.packets.iter().rposition(|packet| !packet.is_end_marker())?;
                Some((lane.queue.packets[index].time, index, lane))
            });
            let newest = candidates
                .max_by_key(|(time, ..)| *time)
                .and_then(|(_, index, lane)| lane.queue.packets.remove(index));
            newest
                .into_iter()
                .for_each(|packet| self.data.settle(packet, Outcome::Dropped(Drop::HoldFull)));
        }
    }
}

/// The waits that hold something. A timer starts with the first thing that it holds.
fn running(context: &Context, ue: &Ue) -> Vec<Running> {
    let mut waits = Vec::new();
    for lane in &context.lanes {
        if let (Some(wait), Some(first)) = (lane.plan.wait, lane.queue.packets.front()) {
            let hold = lane.plan.bearer.map(|bearer| (bearer, lane.plan.origin.direction()));
            waits.push(Running {
                awaited: Awaited::Lane(wait),
                hold,
                since: first.time.max(lane.since),
            });
        }
    }
    for (&bearer, uplink) in &context.uplinks {
        let hold = Some((bearer, Direction::Ul));
        waits.extend(uplink.oldest().map(|(since, count)| Running {
            awaited: Awaited::Gap(count),
            hold,
            since,
        }));
        if let Some(first) = uplink.parked.packets.front().filter(|_| ue.frozen().is_none())
            && let Some(radio) = context.lanes_of(Origin::Radio, bearer).next()
        {
            let wait = Wait::SdapEndMarker(radio.plan.session, first.sdu.unwrap_or_default().qfi());
            waits.push(Running {
                awaited: Awaited::Lane(wait),
                hold,
                since: first.time.max(radio.since),
            });
        }
    }
    let Some(outgoing) = ue.frozen() else { return waits };
    for session in
        ue.document.sessions.iter().filter(|session| !outgoing.sealed.contains(&session.id))
    {
        // The core's End Marker is held too, until all that goes before it has.
        if let Some(&ended) = outgoing.core_ended.get(&session.id) {
            let core = context
                .lanes_on(session.core.local_teid)
                .map(|lane| lane.since)
                .fold(ended, Time::max);
            let handing_back = session
                .bearers
                .iter()
                .filter(|bearer| ue.is_handing_back(bearer.id))
                .map(|bearer| Wait::HandBack(bearer.id));
            let all = handing_back.chain(ue.open_tunnels(session.id).map(Wait::EndMarker));
            waits.extend(all.map(|wait| Running {
                awaited: Awaited::Lane(wait),
                hold: None,
                since: core,
            }));
        } else if let Some(since) = ue.released {
            waits.push(Running { awaited: Awaited::Core, hold: None, since });
        }
    }
    waits
}
