//! Handovers that are cancelled, outlive their UE, overlap, or stay on one host.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, ForwardUp, RadioDown, RadioUp, Return};
use baton_lab::net::Network;
use baton_lab::wire::Gtpu;
use baton_lab::{Node, Plan, Ue};
use baton_signalling::{Body, decode};
use serde_json::json;

use crate::support::forwarding::{expect_empty_maps, flows, mapped, markers, relayed, tell};
use crate::support::{Flow, PROFILES, Rig, WRAP, any_ue, counts_in, plan, starting_at};

/// Prepares both sides of the handover that ends the stay `ue`.
fn prepare(rig: &Rig, ue: &Ue, source: &Node, target: &Node) -> Result<()> {
    target.apply(&rig.target_document(&ue.next()))?;
    source
        .apply(&ue.as_source(rig, target.host.address(Network::Peer), &ue.bearer_tunnels()))
        .map(drop)
}

/// TS 38.423 8.2.3.
#[test]
fn a_cancel_before_the_freeze_leaves_no_trace_on_the_wire() -> Result<()> {
    let rig = Rig::new()?;
    let ue = starting_at(9, any_ue());
    let (flow, _) = rig.source(&ue)?;
    rig.send([flow.plain(CoreDown, 9), flow.numbered(RadioUp, 10)])?;
    rig.node().handover(&ue, "cancel")?;
    rig.send([flow.plain(CoreDown, 10), flow.numbered(RadioUp, 9)])?;
    rig.expect([flow.sdus(RadioDown, 9..11), flow.plains(CoreUp, 9..11)].concat())?;
    assert_eq!(rig.node().cli(&["handover", "freeze", "ue1"])?.code, 1);
    rig.expect_settled(&[])
}

/// TS 38.423 8.2.3. What waited for the hand-back is served, and the same table prepares anew.
#[test]
fn after_a_cancel_the_source_resumes_at_its_counts_and_can_freeze_again() -> Result<()> {
    let rig = Rig::new()?;
    let ue = starting_at(9, any_ue());
    let (flow, far) = rig.source(&ue)?;
    let mut events = rig.node().events()?;
    rig.node().freeze(&ue)?;
    rig.send(flow.plains(CoreDown, 9..11))?;
    rig.node().handover(&ue, "cancel")?;
    let resumed = &events.find(|event| event["event"] == "resumed")?["bearers"][0];
    assert_eq!(json!([resumed["dl"]["count"], resumed["ul"]["count"]]), json!([9, 9]));
    rig.expect([markers(&ue, RadioDown), flow.sdus(RadioDown, 9..11)].concat())?;
    rig.expect_by_tunnel([far.marker(ForwardDown), far.marker(ForwardUp)])?;
    rig.send([flow.numbered(RadioUp, 9)])?;
    rig.expect([flow.plain(CoreUp, 9)])?;

    rig.source(&ue)?;
    let pdu = rig.freeze_and_hand_back(&ue, &[flow.numbered(Return, 10)])?;
    assert_eq!(counts_in(&ue, &pdu)?, (11, 10, vec![]));
    rig.expect([far.numbered(ForwardDown, 10)])?;
    rig.expect_settled(&[])
}

/// TS 38.423 8.2.1.2 and 8.2.2.2.
#[test]
fn a_bearer_that_was_not_admitted_is_neither_listed_nor_forwarded() -> Result<()> {
    let rig = Rig::new()?;
    let ue = mapped(&[&[1], &[2]]);
    rig.source_with(&ue, &[])?;
    let ([one, two], [far]) = (flows(&ue, [1, 2]), flows(&ue.next(), [1]));
    let tunnel = json!({ "direction": "dl", "bearer": 1, "peer": rig.peer.address(), "peer_teid": far.teid(ForwardDown) });
    rig.node().handover_with(
        &ue,
        "accept",
        &json!({ "not_admitted": [2], "tunnels": [tunnel] }),
    )?;
    rig.send([two.plain(CoreDown, 0)])?;
    rig.expect([two.numbered(RadioDown, 0)])?;

    let pdu = rig.freeze_and_hand_back(&ue, &[two.numbered(Return, 0)])?;
    let Body::StatusTransfer(listed) = decode(ue.protocol, &pdu)?.unwrap().body else { panic!() };
    assert_eq!(Vec::from_iter(listed.iter().map(|bearer| bearer.id)), [1]);
    rig.send([two.plain(CoreDown, 1), one.plain(CoreDown, 0), one.marker(CoreDown)])?;
    rig.expect([far.plain(ForwardDown, 0), far.marker(ForwardDown)])?;
    rig.expect_settled(&[("not_forwarded", 2)])
}

