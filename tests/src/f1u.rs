//! F1-U on the radio side: its frames, and what a target does with a DU.

use std::fs;
use std::process::Command;

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, RadioDown};
use baton_lab::Outcome;
use baton_lab::wire::f1u::UserData;
use baton_lab::wire::{Gtpu, sn_of};
use serde_json::json;

use crate::support::du::{Du, f1u_ue};
use crate::support::forwarding::set_on_bearers;
use crate::support::{Rig, WRAP, corpus, starting_at};

/// TS 38.425 5.4.1 and 5.5.2.1, TS 38.323 6.2.2.
#[test]
fn pdcp_pdus_go_both_ways_in_the_kernel_with_numbered_nr_u_frames() -> Result<()> {
    let rig = Rig::new()?;
    for (number, bits, sdap) in [(1, 12, true), (2, 12, false), (3, 18, true), (4, 18, false)] {
        let mut ue = starting_at(WRAP - 20, f1u_ue(number, bits));
        ue.bearers[0].sdap = sdap;
        let (flow, du) = (rig.serve(&ue)?, Du::of(&ue));
        rig.send([flow.plain(CoreDown, WRAP - 20), du.uplink(WRAP - 20)])?;
        let mut frames = du.expect(&rig, [WRAP - 20])?;
        rig.expect([flow.plain(CoreUp, WRAP - 20)])?;
        let released = rig.node().status()?["counters"]["released"].clone();

        let counts = WRAP - 19..WRAP + 20;
        rig.send(flow.plains(CoreDown, counts.clone()))?;
        frames.extend(du.expect(&rig, counts.clone())?);
        assert!(frames.iter().map(|frame| frame.sequence).eq(0..40), "{frames:?}");
        let polls = frames.iter().filter(|frame| frame.polling).map(|frame| frame.sequence);
        assert_eq!(Vec::from_iter(polls), [0, 16, 32]);
        // A delivery status may ride on an uplink PDU (5.4.2.1).
        rig.send(Vec::from_iter(
            counts
                .clone()
                .map(|count| Gtpu { payload: du.uplink(count).payload, ..du.delivered(count) }),
        ))?;
        rig.expect(flow.plains(CoreUp, counts))?;
        assert_eq!(rig.node().status()?["counters"]["released"], released);
    }
    rig.expect_settled(&[])
}

/// TS 38.323 5.2.2.
#[test]
fn uplink_pdus_are_put_in_order_and_a_control_pdu_or_a_broken_one_takes_no_count() -> Result<()> {
    let rig = Rig::new()?;
    let ue = f1u_ue(1, 18);
    let (flow, du) = (rig.serve(&ue)?, Du::of(&ue));
    let rohc_feedback = du.carrying([0x10, 1, 2, 3]);
    rig.send([du.uplink(2), rohc_feedback, du.carrying([0x80, 0]), du.carrying([0x80, 0, 0])])?;
    rig.send([1, 0, 1, 3].map(|count| du.uplink(count)))?;
    rig.expect(flow.plains(CoreUp, 0..4))?;
    rig.expect_counter("consumed/pdcp_control", 1)?;
    rig.expect_settled(&[("duplicate", 1), ("empty", 1), ("truncated", 1)])
}

/// TS 38.401 8.2.1.1, TS 38.323 5.4. The UE has all below 8, and 9.
#[test]
fn a_target_waits_for_its_du_and_status_reports_travel_in_band_both_ways() -> Result<()> {
    let rig = Rig::new()?;
    for (number, wait_for_du) in [(1, true), (2, false)] {
        let ue = f1u_ue(number, 18).next();
        let mut document = rig.target_document(&ue);
        document["handover"]["wait_for_du"] = json!(wait_for_du);
        set_on_bearers(&mut document, "status_report", &json!(true));
        rig.node().apply(&document)?;
        let du = Du::of(&ue);
        let flow = &du.flow;
        let data = [
            flow.sdus(ForwardDown, 6..11),
            vec![flow.marker(ForwardDown), flow.plain(CoreDown, 11)],
        ]
        .concat();
        let from_ue = du.carrying([0, 0, 0, 0, 8, 0x80]);

        rig.status(&ue, 11, 0x1234, &[2])?;
        if wait_for_du {
            rig.send(data)?;
            rig.expect_silence()?;
            assert_eq!(rig.node().show(&ue)?["bearers"][0]["dl_gate"], "du");
            // The report rides on the delivery status that lets the downlink go.
            rig.send([Gtpu { payload: from_ue.payload, ..du.delivered(None) }])?;
        } else {
            rig.send([from_ue])?;
            rig.expect_counter("consumed/pdcp_control", 2)?;
            rig.send(data)?;
        }
        let to_ue = rig.radio.receive()?;
        assert_eq!(
            (to_ue.teid, &to_ue.payload[..]),
            (flow.teid(RadioDown), &[0, 0, 0, 0x12, 0x34, 0x40][..])
        );
        assert_eq!(UserData::of(&to_ue)?.sequence, 0);
        assert_eq!(du.expect(&rig, [8, 10, 11])?[0].sequence, 1);
        rig.send([du.delivered(11)])?;
    }
    rig.expect_settled(&[("already_received", 2 * 3)])
}

