//! Every wait ends, and its expiry is counted and is an event.
//!
//! A busy machine can make a timer late but never early, so only lower bounds are checked.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, ForwardUp, RadioDown, RadioUp, Return};
use baton_lab::wire::Gtpu;
use serde_json::Value;

use crate::support::{Flow, Rig, WRAP, any_ue, counts_in};

const TIMEOUT_MS: u64 = 400;
const TIMEOUT: Duration = Duration::from_millis(TIMEOUT_MS);

/// Sends `held`, which must come out as `released` when `timer` expires, and no sooner.
fn expires(rig: &Rig, timer: &str, held: &[Gtpu], released: &[Gtpu]) -> Result<()> {
    let mut events = rig.node().events()?;
    let start = Instant::now();
    rig.send(held)?;
    rig.expect(released)?;
    assert!(start.elapsed() >= TIMEOUT, "released after only {:?}", start.elapsed());
    let event = events.find(|event| event["timer"] == timer)?;
    assert_eq!(event["ue"], "ue1");
    rig.expect_counter(&format!("timers/{timer}"), 1)?;
    rig.expect_log(&format!("the timer {timer} has expired"))?;
    rig.expect_settled(&[])
}

fn with_timeout(mut document: Value, key: &str) -> Value {
    document["handover"][key] = TIMEOUT_MS.into();
    document
}

fn target_with_timeout(rig: &Rig, key: &str) -> Result<Flow> {
    rig.node().apply(&with_timeout(rig.target_document(&any_ue().next()), key))?;
    Ok(Flow::of(&any_ue().next()))
}

#[test]
fn a_lost_end_marker_is_waited_for_from_the_first_held_packet() -> Result<()> {
    let rig = Rig::new()?;
    let flow = target_with_timeout(&rig, "end_marker_timeout_ms")?;
    rig.status(&any_ue().next(), 10, 0, &[])?;
    thread::sleep(TIMEOUT + TIMEOUT / 2);
    expires(&rig, "end_marker", &flow.plains(CoreDown, 10..20), &flow.sdus(RadioDown, 10..20))?;

    rig.expect_log("the handover as target has ended: timed_out")?;
    let shown = rig.node().cli(&["ue", "show", "ue1"])?.success()?;
    assert!(shown.contains("timed_out") && !shown.contains("completed"), "{shown}");
    assert_eq!(rig.node().show(&any_ue())?["handovers"][0]["outcome"], "timed_out");
    Ok(())
}

#[test]
fn each_forwarded_packet_restarts_the_wait_for_the_end_marker() -> Result<()> {
    const FORWARDED: u32 = 100;
    let rig = Rig::new()?;
    let flow = target_with_timeout(&rig, "end_marker_timeout_ms")?;
    rig.status(&any_ue().next(), 0, 0, &[])?;
    rig.send([flow.plain(CoreDown, FORWARDED)])?;
    for count in 0..FORWARDED - 1 {
        rig.send([flow.plain(ForwardDown, count)])?;
        rig.expect([flow.numbered(RadioDown, count)])?;
        thread::sleep(2 * TIMEOUT / FORWARDED);
    }
    let last = flow.plain(ForwardDown, FORWARDED - 1);
    expires(&rig, "end_marker", &[last], &flow.sdus(RadioDown, [FORWARDED - 1, FORWARDED]))
}

#[test]
fn without_a_status_downlink_goes_on_after_the_highest_forwarded_sn() -> Result<()> {
    let rig = Rig::new()?;
    let flow = target_with_timeout(&rig, "status_timeout_ms")?;
    rig.send(flow.sdus(ForwardDown, WRAP - 2..WRAP + 1))?;
    rig.expect(flow.sdus(RadioDown, WRAP - 2..WRAP + 1))?;
    let held = [
        flow.plain(ForwardDown, WRAP + 1),
        flow.marker(ForwardDown),
        flow.plain(CoreDown, WRAP + 2),
    ];
    expires(&rig, "status", &held, &flow.sdus(RadioDown, WRAP + 1..WRAP + 3))
}

#[test]
fn without_a_status_downlink_starts_from_zero_and_uplink_from_the_first_sn_seen() -> Result<()> {
    let rig = Rig::new()?;
    let flow = target_with_timeout(&rig, "status_timeout_ms")?;
    thread::sleep(TIMEOUT + TIMEOUT / 2);
    let held = [flow.sdus(RadioUp, [200_000, 200_002, 200_001]), flow.plains(ForwardDown, 0..2)];
    let released = [flow.plains(CoreUp, 200_000..200_003), flow.sdus(RadioDown, 0..2)];
    expires(&rig, "status", &held.concat(), &released.concat())
}

