//! The target of a handover: downlink order, and uplink once and in order.

use anyhow::{Context, Result};
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, ForwardUp, RadioDown, RadioUp};
use baton_lab::wire::Gtpu;
use baton_lab::{Bearer, Forwarding, Mode, Plan, Ue, wait_for};

use crate::support::{Flow, PROFILES, Rig, WRAP, any_ue, plan, ue_of_each_profile};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Arrival {
    Status,
    ForwardedWithSn,
    ForwardedWithoutSn,
    NewPath,
    EndMarker,
}
use Arrival::{EndMarker, ForwardedWithSn, ForwardedWithoutSn, NewPath, Status};

/// Every order of `items`.
fn orders<T: Copy>(items: &[T]) -> Vec<Vec<T>> {
    let insert_everywhere = |shorter: Vec<Vec<T>>, item: &T| {
        let at_each_place = |order: Vec<T>| {
            (0..=order.len()).map(move |at| [&order[..at], &[*item], &order[at..]].concat())
        };
        shorter.into_iter().flat_map(at_each_place).collect()
    };
    items.iter().fold(vec![Vec::new()], insert_everywhere)
}

/// Whether `wanted` are in this order within `order`.
fn keeps(order: &[Arrival], wanted: &[Arrival]) -> bool {
    order.iter().filter(|arrival| wanted.contains(arrival)).eq(wanted)
}

/// Plays one order. The DL COUNT is just past the wrap, and the core's packets start at `new`.
fn play(rig: &Rig, ue: &Ue, order: &[Arrival], new: u32) -> Result<Flow> {
    let flow = rig.target(ue)?;
    for arrival in order {
        match arrival {
            Status => rig.status(ue, WRAP + 1, 0, &[]),
            ForwardedWithSn => rig.send(flow.sdus(ForwardDown, WRAP - 2..WRAP + 1)),
            ForwardedWithoutSn => rig.send(flow.plains(ForwardDown, WRAP + 1..WRAP + 4)),
            NewPath => rig.send(flow.plains(CoreDown, new..new + 3)),
            EndMarker => rig.send([flow.marker(ForwardDown)]),
        }?;
    }
    rig.send([flow.plain(CoreDown, new + 3)])?;
    Ok(flow)
}

fn every_arrival_order(mode: Mode) -> Result<()> {
    let rig = Rig::with(&Plan { mode: Some(mode), ..plan() })?;
    let mut orders = orders(&[Status, ForwardedWithSn, ForwardedWithoutSn, NewPath, EndMarker]);
    orders.retain(|order| keeps(order, &[ForwardedWithSn, ForwardedWithoutSn, EndMarker]));
    assert_eq!(orders.len(), 20);

    let cases =
        PROFILES.iter().flat_map(|profile| orders.iter().map(move |order| (profile, order)));
    for (number, (&(protocol, bits), order)) in (1..).zip(cases) {
        let ue = Ue { number, ..Ue::new(protocol, bits) }.next();
        let flow = play(&rig, &ue, order, WRAP + 4)?;
        let got =
            rig.radio.receive_many(10).with_context(|| format!("{protocol} {bits} {order:?}"))?;
        assert_eq!(got, flow.sdus(RadioDown, WRAP - 2..WRAP + 8), "{protocol} {bits} {order:?}");
    }
    rig.expect_settled(&[])
}

#[test]
fn every_arrival_order_gives_the_same_downlink_in_native_mode() -> Result<()> {
    every_arrival_order(Mode::Native)
}

#[test]
fn every_arrival_order_gives_the_same_downlink_in_generic_mode() -> Result<()> {
    every_arrival_order(Mode::Generic)
}

/// The other half of all orders: a network or another vendor's source can put data just behind
/// the marker. It takes the next COUNT, whichever that is by then.
#[test]
fn data_just_behind_the_end_marker_is_delivered() -> Result<()> {
    let rig = Rig::new()?;
    let mut orders = orders(&[Status, ForwardedWithoutSn, NewPath, EndMarker]);
    orders.retain(|order| keeps(order, &[EndMarker, ForwardedWithoutSn]));
    for (number, order) in (1..).zip(&orders) {
        let flow = play(&rig, &Ue { number, ..any_ue() }.next(), order, WRAP + 1)?;
        let got = rig.radio.receive_many(7)?;
        let expected = flow.sdus(RadioDown, WRAP + 1..WRAP + 8);
        assert!(got.iter().map(Gtpu::sn).eq(expected.iter().map(Gtpu::sn)), "{order:?}: {got:?}");
    }
    rig.expect_settled(&[])
}

#[test]
fn data_long_after_the_end_marker_is_counted_and_disturbs_nothing() -> Result<()> {
    let (rig, ue) = (Rig::new()?, any_ue().next());
    let (flow, mut document) = (Flow::of(&ue), rig.target_document(&ue));
    document["handover"]["end_marker_timeout_ms"] = 100.into();
    rig.node().apply(&document)?;
    rig.status(&ue, 0, 0, &[])?;
    rig.send([flow.marker(ForwardDown)])?;
    wait_for("the tunnel to close", || {
        let lanes = crate::support::forwarding::dump(rig.node(), "lanes")?;
        Ok(lanes.iter().any(|lane| lane["drop_reason"] == "after_end_marker"))
    })?;
    rig.send([flow.plain(ForwardDown, 9), flow.plain(CoreDown, 0)])?;
    rig.expect([flow.numbered(RadioDown, 0)])?;
    rig.expect_settled(&[("after_end_marker", 1)])
}

