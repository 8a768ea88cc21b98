//! Every wait ends: by its timer, or when its hold is full.
//!
//! No timer is stored. Each follows from the UE and from the times of its packets, so it is still
//! there after a crash.

use alloc::vec::Vec;

use baton_ebpf::count::Count;

use crate::config::{Arranger, Bearer, Handover, arrival_timeout_ms};
use crate::effect::Effect;
use crate::error::Result;
use crate::event::Timer;
use crate::keywords::{Direction, RlcMode, Role};
use crate::plan::{LanePlan, Origin, Wait};
use crate::state::Ending;
use crate::time::{MILLISECOND, Time};
use crate::transition::Transition;
use crate::ue::Ue;
use crate::{security, source, status, target};

/// How long a remap outside a handover waits for its SDAP End-Marker.
const REMAP_TIMEOUT_MS: u32 = 500;
/// How long a released UE goes on forwarding if its core never falls silent.
const LONGEST_RELEASE_MS: u32 = 30_000;

/// What a UE's packets are waiting in.
#[derive(Debug, Default)]
pub struct Holds {
    /// Each of its lanes.
    pub lanes: Vec<LaneHold>,
    /// The bearers whose uplink the controller is putting in order.
    pub uplinks: Vec<UplinkHold>,
    /// The bearers that hold more than their share, each with the direction.
    pub full: Vec<(u32, Direction)>,
    /// Whether the UE takes more than its share of the pool.
    pub crowding: bool,
}

/// The times of one lane.
#[derive(Debug)]
pub struct LaneHold {
    /// What it has to do.
    pub plan: LanePlan,
    /// When its present wait began, or its last one ended.
    pub since: Time,
    /// When the first packet that it holds came.
    pub first: Option<Time>,
    /// When its last packet came, held or not, if the plan has that noted.
    pub last: Option<Time>,
}

/// The times of one bearer's uplink.
#[derive(Debug)]
pub struct UplinkHold {
    /// The bearer's id.
    pub bearer: u32,
    /// When the oldest SDU behind a gap came, and its COUNT.
    pub gap: Option<(Time, Count)>,
    /// When the first SDU came that a remap holds back, and its flow.
    pub held_back: Option<(Time, u8)>,
    /// When the oldest downlink was sent that a DU which reports has not delivered.
    pub undelivered: Option<Time>,
}

/// Something that is waited for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Awaited {
    Lane(Wait),
    /// The uplink SDUs before this COUNT.
    Gap(Count),
    /// The core's End Markers, after the UE's release.
    Core,
    /// Data from behind the End Marker of the tunnel with this TEID.
    LateData(u32),
    /// Uplink under the keys that the UE has just had.
    OldKeys,
}

/// The end of a wait.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Expiry {
    pub(crate) awaited: Awaited,
    bearer: Option<u32>,
    /// What it is counted as, unless it is no fault.
    timer: Option<Timer>,
}

/// A wait that is under way.
#[derive(Clone, Copy)]
struct Running {
    awaited: Awaited,
    /// The bearer and the direction whose hold it fills.
    hold: Option<(u32, Direction)>,
    since: Time,
}

impl Running {
    fn expiry(self, timer: Option<Timer>) -> Expiry {
        Expiry { awaited: self.awaited, bearer: self.hold.map(|(bearer, _)| bearer), timer }
    }
}

/// Whether a UE has a timer that runs even though it holds no packet.
pub fn run_unprompted(ue: &Ue) -> bool {
    ue.frozen().is_some()
        || ue.incoming().is_some_and(|incoming| !incoming.lingering.is_empty())
        || ue.keyring.as_ref().is_some_and(|keyring| keyring.former.is_some())
}

/// The wait that ends first, and when. That of a full hold ends at once if only order is at stake.
pub fn next(ue: &Ue, holds: &Holds) -> Option<(Time, Expiry)> {
    let waits = running(ue, holds);
    let mut for_order = waits.iter().filter(|wait| match wait.awaited {
        Awaited::Lane(lane) if !lane.is_for_order() => false,
        _ => wait.hold.is_some(),
    });
    let full = for_order.clone().find(|wait| holds.full.iter().any(|own| Some(*own) == wait.hold));
    if let Some(wait) = full.or(for_order.next().filter(|_| holds.crowding)) {
        return Some((0, wait.expiry(Some(Timer::HoldFull))));
    }
    let ends = waits
        .iter()
        .filter_map(|wait| end(ue, holds, *wait).map(|(time, timer)| (time, wait.expiry(timer))));
    ends.min_by_key(|(time, _)| *time)
}

