//! When neighbours pair and when they do not. Not pairing never makes things worse.

use anyhow::Result;
use baton_lab::cu_cp::BearerContext;
use baton_lab::ran::{Handover, Stay, Step};
use baton_lab::{Events, Ue};

use super::*;

/// The next word on a UE's pairing is that there is none, for a reason.
#[track_caller]
fn expect_unpaired(events: &mut Events, stay: &Stay, reason: &str) -> Result<()> {
    let event = events.find(|event| {
        event["ue"] == stay.context.name()
            && (event["event"] == "paired" || event["event"] == "unpaired")
    })?;
    assert_eq!([&event["event"], &event["reason"]], ["unpaired", reason], "{event}");
    Ok(())
}

/// Completes a handover with no forwarding, which loses downlink only, as with any gNB-CU-UP.
#[track_caller]
fn plain(mut handover: Handover<'_>) -> Result<Stay<'_>> {
    handover.pairs = false;
    let there = handover.complete()?;
    let report = there.run(STEADY)?;
    let down = report.downlink;
    assert!(down.lost > 0 && down.duplicated + down.reordered == 0, "{report:?}");
    assert!(report.uplink.is_lossless(), "{report:?}");
    Ok(there)
}

/// The lab's timers are far longer than its patience, so traffic that flows has not waited.
#[test]
fn a_new_ue_never_waits_whether_or_not_its_old_context_lingers() -> Result<()> {
    let rig = wired(2)?;
    let ran = started(&rig)?;
    let mut events = rig.nodes[1].events()?;
    let stranger = Stay::attach(&ran, 1, &ue(1))?;
    expect_lossless(&stranger)?;
    expect_unpaired(&mut events, &stranger, "no_match")?;
    expect_counter(&rig.nodes[1], "pairings/no_match", 1)?;

    // This one connects anew, and the core gives it the tunnel that it had at the first node.
    let old = serving(&ran, &ue(2))?;
    let new = Stay::attach(&ran, 1, &ue(2).next())?;
    let mut supposed = Handover::new(old.clone(), 1);
    supposed.to = new.clone();
    supposed.wait_for_pairing()?;
    expect_lossless(&new)?;
    expect_counter(&rig.nodes[1], "pairings/new_ue", 1)?;
    wait_for("the old context to serve on", || Ok(old.show()?["state"] == "serving"))?;
    expect_empty_after(&ran, [stranger, old, new])?;
    rig.nodes.iter().try_for_each(expect_no_expiry)
}

#[test]
fn two_matches_are_no_match_at_one_neighbour_or_at_two() -> Result<()> {
    let rig = wired(3)?;
    let ran = started(&rig)?;
    let mut events = rig.nodes[1].events()?;
    for (number, index) in [(1, 0), (2, 2)] {
        // The twin is older than the UE, so it is not taken for a target.
        let mut twin = Stay::new(&ran, index, &Ue { stay: 9, ..ue(number) });
        twin.ask(BearerContext::setup)?;
        twin.ask(BearerContext::dl_tunnels)?;
        let handover = Handover::new(serving(&ran, &ue(number))?, 1);
        let there = plain(handover)?;
        expect_unpaired(&mut events, &there, "ambiguous")?;
        expect_empty_after(&ran, [twin, there])?;
    }
    expect_counter(&rig.nodes[1], "pairings/ambiguous", 2)
}

#[test]
fn no_answer_on_e1_waits_for_a_neighbour_that_is_slow_or_dead() -> Result<()> {
    let rig = wired(2)?;
    let ran = started(&rig)?;
    let (neighbour, mut events) = (&rig.nodes[1], rig.node().events()?);
    // The neighbour cannot answer before the UE has been set up and served.
    let first = neighbour.while_stopped(|| {
        let stay = serving(&ran, &ue(1))?;
        expect_unpaired(&mut events, &stay, "neighbour_slow")?;
        Ok(stay)
    })?;
    neighbour.kill()?;
    rig.node().wait_for_links("neighbour", 0)?;
    let second = serving(&ran, &ue(2))?;
    expect_unpaired(&mut events, &second, "neighbour_down")?;

    expect_counter(rig.node(), "pairings/neighbour_slow", 1)?;
    expect_counter(rig.node(), "pairings/neighbour_down", 1)?;
    [first, second].iter().try_for_each(expect_lossless)
}

#[test]
fn a_pairing_that_comes_after_the_freeze_still_loses_nothing() -> Result<()> {
    let rig = wired(2)?;
    let ran = started(&rig)?;
    let mut handover = Handover::new(serving(&ran, &ue(1))?, 1);
    handover.pairs = false;
    // The source has given its status by the time the target first asks.
    [Step::Fade, Step::Freeze].into_iter().try_for_each(|step| handover.take(step))?;
    handover.take(Step::Prepare)?;
    handover.wait_for_pairing()?;
    Step::XN[4..].iter().try_for_each(|step| handover.take(*step))?;
    expect_lossless(&handover.to)?;
    expect_empty_after(&ran, [handover.to])
}
