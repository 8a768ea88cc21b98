//! Faulty PDUs, and the answers that they draw (TS 38.413 10).

use baton_signalling::e1ap::Criticality::{Ignore, Notify, Reject};
use baton_signalling::e1ap::MessageType::{InitiatingMessage, SuccessfulOutcome};
use baton_signalling::e1ap::ProtocolCause::*;
use baton_signalling::e1ap::TypeOfError::{Missing, NotUnderstood};
use baton_signalling::e1ap::*;

use super::samples::setup_request;

const RESET: u8 = 0;
const ERROR_INDICATION: u8 = 1;
const E1_SETUP: u8 = 3;
const SETUP: u8 = 8;
const MODIFICATION: u8 = 9;
const RELEASE: u8 = 11;
const DL_DATA: u8 = 14;

fn ie(id: u16, criticality: Criticality, value: &[u8]) -> Vec<u8> {
    [&id.to_be_bytes(), &[(criticality as u8) << 6, value.len() as u8], value].concat()
}

fn pdu(message_type: MessageType, code: u8, criticality: Criticality, ies: &[Vec<u8>]) -> Vec<u8> {
    let message = [&[0, 0, ies.len() as u8][..], &ies.concat()].concat();
    let header = [(message_type as u8) << 5, code, (criticality as u8) << 6, message.len() as u8];
    [&header, &message[..]].concat()
}

/// An initiating message about the UE with the ids 7 and 9.
fn about_ue(code: u8, ies: &[Vec<u8>]) -> Vec<u8> {
    let ids = [ie(2, Reject, &[0, 7]), ie(3, Reject, &[0, 9])];
    pdu(InitiatingMessage, code, Reject, &[&ids, ies].concat())
}

fn diagnostics(ies: &[(Criticality, u16, TypeOfError)]) -> CriticalityDiagnostics {
    let ies = ies.iter().map(|&(criticality, id, error)| IeDiagnostic { criticality, id, error });
    let procedure_criticality = Some(Reject);
    CriticalityDiagnostics { procedure_criticality, ies: ies.collect(), ..Default::default() }
}

fn modification_failure(cause: ProtocolCause, ies: &[(Criticality, u16, TypeOfError)]) -> Message {
    let (cause, diagnostics) = (Some(Cause::Protocol(cause)), Some(diagnostics(ies)));
    BearerContextModificationFailure { cu_cp_ue_id: 7, cu_up_ue_id: 9, cause, diagnostics }.into()
}

fn answer(pdu: &[u8]) -> Option<Message> {
    decode(pdu).unwrap_err().answer()
}

fn indication(answer: Option<Message>) -> ErrorIndication {
    match answer {
        Some(Message::ErrorIndication(indication)) => indication,
        other => panic!("not an Error Indication: {other:?}"),
    }
}

#[test]
fn a_transfer_syntax_error_draws_an_error_indication_with_what_is_known() {
    let fault = decode(&about_ue(MODIFICATION, &[ie(59, Reject, &[0])])).unwrap_err();
    assert_eq!(
        fault.to_string(),
        "BearerContextModificationRequest.inactivity_timer_s at offset 24: the data ends here"
    );
    let expected = ErrorIndication {
        transaction_id: 0,
        cu_cp_ue_id: Some(7),
        cu_up_ue_id: Some(9),
        cause: Some(Cause::Protocol(TransferSyntaxError)),
        diagnostics: Some(CriticalityDiagnostics {
            procedure_code: Some(MODIFICATION),
            triggering_message: Some(InitiatingMessage),
            ..diagnostics(&[])
        }),
    };
    assert_eq!(indication(fault.answer()), expected);
    for garbage in [&[][..], &[0], &[0xff; 9]] {
        let expected = ErrorIndication { cause: expected.cause, ..Default::default() };
        assert_eq!(indication(answer(garbage)), expected);
    }
}

#[test]
fn an_unknown_procedure_follows_its_criticality() {
    let unknown = |criticality| pdu(InitiatingMessage, 6, criticality, &[ie(57, Reject, &[0, 5])]);
    assert_eq!(decode(&unknown(Ignore)).unwrap_err().kind, FaultKind::UnknownProcedure);
    assert_eq!(answer(&unknown(Ignore)), None);
    for (criticality, cause) in
        [(Reject, AbstractSyntaxErrorReject), (Notify, AbstractSyntaxErrorIgnoreAndNotify)]
    {
        let diagnostics = CriticalityDiagnostics {
            procedure_code: Some(6),
            triggering_message: Some(InitiatingMessage),
            procedure_criticality: Some(criticality),
            transaction_id: Some(5),
            ies: Vec::new(),
        };
        let answer = indication(answer(&unknown(criticality)));
        assert_eq!((answer.transaction_id, answer.cause), (5, Some(Cause::Protocol(cause))));
        assert_eq!(answer.diagnostics, Some(diagnostics));
    }
}

