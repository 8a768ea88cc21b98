//! Early forwarding, for DAPS and conditional handover.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, ForwardUp, RadioDown, RadioUp, Return};
use baton_lab::{Plan, Ue};
use baton_signalling::{Body, Count, EarlyCount, EarlyStatus, Protocol, decode};
use serde_json::json;

use crate::support::forwarding::{message, relayed, tell};
use crate::support::{Flow, Rig, WRAP, any_ue, counts_in, plan, starting_at, ue_of_each_profile};

/// The first COUNT and the discarding COUNT in a source's Early Status Transfer.
fn early_counts_in(ue: &Ue, pdu: &[u8]) -> Result<[Option<u32>; 2]> {
    let message = decode(ue.protocol, pdu)?.expect("a handover message");
    assert_eq!(message.ue_ids, ue.ids_as_source());
    let Body::EarlyStatus(status) = message.body else { panic!("{message:?}") };
    let count = |entry: &EarlyCount| entry.downlink(ue.bearers[0].sn_bits).unwrap().value;
    Ok([status.first, status.discard].map(|list| list.first().map(count)))
}

/// Gives a target the first COUNT, or one to discard below. S1AP cannot do without the first.
fn tell_early(rig: &Rig, ue: &Ue, first: u32, discard: Option<u32>) -> Result<()> {
    let bearer = &ue.bearers[0];
    let list = |count: Option<u32>| {
        Vec::from_iter(
            count.map(|count| EarlyCount::new(bearer.id, Count::new(bearer.sn_bits, count))),
        )
    };
    let first = Some(first).filter(|_| discard.is_none() || ue.protocol == Protocol::S1ap);
    let body = Body::EarlyStatus(EarlyStatus { first: list(first), discard: list(discard) });
    tell(rig.node(), ue, &relayed(ue, &message(ue, ue.ids_as_target(), body)?)?)
}

/// TS 38.300 9.2.3.2.3, TS 38.423 8.2.10, TS 38.413 8.4.9.
#[test]
fn the_source_serves_on_and_forwards_each_sdu_once_with_its_sn() -> Result<()> {
    let rig = Rig::new()?;
    for ue in ue_of_each_profile().map(|ue| starting_at(WRAP - 3, ue)) {
        let (flow, far) = rig.source(&ue)?;
        rig.send([flow.plain(CoreDown, WRAP - 3)])?;
        rig.expect([flow.numbered(RadioDown, WRAP - 3)])?;
        let pdu = rig.node().early(&ue)?;
        assert_eq!(early_counts_in(&ue, &pdu)?, [Some(WRAP - 2), None]);

        rig.send(flow.plains(CoreDown, WRAP - 2..WRAP + 2))?;
        rig.send([flow.numbered(RadioUp, WRAP - 3)])?;
        rig.expect(flow.sdus(RadioDown, WRAP - 2..WRAP + 2))?;
        rig.expect(far.sdus(ForwardDown, WRAP - 2..WRAP + 2))?;
        rig.expect([flow.plain(CoreUp, WRAP - 3)])?;
        assert_eq!(rig.node().early(&ue)?, pdu, "asked again");
        let discard = rig.node().discard(&ue, ue.bearers[0].id, WRAP)?;
        assert_eq!(early_counts_in(&ue, &discard)?[1], Some(WRAP));

        let pdu = rig.freeze_and_hand_back(&ue, &flow.sdus(Return, WRAP..WRAP + 2))?;
        assert_eq!(counts_in(&ue, &pdu)?, (WRAP + 2, WRAP - 2, vec![]));
        rig.send([flow.plain(CoreDown, WRAP + 2), flow.marker(CoreDown)])?;
        rig.expect_by_tunnel([
            far.plain(ForwardDown, WRAP + 2),
            far.marker(ForwardDown),
            far.marker(ForwardUp),
        ])?;
    }
    rig.expect_settled(&[("already_forwarded", 2 * 10)])
}

