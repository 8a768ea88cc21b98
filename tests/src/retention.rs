//! F1-U downlink is kept until the DU has delivered it.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, ForwardDown, ForwardUp, RadioDown, RadioUp};
use baton_lab::wire::f1u::UserData;
use baton_lab::wire::{Extension, Gtpu};
use baton_lab::{Plan, Ue};
use serde_json::json;

use crate::support::du::{Du, f1u_ue};
use crate::support::forwarding::{dump, expect_empty_maps, set_on_bearers};
use crate::support::{Flow, Rig, WRAP, any_ue, counts_in, plan, starting_at};

/// The SNs of the copies in the pool, oldest first.
fn retained(rig: &Rig) -> Result<Vec<u64>> {
    let copies = dump(rig.node(), "pool")?.into_iter().filter(|slot| slot["stage"] == "retained");
    let mut sns: Vec<_> = copies.filter_map(|slot| slot["sn"].as_u64()).collect();
    sns.sort_unstable();
    Ok(sns)
}

fn with_limits(limits: &str) -> Result<Rig> {
    Rig::with(&Plan {
        config: format!("[limits]\nues = 16\nbearers = 16\npaths = 16\n{limits}\n"),
        ..plan()
    })
}

/// TS 38.425 5.4.2, TS 38.300 9.2.3.2.3. A late report and "transmitted" confirm nothing more.
#[test]
fn the_freeze_forwards_exactly_what_was_not_delivered_with_no_hand_back() -> Result<()> {
    let rig = Rig::new()?;
    for (number, bits) in [(1, 12), (2, 18)] {
        let ue = starting_at(WRAP - 5, f1u_ue(number, bits));
        let ((flow, far), du) = (rig.source(&ue)?, Du::of(&ue));
        rig.send(flow.plains(CoreDown, WRAP - 5..WRAP + 3))?;
        du.expect(&rig, WRAP - 5..WRAP + 3)?;
        let transmitted = Gtpu::data(flow.teid(RadioUp), [])
            .with_extension(Extension::NR_RAN_CONTAINER, &[0x18, 0, 0, 1, 0, 0, 0, 0, 2]);
        rig.send([
            du.delivered(WRAP - 3),
            du.delivered(WRAP - 5),
            transmitted,
            du.delivered(None),
        ])?;
        assert_eq!(rig.node().show(&ue)?["bearers"][0]["retained"], 5);

        assert_eq!(counts_in(&ue, &rig.node().freeze(&ue)?)?.0, WRAP + 3);
        rig.send([flow.plain(CoreDown, WRAP + 3), flow.marker(CoreDown)])?;
        let rest =
            vec![far.plain(ForwardDown, WRAP + 3), far.marker(ForwardDown), far.marker(ForwardUp)];
        rig.expect_by_tunnel([far.sdus(ForwardDown, WRAP - 2..WRAP + 3), rest].concat())?;
        rig.node().release(&ue)?;
    }
    rig.expect_settled(&[])?;
    expect_empty_maps(rig.node())
}

#[test]
fn keeping_and_freeing_need_no_controller() -> Result<()> {
    let rig = Rig::new()?;
    let ue = f1u_ue(1, 18);
    let ((flow, far), du) = (rig.source(&ue)?, Du::of(&ue));
    rig.send([flow.plain(CoreDown, 0)])?;
    du.expect(&rig, [0])?;
    // That one waited for its next hop. Its gate stays shut until the controller has let go of it.
    rig.expect_counter("held", 0)?;
    rig.node().kill()?;

    rig.send(flow.plains(CoreDown, 1..50))?;
    du.expect(&rig, 1..50)?;
    assert_eq!(retained(&rig)?, Vec::from_iter(0..50));
    rig.send([du.delivered(45)])?;
    assert_eq!(retained(&rig)?, [46, 47, 48, 49]);

    rig.node().start()?;
    rig.node().freeze(&ue)?;
    rig.expect(far.sdus(ForwardDown, 46..50))?;
    rig.expect_silence()
}

/// TS 38.425 5.4.2.1: only RLC-AM reports delivery.
#[test]
fn an_um_bearer_keeps_nothing() -> Result<()> {
    let rig = Rig::new()?;
    let ue = f1u_ue(1, 12);
    let mut document = ue.document(&rig);
    set_on_bearers(&mut document, "mode", &json!("um"));
    rig.node().apply(&document)?;
    let du = Du::of(&ue);
    rig.send(du.flow.plains(CoreDown, 0..20))?;
    let frames = du.expect(&rig, 0..20)?;
    assert!(frames.iter().all(|frame| !frame.polling), "{frames:?}");
    rig.expect_settled(&[])
}