#[test]
fn a_du_that_never_reports_is_not_waited_for_for_ever() -> Result<()> {
    let rig = Rig::new()?;
    let ue = f1u_ue(1, 12).next();
    let mut document = ue.as_target(&rig, &[]);
    document["handover"]["wait_for_du"] = json!(true);
    document["handover"]["status_timeout_ms"] = json!(50);
    rig.node().apply(&document)?;
    rig.status(&ue, 5, 0, &[])?;
    let du = Du::of(&ue);
    rig.send([du.flow.plain(CoreDown, 5)])?;
    du.expect(&rig, [5])?;
    rig.expect_counter("timers/du", 1)
}

#[test]
fn tshark_reads_the_nr_u_frames_and_pdcp_headers_as_they_were_meant() -> Result<()> {
    let rig = Rig::new()?;
    for (number, bits) in [(1, 12), (2, 18)] {
        let ue = starting_at(WRAP - 2, f1u_ue(number, bits));
        let (flow, capture, file) =
            (rig.serve(&ue)?, rig.capture()?, tempfile::NamedTempFile::new()?);
        rig.send(flow.plains(CoreDown, WRAP - 2..WRAP + 1))?;
        rig.radio.receive_many(3)?;
        capture.save(&file)?;

        let (du, teid) = (rig.radio.address(), flow.teid(RadioDown));
        let bearer = format!(
            r#"uat:gtp_pdcp_nr_keys2:"{du}","*","DL","SDAP header present","MAC-I NOT present","User plane","{bits} bits","RoHC NOT compressed","Uncompressed (0)""#
        );
        let mut tshark = Command::new("tshark");
        tshark
            .args(["-n", "-o", "gtp.dissect_tpdu_as:PDCP-NR", "-o", &bearer, "-r"])
            .arg(file.path());
        tshark.args(["-Y", &format!("gtp.teid == {teid}"), "-T", "fields", "-E", "separator=/s"]);
        for field in [
            "nrup.pdu_type",
            "nrup.seq_num",
            "nrup.report_polling",
            "pdcp-nr.pdu-type",
            "pdcp-nr.seq-num",
        ] {
            tshark.args(["-e", field]);
        }
        // Later versions print flags as words.
        let read =
            Outcome::of(&mut tshark, &[])?.success()?.replace("True", "1").replace("False", "0");
        let meant =
            (0..3).map(|n| format!("0 {n} {} 1 {}\n", u8::from(n == 0), sn_of(WRAP - 2 + n, bits)));
        assert_eq!(read, String::from_iter(meant));
    }
    Ok(())
}

/// Its container is 16 octets long and has no T-PDU behind it, until the test adds one.
#[test]
fn the_nr_ran_container_of_another_implementation_is_read() -> Result<()> {
    let Some(path) = corpus("gtpu-nr-ran-container-1-ocudu.hex") else { return Ok(()) };
    let bytes = hex::decode(fs::read_to_string(path)?.trim())?;
    let foreign = Gtpu::parse(&bytes)?;
    let rig = Rig::new()?;
    let ue = f1u_ue(1, 12);
    let mut document = ue.document(&rig);
    document["sessions"][0]["bearers"][0]["radio"]["local_teid"] = json!(foreign.teid);
    rig.node().apply(&document)?;
    let du = Du::of(&ue);

    rig.radio.send_bytes(rig.node().host.address(rig.radio.network), &bytes)?;
    rig.radio.send_all(rig.node(), [Gtpu { payload: du.uplink(0).payload, ..foreign }])?;
    rig.expect([du.flow.plain(CoreUp, 0)])?;
    rig.expect_settled(&[("empty", 1)])
}
