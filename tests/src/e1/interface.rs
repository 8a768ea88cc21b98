//! The association: its setup, its resets, its errors and its end (TS 37.483 8.2).

use std::time::{Duration, Instant};

use anyhow::Result;
use baton_lab::cu_cp::{BearerContext, CuCp, Listener};
use baton_lab::wait_for;
use baton_signalling::e1ap::{self, *};

use super::bare::{Bare, expect_well_formed, start};
use super::{ue, wired};

const CAUSE: Option<Cause> = Some(Cause::Misc(MiscCause::OmIntervention));

#[test]
fn a_refused_setup_is_tried_again_but_not_before_the_time_to_wait() -> Result<()> {
    let rig = wired(1)?;
    let cu_cp = start(rig.node(), "name = 'edge-1'\nslices = [{ sst = 1, sd = 0x10 }]")?;
    let first = cu_cp.accept_unanswered()?;
    assert_eq!(
        (first.name.as_deref(), first.plmns[0].plmn.to_string()),
        (Some("edge-1"), "00101".into())
    );
    assert_eq!(first.plmns[0].slices, [Slice { sst: 1, sd: Some(0x10) }]);

    let (transaction_id, refused) = (first.transaction_id, Instant::now());
    cu_cp.send(E1SetupFailure {
        transaction_id,
        cause: CAUSE,
        time_to_wait_s: Some(2),
        diagnostics: None,
    })?;
    let Message::E1SetupRequest(second) = cu_cp.receive()? else { panic!("no second setup") };
    assert!(refused.elapsed() >= Duration::from_secs(2));
    assert!(
        rig.node().status()?["links"][0]["reason"].as_str().unwrap().contains("om_intervention")
    );
    cu_cp.send(E1SetupResponse { transaction_id: second.transaction_id, ..Default::default() })?;
    rig.node().wait_for_links("e1", 1)?;
    expect_well_formed(&cu_cp)
}

#[test]
fn the_status_the_doctor_and_the_metrics_show_a_link_until_and_after_it_comes_up() -> Result<()> {
    let rig = wired(1)?;
    let (node, absent) = (rig.node(), rig.peer.address());
    let neighbours = node.neighbours_table(&[absent], [7; 32])?;
    node.configure(&(node.e1_table("unix:/run/e1.sock") + &neighbours))?;
    node.start()?;
    let shown = |e1: [&str; 3]| {
        let words = |text: String| text.split_whitespace().collect::<Vec<_>>().join(" ");
        let [status, doctor, metrics] =
            ["status", "doctor", "metrics"].map(|own| words(node.cli(&[own]).unwrap().stdout));
        assert!(status.contains(&format!("e1 unix:/run/e1.sock {}", e1[0])), "{status}");
        assert!(status.contains(&format!("neighbour {absent} down")), "{status}");
        assert!(doctor.contains(&format!("{} unix:/run/e1.sock e1", e1[1])), "{doctor}");
        assert!(doctor.contains(&format!("warning {absent} neighbour")), "{doctor}");
        assert!(metrics.contains(&format!(
            r#"baton_link_up{{kind="e1",peer="unix:/run/e1.sock"}} {}"#,
            e1[2]
        )));
    };
    shown(["down", "failure", "0"]);
    let cu_cp = CuCp::new(Listener::unix(&node.host.namespace, "/run/e1.sock")?);
    cu_cp.accept()?;
    node.wait_for_links("e1", 1)?;
    shown(["up", "ok", "1"]);
    Ok(())
}

#[test]
fn sctp_is_dialled_or_else_the_error_says_what_to_do() -> Result<()> {
    let rig = wired(1)?;
    rig.node().configure(&rig.node().e1_table(&rig.peer.address().to_string()))?;
    match Listener::sctp(&rig.peer.host.namespace, rig.peer.address()) {
        Ok(listener) => rig.node().start().and_then(|()| CuCp::new(listener).accept().map(drop)),
        Err(_) => {
            let error = rig.node().start().unwrap_err().to_string();
            assert!(error.contains("modprobe sctp") && error.contains("unix:PATH"), "{error}");
            Ok(())
        }
    }
}