#[test]
fn each_packet_waits_for_just_what_it_needs() -> Result<()> {
    let rig = Rig::new()?;
    let ue = any_ue().next();
    let flow = rig.target(&ue)?;
    rig.send([flow.plain(CoreDown, 12), flow.plain(ForwardDown, 10), flow.numbered(RadioUp, 5)])?;
    rig.expect_silence()?;
    assert_eq!(rig.node().show(&ue)?["bearers"][0]["held"], 3);

    rig.status(&ue, 10, 5, &[])?;
    rig.expect([flow.numbered(RadioDown, 10), flow.plain(CoreUp, 5)])?;
    rig.expect_silence()?;

    let before = rig.node().counter("kernel/downlink/packets")?;
    rig.send([flow.plain(ForwardDown, 11)])?;
    rig.expect([flow.numbered(RadioDown, 11)])?;
    rig.expect_counter("kernel/downlink/packets", before + 1)?;

    // A core may send several markers, with or without a container.
    rig.send([flow.marker(ForwardDown), flow.marker(ForwardDown).with_dl_qfi(1)])?;
    rig.expect([flow.numbered(RadioDown, 12)])?;
    rig.expect_settled(&[])?;
    rig.send([flow.plain(CoreDown, 13)])?;
    rig.expect([flow.numbered(RadioDown, 13)])?;
    rig.expect_counter("kernel/downlink/packets", before + 2)
}

#[test]
fn a_bearer_waits_only_for_the_marker_of_its_own_tunnel() -> Result<()> {
    let rig = Rig::new()?;
    let bearers = [1, 2, 3].map(|id| Bearer::drb(id, &[id], 18)).into();
    let ue = Ue { bearers, ..any_ue() }.next();
    rig.node().apply(&ue.as_target(&rig, &[1, 2].map(|id| Forwarding::new(ForwardDown, id))))?;
    rig.status(&ue, 7, 0, &[])?;
    let flows = [1, 2, 3].map(|qfi| Flow::with_qfi(&ue, qfi));
    rig.send(flows.each_ref().map(|flow| flow.plain(CoreDown, 7)))?;

    rig.expect([flows[2].numbered(RadioDown, 7)])?;
    for flow in [&flows[1], &flows[0]] {
        rig.expect_silence()?;
        rig.send([flow.marker(ForwardDown)])?;
        rig.expect([flow.numbered(RadioDown, 7)])?;
    }
    rig.expect_settled(&[])
}

/// The source has the SDUs at positions 1 and 3, and the UE repeats the rest and some more.
#[test]
fn uplink_reaches_the_core_once_and_in_order_whichever_comes_first() -> Result<()> {
    let rig = Rig::new()?;
    let orders = orders(&["status", "forwarded", "radio"]);
    for ue in ue_of_each_profile() {
        for (round, order) in (0..).zip(&orders) {
            let ue = Ue { number: ue.number + 20 * round, ..ue.next() };
            let flow = rig.target(&ue)?;
            for step in order {
                match *step {
                    "status" => rig.status(&ue, 0, WRAP - 2, &[1, 3]),
                    "forwarded" => rig.send(flow.sdus(ForwardUp, [WRAP - 1, WRAP + 1])),
                    _ => {
                        rig.send(flow.sdus(RadioUp, [WRAP - 3, WRAP - 2, WRAP, WRAP + 1, WRAP + 2]))
                    }
                }?;
            }
            let expected = flow.plains(CoreUp, WRAP - 2..WRAP + 3);
            assert_eq!(rig.core.receive_many(5)?, expected, "{ue:?} {order:?}");
        }
    }
    rig.expect_settled(&[("duplicate", 2 * 60)])
}

#[test]
fn a_target_that_cancels_forgets_the_ue_and_what_it_held() -> Result<()> {
    let rig = Rig::new()?;
    let flow = rig.target(&any_ue().next())?;
    rig.send([flow.plain(CoreDown, 0), flow.plain(ForwardDown, 0), flow.numbered(RadioUp, 0)])?;
    rig.node().cli(&["handover", "cancel", "ue1"])?.success()?;
    assert_eq!(rig.node().status()?["ues"], 0);
    rig.expect_settled(&[("released", 3)])
}

#[test]
fn other_tunnels_under_the_same_ids_begin_a_new_handover_once_the_last_is_over() -> Result<()> {
    let rig = Rig::new()?;
    let ue = any_ue().next();
    let flow = rig.target(&ue)?;
    rig.status(&ue, 10, 0, &[])?;
    rig.send([flow.marker(ForwardDown)])?;
    rig.expect_counter("handovers/completed", 1)?;

    let mut document = rig.target_document(&ue);
    document["handover"]["tunnels"][1]["local_teid"] = 0x7777.into();
    rig.node().apply(&document)?;
    rig.status(&ue, 500, 0, &[])?;
    rig.send([flow.plain(CoreDown, 500), flow.marker(ForwardDown)])?;
    rig.expect([flow.numbered(RadioDown, 500)])?;
    rig.expect_settled(&[])
}
