//! Every wait ends.

use baton_ebpf::count::{Count, Sn};
use baton_ebpf::maps::{counters::Drop, lane::Key};
use baton_handover::timers::{self, Holds, LaneHold, UplinkHold};
use baton_handover::{Change, Direction, Effect, Input, MILLISECOND, RlcMode, Time, Timer};

use crate::node::{Fate::*, *};

/// A lane that has held a packet since the time 0.
fn holding(node: &Node, key: Key) -> Holds {
    let lane = LaneHold { plan: node.lane(key), since: 0, first: Some(0), last: None };
    Holds { lanes: vec![lane], ..Holds::default() }
}

/// An SDU of DRB 1 with the COUNT 42, which has been behind a gap since the time 0.
fn behind_a_gap() -> Holds {
    let uplink =
        UplinkHold { bearer: 1, gap: Some((0, Count(42))), held_back: None, undelivered: None };
    Holds { uplinks: vec![uplink], ..Holds::default() }
}

/// Lets the next timer run out, and says when it did, in milliseconds.
fn expire(node: &mut Node, holds: &Holds) -> Time {
    let (time, expiry) = timers::next(&node.ue, holds).expect("a timer runs");
    node.now = time;
    node.take(Input::Expired(expiry));
    time / MILLISECOND
}

#[test]
fn no_timer_runs_while_nothing_is_held() {
    assert_eq!(timers::next(&Node::target().ue, &Holds::default()), None);
}

#[test]
fn without_a_status_numbering_goes_on_after_the_highest_forwarded_sn() {
    let mut target = Node::target();
    target.bearer(1).forwarded = vec![Some(Sn(98)), Some(Sn(99)), None];
    let holds = holding(&target, Key::tunnel(DRB_DOWNLINK));
    assert_eq!(expire(&mut target, &holds), 1000);
    assert_eq!(target.bearer(1).downlink, Count(100));
}

#[test]
fn the_wait_for_an_end_marker_starts_anew_with_each_forwarded_packet() {
    let mut target = Node::target();
    target.take_status();
    let mut holds = holding(&target, Key::flow(CORE, 1));
    let plan = target.lane(Key::tunnel(DRB_DOWNLINK));
    holds.lanes.push(LaneHold { plan, since: 0, first: None, last: Some(300 * MILLISECOND) });
    assert_eq!(expire(&mut target, &holds), 300 + 500);
    assert_eq!(target.of_flow(CORE, 1), Numbered(RADIO_1));
}

#[test]
fn data_behind_an_end_marker_is_delivered_for_a_while() {
    let mut target = Node::target();
    target.take_status();
    target.end_marker(DRB_DOWNLINK);
    assert_eq!(target.without_sn(DRB_DOWNLINK), Numbered(RADIO_1));
    assert_eq!(expire(&mut target, &Holds::default()), 500);
    assert_eq!(target.without_sn(DRB_DOWNLINK), Dropped(Drop::AfterEndMarker));
}

#[test]
fn t_reordering_starts_only_when_the_ue_is_here() {
    let mut target = Node::target();
    target.take_status();
    target.take(Input::OwnUplink { came: 300 * MILLISECOND });
    assert_eq!(expire(&mut target, &behind_a_gap()), 300 + 100);
    assert!(target.effects.contains(&Effect::GiveUpGaps(1, Count(42))));
}

#[test]
fn under_a_cu_cp_a_gap_in_a_fade_is_waited_for_until_the_ue_is_back() {
    let mut node = Node::ciphered(RlcMode::Am);
    node.modify([Change::Context(Default::default())]);
    let mut fading = behind_a_gap();
    fading.uplinks[0].undelivered = Some(0);
    let end = |node: &Node, holds| timers::next(&node.ue, holds).unwrap().0 / MILLISECOND;
    let steady = behind_a_gap();
    assert_eq!((end(&node, &steady), end(&node, &fading)), (100, 2000));
    node.now = 700 * MILLISECOND;
    node.modify([Change::Reestablish(1)]);
    assert_eq!(end(&node, &steady), 700 + 100);
}

#[test]
fn the_uplink_of_a_ue_that_never_comes_is_not_held_for_ever() {
    let mut target = Node::target();
    target.take_status();
    assert_eq!(expire(&mut target, &behind_a_gap()), 2000);
    assert!(target.effects.contains(&Effect::Expired(Timer::Arrival, Some(1))));
}

#[test]
fn a_full_hold_ends_a_wait_for_order_at_once_but_not_that_for_the_status() {
    let full =
        |at: &Node| Holds { full: vec![(1, Direction::Dl)], ..holding(at, Key::flow(CORE, 1)) };
    let mut target = Node::target();
    assert_eq!(timers::next(&target.ue, &full(&target)).unwrap().0, 1000 * MILLISECOND);
    target.take_status();
    let holds = full(&target);
    assert_eq!(expire(&mut target, &holds), 0);
    assert!(target.effects.contains(&Effect::Expired(Timer::HoldFull, Some(1))));
}
