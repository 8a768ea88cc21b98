//! A UE moves under gNB-CU-CPs, and the far ends lose nothing. Each fade leaves downlink at the DU
//! and gaps in the uplink.

use anyhow::Result;
use baton_lab::ran::{Handover, Ran, Stay, Step};
use baton_lab::traffic::{Call, Fate};
use baton_lab::{Bearer, Protection, Ue, wait_for};
use baton_signalling::Protocol::{Ngap, Xnap};
use baton_signalling::e1ap::Message;

use super::*;

const PROTECTIONS: [Protection; 3] = [Protection::Null, Protection::Ciphered, Protection::Full];

/// A UE with each protection, over Xn and over N2.
fn ue_of_each_kind() -> impl Iterator<Item = Ue> {
    let kinds = [Xnap, Ngap].into_iter().flat_map(|way| PROTECTIONS.map(|own| (way, own)));
    (1..).zip(kinds).map(|(number, (protocol, protection))| Ue {
        protocol,
        protection,
        ..ue(number)
    })
}

/// Two sessions, as in OCUDU's recordings.
fn two_sessions(ue: Ue) -> Ue {
    let um = Bearer { um: true, ..drb(3, 2, &[3]) };
    Ue { bearers: vec![drb(1, 1, &[1]), drb(2, 2, &[2]), um], ..ue }
}

/// Completes a handover, which must be lossless.
#[track_caller]
fn lossless(handover: Handover<'_>) -> Result<Stay<'_>> {
    let there = handover.complete()?;
    expect_lossless(&there)?;
    Ok(there)
}

/// Nothing waited for a timer, and nothing is left after the releases.
fn expect_clean_end<'a>(ran: &Ran, stays: impl IntoIterator<Item = Stay<'a>>) -> Result<()> {
    expect_empty_after(ran, stays)?;
    ran.lab.nodes.iter().try_for_each(expect_no_expiry)
}

#[test]
fn neighbours_make_xn_and_n2_handovers_lossless_with_every_protection() -> Result<()> {
    let rig = wired(2)?;
    let (ran, mut stays) = (started(&rig)?, Vec::new());
    let mut events = rig.nodes[1].events()?;
    for ue in ue_of_each_kind() {
        let there = lossless(Handover::new(serving(&ran, &ue)?, 1))?;
        let paired = events.find(|event| event["event"] == "paired")?;
        assert_eq!(paired["ue"], there.context.name());
        assert_eq!(paired["neighbour"], rig.node().host.address(rig.peer.network).to_string());
        stays.push(there);
    }
    expect_counter(&rig.nodes[1], "pairings/paired", 6)?;
    expect_clean_end(&ran, stays)
}

#[test]
fn uplink_behind_a_gap_is_saved_though_the_cu_cp_drops_the_receive_status() -> Result<()> {
    let rig = wired(2)?;
    let ran = started(&rig)?;
    let mut handover = Handover::new(serving(&ran, &ue(1))?, 1);
    handover.advance(Step::Prepare)?;
    let before = handover.from.drain()?.uplink.delivered;
    // The UE will repeat only the gaps, so the rest is nowhere but at the source.
    let fate = |_, round| if round % 10 == 0 { Fate::Lost } else { Fate::Confirmed };
    handover.from.call(|call| call.burst_uplink(40, fate))?;
    handover.from.settle()?;
    handover.take(Step::Freeze)?;
    let status = &handover.statuses[&1].ul;
    assert_eq!((u64::from(status.count.sn), status.received.is_empty()), (before, true));
    Step::XN[4..].iter().try_for_each(|step| handover.take(*step))?;
    expect_lossless(&handover.to)?;
    expect_clean_end(&ran, [handover.to])
}

#[test]
fn two_sessions_with_am_and_um_bearers_lose_nothing() -> Result<()> {
    let rig = wired(2)?;
    let ran = started(&rig)?;
    let ues = [ue(1), Ue { protocol: Ngap, protection: Protection::Full, ..ue(2) }];
    let stays = ues.map(|ue| lossless(Handover::new(serving(&ran, &two_sessions(ue))?, 1)));
    expect_clean_end(&ran, stays.into_iter().collect::<Result<Vec<_>>>()?)
}

