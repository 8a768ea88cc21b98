//! Bearers whose PDCP status is not preserved.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, ForwardUp, RadioDown, RadioUp, Return};
use baton_lab::{Forwarding, Ue};
use baton_signalling::Protocol;
use serde_json::{Value, json};

use crate::support::forwarding::{mapped, markers, set_on_bearers};
use crate::support::{Flow, Rig, any_ue, starting_at};

/// TS 38.300 9.2.3.2.2, TS 36.300 10.1.2.3.2. No status ever comes.
#[test]
fn an_um_bearer_starts_from_zero_with_forwarded_data_first() -> Result<()> {
    let rig = Rig::new()?;
    for (number, protocol) in [(1, Protocol::X2ap), (2, Protocol::Ngap)] {
        let ue = Ue { number, ..Ue::new(protocol, 12) }.next();
        let mut document = rig.target_document(&ue);
        set_on_bearers(&mut document, "mode", &json!("um"));
        rig.node().apply(&document)?;
        let flow = Flow::of(&ue);
        rig.send([flow.plain(CoreDown, 2), flow.numbered(RadioUp, 0)])?;
        rig.expect([flow.plain(CoreUp, 0)])?;
        rig.send([
            flow.plain(ForwardDown, 0).with_sn(900, 12),
            flow.plain(ForwardDown, 1),
            flow.marker(ForwardDown),
        ])?;
        rig.expect(flow.sdus(RadioDown, 0..3))?;
    }
    rig.expect_settled(&[])
}

/// TS 36.300 10.1.2.3.2, TS 38.423 8.2.2.1.
#[test]
fn an_um_source_sends_no_status_forwards_no_sn_and_delivers_its_uplink_gaps_and_all() -> Result<()>
{
    let rig = Rig::new()?;
    let ue = starting_at(40, Ue::new(Protocol::X2ap, 12));
    let mut document = ue.as_source(&rig, rig.peer.address(), &[Forwarding::new(ForwardDown, 5)]);
    set_on_bearers(&mut document, "mode", &json!("um"));
    rig.node().apply(&document)?;
    let (flow, far) = (Flow::of(&ue), Flow::of(&ue.next()));
    rig.send(flow.sdus(RadioUp, [43, 41]))?;

    let status = rig.node().cli(&["handover", "freeze", "ue1", "--json"])?.json()?;
    assert!(status["hex"] == Value::Null && status["reason"].is_string(), "{status}");
    rig.expect(flow.plains(CoreUp, [41, 43]))?;
    rig.expect(markers(&ue, RadioDown))?;
    rig.send([flow.plain(CoreDown, 40), flow.numbered(Return, 39), flow.marker(Return)])?;
    rig.expect(far.plains(ForwardDown, 39..41))?;
    rig.expect_settled(&[])
}

/// TS 38.423 8.2.2.2.
#[test]
fn a_bearer_that_the_status_does_not_list_starts_from_zero() -> Result<()> {
    let rig = Rig::new()?;
    let ue = mapped(&[&[1], &[2]]).next();
    rig.target(&ue)?;
    let flow = Flow::with_qfi(&ue, 2);
    rig.send([flow.plain(CoreDown, 2), flow.plain(ForwardDown, 0), flow.numbered(RadioUp, 0)])?;
    rig.status(&mapped(&[&[1]]).next(), 700, 700, &[])?;
    rig.send([flow.plain(ForwardDown, 1).with_sn(699, 18), flow.marker(ForwardDown)])?;
    rig.expect(flow.sdus(RadioDown, 0..3))?;
    rig.expect([flow.plain(CoreUp, 0)])?;
    rig.expect_settled(&[])
}

/// TS 38.300 9.2.3.2.2, TS 36.300 10.1.2.3.1.
#[test]
fn under_full_configuration_forwarded_sdus_with_an_sn_are_discarded_and_counted() -> Result<()> {
    let rig = Rig::new()?;
    for ue in [any_ue().next(), Ue { number: 2, ..Ue::new(Protocol::S1ap, 15) }.next()] {
        let mut document = rig.target_document(&ue);
        document["handover"]["full_config"] = json!(true);
        rig.node().apply(&document)?;
        let flow = Flow::of(&ue);
        rig.send([flow.plain(CoreDown, 1)])?;
        rig.send(flow.sdus(ForwardDown, 97..100))?;
        rig.send([flow.plain(ForwardDown, 0), flow.marker(ForwardDown)])?;
        rig.expect(flow.sdus(RadioDown, 0..2))?;
    }
    rig.expect_settled(&[("full_config", 6)])
}

#[test]
fn forwarded_uplink_of_the_old_numbering_does_not_shut_out_the_new() -> Result<()> {
    let rig = Rig::new()?;
    for number in [1, 2] {
        let ue = Ue { number, ..any_ue() }.next();
        let mut document = rig.target_document(&ue);
        match number {
            1 => document["handover"]["full_config"] = json!(true),
            _ => set_on_bearers(&mut document, "mode", &json!("um")),
        }
        set_on_bearers(&mut document, "t_reordering_ms", &json!(0));
        rig.node().apply(&document)?;
        let flow = Flow::of(&ue);
        rig.send([flow.numbered(ForwardUp, 105)])?;
        rig.send(flow.sdus(RadioUp, 0..3))?;
        rig.expect(flow.plains(CoreUp, 0..3))?;
    }
    rig.expect_settled(&[("full_config", 1), ("uplink_not_forwarded", 1)])
}