#[test]
fn when_a_du_stops_reporting_the_oldest_copies_go_and_are_counted() -> Result<()> {
    let rig = with_limits("pool_mib = 8\nretained_packets = 64")?;
    let ue = f1u_ue(1, 12);
    let ((flow, far), du) = (rig.source(&ue)?, Du::of(&ue));
    rig.send(flow.plains(CoreDown, 0..200))?;
    du.expect(&rig, 0..200)?;
    assert_eq!(
        rig.node().status()?["counters"]["copies_lost"],
        json!({ "evicted": 136, "no_room": 0 })
    );
    rig.node().freeze(&ue)?;
    rig.expect(far.sdus(ForwardDown, 136..200))?;
    rig.expect_silence()
}

#[test]
fn copies_that_fill_their_part_of_the_pool_harm_neither_live_traffic_nor_a_hold() -> Result<()> {
    const PACKETS: u32 = 6000;
    let rig = with_limits("pool_mib = 1\nretained_packets = 100000")?;
    let ue = f1u_ue(1, 18);
    let (flow, du) = (rig.serve(&ue)?, Du::of(&ue));
    rig.send(flow.plains(CoreDown, 0..PACKETS))?;
    du.expect(&rig, 0..PACKETS)?;
    let lost =
        rig.node().counter("copies_lost/evicted")? + rig.node().counter("copies_lost/no_room")?;
    assert!(lost > 0 && retained(&rig)?.len() as u64 + lost == u64::from(PACKETS), "{lost} lost");

    let other = Ue { number: 2, ..any_ue() }.next();
    let held = rig.target(&other)?;
    rig.send(held.plains(ForwardDown, 0..100))?;
    rig.status(&other, 0, 0, &[])?;
    rig.expect(held.sdus(RadioDown, 0..100))?;
    rig.send([du.delivered(PACKETS - 1)])?;
    rig.expect_settled(&[])
}

/// TS 38.401 8.2.1.1. The stand-in peer plays the new DU, whose tunnel has its own NR-U numbers.
#[test]
fn a_new_du_gets_what_the_old_one_did_not_deliver_and_then_the_rest() -> Result<()> {
    let rig = Rig::new()?;
    let ue = f1u_ue(1, 12);
    let (flow, du) = (rig.serve(&ue)?, Du::of(&ue));
    rig.send(flow.plains(CoreDown, 0..6))?;
    du.expect(&rig, 0..6)?;
    rig.send([du.delivered(2)])?;

    let mut document = ue.document(&rig);
    let radio =
        json!({ "format": "f1u", "local_teid": 70, "peer": rig.peer.address(), "peer_teid": 71 });
    set_on_bearers(&mut document, "radio", &radio);
    rig.node().apply(&document)?;
    rig.node().apply(&document)?;
    rig.send([flow.plain(CoreDown, 6)])?;
    for (sequence, got) in (0..).zip(rig.peer.receive_many(4)?) {
        assert_eq!((got.teid, UserData::of(&got)?.sequence), (71, sequence));
        assert_eq!(got.payload, du.downlink(3 + sequence));
    }
    assert_eq!(retained(&rig)?, [3, 4, 5, 6]);
    rig.peer.send_all(rig.node(), [Gtpu { teid: 70, ..du.delivered(6) }])?;
    rig.expect_settled(&[])
}

/// TS 38.300 9.2.3.2.3: what came through one handover goes on through the next.
#[test]
fn forwarded_sdus_are_kept_too_and_a_cancel_loses_no_copy() -> Result<()> {
    let rig = Rig::new()?;
    let ue = f1u_ue(1, 12).next();
    let (flow, du, far) = (rig.target(&ue)?, Du::of(&ue), Flow::of(&ue.next()));
    rig.send(
        [
            flow.sdus(ForwardDown, WRAP - 2..WRAP),
            vec![flow.plain(ForwardDown, WRAP), flow.marker(ForwardDown)],
        ]
        .concat(),
    )?;
    rig.status(&ue, WRAP, 0, &[])?;
    du.expect(&rig, WRAP - 2..WRAP + 1)?;
    for _ in 0..2 {
        rig.source(&ue)?;
        rig.node().freeze(&ue)?;
        rig.expect(far.sdus(ForwardDown, WRAP - 2..WRAP + 1))?;
        rig.node().handover(&ue, "cancel")?;
        rig.expect_by_tunnel([far.marker(ForwardDown), far.marker(ForwardUp)])?;
    }
    rig.send([du.delivered(WRAP)])?;
    rig.expect_settled(&[])
}