#[test]
fn unknown_ies_of_criticality_reject_are_all_listed_in_the_failure() {
    let ies = [(900, Reject), (901, Ignore), (902, Notify), (903, Reject)];
    let request = about_ue(MODIFICATION, &ies.map(|(id, criticality)| ie(id, criticality, &[0])));
    let listed =
        [(Reject, 900), (Notify, 902), (Reject, 903)].map(|(c, id)| (c, id, NotUnderstood));
    assert_eq!(answer(&request), Some(modification_failure(AbstractSyntaxErrorReject, &listed)));
}

#[test]
fn an_unknown_ie_or_value_of_criticality_ignore_is_skipped() {
    // The Activity Notification Level has a value after its extension marker.
    let request = about_ue(MODIFICATION, &[ie(900, Ignore, &[0]), ie(23, Ignore, &[0x80])]);
    let message =
        BearerContextModificationRequest { cu_cp_ue_id: 7, cu_up_ue_id: 9, ..Default::default() };
    let expected = Decoded { message: message.into(), skipped_ies: vec![23, 900], notify: None };
    assert_eq!(decode(&request), Ok(expected));
}

#[test]
fn one_of_criticality_notify_is_reported_in_the_response_or_else_on_its_own() {
    let notify = |code| decode(&about_ue(code, &[ie(900, Notify, &[0])])).unwrap().notify.unwrap();
    assert_eq!(notify(MODIFICATION).diagnostics(), diagnostics(&[(Notify, 900, NotUnderstood)]));
    assert_eq!(notify(MODIFICATION).answer(), None);
    let answer = indication(notify(DL_DATA).answer());
    assert_eq!(answer.cause, Some(Cause::Protocol(AbstractSyntaxErrorIgnoreAndNotify)));
    assert_eq!(answer.diagnostics.unwrap().ies, notify(DL_DATA).ies);
}

#[test]
fn a_fault_deep_in_a_message_is_that_of_the_nearest_ie() {
    let modify = |session: &[u8]| {
        let system = [&[0x40, 0, 1][..], &ie(43, Reject, &[&[0], session].concat())].concat();
        about_ue(MODIFICATION, &[ie(18, Reject, &system)])
    };
    let failure =
        |id| Some(modification_failure(AbstractSyntaxErrorReject, &[(Reject, id, NotUnderstood)]));
    // Session 1 with an extension.
    let extended = |criticality| [&[0x00, 0x10, 1, 0, 0][..], &ie(900, criticality, &[0])].concat();
    assert_eq!(decode(&modify(&extended(Ignore))).unwrap().skipped_ies, [900]);
    assert_eq!(answer(&modify(&extended(Reject))), failure(900));
    // Session 1 is to lose DRB 33, which the extension marker allows and no release defines.
    let request = modify(&[0x00, 0x20, 1, 0x01, 1, 33]);
    assert!(decode(&request).unwrap_err().to_string().ends_with("33 is outside 1..32"));
    assert_eq!(answer(&request), failure(43));
}

#[test]
fn additions_to_a_sequence_are_passed_over() {
    // A DRB's COUNTs with no COUNT, and one addition of one octet.
    let request = about_ue(12, &[ie(22, Ignore, &[0x04, 0x00, 0x02, 1, 0xaa])]);
    let Message::BearerContextReleaseRequest(request) = decode(&request).unwrap().message else {
        panic!("another message");
    };
    assert_eq!(request.drbs, [DrbCounts { id: 1, dl: None, ul: None }]);
}

