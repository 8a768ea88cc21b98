//! How much a bearer holds, and what happens when it can hold no more.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, RadioDown, RadioUp};
use baton_lab::{Plan, Ue};

use crate::support::forwarding::{flows, mapped};
use crate::support::{Rig, any_ue, plan};

const SMALL_HOLD: u32 = 32;

fn rig_with_small_holds() -> Result<Rig> {
    Rig::with(&Plan { config: format!("{}hold_packets = {SMALL_HOLD}\n", plan().config), ..plan() })
}

#[test]
fn by_default_a_bearer_holds_8192_packets_and_releases_them_in_order() -> Result<()> {
    let rig = Rig::with(&Plan { config: String::new(), ..plan() })?;
    let ue = any_ue().next();
    let flow = rig.target(&ue)?;
    rig.send(flow.plains(CoreDown, 100..100 + 8192))?;
    rig.expect_counter("held", 8192)?;
    rig.expect_silence()?;

    rig.send([flow.marker(ForwardDown)])?;
    rig.status(&ue, 100, 0, &[])?;
    rig.expect(flow.sdus(RadioDown, 100..100 + 8192))?;
    rig.expect_settled(&[])
}

#[test]
fn a_full_hold_opens_its_gate_where_only_order_is_at_stake() -> Result<()> {
    let rig = rig_with_small_holds()?;
    let ue = any_ue().next();
    let flow = rig.target(&ue)?;
    rig.status(&ue, 0, 0, &[])?;
    rig.send(flow.plains(CoreDown, 0..=SMALL_HOLD))?;
    rig.expect(flow.sdus(RadioDown, 0..=SMALL_HOLD))?;
    rig.expect_settled(&[])
}

#[test]
fn a_full_uplink_hold_gives_up_its_gap() -> Result<()> {
    let rig = rig_with_small_holds()?;
    let flow = rig.serve(&any_ue())?;
    rig.send(flow.sdus(RadioUp, 1..=SMALL_HOLD + 1))?;
    rig.expect(flow.plains(CoreUp, 1..=SMALL_HOLD + 1))?;
    rig.expect_settled(&[])
}

/// Without the status no COUNT can be given, so the gate has to stay shut.
#[test]
fn otherwise_the_newest_packets_are_dropped_and_other_ues_do_not_notice() -> Result<()> {
    let rig = rig_with_small_holds()?;
    let [full, other] = [1, 2].map(|number| Ue { number, ..any_ue() }.next());
    let (flow, other_flow) = (rig.target(&full)?, rig.target(&other)?);
    rig.send(flow.plains(ForwardDown, 0..4 * SMALL_HOLD))?;
    rig.send([other_flow.plain(ForwardDown, 0)])?;
    rig.status(&other, 0, 0, &[])?;
    rig.expect([other_flow.numbered(RadioDown, 0)])?;

    let dropped = rig.node().counter("drops/hold_full")?;
    let kept = 4 * SMALL_HOLD - dropped as u32;
    assert!((SMALL_HOLD..4 * SMALL_HOLD).contains(&kept), "{kept} packets were kept");
    rig.status(&full, 0, 0, &[])?;
    rig.expect(flow.sdus(RadioDown, 0..kept))?;
    rig.expect_settled(&[("hold_full", dropped)])
}

#[test]
fn end_markers_take_no_room_from_data() -> Result<()> {
    let rig = rig_with_small_holds()?;
    let ue = any_ue().next();
    let flow = rig.target(&ue)?;
    rig.send(flow.plains(ForwardDown, 0..SMALL_HOLD))?;
    rig.send([flow.marker(ForwardDown), flow.marker(ForwardDown)])?;
    rig.expect_counter("held", u64::from(SMALL_HOLD) + 2)?;
    rig.status(&ue, 0, 0, &[])?;
    rig.expect(flow.sdus(RadioDown, 0..SMALL_HOLD))?;
    rig.expect_settled(&[])
}

/// More of them than the controller sends in one turn.
#[test]
fn the_flows_of_one_bearer_are_released_in_the_order_in_which_they_came() -> Result<()> {
    let rig = Rig::new()?;
    let ue = mapped(&[&[1, 2, 3]]).next();
    rig.target(&ue)?;
    rig.status(&ue, 0, 0, &[])?;
    let flows = flows(&ue, [1, 2, 3]);
    let flow_of = |number: u32| &flows[(number * number % 7 % 3) as usize];
    rig.send(Vec::from_iter((0..700).map(|number| flow_of(number).plain(CoreDown, number))))?;
    rig.expect_counter("held", 700)?;
    rig.send([flows[0].marker(ForwardDown)])?;
    rig.expect(Vec::from_iter((0..700).map(|count| flow_of(count).numbered(RadioDown, count))))?;
    rig.expect_settled(&[])
}