/// TS 38.413 8.4.4.2.
#[test]
fn uplink_follows_a_new_core_endpoint_and_so_does_what_waits() -> Result<()> {
    let rig = Rig::new()?;
    let ue = any_ue().next();
    let flow = rig.target(&ue)?;
    rig.status(&ue, 0, 5, &[])?;
    rig.send(flow.sdus(RadioUp, [5, 7]))?;
    rig.expect([flow.plain(CoreUp, 5)])?;

    let mut document = rig.target_document(&ue);
    document["sessions"][0]["core"]["peer"] = json!(rig.peer.address());
    document["sessions"][0]["core"]["peer_teid"] = json!(77);
    rig.node().apply(&document)?;
    rig.send(flow.sdus(RadioUp, [6, 8]))?;
    let moved = (6..9).map(|number| Gtpu { teid: 77, ..flow.plain(CoreUp, number) });
    assert_eq!(rig.peer.receive_many(3)?, Vec::from_iter(moved));
    rig.expect_settled(&[])
}

/// TS 38.300 9.2.3.2.1 step 12.
#[test]
fn forwarding_outlives_the_release_until_the_end_marker_and_then_leaves_nothing() -> Result<()> {
    let rig = Rig::new()?;
    let ue = starting_at(9, any_ue());
    let (flow, far) = rig.source(&ue)?;
    rig.node().freeze(&ue)?;
    rig.expect(markers(&ue, RadioDown))?;
    rig.node().release(&ue)?;
    rig.send([flow.plain(CoreDown, 9), flow.numbered(Return, 8), flow.marker(Return)])?;
    rig.expect([far.numbered(ForwardDown, 8), far.plain(ForwardDown, 9)])?;
    rig.expect_settled(&[])?;
    rig.send([flow.plain(CoreDown, 10), flow.marker(CoreDown)])?;
    rig.expect_by_tunnel([
        far.plain(ForwardDown, 10),
        far.marker(ForwardDown),
        far.marker(ForwardUp),
    ])?;
    expect_empty_maps(rig.node())
}

/// TS 38.300 9.2.3.2.3. The core still sends to the first node when the UE reaches the last.
#[test]
fn a_second_handover_onward_or_back_starts_while_the_first_still_forwards() -> Result<()> {
    let rig = Rig::with(&Plan { nodes: 3, ..plan() })?;
    let (a, b) = (&rig.nodes[0], &rig.nodes[1]);
    for (number, c) in [(1, &rig.nodes[2]), (2, a)] {
        let ue = starting_at(10, Ue { number, ..any_ue() });
        let stays = [ue.clone(), ue.next(), ue.next().next()];
        let [first, second, third] = stays.each_ref().map(Flow::of);
        prepare(&rig, &ue, a, b)?;
        rig.send([first.numbered(RadioUp, 11)])?;
        tell(b, &ue, &rig.freeze_and_hand_back(&ue, &[first.numbered(Return, 9)])?)?;
        rig.send([first.plain(CoreDown, 10)])?;
        rig.expect(second.sdus(RadioDown, 9..11))?;
        rig.core.send_all(b, [second.plain(CoreDown, 13)])?;

        prepare(&rig, &stays[1], b, c)?;
        tell(c, &ue, &b.freeze(&stays[1])?)?;
        rig.expect([second.marker(RadioDown)])?;
        rig.radio.send_all(b, [second.numbered(Return, 10), second.marker(Return)])?;
        rig.core.send_all(c, [third.plain(CoreDown, 14)])?;
        rig.core.send_all(b, [second.marker(CoreDown)])?;
        b.release(&ue)?;
        rig.send(first.plains(CoreDown, 11..13))?;
        rig.expect(third.sdus(RadioDown, 10..13))?;
        rig.expect_silence()?;
        rig.send([first.marker(CoreDown)])?;
        rig.expect(third.sdus(RadioDown, 13..15))?;
        rig.radio.send_all(c, [third.numbered(RadioUp, 10)])?;
        rig.expect(third.plains(CoreUp, 10..12))?;
    }
    expect_empty_maps(b)?;
    rig.expect_settled(&[])
}