/// The waits that hold something. A timer starts with the first thing that it holds.
fn running(ue: &Ue, holds: &Holds) -> Vec<Running> {
    let mut waits = Vec::new();
    let mut add = |awaited, hold, since| waits.push(Running { awaited, hold, since });
    for LaneHold { plan, since, first, .. } in &holds.lanes {
        if let Some((wait, first)) = plan.wait.zip(*first) {
            let hold = plan.bearer.map(|bearer| (bearer, plan.origin.direction()));
            add(Awaited::Lane(wait), hold, first.max(*since) + grace(ue, plan));
        }
    }
    for &UplinkHold { bearer, gap, held_back, .. } in &holds.uplinks {
        let hold = Some((bearer, Direction::Ul));
        gap.into_iter().for_each(|(since, count)| add(Awaited::Gap(count), hold, since));
        if let Some((first, qfi)) = held_back.filter(|_| ue.frozen().is_none())
            && let Some(radio) = lanes_of(holds, Origin::Radio, bearer).next()
        {
            let wait = Wait::SdapEndMarker(radio.plan.session, qfi);
            add(Awaited::Lane(wait), hold, first.max(radio.since));
        }
    }
    for (&teid, &came) in ue.incoming().into_iter().flat_map(|incoming| &incoming.lingering) {
        add(Awaited::LateData(teid), None, came);
    }
    if let Some(former) = ue.keyring.as_ref().and_then(|keyring| keyring.former.as_ref()) {
        add(Awaited::OldKeys, None, former.until);
    }
    let Some(outgoing) = ue.frozen() else { return waits };
    for session in ue.config.sessions.iter().filter(|own| !outgoing.sealed.contains(&own.id)) {
        // The core's End Marker is held too, until all that goes before it has.
        if let Some(&ended) = outgoing.core_ended.get(&session.id) {
            let since = lanes_on(holds, session.core.local_teid).map(|lane| lane.since);
            let since = since.fold(ended, Time::max);
            let bearers = session.bearers.iter().map(|bearer| bearer.id);
            let hand_backs = bearers.filter(|id| ue.is_handing_back(*id)).map(Wait::HandBack);
            for wait in hand_backs.chain(ue.open_tunnels(session.id).map(Wait::EndMarker)) {
                add(Awaited::Lane(wait), None, since);
            }
        } else if let Some(since) = ue.released {
            add(Awaited::Core, None, since);
        }
    }
    waits
}

/// How much longer a lane waits than its timer says. A gNB-CU-CP may keep the status until the UE
/// has come, and what is forwarded meanwhile is of no use before then.
fn grace(ue: &Ue, lane: &LanePlan) -> Time {
    let is_forwarded = matches!(lane.origin, Origin::ForwardedDownlink | Origin::ForwardedUplink);
    let target = ue.handover(Role::Target).filter(|own| own.arranger != Arranger::Stack);
    let waits = target.filter(|_| is_forwarded && lane.wait == Some(Wait::Status));
    waits.map_or(0, |own| Time::from(own.arrival_timeout_ms) * MILLISECOND)
}

fn lanes_on(holds: &Holds, teid: u32) -> impl Iterator<Item = &LaneHold> {
    holds.lanes.iter().filter(move |lane| lane.plan.key.teid() == teid)
}

fn lanes_of(holds: &Holds, origin: Origin, bearer: u32) -> impl Iterator<Item = &LaneHold> {
    holds
        .lanes
        .iter()
        .filter(move |own| own.plan.origin == origin && own.plan.bearer == Some(bearer))
}

/// Since when some lanes have had no packet, unless they still hold one.
fn silent_since<'a>(mut lanes: impl Iterator<Item = &'a LaneHold>, since: Time) -> Option<Time> {
    lanes.try_fold(since, |since, lane| {
        lane.first.is_none().then(|| since.max(lane.last.unwrap_or(0)))
    })
}

/// Whether the UE will probably fill an uplink gap, which began at a time, only in its next cell. A
/// gNB-CU-CP says that a UE has moved only afterwards. But it may have prepared a handover, or the
/// DU may have delivered nothing for half of t-Reordering, and RLC-AM loses nothing while it works.
fn may_be_away(ue: &Ue, holds: &Holds, bearer: &Bearer, since: Time) -> bool {
    let own = holds.uplinks.iter().find(|own| own.bearer == bearer.id);
    let middle = since + Time::from(bearer.t_reordering_ms) * MILLISECOND / 2;
    let is_fading = own.and_then(|own| own.undelivered).is_some_and(|sent| sent <= middle);
    ue.context.is_some() && bearer.mode == RlcMode::Am && (is_fading || ue.outgoing.is_some())
}

