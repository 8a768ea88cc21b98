//! PDCP status reports, to the UE and from it.

use anyhow::Result;
use baton_lab::Leg::{ForwardDown, RadioDown};
use baton_lab::Ue;
use baton_signalling::Protocol;
use serde_json::json;

use crate::support::forwarding::{expect_empty_maps, set_on_bearers};
use crate::support::{Flow, Rig, WRAP};

/// Each form, saying that `WRAP - 2` is missing, and that the SDUs 1, 3 and 10 after it are not.
const FORMS: [(Protocol, u8, &str); 5] = [
    (Protocol::X2ap, 12, "0ffea040"),
    (Protocol::S1ap, 15, "007ffea040"),
    (Protocol::X2ap, 18, "03fffea040"),
    (Protocol::Xnap, 12, "00000bfffea040"),
    (Protocol::Ngap, 18, "00000bfffea040"),
];

/// TS 36.323 6.2.6, TS 38.323 6.2.3.1, TS 38.423 8.2.2.2.
#[test]
fn the_target_builds_a_status_report_from_the_receive_status_in_every_form() -> Result<()> {
    let rig = Rig::new()?;
    let mut events = rig.node().events()?;
    let unasked = Ue { number: 99, ..Ue::new(Protocol::Xnap, 18) }.next();
    rig.target(&unasked)?;
    rig.status(&unasked, 0, 7, &[1])?;
    for (number, (protocol, bits, report)) in (1..).zip(FORMS) {
        let ue = Ue { number, ..Ue::new(protocol, bits) }.next();
        let mut document = rig.target_document(&ue);
        set_on_bearers(&mut document, "status_report", &json!(true));
        rig.node().apply(&document)?;
        rig.status(&ue, 0, WRAP - 2, &[1, 3, 10])?;
        let event = events.find(|event| event["event"] == "status_report")?;
        let expected = json!([ue.name(), ue.bearers[0].id, report]);
        assert_eq!(json!([event["ue"], event["bearer"], event["hex"]]), expected);
        assert_eq!(rig.node().show(&ue)?["bearers"][0]["status_report"], report);
    }
    rig.expect_settled(&[])
}

/// TS 36.323 5.3.2, TS 38.323 5.4.2: whether the SDUs wait for the UE, or come after its report.
#[test]
fn forwarded_sdus_that_the_ue_has_reported_are_not_sent() -> Result<()> {
    let rig = Rig::new()?;
    let cases = FORMS.iter().flat_map(|form| [(form, true), (form, false)]);
    for (number, (&(protocol, bits, report), held)) in (1..).zip(cases) {
        let ue = Ue { number, ..Ue::new(protocol, bits) }.next();
        let mut document = rig.target_document(&ue);
        document["handover"]["early"] = json!(held);
        rig.node().apply(&document)?;
        let (flow, bearer) = (Flow::of(&ue), ue.bearers[0].id.to_string());
        let forwarded = flow.sdus(ForwardDown, WRAP - 4..WRAP + 3);
        match held {
            true => rig.send(&forwarded)?,
            false => rig.status(&ue, WRAP + 3, 0, &[])?,
        }
        rig.node()
            .cli(&["handover", "report", &ue.name(), "--bearer", &bearer, report])?
            .success()?;
        match held {
            true => rig.status(&ue, WRAP + 3, 0, &[])?,
            false => rig.send(&forwarded)?,
        }
        rig.send([flow.plain(ForwardDown, WRAP + 3)])?;
        rig.expect(flow.sdus(RadioDown, [WRAP - 2, WRAP, WRAP + 2, WRAP + 3]))?;
        rig.node().release(&ue)?;
    }
    rig.expect_settled(&[("already_received", 4 * 10)])?;
    expect_empty_maps(rig.node())
}

#[test]
fn what_is_no_status_report_is_refused_and_skips_nothing() -> Result<()> {
    let rig = Rig::new()?;
    let ue = Ue::new(Protocol::Xnap, 18).next();
    let flow = rig.target(&ue)?;
    for (bearer, pdu, code, cause) in [
        ("1", "0000", 2, "2 octets"),
        ("1", "1000000009", 2, "PDU type"),
        ("2", "0000000009", 1, "no bearer 2"),
    ] {
        let outcome = rig.node().cli(&["handover", "report", "ue1", "--bearer", bearer, pdu])?;
        assert!(outcome.code == code && outcome.stderr.contains(cause), "{outcome:?}");
    }
    rig.send([flow.numbered(ForwardDown, 3)])?;
    rig.expect([flow.numbered(RadioDown, 3)])
}
