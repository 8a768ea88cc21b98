//! A kill at each stage of a handover, with packets arriving while there is no controller.

use std::time::Duration;
use std::{fs, thread};

use anyhow::Result;
use baton_ebpf::maps::bearer::{Bearer, Retained};
use baton_ebpf::maps::ledger::Ledger;
use baton_ebpf::shared::Word;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, ForwardUp, RadioDown, RadioUp, Return};
use baton_lab::wire::f1u;
use baton_lab::{Ue, wait_for};

use super::{PIN_DIR, STATE_LOG, outage};
use crate::support::bpf::with_array;
use crate::support::{Flow, Rig, WRAP, any_ue, counts_in, starting_at};

#[test]
fn a_source_is_killed_at_each_stage() -> Result<()> {
    let (rig, ue) = (Rig::new()?, any_ue());
    let (node, (here, there)) = (rig.node(), rig.source(&ue)?);
    rig.send([here.plain(CoreDown, 0), here.numbered(RadioUp, 0), here.numbered(RadioUp, 2)])?;
    rig.expect([here.numbered(RadioDown, 0), here.plain(CoreUp, 0)])?;
    rig.expect_counter("held", 1)?;

    // Prepared: downlink flows, and uplink waits behind its gap.
    outage(node, || {
        rig.send([here.plains(CoreDown, 1..5), here.sdus(RadioUp, [4])].concat())?;
        rig.expect(here.sdus(RadioDown, 1..5))
    })?;
    let status = node.freeze(&ue)?;
    assert_eq!(counts_in(&ue, &status)?, (5, 1, vec![1, 3]));
    rig.expect([here.marker(RadioDown)])?;
    rig.expect(there.sdus(ForwardUp, [2, 4]))?;
    rig.expect_counter("held", 0)?;

    // Frozen: what is handed back flows, and fresh downlink waits for the end of that.
    outage(node, || {
        rig.send([here.plains(CoreDown, 5..8), here.sdus(Return, 3..5)].concat())?;
        rig.expect(there.sdus(ForwardDown, 3..5))
    })?;
    assert_eq!(node.freeze(&ue)?, status);
    rig.expect_counter("held", 3)?;

    outage(node, || rig.send([here.marker(Return), here.plain(CoreDown, 8)]))?;
    rig.expect(there.plains(ForwardDown, 5..9))?;
    node.release(&ue)?;

    // Released: forwarding goes on, up to the core's End Marker.
    outage(node, || {
        rig.send([here.plain(CoreDown, 9), here.marker(CoreDown)])?;
        rig.expect([there.plain(ForwardDown, 9)])
    })?;
    rig.expect_by_tunnel([there.marker(ForwardDown), there.marker(ForwardUp)])?;
    rig.expect_counter("handovers/completed", 1)?;
    rig.expect_settled(&[])
}

#[test]
fn a_target_is_killed_at_each_stage() -> Result<()> {
    let (rig, ue) = (Rig::new()?, any_ue().next());
    let (node, flow) = (rig.node(), rig.target(&ue)?);
    rig.send([flow.numbered(ForwardDown, WRAP - 3)])?;
    rig.expect([flow.numbered(RadioDown, WRAP - 3)])?;
    rig.expect_settled(&[])?;

    // Before the status: SDUs that have their SN flow, and all else waits.
    outage(node, || {
        rig.send(flow.sdus(ForwardDown, WRAP - 2..WRAP))?;
        rig.expect(flow.sdus(RadioDown, WRAP - 2..WRAP))?;
        rig.send([flow.plains(ForwardDown, WRAP..WRAP + 2), flow.sdus(ForwardUp, [8])].concat())?;
        rig.send([flow.plain(CoreDown, WRAP + 3)])
    })?;
    rig.expect_counter("held", 4)?;
    rig.status(&ue, WRAP, 7, &[1])?;
    rig.expect(flow.sdus(RadioDown, WRAP..WRAP + 2))?;
    rig.expect_counter("held", 2)?;

    // Before the End Marker: forwarded packets are numbered, and the new path waits.
    outage(node, || {
        rig.send([flow.plain(ForwardDown, WRAP + 2), flow.plain(CoreDown, WRAP + 4)])?;
        rig.expect([flow.numbered(RadioDown, WRAP + 2)])?;
        rig.send(flow.sdus(RadioUp, [7, 9]))
    })?;
    rig.expect(flow.plains(CoreUp, 7..10))?;
    rig.expect_counter("held", 2)?;

    outage(node, || rig.send([flow.marker(ForwardDown), flow.marker(ForwardUp)]))?;
    rig.expect(flow.sdus(RadioDown, WRAP + 3..WRAP + 5))?;
    rig.expect_counter("handovers/completed", 1)?;
    rig.expect_settled(&[])?;

    outage(node, || {
        rig.send([flow.plain(CoreDown, WRAP + 5), flow.numbered(RadioUp, 10)])?;
        rig.expect([flow.numbered(RadioDown, WRAP + 5), flow.plain(CoreUp, 10)])
    })?;
    let bearer = &node.show(&ue)?["bearers"][0];
    assert_eq!([&bearer["dl"]["count"], &bearer["ul"]["count"]], [WRAP + 6, 11]);
    rig.expect_settled(&[])
}