/// When a wait runs out, and which timer that is.
fn end(ue: &Ue, holds: &Holds, wait: Running) -> Option<(Time, Option<Timer>)> {
    let after = |since: Time, milliseconds: u32| since + Time::from(milliseconds) * MILLISECOND;
    let last_from = |origin| {
        let lanes = holds.lanes.iter().filter(|lane| lane.plan.origin == origin);
        lanes.filter_map(|lane| lane.last).fold(wait.since, Time::max)
    };
    let (source, target) = (ue.handover(Role::Source), ue.handover(Role::Target));
    let marker_ms = |handover: &Handover| handover.end_marker_timeout_ms;
    let since_arrival = wait.since.max(ue.incoming().and_then(|own| own.heard).unwrap_or(0));
    let (since, milliseconds, timer) = match wait.awaited {
        // What the UE has to send is not late before the UE is here.
        Awaited::Gap(_) | Awaited::Lane(Wait::SdapEndMarker(..)) if ue.awaits_arrival() => {
            (wait.since, target?.arrival_timeout_ms, Timer::Arrival)
        }
        Awaited::Gap(_) => {
            let (_, bearer) = ue.config.bearer(wait.hold?.0)?;
            let since = since_arrival.max(ue.recovered.unwrap_or(0));
            match may_be_away(ue, holds, bearer, since) {
                true => (since, bearer.t_reordering_ms.max(arrival_timeout_ms()), Timer::Arrival),
                false => (since, bearer.t_reordering_ms, Timer::Reordering),
            }
        }
        Awaited::Lane(Wait::SdapEndMarker(..)) => {
            let milliseconds = target.or(source).map_or(REMAP_TIMEOUT_MS, marker_ms);
            (since_arrival, milliseconds, Timer::SdapEndMarker)
        }
        // During early forwarding the status is not yet due while copies come.
        Awaited::Lane(Wait::Status) if target?.early => {
            (last_from(Origin::ForwardedDownlink), target?.status_timeout_ms, Timer::Status)
        }
        Awaited::Lane(Wait::Status) => (wait.since, target?.status_timeout_ms, Timer::Status),
        Awaited::Lane(Wait::Arrival) => {
            (last_from(Origin::ForwardedDownlink), target?.status_timeout_ms, Timer::Arrival)
        }
        Awaited::Lane(Wait::Du(_)) => (wait.since, target?.status_timeout_ms, Timer::Du),
        Awaited::Lane(Wait::EndMarker(teid)) => {
            (silent_since(lanes_on(holds, teid), wait.since)?, marker_ms(target?), Timer::EndMarker)
        }
        Awaited::Lane(Wait::HandBack(bearer)) if !ue.has_backlog(bearer) => {
            let since = silent_since(lanes_of(holds, Origin::HandBack, bearer), wait.since)?;
            (since, source?.hand_back_timeout_ms, Timer::HandBack)
        }
        Awaited::Lane(_) => return None,
        Awaited::OldKeys => return Some((wait.since + security::CHANGE_OF_DU, None)),
        Awaited::Core => {
            let latest = after(wait.since, marker_ms(source?).max(LONGEST_RELEASE_MS));
            let silence = after(last_from(Origin::Core), marker_ms(source?));
            return Some((silence.min(latest), Some(Timer::Release)));
        }
        Awaited::LateData(teid) => {
            silent_since(lanes_on(holds, teid), 0)?;
            return Some((after(wait.since, marker_ms(target?)), None));
        }
    };
    Some((after(since, milliseconds), Some(timer)))
}

/// Goes on without what was waited for.
pub(crate) fn expire(next: &mut Transition<'_>, expiry: Expiry) -> Result<()> {
    next.effects.extend(expiry.timer.map(|timer| Effect::Expired(timer, expiry.bearer)));
    let ue = &mut next.ue;
    match expiry.awaited {
        Awaited::Lane(Wait::HandBack(bearer)) => _ = ue.source_mut()?.handing_back.remove(&bearer),
        Awaited::Lane(wait) => give_up_at_target(next, wait)?,
        Awaited::Gap(count) => {
            next.effects.extend(expiry.bearer.map(|bearer| Effect::GiveUpGaps(bearer, count)))
        }
        Awaited::Core => source::assume_core_markers(next),
        Awaited::LateData(teid) => _ = ue.target_mut()?.lingering.remove(&teid),
        Awaited::OldKeys => ue.keyring.iter_mut().for_each(|keyring| keyring.former = None),
    }
    Ok(())
}

fn give_up_at_target(next: &mut Transition<'_>, wait: Wait) -> Result<()> {
    let ue = &mut next.ue;
    ue.incoming.iter_mut().for_each(|incoming| incoming.timed_out = true);
    match wait {
        Wait::Status => status::do_without(next)?,
        // Copies have their SNs, so they can go while the status is still awaited.
        Wait::Arrival => ue.target_mut()?.copies_released = true,
        Wait::Du(bearer) => target::stop_awaiting_du(ue, bearer),
        Wait::EndMarker(teid) => target::end_tunnel(ue, teid, Ending::GivenUp, next.now),
        Wait::SdapEndMarker(session, qfi) => {
            ue.remaps.retain(|remap| (remap.session, remap.qfi) != (session, qfi))
        }
        _ => {}
    }
    Ok(())
}