/// TS 38.423 8.2.10.2, TS 38.413 8.4.10.2.
#[test]
fn the_target_holds_the_copies_obeys_discard_and_takes_the_final_status_later() -> Result<()> {
    let rig = Rig::new()?;
    for ue in ue_of_each_profile().map(|ue| ue.next()) {
        let flow = rig.target(&ue)?;
        tell_early(&rig, &ue, WRAP - 2, None)?;
        rig.send(flow.sdus(ForwardDown, WRAP - 2..WRAP + 3))?;
        for discard in [WRAP - 1, WRAP + 1, WRAP] {
            tell_early(&rig, &ue, WRAP - 2, Some(discard))?;
        }
        assert_eq!(rig.node().show(&ue)?["bearers"][0]["held"], 2);

        rig.node().handover(&ue, "arrived")?;
        rig.expect(flow.sdus(RadioDown, WRAP + 1..WRAP + 3))?;
        rig.send([
            flow.plain(CoreDown, WRAP + 5),
            flow.numbered(ForwardDown, WRAP + 3),
            flow.plain(ForwardDown, WRAP + 4),
        ])?;
        rig.status(&ue, WRAP + 4, 0, &[])?;
        rig.send([flow.marker(ForwardDown)])?;
        rig.expect(flow.sdus(RadioDown, WRAP + 3..WRAP + 6))?;
    }
    rig.expect_settled(&[("already_received", 3 * 10)])
}

/// TS 38.423 8.2.10.2. The copies come first, and run through the 12-bit SNs more than once.
#[test]
fn the_hfn_is_anchored_on_the_first_count() -> Result<()> {
    let rig = Rig::new()?;
    let ue = Ue::new(Protocol::Xnap, 12).next();
    let mut document = rig.target_document(&ue);
    document["handover"]["early"] = json!(true);
    rig.node().apply(&document)?;
    let (flow, first, next) = (Flow::of(&ue), WRAP - 100, WRAP + 5900);
    rig.send(flow.sdus(ForwardDown, first..first + 3000))?;
    tell_early(&rig, &ue, first, None)?;
    tell_early(&rig, &ue, first, Some(first + 2900))?;
    rig.send(flow.sdus(ForwardDown, first + 3000..next))?;
    tell_early(&rig, &ue, first, Some(next - 3))?;
    rig.status(&ue, next, 0, &[])?;
    rig.expect(flow.sdus(RadioDown, next - 3..next))?;
    rig.expect_settled(&[("already_received", 5997)])
}

/// TS 38.300 9.2.3.4: the condition may take long to hold, with much traffic or with none.
#[test]
fn a_ue_that_takes_its_time_loses_no_copy_and_its_status_still_counts() -> Result<()> {
    let config = "[limits]\nues = 4\nbearers = 4\npaths = 4\npool_mib = 8\nhold_packets = 100\n";
    let rig = Rig::with(&Plan { config: config.into(), ..plan() })?;
    for (number, timer, timeout_ms, copies) in
        [(1, "arrival", 20, 3), (2, "hold_full", 30_000, 150)]
    {
        let ue = Ue { number, ..any_ue() }.next();
        let mut document = rig.target_document(&ue);
        document["handover"]["status_timeout_ms"] = json!(timeout_ms);
        rig.node().apply(&document)?;
        tell_early(&rig, &ue, WRAP, None)?;
        let flow = Flow::of(&ue);
        rig.send(flow.sdus(ForwardDown, WRAP..WRAP + copies))?;
        rig.expect(flow.sdus(RadioDown, WRAP..WRAP + copies))?;
        rig.expect_counter(&format!("timers/{timer}"), 1)?;
        rig.status(&ue, WRAP + copies, WRAP, &[])?;
    }
    rig.expect_settled(&[])
}

/// TS 38.300 9.2.3.4.2: the UE has chosen another candidate, or none.
#[test]
fn a_cancel_ends_the_copies_and_the_source_serves_on() -> Result<()> {
    let rig = Rig::new()?;
    let ue = any_ue();
    let (flow, far) = rig.source(&ue)?;
    rig.node().early(&ue)?;
    rig.send([flow.plain(CoreDown, 0)])?;
    rig.expect([flow.numbered(RadioDown, 0), far.numbered(ForwardDown, 0)])?;
    rig.node().handover(&ue, "cancel")?;
    rig.expect_by_tunnel([far.marker(ForwardDown), far.marker(ForwardUp)])?;
    rig.send([flow.plain(CoreDown, 1)])?;
    rig.expect([flow.numbered(RadioDown, 1)])?;
    rig.expect_settled(&[])
}
