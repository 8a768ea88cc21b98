//! Conversions, long values, and what cannot be encoded.

use baton_signalling::e1ap::*;
use baton_signalling::{Bitmap, Count};

use super::samples::setup_request;

fn modification(drb: DrbToModify) -> Message {
    let session = SessionToModify { id: 1, drbs_to_modify: vec![drb], ..Default::default() };
    let resources = ResourcesToModify { sessions_to_modify: vec![session], ..Default::default() };
    let system = Some(System::NgRan(resources));
    BearerContextModificationRequest { system, ..Default::default() }.into()
}

#[test]
fn a_plmn_is_five_or_six_digits() {
    for (text, octets) in [("00101", [0x00, 0xf1, 0x10]), ("310410", [0x13, 0x40, 0x01])] {
        assert_eq!(text.parse(), Ok(Plmn(octets)));
        assert_eq!(Plmn(octets).to_string(), text);
    }
    for text in ["", "0010", "0010100", "001f01", "001-01", "००१०१"] {
        assert!(text.parse::<Plmn>().is_err(), "{text}");
    }
}

#[test]
fn a_count_must_fit_the_sn_length() {
    let count = PdcpCount { sn: 4095, hfn: 1 << 14 };
    assert_eq!(count.count(12), Some(Count::new(12, (1 << 26) + 4095)));
    assert_eq!(PdcpCount::from(count.count(12).unwrap()), count);
    assert_eq!(count.count(18), None);
    assert_eq!(PdcpCount { sn: 4096, hfn: 0 }.count(12), None);
}

#[test]
fn the_longest_receive_status_survives() {
    let count = PdcpCount { sn: 1, hfn: 2 };
    let ul = UlStatus { received: Bitmap::from_positions([1, 16_385, 1 << 17]), count };
    let sn_status = Some(SnStatus { ul, dl: count });
    let message = modification(DrbToModify { id: 1, sn_status, ..Default::default() });
    assert_eq!(decode(&encode(&message).unwrap()).unwrap().message, message);
}

#[test]
fn a_reset_of_many_ues_goes_in_fragments() {
    for count in [128, 16_384, 16_385] {
        let ue = |id| UeConnection { cu_cp_ue_id: Some(id), cu_up_ue_id: None };
        let scope = ResetScope::Ues((0..count).map(ue).collect());
        let cause = Some(Cause::Misc(MiscCause::Unspecified));
        let message = Message::from(Reset { transaction_id: 0, cause, scope });
        assert!(decode(&encode(&message).unwrap()).unwrap().message == message, "{count}");
    }
}

#[test]
fn what_cannot_be_encoded_is_named() {
    let pdcp = PdcpConfiguration::new(13, RlcMode::Am);
    let no_sessions = System::NgRan(ResourcesToSetup { sessions_to_setup: Vec::new() });
    let drb = "BearerContextModificationRequest.system.sessions_to_modify[0].drbs_to_modify[0]";
    for (message, expected) in [
        (
            modification(DrbToModify { id: 33, ..Default::default() }),
            format!("{drb}.id: the value 33 is outside 1..32"),
        ),
        (
            modification(DrbToModify { id: 1, pdcp: Some(pdcp), ..Default::default() }),
            format!("{drb}.pdcp.ul_sn_bits: 13 is not one of [12, 18, 7, 15, 16]"),
        ),
        (
            BearerContextSetupRequest { system: no_sessions, ..setup_request() }.into(),
            "BearerContextSetupRequest.system.sessions_to_setup: \
             the number of items 0 is outside 1..256"
                .into(),
        ),
        (
            E1ReleaseRequest { transaction_id: 0, cause: None }.into(),
            "E1ReleaseRequest.cause: the mandatory IE 0 is missing".into(),
        ),
        (
            E1SetupResponse { name: Some("Zürich".into()), ..Default::default() }.into(),
            "GNB-CU-UP-E1SetupResponse.name: a name must be of printable ASCII characters".into(),
        ),
    ] {
        assert_eq!(encode(&message).unwrap_err().to_string(), expected);
    }
}