#[test]
fn a_timer_runs_on_while_there_is_no_controller() -> Result<()> {
    const TIMEOUT: Duration = Duration::from_millis(1500);
    let rig = Rig::new()?;
    let (mut document, flow) = (any_ue().document(&rig), Flow::of(&any_ue()));
    document["sessions"][0]["bearers"][0]["t_reordering_ms"] = (TIMEOUT.as_millis() as u64).into();
    rig.node().apply(&document)?;
    outage(rig.node(), || {
        rig.send(flow.sdus(RadioUp, [2, 1]))?;
        thread::sleep(TIMEOUT);
        Ok(())
    })?;
    assert_eq!(rig.node().counter("timers/reordering")?, 1, "the timer has started anew");
    rig.expect(flow.plains(CoreUp, 1..3))?;
    rig.expect_settled(&[])
}

/// The radio side cannot be late with its answer to an End Marker that it has not been sent.
#[test]
fn a_freeze_that_was_only_stored_still_waits_for_the_hand_back() -> Result<()> {
    const TIMEOUT: Duration = Duration::from_millis(2500);
    let (rig, ue) = (Rig::new()?, starting_at(5, any_ue()));
    let (here, there) = (Flow::of(&ue), Flow::of(&ue.next()));
    let mut document = rig.source_document(&ue);
    document["handover"]["hand_back_timeout_ms"] = (TIMEOUT.as_millis() as u64).into();
    rig.node().apply(&document)?;
    rig.node().freeze(&ue)?;
    rig.expect([here.marker(RadioDown)])?;
    rig.expect_counter("sent/end_marker", 1)?;

    outage(rig.node(), || {
        // Cut the log after the line that has the freeze, with its End Marker still owed.
        let log = fs::read_to_string(rig.node().host.namespace.path(STATE_LOG))?;
        let owed = log.rfind(r#""owed":[{"#).expect("the freeze owes an End Marker");
        rig.node().write(STATE_LOG, &log[..=owed + log[owed..].find('\n').unwrap()])?;
        rig.send([here.plain(CoreDown, 5)])?;
        thread::sleep(TIMEOUT);
        Ok(())
    })?;
    rig.expect([here.marker(RadioDown)])?;
    rig.send([here.numbered(Return, 4), here.marker(Return)])?;
    rig.expect([there.numbered(ForwardDown, 4), there.plain(ForwardDown, 5)])?;
    rig.expect_settled(&[])
}

/// No kill can be aimed at these few instructions, so the test leaves the maps as one would.
#[test]
fn a_copy_that_a_crash_left_half_made_is_cleared_up() -> Result<()> {
    let (rig, ue) = (Rig::new()?, Ue { f1u: true, ..any_ue() });
    let (node, flow) = (rig.node(), rig.serve(&ue)?);
    rig.send(flow.plains(CoreDown, 0..5))?;
    rig.radio.receive_many(5)?;
    let used = || Ok::<_, anyhow::Error>(node.status()?["pool"]["used"].clone());
    wait_for("only the retained copies to be left", || Ok(used()? == 5))?;

    outage(node, || {
        let pin = |map| format!("{PIN_DIR}/{map}");
        // SAFETY: each map is given its own type.
        unsafe {
            let place = with_array(node, &pin("bearers"), |bearers: &[Bearer]| {
                let place = bearers.iter().position(|one| one.retained.count() == 5).unwrap();
                bearers[place].retained.length.set(Retained::OWNED);
                place as u64
            })?;
            with_array(node, &pin("ledger"), |all: &[Ledger]| all[0].retaining.store(place + 1))?;
            with_array(node, &pin("cells"), |cells: &[Word]| cells[1].set(0b110))?;
            Ok(())
        }
    })?;
    assert_eq!(used()?, 5);

    let in_kernel = node.counter("kernel/downlink/packets")?;
    rig.send([flow.plain(CoreDown, 5)])?;
    rig.radio.receive()?;
    rig.expect_counter("kernel/downlink/packets", in_kernel + 1)?;
    rig.send([f1u::delivery_status(flow.teid(RadioUp), Some(5))])?;
    rig.expect_settled(&[])
}