/// The two contexts have names of their own, and the tunnels lead to the host's own address.
#[test]
fn source_and_target_may_be_the_same_host() -> Result<()> {
    let rig = Rig::new()?;
    for (number, (protocol, bits)) in (1..).zip(PROFILES) {
        let ue = starting_at(10, Ue { number, ..Ue::new(protocol, bits) });
        let (node, old, new) = (rig.node(), Flow::of(&ue), Flow::of(&ue.next()));
        let mut document = rig.target_document(&ue.next());
        document["ue"] = json!(format!("{} in cell 2", ue.name()));
        node.apply(&document)?;
        node.apply(&ue.as_source(&rig, node.host.address(Network::Peer), &ue.bearer_tunnels()))?;

        rig.send([old.numbered(RadioUp, 11), new.plain(CoreDown, 12)])?;
        tell(
            node,
            &ue,
            &relayed(&ue.next(), &rig.freeze_and_hand_back(&ue, &[old.numbered(Return, 9)])?)?,
        )?;
        rig.send([old.plain(CoreDown, 10)])?;
        rig.expect(new.sdus(RadioDown, 9..11))?;
        rig.send([old.plain(CoreDown, 11), old.marker(CoreDown), new.numbered(RadioUp, 10)])?;
        rig.expect([new.sdus(RadioDown, 11..13), new.plains(CoreUp, 10..12)].concat())?;
        node.release(&ue)?;
    }
    rig.expect_settled(&[])
}

/// All the UEs move at once. Each has an SDU handed back, one forwarded fresh, one that waits on
/// the new path and an uplink gap, and the SNs wrap on the way.
#[test]
fn a_hundred_ues_go_to_and_fro_ten_times_and_leave_nothing_behind() -> Result<()> {
    let rig = Rig::with(&Plan { nodes: 2, ..plan() })?;
    let profiles = (1..=100).zip(PROFILES.iter().cycle());
    let mut ues: Vec<_> = profiles
        .map(|(number, &(protocol, bits))| {
            starting_at(WRAP - 42, Ue { number, ..Ue::new(protocol, bits) })
        })
        .collect();
    for (round, at) in (0..20).zip((WRAP - 42..).step_by(4)) {
        let (source, target) = (&rig.nodes[round % 2], &rig.nodes[1 - round % 2]);
        let next: Vec<_> = ues.iter().map(Ue::next).collect();
        let of_all = |ues: &[Ue], each: &dyn Fn(&Flow) -> Vec<Gtpu>| {
            Vec::from_iter(ues.iter().flat_map(|ue| each(&Flow::of(ue))))
        };
        ues.iter().try_for_each(|ue| prepare(&rig, ue, source, target))?;
        rig.core.send_all(source, of_all(&ues, &|flow| flow.plains(CoreDown, at..at + 2)))?;
        rig.radio.send_all(source, of_all(&ues, &|flow| flow.sdus(RadioUp, [at, at + 2])))?;
        let statuses = ues.iter().map(|ue| source.freeze(ue)).collect::<Result<Vec<_>>>()?;
        rig.expect_by_tunnel(of_all(&ues, &|flow| {
            [flow.sdus(RadioDown, at..at + 2), vec![flow.marker(RadioDown)]].concat()
        }))?;

        rig.core.send_all(target, of_all(&next, &|flow| vec![flow.plain(CoreDown, at + 3)]))?;
        rig.core.send_all(
            source,
            of_all(&ues, &|flow| vec![flow.plain(CoreDown, at + 2), flow.marker(CoreDown)]),
        )?;
        rig.radio.send_all(target, of_all(&next, &|flow| flow.sdus(RadioUp, [at + 1, at + 3])))?;
        for ((old, new), status) in ues.iter().zip(&next).zip(&statuses) {
            let flow = Flow::of(old);
            rig.radio.send(source, &flow.numbered(Return, at + 1))?;
            rig.radio.send(source, &flow.marker(Return))?;
            tell(target, new, &relayed(new, status)?)?;
            source.release(old)?;
        }
        rig.expect_by_tunnel(of_all(&next, &|flow| flow.sdus(RadioDown, at + 1..at + 4)))?;
        rig.expect_by_tunnel(of_all(&next, &|flow| flow.plains(CoreUp, at..at + 4)))?;
        ues = next;
    }
    rig.expect_settled(&[])?;
    ues.iter().try_for_each(|ue| rig.node().release(ue))?;
    for node in &rig.nodes {
        expect_empty_maps(node)?;
        assert_eq!(node.counter("handovers/completed")?, 2000);
    }
    Ok(())
}