#[test]
fn a_reset_releases_the_ues_that_it_names_or_all() -> Result<()> {
    let bare = Bare::new("")?;
    let all = [1, 2, 3].map(|number| bare.attach(&ue(number)).unwrap());
    let ues = vec![
        UeConnection { cu_cp_ue_id: Some(all[0].cu_cp_ue_id), cu_up_ue_id: None },
        UeConnection { cu_cp_ue_id: None, cu_up_ue_id: Some(all[2].cu_up_ue_id) },
        UeConnection { cu_cp_ue_id: Some(999), cu_up_ue_id: Some(999) },
    ];
    let answer = bare.cu_cp.request(Reset {
        transaction_id: 5,
        cause: CAUSE,
        scope: ResetScope::Ues(ues.clone()),
    })?;
    assert_eq!(answer, ResetAcknowledge { transaction_id: 5, ues, diagnostics: None }.into());
    assert_eq!(bare.ues()?, [all[1].name()]);
    let answer =
        bare.cu_cp.request(Reset { transaction_id: 6, cause: CAUSE, scope: ResetScope::All })?;
    assert_eq!(answer, ResetAcknowledge { transaction_id: 6, ..Default::default() }.into());
    assert!(bare.ues()?.is_empty() && !bare.rig.stores(&all[1].ue.derived_keys()[0])?);
    bare.cu_cp.expect_silence()?;
    expect_well_formed(&bare.cu_cp)
}

#[test]
fn the_ues_go_with_the_association_and_baton_connects_again() -> Result<()> {
    let bare = Bare::new("")?;
    bare.attach(&ue(1))?;
    let answer = bare.cu_cp.request(E1ReleaseRequest { transaction_id: 9, cause: CAUSE })?;
    assert_eq!(answer, E1ReleaseResponse { transaction_id: 9, diagnostics: None }.into());
    assert!(bare.ues()?.is_empty());
    bare.cu_cp.accept()?;
    bare.attach(&ue(1))?;
    bare.cu_cp.close();
    wait_for("the UE to go", || Ok(bare.ues()?.is_empty()))?;
    bare.cu_cp.accept()?;
    bare.attach(&ue(1)).and_then(|_| bare.cu_cp.expect_silence())
}

#[test]
fn a_malformed_pdu_draws_the_protocols_own_error_and_changes_nothing() -> Result<()> {
    let bare = Bare::new("")?;
    let context = bare.attach(&ue(1))?;
    let view = || bare.rig.node().call("GET", "/v1/ues", &serde_json::Value::Null);
    let (before, mut next) = (view()?, context.clone());
    next.ue = next.ue.next();
    let pdu = e1ap::encode(&next.reestablishment().into())?;
    let unknown_procedure = [0x00, 0xc8, 0x00, 0x03, 0x00, 0x00, 0x00];
    for (pdu, expected) in [
        (&pdu[..pdu.len() - 5], ProtocolCause::TransferSyntaxError),
        (&[0xff; 40], ProtocolCause::TransferSyntaxError),
        (&unknown_procedure, ProtocolCause::AbstractSyntaxErrorReject),
    ] {
        bare.cu_cp.send_pdu(pdu)?;
        let Message::ErrorIndication(error) = bare.cu_cp.answer()? else {
            panic!("no Error Indication")
        };
        assert_eq!(error.cause, Some(Cause::Protocol(expected)));
    }
    // An error is never answered with another.
    bare.cu_cp.send(ErrorIndication { cause: CAUSE, ..Default::default() })?;
    bare.cu_cp.expect_silence()?;
    assert_eq!((view()?, bare.rig.node().counter("e1/malformed")?), (before, 3));
    bare.send(&context, (1, 1), 7)?;
    assert_eq!(bare.receive(&context)?, (1, 0, 7));
    let keys = [context.ue.derived_keys(), next.ue.derived_keys()].concat();
    assert!(keys.iter().all(|key| !bare.rig.node().log().contains(&hex::encode(key))));
    expect_well_formed(&bare.cu_cp)
}

#[test]
fn the_cu_cp_hears_of_a_ue_that_the_operator_releases_and_no_document_changes_one() -> Result<()> {
    let bare = Bare::new("")?;
    let mut context: BearerContext = bare.attach(&ue(1))?;
    let mut document = ue(1).document(&bare.rig);
    document["ue"] = context.name().into();
    assert!(bare.rig.node().apply(&document).unwrap_err().to_string().contains("gNB-CU-CP's"));

    bare.rig.node().cli(&["ue", "release", &context.name()])?.success()?;
    let Message::BearerContextReleaseRequest(request) = bare.cu_cp.receive()? else {
        panic!("no request")
    };
    assert_eq!((request.cu_cp_ue_id, request.cause), (context.cu_cp_ue_id, CAUSE));
    context.ask(&bare.cu_cp, context.release())?;
    expect_well_formed(&bare.cu_cp)
}
