//! What a target makes of a status transfer (TS 36.423 8.2.2, TS 38.423 8.2.2).

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, RadioDown, RadioUp};
use baton_lab::Ue;
use baton_signalling::{Protocol, UeIds};
use serde_json::{Value, json};

use crate::support::{Flow, Rig, WRAP, any_ue, corpus, status_pdu, ue_of_each_profile};

/// Gives the node a PDU through the command line, which must ignore it and say why.
fn ignored(rig: &Rig, protocol: Protocol, pdu: &[u8]) -> Result<()> {
    let command = ["signal", "--json", "--protocol", protocol.name(), &hex::encode(pdu)];
    let reply = rig.node().cli(&command)?.json()?;
    assert_eq!(reply["result"], "ignored", "{reply}");
    assert!(reply["reason"].is_string(), "{reply}");
    Ok(())
}

fn counts(rig: &Rig, ue: &Ue) -> Result<[Value; 2]> {
    let view = rig.node().show(ue)?;
    Ok(["dl", "ul"].map(|way| view["bearers"][0][way]["count"].clone()))
}

#[test]
fn the_whole_count_is_taken_in_every_profile() -> Result<()> {
    let rig = Rig::new()?;
    for ue in ue_of_each_profile().map(|ue| ue.next()) {
        rig.target(&ue)?;
        rig.status(&ue, 0xabcd_ef01, 0x1234_5678, &[])?;
        assert_eq!(counts(&rig, &ue)?, [0xabcd_ef01_u32, 0x1234_5678], "{ue:?}");
    }
    Ok(())
}

#[test]
fn a_status_for_no_prepared_handover_is_ignored() -> Result<()> {
    let rig = Rig::new()?;
    let [waiting, serving, unknown] = [1, 2, 3].map(|number| Ue { number, ..any_ue() }.next());
    let (held, served) = (rig.target(&waiting)?, rig.serve(&serving)?);
    rig.send([held.plain(ForwardDown, 9)])?;
    for ue in [&serving, &unknown] {
        ignored(&rig, ue.protocol, &status_pdu(ue, 500, 500, &[])?)?;
    }
    rig.send([served.plain(CoreDown, 0)])?;
    rig.expect([served.numbered(RadioDown, 0)])?;
    rig.expect_silence()?;

    rig.status(&waiting, 9, 0, &[])?;
    rig.expect([held.numbered(RadioDown, 9)])
}

#[test]
fn under_full_configuration_numbering_restarts_from_zero() -> Result<()> {
    let rig = Rig::new()?;
    let (ue, flow) = (any_ue().next(), Flow::of(&any_ue().next()));
    let mut document = rig.target_document(&ue);
    document["handover"]["full_config"] = json!(true);
    rig.node().apply(&document)?;
    ignored(&rig, ue.protocol, &status_pdu(&ue, 500, 500, &[])?)?;

    rig.send([
        flow.numbered(ForwardDown, 499),
        flow.plain(ForwardDown, 0),
        flow.marker(ForwardDown),
    ])?;
    rig.send([flow.plain(CoreDown, 1), flow.numbered(RadioUp, 0)])?;
    rig.expect([flow.sdus(RadioDown, 0..2), flow.plains(CoreUp, [0])].concat())?;
    rig.expect_settled(&[("full_config", 1)])
}

#[test]
fn a_repeated_status_never_rewinds_a_count() -> Result<()> {
    let rig = Rig::new()?;
    let ue = any_ue().next();
    let flow = rig.target(&ue)?;
    rig.status(&ue, WRAP, WRAP, &[])?;
    for (count, repeated) in [(WRAP, WRAP), (WRAP + 1, 7)] {
        rig.send([flow.plain(ForwardDown, count), flow.numbered(RadioUp, count)])?;
        rig.expect([flow.numbered(RadioDown, count), flow.plain(CoreUp, count)])?;
        ignored(&rig, ue.protocol, &status_pdu(&ue, repeated, repeated, &[])?)?;
        rig.target(&ue)?;
        assert_eq!(counts(&rig, &ue)?, [count + 1; 2]);
    }
    Ok(())
}

#[test]
fn a_status_of_another_sn_length_is_reported_and_not_applied() -> Result<()> {
    let rig = Rig::new()?;
    let misfits = [
        (Protocol::Xnap, 18, 12),
        (Protocol::Ngap, 12, 18),
        (Protocol::X2ap, 15, 12),
        (Protocol::S1ap, 12, 18),
    ];
    for (number, (protocol, bits, sent_bits)) in (1..).zip(misfits) {
        let [ue, other] =
            [bits, sent_bits].map(|bits| Ue { number, ..Ue::new(protocol, bits) }.next());
        let flow = rig.target(&ue)?;
        rig.send([flow.plain(ForwardDown, 20)])?;
        let pdu = hex::encode(status_pdu(&other, 5000, 5000, &[])?);
        let outcome = rig.node().cli(&["signal", "--protocol", protocol.name(), &pdu])?;
        let names = |bits| outcome.stderr.contains(&format!("{bits}-bit"));
        assert!(outcome.code == 2 && names(bits) && names(sent_bits), "{outcome:?}");

        rig.status(&ue, 20, 0, &[])?;
        rig.expect([flow.numbered(RadioDown, 20)])?;
    }
    Ok(())
}

#[test]
fn a_bad_pdu_is_refused_with_its_offset_and_changes_nothing() -> Result<()> {
    let rig = Rig::new()?;
    let ue = any_ue().next();
    rig.target(&ue)?;
    let before = rig.node().show(&ue)?;
    let pdu = status_pdu(&ue, 500, 500, &[])?;
    let cut = hex::encode(&pdu[..pdu.len() - 3]);
    let outcome = rig.node().cli(&["signal", "--protocol", "xnap", &cut])?;
    assert!(outcome.code == 2 && outcome.stderr.contains("offset"), "{outcome:?}");
    assert_eq!(rig.node().show(&ue)?, before);
    Ok(())
}

/// The PDU is from a real network. It is not ours to ship, so this needs `BATON_CORPUS`.
#[test]
fn a_real_mme_status_transfer_drives_a_live_target() -> Result<()> {
    let Some(file) = corpus("s1ap-mme-status-transfer-f31-ttm4133.hex") else {
        eprintln!("BATON_CORPUS is not set, so there is no real PDU to try");
        return Ok(());
    };
    let rig = Rig::new()?;
    let ue = Ue::new(Protocol::S1ap, 12).next();
    let (mut document, flow) = (rig.target_document(&ue), Flow::of(&ue));
    document["handover"]["ue_ids"] = json!(UeIds::pair(Protocol::S1ap, 4, 1));
    rig.node().apply(&document)?;
    rig.send([flow.plain(CoreDown, 2262), flow.marker(ForwardDown), flow.numbered(RadioUp, 3734)])?;

    let command = ["signal", "--json", "--protocol", "s1ap", "-"];
    assert_eq!(
        rig.node().cli_with_input(&command, std::fs::read(file)?)?.json()?["result"],
        "applied"
    );
    rig.expect([flow.numbered(RadioDown, 2262), flow.plain(CoreUp, 3734)])
}
