//! The one way into the state machine.

use alloc::borrow::ToOwned;
use alloc::vec::Vec;

use crate::effect::{Answer, Outcome};
use crate::error::Result;
use crate::event::EventKind;
use crate::input::Input;
use crate::keywords::Role;
use crate::plan::Origin;
use crate::snapshot::Snapshot;
use crate::time::Time;
use crate::transition::Transition;
use crate::ue::Ue;
use crate::{
    change, discard, lifecycle, pairing, recovery, remap, source, status, target, timers, validate,
};

/// What an input does to a UE, or why it is refused.
pub fn handle(ue: &Ue, input: &Input, snapshot: &Snapshot, now: Time) -> Result<Outcome> {
    let mut next = Transition { before: ue, ue: ue.clone(), snapshot, now, effects: Vec::new() };
    let answer = act(&mut next, input)?;
    target::start_counts(&mut next);
    pairing::announce_arrival(&mut next);
    lifecycle::conclude(&mut next);
    Ok(Outcome { ue: next.ue, effects: next.effects, answer })
}

fn act(next: &mut Transition<'_>, input: &Input) -> Result<Answer> {
    match input {
        Input::Modify(changes) => change::modify(next, changes)?,
        Input::Signalled { role, message, changes } => {
            changes.iter().try_for_each(|one| change::apply(next, one))?;
            validate::ue(&next.ue.config, next.ue.handover(*role))?;
            next.announce(EventKind::Signalled { message: (*message).to_owned() });
        }
        Input::Release { at_once } => lifecycle::release(next, *at_once),
        Input::Cancel(role) => lifecycle::cancel(next, *role)?,
        Input::GiveUpGaps(bearers) => recovery::give_up_gaps(next, bearers),
        Input::Accept { tunnels, not_admitted } => {
            source::accept(&mut next.ue, tunnels.clone(), not_admitted.clone())?;
            validate::ue(&next.ue.config, next.ue.handover(Role::Source))?;
        }
        Input::ForwardEarly => return status::forward_early(next).map(Answer::Pdu),
        Input::Discard { bearer, count } => {
            return status::discard(next, *bearer, *count).map(Answer::Pdu);
        }
        Input::Freeze => return source::freeze(next).map(Answer::Pdu),
        Input::PrepareFreeze => source::give_up_unpreserved_gaps(next)?,
        Input::EndForwarding => source::end_forwarding(next)?,
        Input::Success => next.ue.source_mut()?.succeeded = true,
        Input::Displace => source::stop_waiting(next),
        Input::Status(statuses) => return status::apply(next, statuses),
        Input::NeighbourStatus(statuses) => pairing::take_status(next, statuses)?,
        Input::Dissolve => pairing::give_up(next),
        Input::FirstPacket(first) => pairing::take_first_packet(next, *first)?,
        Input::EarlyStatus(early) => return discard::take_early_status(next, early),
        Input::Arrival => next.ue.target_mut()?.arrive(next.now),
        Input::StatusReport { bearer, pdu } => discard::take_report(next, *bearer, pdu)?,
        Input::EndMarker { lane, qfi, came } => {
            let has_meaning = match lane.origin {
                Origin::Core => source::take_core_marker(next, lane.session, *came),
                Origin::HandBack => lane.bearer.is_some_and(|id| source::end_hand_back(next, id)),
                Origin::ForwardedDownlink | Origin::ForwardedUplink => {
                    target::take_marker(&mut next.ue, lane.key.teid(), *qfi, *came)
                }
                _ => false,
            };
            // Markers come in twos and threes, and one outside a handover means nothing.
            if has_meaning {
                next.announce(EventKind::EndMarker { teid: lane.key.teid() });
            }
        }
        Input::SdapEndMarker { bearer, qfi } => remap::take_marker(next, *bearer, *qfi),
        Input::DeliveryStatus { bearer } => target::stop_awaiting_du(&mut next.ue, *bearer),
        Input::OwnUplink { came } => _ = next.ue.target_mut()?.heard.get_or_insert(*came),
        Input::FirstUplink { bearer, sn } => status::start_uplink_at(next, *bearer, *sn)?,
        Input::BacklogSent { bearer } => {
            next.ue.resending.remove(bearer);
            source::end_hand_back(next, *bearer);
        }
        Input::SparesSent { bearer } => _ = next.ue.recalling.remove(bearer),
        Input::Halted { bearer } => recovery::finish_restart(next, *bearer),
        Input::DownlinkWaiting => recovery::set_announced(next, true),
        Input::Drained { session } => {
            source::seal(&mut next.ue, *session);
            next.announce(EventKind::ForwardingEnded { session: *session });
        }
        Input::StillOwed(owed) => next.ue.owed.clone_from(owed),
        Input::ErrorIndication(error) => {
            let errors = &mut next.ue.source_mut()?.errors;
            errors.extend((!errors.contains(error)).then_some(*error));
        }
        Input::Expired(expiry) => timers::expire(next, *expiry)?,
    }
    Ok(Answer::Done)
}

/// A UE as an earlier controller stored it. That may have counted the end of a handover without
/// storing it, and it must not be counted again.
pub fn restore(ue: &Ue) -> Ue {
    let snapshot = &Snapshot::new();
    let mut next = Transition { before: ue, ue: ue.clone(), snapshot, now: 0, effects: Vec::new() };
    lifecycle::conclude(&mut next);
    // A state without `heard` knows of the UE's arrival only by the release of its copies.
    if let Some(own) = next.ue.incoming.as_mut().filter(|own| own.copies_released && !own.timed_out)
    {
        own.arrive(0);
    }
    // The announcement of a suspended UE's downlink may not have reached the control plane.
    next.ue.suspended = next.ue.suspended.map(|_| false);
    next.ue
}