#[test]
fn drbs_are_matched_by_session_and_flows_and_not_by_id() -> Result<()> {
    let rig = wired(2)?;
    let ran = started(&rig)?;
    let bearers = vec![drb(1, 1, &[1]), drb(2, 2, &[1, 2]), drb(3, 2, &[3])];
    let mut handover = Handover::new(serving(&ran, &Ue { bearers, ..ue(1) })?, 1);
    handover.to.context.ue.bearers = vec![drb(2, 1, &[1]), drb(1, 2, &[1, 2]), drb(7, 2, &[3])];
    expect_clean_end(&ran, [lossless(handover)?])
}

#[test]
fn flows_that_the_target_maps_otherwise_take_the_session_tunnel() -> Result<()> {
    let rig = wired(2)?;
    let ran = started(&rig)?;
    let mapped =
        |flows: &[&[u8]]| (1..).zip(flows).map(|(id, own)| Bearer::drb(id, own, 18)).collect();
    let here = Stay::attach(&ran, 0, &Ue { bearers: mapped(&[&[1], &[2, 3]]), ..ue(1) })?;
    // Uplink that changes its bearer in a handover has no COUNT by which to save it.
    here.call(|call| call.silence_uplink(3))?;
    let mut handover = Handover::new(here, 1);
    handover.to.context.ue.bearers = mapped(&[&[1], &[2], &[3]]);
    handover.advance(Step::Prepare)?;
    let tunnels = handover.to.show()?["handovers"][0]["tunnels"].clone();
    let of_session = |own: &&serde_json::Value| own["session"] == 1 && own["direction"] == "dl";
    let tunnel = tunnels.as_array().unwrap().iter().find(of_session);
    assert_eq!(tunnel.map(|own| &own["qfis"]), Some(&serde_json::json!([2, 3])), "{tunnels}");
    // That tunnel has no SNs, by which the UE could discard what it has already.
    handover.from.drain()?;
    handover.from.call(Call::acknowledge)?;
    let there = handover.complete()?;
    let report = there.run(STEADY)?;
    assert!(report.downlink.is_lossless() && report.uplink.is_lossless(), "{report:?}");
    // What the source had numbered for those two flows in the fade comes under new COUNTs.
    assert_eq!(report.skipped_counts, 2 * u64::from(Stay::FADE));
    expect_clean_end(&ran, [there])
}

#[test]
fn with_only_um_bearers_forwarding_starts_when_the_ue_is_heard_at_the_target() -> Result<()> {
    let rig = wired(2)?;
    let ran = started(&rig)?;
    let bearers = vec![Bearer { um: true, ..drb(1, 1, &[1]) }];
    let mut handover = Handover::new(serving(&ran, &Ue { bearers, ..ue(1) })?, 1);
    let mut events = rig.node().events()?;
    handover.advance(Step::Arrive)?;
    handover.to.call(|call| call.burst_uplink(1, |_, _| Fate::Confirmed))?;
    events.find(|event| event["event"] == "frozen")?;
    // The core still sends to the source, whose DU the UE has left.
    expect_lossless(&handover.to)?;
    expect_clean_end(&ran, [lossless(handover)?])
}

#[test]
fn a_ue_goes_back_and_forth() -> Result<()> {
    let rig = wired(2)?;
    let (ran, mut stays) = (started(&rig)?, Vec::new());
    let short = vec![Bearer { sn_bits: 12, ..drb(1, 1, &[1]) }];
    for ue in [ue(1), Ue { protocol: Ngap, protection: Protection::Full, bearers: short, ..ue(2) }]
    {
        let mut stay = serving(&ran, &ue)?;
        // Each handover begins while the last one's source may still be forwarding.
        for index in [1, 0, 1, 0, 1] {
            stay = Handover::new(stay, index).complete()?;
        }
        expect_lossless(&stay)?;
        stays.push(stay);
    }
    expect_clean_end(&ran, stays)
}

