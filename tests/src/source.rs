//! The source of a handover (TS 38.300 9.2.3.2.3, TS 36.300 10.1.2.3.1).

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, ForwardUp, RadioDown, RadioUp, Return};
use baton_lab::{Bearer, Forwarding, Ue};

use crate::support::{Flow, Rig, WRAP, any_ue, counts_in, starting_at, ue_of_each_profile};

/// Freezes a UE whose radio side has nothing to hand back.
fn freeze(rig: &Rig, ue: &Ue) -> Result<Vec<u8>> {
    let pdu = rig.node().freeze(ue)?;
    let markers = |leg| -> Vec<_> {
        let marker = |bearer: &Bearer| baton_lab::wire::Gtpu::end_marker(ue.teid(leg, bearer.id));
        ue.bearers.iter().map(marker).collect()
    };
    rig.expect_by_tunnel(markers(RadioDown))?;
    rig.send(markers(Return))?;
    Ok(pdu)
}

#[test]
fn handed_back_sdus_go_first_with_their_sns_and_fresh_ones_follow_without() -> Result<()> {
    let rig = Rig::new()?;
    for ue in ue_of_each_profile() {
        let ue = starting_at(WRAP - 4, ue);
        let (here, there) = rig.source(&ue)?;
        rig.send(here.plains(CoreDown, WRAP - 4..WRAP + 2))?;
        rig.expect(here.sdus(RadioDown, WRAP - 4..WRAP + 2))?;

        let pdu = rig.node().freeze(&ue)?;
        assert_eq!(counts_in(&ue, &pdu)?, (WRAP + 2, WRAP - 4, vec![]));
        rig.expect([here.marker(RadioDown)])?;

        // Fresh packets arrive before, between and after the SDUs that are handed back.
        rig.send([
            here.plain(CoreDown, 1),
            here.numbered(Return, WRAP - 1),
            here.plain(CoreDown, 2),
        ])?;
        rig.send(here.sdus(Return, WRAP..WRAP + 2))?;
        rig.send([here.marker(Return), here.plain(CoreDown, 3)])?;
        rig.expect(there.sdus(ForwardDown, WRAP - 1..WRAP + 2))?;
        rig.expect(there.plains(ForwardDown, 1..=3))?;

        rig.send([here.plain(CoreDown, 4), here.marker(CoreDown)])?;
        let last = there.plain(ForwardDown, 4);
        rig.expect_by_tunnel([last, there.marker(ForwardDown), there.marker(ForwardUp)])?;
    }
    rig.expect_settled(&[])
}

#[test]
fn forwarding_stays_in_the_kernel_once_nothing_waits() -> Result<()> {
    let rig = Rig::new()?;
    let (here, there) = rig.source(&any_ue())?;
    freeze(&rig, &any_ue())?;
    rig.send([here.plain(CoreDown, 0)])?;
    rig.expect([there.plain(ForwardDown, 0)])?;
    rig.expect_settled(&[])?;

    let before = rig.node().counter("kernel/forward/packets")?;
    rig.send(here.plains(CoreDown, 1..=50))?;
    rig.expect(there.plains(ForwardDown, 1..=50))?;
    rig.expect_counter("kernel/forward/packets", before + 50)
}

#[test]
fn uplink_behind_a_gap_is_reported_and_forwarded_and_none_reaches_the_core() -> Result<()> {
    let rig = Rig::new()?;
    for ue in ue_of_each_profile() {
        let ue = starting_at(WRAP - 3, ue);
        let (here, there) = rig.source(&ue)?;
        rig.send(here.sdus(RadioUp, [WRAP - 3, WRAP + 2, WRAP - 1, WRAP]))?;
        rig.expect([here.plain(CoreUp, WRAP - 3)])?;

        let pdu = freeze(&rig, &ue)?;
        assert_eq!(counts_in(&ue, &pdu)?, (WRAP - 3, WRAP - 2, vec![1, 2, 4]));
        rig.expect(there.sdus(ForwardUp, [WRAP - 1, WRAP, WRAP + 2]))?;

        // Even the SDU that fills the gap is now the target's to deliver.
        rig.send([here.numbered(RadioUp, WRAP - 2)])?;
        rig.expect([there.numbered(ForwardUp, WRAP - 2)])?;
    }
    rig.expect_settled(&[])
}

#[test]
fn without_an_uplink_tunnel_it_is_discarded_and_not_reported() -> Result<()> {
    let rig = Rig::new()?;
    let (ue, flow) = (any_ue(), Flow::of(&any_ue()));
    rig.node().apply(&ue.as_source(
        &rig,
        rig.peer.address(),
        &[Forwarding::new(ForwardDown, 1)],
    ))?;
    rig.send(flow.sdus(RadioUp, [0, 2, 3]))?;
    rig.expect([flow.plain(CoreUp, 0)])?;

    assert_eq!(counts_in(&ue, &freeze(&rig, &ue)?)?, (0, 1, vec![]));
    rig.send([flow.numbered(RadioUp, 1)])?;
    rig.expect_settled(&[("uplink_not_forwarded", 3)])
}