#[test]
fn missing_ies_are_listed_unless_their_criticality_is_ignore() {
    let expected = BearerContextSetupFailure {
        cu_cp_ue_id: 7,
        cu_up_ue_id: None,
        cause: Some(Cause::Protocol(AbstractSyntaxErrorReject)),
        diagnostics: Some(diagnostics(&[13, 14, 23, 15].map(|id| (Reject, id, Missing)))),
    };
    assert_eq!(answer(&about_ue(SETUP, &[])), Some(expected.into()));
    let command = BearerContextReleaseCommand { cu_cp_ue_id: 7, cu_up_ue_id: 9, cause: None };
    assert_eq!(decode(&about_ue(RELEASE, &[])).unwrap().message, command.into());
    let setup = pdu(InitiatingMessage, E1_SETUP, Reject, &[ie(57, Reject, &[0, 5])]);
    let Some(Message::E1SetupFailure(failure)) = answer(&setup) else { panic!("no failure") };
    assert_eq!((failure.transaction_id, failure.diagnostics.unwrap().ies.len()), (5, 3));
}

#[test]
fn without_a_failure_message_or_the_ids_for_one_the_answer_is_an_error_indication() {
    for (code, ies, missing) in
        [(MODIFICATION, [ie(2, Reject, &[0, 7])], 3), (RESET, [ie(57, Reject, &[0, 5])], 4)]
    {
        let answer = indication(answer(&pdu(InitiatingMessage, code, Reject, &ies)));
        assert_eq!(answer.diagnostics.unwrap().ies, diagnostics(&[(Reject, missing, Missing)]).ies);
    }
}

#[test]
fn a_repeated_ie_makes_the_message_falsely_constructed() {
    let request = about_ue(MODIFICATION, &[ie(2, Reject, &[0, 8])]);
    let failure = modification_failure(AbstractSyntaxErrorFalselyConstructedMessage, &[]);
    assert_eq!(answer(&request), Some(failure));
}

/// OCUDU's gNB-CU-CP sends those of a handover so.
#[test]
fn the_sessions_of_a_setup_may_each_come_in_an_ie_of_their_own() {
    let mut request = setup_request();
    let mut pdu = encode(&request.clone().into()).unwrap();
    // The NG-RAN form is a container with one IE, behind the two octets of its count.
    let start = pdu.windows(5).position(|own| own == [0, 1, 0, 42, 0]).unwrap() + 2;
    let (length, system) = (4 + usize::from(pdu[start + 3]), start - 4);
    assert_eq!((pdu[system - 2], usize::from(pdu[system])), (15, length + 3));
    let list = pdu[start..start + length].to_vec();
    let repeated = [&[0x40, 0, 2][..], &list, &list].concat();
    let with_length = |value: &[u8]| match u16::try_from(value.len()).unwrap() {
        short @ ..128 => [&[short as u8], value].concat(),
        long => [&(long | 0x8000).to_be_bytes(), value].concat(),
    };
    pdu.splice(system..start + length, with_length(&repeated));
    let message = &pdu[if pdu[3] < 128 { 4 } else { 5 }..];
    let pdu = [&pdu[..3], &with_length(message)].concat();

    let System::NgRan(resources) = &mut request.system else { unreachable!() };
    resources.sessions_to_setup.extend_from_within(..);
    assert_eq!(decode(&pdu).unwrap().message, request.into());
}

#[test]
fn a_faulty_response_or_error_indication_is_not_answered() {
    assert_eq!(answer(&pdu(SuccessfulOutcome, E1_SETUP, Reject, &[])), None);
    let indication = pdu(InitiatingMessage, ERROR_INDICATION, Ignore, &[ie(900, Reject, &[0])]);
    assert_eq!(answer(&indication), None);
    assert_eq!(answer(&indication[..5]), None);
}

/// The vectors' encoder is of Release 18, and lacks this IE.
#[test]
fn ltm_initiation_of_release_19_is_understood() {
    let request = Message::from(BearerContextSetupRequest { ltm: true, ..setup_request() });
    let pdu = encode(&request).unwrap();
    assert!(pdu.ends_with(&ie(222, Reject, &[0])));
    assert_eq!(decode(&pdu).unwrap().message, request);
}

#[test]
fn a_cause_of_a_later_release_is_kept() {
    let pdu = about_ue(RELEASE, &[ie(0, Ignore, &[0x17, 0xe0])]);
    let cause = Some(Cause::RadioNetwork(RadioNetworkCause::Later(88)));
    let command = BearerContextReleaseCommand { cu_cp_ue_id: 7, cu_up_ue_id: 9, cause }.into();
    assert_eq!(decode(&pdu).unwrap().message, command);
    assert_eq!(encode(&command), Ok(pdu));
}