#[test]
fn a_release_at_the_target_is_a_cancel_before_and_after_the_freeze() -> Result<()> {
    let rig = wired(2)?;
    let (ran, mut stays) = (started(&rig)?, Vec::new());
    for (number, frozen) in [(1, false), (2, true)] {
        let mut handover = Handover::new(serving(&ran, &ue(number))?, 1);
        handover.advance(Step::Prepare)?;
        let Handover { from: mut here, to: mut there, .. } = handover;
        here.drain()?;
        // What the source forwards ends with the target's context, so the UE keeps its own copies.
        here.fade(|_| Fate::Unconfirmed)?;
        if frozen {
            here.ask(|context| context.status_request())?;
        }
        there.release()?;
        wait_for("the source to serve on", || Ok(here.show()?["state"] == "serving"))?;
        here.arrive()?;
        expect_lossless(&here)?;
        stays.push(lossless(Handover::new(here, 1))?);
    }
    expect_clean_end(&ran, stays)
}

#[test]
fn without_the_cores_end_marker_the_wait_ends_soon_after_the_release() -> Result<()> {
    let rig = wired(2)?;
    let ran = Ran { end_marker_timeout_ms: 500, ..Ran::new(&rig, Ran::LOAD)? }.start()?;
    let mut handover = Handover::new(serving(&ran, &ue(1))?, 1);
    handover.advance(Step::SwitchPath)?;
    handover.take(Step::Release)?;
    expect_lossless(&handover.to)?;
    expect_counter(rig.node(), "timers/release", 1)?;
    expect_empty_after(&ran, [handover.to])
}

#[test]
fn a_cu_cp_that_arranges_forwarding_gets_it_with_or_without_neighbours() -> Result<()> {
    for neighbours in [false, true] {
        let rig = wired(2)?;
        let ran = Ran { neighbours, ..Ran::new(&rig, Ran::LOAD)? }.start()?;
        let mut stays = Vec::new();
        for (ue, early) in [
            (two_sessions(ue(1)), false),
            (Ue { protocol: Ngap, protection: Protection::Full, ..ue(2) }, false),
            (ue(3), true),
        ] {
            let mut handover = Handover::new(serving(&ran, &ue)?, 1).arranged_by_cu_cp();
            handover.early = early;
            handover.advance(Step::Freeze)?;
            assert!(!handover.statuses[&1].ul.received.is_empty(), "{:?}", handover.statuses);
            stays.push(lossless(handover)?);
        }
        assert_eq!(rig.nodes[1].counter("pairings/paired")?, 0);
        if neighbours {
            expect_counter(&rig.nodes[1], "pairings/cu_cp_forwards", 3)?;
        }
        expect_clean_end(&ran, stays)?;
    }
    Ok(())
}

#[test]
fn a_change_of_du_and_a_reestablishment_lose_nothing() -> Result<()> {
    let rig = wired(1)?;
    let (ran, mut stays) = (started(&rig)?, Vec::new());
    for (number, protection) in (1..).zip(PROTECTIONS) {
        let mut stay = serving(&ran, &two_sessions(Ue { protection, ..ue(number) }))?;
        for procedure in [Stay::change_du, Stay::reestablish, Stay::change_du] {
            stay.fade(|_| Fate::Confirmed)?;
            procedure(&mut stay)?;
            expect_lossless(&stay)?;
        }
        stays.push(stay);
    }
    expect_clean_end(&ran, stays)
}

#[test]
fn downlink_for_a_suspended_ue_is_announced_and_waits_for_the_resume() -> Result<()> {
    let rig = wired(1)?;
    let (ran, mut stays) = (started(&rig)?, Vec::new());
    for (number, protection) in (1..).zip(PROTECTIONS) {
        let mut stay = serving(&ran, &two_sessions(Ue { protection, ..ue(number) }))?;
        stay.suspend()?;
        stay.call(|call| call.burst_downlink(10))?;
        let Message::DlDataNotification(notification) = stay.cu_cp().receive()? else {
            panic!("no DL Data Notification");
        };
        assert_eq!(notification.cu_cp_ue_id, stay.context.cu_cp_ue_id);
        stay.resume()?;
        expect_lossless(&stay)?;
        stays.push(stay);
    }
    expect_clean_end(&ran, stays)
}