#[test]
fn one_end_marker_goes_into_each_tunnel_of_its_session_after_what_waits() -> Result<()> {
    let rig = Rig::new()?;
    let other_session = Bearer { session: 2, ..Bearer::drb(3, &[3], 18) };
    let bearers = vec![Bearer::drb(1, &[1], 18), Bearer::drb(2, &[2], 18), other_session];
    let ue = Ue { bearers, ..any_ue() };
    let tunnels = [1, 2, 3].map(|id| Forwarding::new(ForwardDown, id));
    rig.node().apply(&ue.as_source(&rig, rig.peer.address(), &tunnels))?;
    let here = [1, 2, 3].map(|qfi| Flow::with_qfi(&ue, qfi));
    let there = [1, 2, 3].map(|qfi| Flow::with_qfi(&ue.next(), qfi));
    rig.node().freeze(&ue)?;
    rig.expect_by_tunnel(here.each_ref().map(|flow| flow.marker(RadioDown)))?;

    // The core's marker comes while every bearer still waits for its hand-back.
    rig.send(here.each_ref().map(|flow| flow.plain(CoreDown, 0)))?;
    rig.send([here[0].marker(CoreDown)])?;
    rig.expect_silence()?;
    rig.send([here[1].marker(Return), here[0].marker(Return)])?;
    let endings = [0, 1].map(|at| [there[at].plain(ForwardDown, 0), there[at].marker(ForwardDown)]);
    rig.expect_by_tunnel(endings.concat())?;
    rig.send([here[2].marker(Return), here[2].plain(CoreDown, 1)])?;
    rig.expect(there[2].plains(ForwardDown, 0..2))?;
    rig.expect_settled(&[])
}

#[test]
fn markers_are_injected_when_the_core_sends_none() -> Result<()> {
    let rig = Rig::new()?;
    let commands: [&[&str]; 3] =
        [&["handover", "end"], &["ue", "release", "--now"], &["ue", "release"]];
    for (number, command) in (1..).zip(commands) {
        let ue = Ue { number, ..any_ue() };
        let (here, there) = (Flow::of(&ue), Flow::of(&ue.next()));
        let mut document =
            ue.as_source(&rig, rig.peer.address(), &[Forwarding::new(ForwardDown, 1)]);
        if command == ["ue", "release"] {
            document["handover"]["end_marker_timeout_ms"] = 50.into();
        }
        rig.node().apply(&document)?;
        freeze(&rig, &ue)?;
        rig.send([here.plain(CoreDown, 0)])?;
        rig.node().cli(&[command, &[&ue.name()]].concat())?.success()?;
        rig.expect([there.plain(ForwardDown, 0), there.marker(ForwardDown)])?;
    }
    rig.expect_settled(&[])
}

#[test]
fn a_second_freeze_gives_the_same_pdu_and_no_second_marker() -> Result<()> {
    let rig = Rig::new()?;
    let ue = any_ue();
    let (here, there) = rig.source(&ue)?;
    rig.send([here.numbered(RadioUp, 2)])?;
    let first = freeze(&rig, &ue)?;
    rig.send([here.plain(CoreDown, 0), here.numbered(RadioUp, 5)])?;
    rig.expect_by_tunnel([there.plains(ForwardDown, [0]), there.sdus(ForwardUp, [2, 5])].concat())?;

    rig.source(&ue)?;
    assert_eq!(rig.node().freeze(&ue)?, first);
    rig.expect_settled(&[])
}

#[test]
fn a_source_that_cancels_after_the_freeze_goes_on_at_the_next_count() -> Result<()> {
    let rig = Rig::new()?;
    let ue = starting_at(40, any_ue());
    let (here, _) = rig.source(&ue)?;
    rig.send([here.plain(CoreDown, 40)])?;
    rig.expect([here.numbered(RadioDown, 40)])?;
    freeze(&rig, &ue)?;

    rig.node().cli(&["handover", "cancel", "ue1"])?.success()?;
    rig.send([here.plain(CoreDown, 41), here.numbered(RadioUp, 40)])?;
    rig.expect([here.numbered(RadioDown, 41), here.plain(CoreUp, 40)])
}

#[test]
fn an_end_marker_that_data_follows_before_the_freeze_is_forgotten() -> Result<()> {
    let rig = Rig::new()?;
    let ue = any_ue();
    let (here, there) = rig.source(&ue)?;
    rig.send([here.marker(CoreDown)])?;
    rig.expect_counter("consumed/end_marker", 1)?;
    rig.send([here.plain(CoreDown, 0)])?;
    rig.expect([here.numbered(RadioDown, 0)])?;
    freeze(&rig, &ue)?;
    rig.expect_counter("consumed/end_marker", 2)?;
    rig.send([here.plain(CoreDown, 1)])?;
    rig.expect([there.plain(ForwardDown, 1)])?;
    rig.expect_settled(&[])
}