#[test]
fn an_uplink_gap_is_given_up_and_its_sdu_is_then_too_late() -> Result<()> {
    let rig = Rig::new()?;
    let (mut document, flow) = (any_ue().document(&rig), Flow::of(&any_ue()));
    document["sessions"][0]["bearers"][0]["t_reordering_ms"] = TIMEOUT_MS.into();
    rig.node().apply(&document)?;
    expires(&rig, "reordering", &flow.sdus(RadioUp, [2, 1, 3]), &flow.plains(CoreUp, 1..4))?;

    rig.send(flow.sdus(RadioUp, [0, 4]))?;
    rig.expect([flow.plain(CoreUp, 4)])?;
    rig.expect_settled(&[("duplicate", 1)])
}

#[test]
fn a_hand_back_that_never_ends_is_given_up() -> Result<()> {
    let rig = Rig::new()?;
    let ue = any_ue();
    let (here, there) = (Flow::of(&ue), Flow::of(&ue.next()));
    rig.node().apply(&with_timeout(rig.source_document(&ue), "hand_back_timeout_ms"))?;
    rig.send([here.plain(CoreDown, 0)])?;
    rig.node().freeze(&ue)?;
    rig.expect([here.numbered(RadioDown, 0), here.marker(RadioDown)])?;
    rig.send([here.numbered(Return, 0)])?;
    rig.expect([there.numbered(ForwardDown, 0)])?;
    expires(&rig, "hand_back", &here.plains(CoreDown, 1..4), &there.plains(ForwardDown, 1..4))
}

#[test]
fn with_default_timers_a_slow_ue_still_fills_its_uplink_gaps() -> Result<()> {
    let (rig, ue) = (Rig::new()?, any_ue().next());
    let (flow, mut document) = (Flow::of(&ue), rig.target_document(&ue));
    // The lab's documents have longer timers.
    document["sessions"][0]["bearers"][0].as_object_mut().unwrap().remove("t_reordering_ms");
    rig.node().apply(&document)?;
    rig.status(&ue, 0, 0, &[2, 4, 5])?;
    rig.send(flow.sdus(ForwardUp, [2, 4, 5]))?;
    thread::sleep(Duration::from_millis(300));
    rig.send(flow.sdus(RadioUp, [0, 1, 3]))?;
    rig.expect(flow.plains(CoreUp, 0..6))?;
    rig.expect_settled(&[])
}

#[test]
fn t_reordering_starts_when_the_ue_arrives() -> Result<()> {
    let (rig, ue) = (Rig::new()?, any_ue().next());
    let mut document = rig.target_document(&ue);
    document["handover"]["arrival_timeout_ms"] = 60_000.into();
    document["sessions"][0]["bearers"][0]["t_reordering_ms"] = TIMEOUT_MS.into();
    rig.node().apply(&document)?;
    rig.status(&ue, 0, 0, &[1])?;
    let flow = Flow::of(&ue);
    rig.send(flow.sdus(ForwardUp, [1]))?;
    thread::sleep(TIMEOUT + TIMEOUT / 2);
    expires(&rig, "reordering", &flow.sdus(RadioUp, [2]), &flow.plains(CoreUp, 1..3))
}

#[test]
fn forwarded_uplink_does_not_wait_for_ever_for_a_ue_that_never_comes() -> Result<()> {
    let rig = Rig::new()?;
    let flow = target_with_timeout(&rig, "arrival_timeout_ms")?;
    rig.status(&any_ue().next(), 0, 0, &[1])?;
    expires(&rig, "arrival", &flow.sdus(ForwardUp, [1]), &flow.plains(CoreUp, [1]))
}

#[test]
fn uplink_behind_a_gap_is_let_go_when_a_status_moves_the_count_past_it() -> Result<()> {
    let (rig, ue) = (Rig::new()?, any_ue().next());
    let flow = Flow::of(&ue);
    let patient = |mut document: Value| {
        document["sessions"][0]["bearers"][0]["t_reordering_ms"] = 60_000.into();
        document
    };
    rig.node().apply(&patient(ue.document(&rig)))?;
    rig.send(flow.sdus(RadioUp, [2, 11]))?;
    rig.node().apply(&patient(rig.target_document(&ue)))?;
    rig.status(&ue, 0, 10, &[])?;
    rig.send(flow.sdus(RadioUp, [10]))?;
    rig.expect(flow.plains(CoreUp, 10..12))?;
    rig.expect_settled(&[("duplicate", 1)])?;

    rig.node().apply(&patient(rig.source_document(&ue)))?;
    assert_eq!(counts_in(&ue, &rig.node().freeze(&ue)?)?, (0, 12, vec![]));
    Ok(())
}
