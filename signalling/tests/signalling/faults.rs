//! PDUs and messages that are wrong, or odd.

use baton_signalling::{Protocol::*, *};

use crate::samples::messages;

const OLD: &str = "000a 00 02 0001";
const NEW: &str = "0009 00 02 0002";
const BEARERS: &str = "0012 40 10 00 0013 40 0b 05 00 0064 00 01 00 0fa0 00 02";

fn octets(hex: &str) -> Vec<u8> {
    hex::decode(hex.replace(' ', "")).unwrap()
}

/// An initiating message of these IEs.
fn pdu(procedure_code: u8, ies: &[&str]) -> Vec<u8> {
    let content = [vec![0, 0, ies.len() as u8], octets(&ies.concat())].concat();
    [vec![0, procedure_code, 0x40, content.len() as u8], content].concat()
}

fn x2_status(ies: &[&str]) -> Result<Message, String> {
    decode(X2ap, &pdu(4, ies)).map(Option::unwrap).map_err(|error| error.to_string())
}

fn message(protocol: Protocol, kind: Kind) -> Message {
    messages(protocol).into_iter().find(|message| message.body.kind() == kind).unwrap()
}

#[test]
fn an_unknown_ie_is_treated_by_the_criticality_it_came_with() {
    let plain = x2_status(&[OLD, NEW, BEARERS]).unwrap();
    for unknown in ["fde8 40 01 aa", "fde8 80 01 aa"] {
        let expected = Message { unknown_ies: true, ..plain.clone() };
        assert_eq!(x2_status(&[OLD, unknown, NEW, BEARERS]), Ok(expected));
    }
    assert_eq!(x2_status(&[OLD, NEW, BEARERS, "00cf 00 02 0001"]), Ok(plain));
    assert_eq!(
        x2_status(&[OLD, "fde8 00 01 aa", NEW, BEARERS]).unwrap_err(),
        "SNStatusTransfer at offset 13: IE 65000 is unknown here, and of criticality reject"
    );
}

#[test]
fn errors_name_the_field_and_the_offset() {
    let twice = "0012 40 1f 01 0013400b0500006400010 00fa00002 0013400b0500006400010 00fa00002";
    let list = "E-RABs-SubjectToStatusTransfer-List";
    for (ies, error) in [
        (
            &[OLD, OLD, NEW, BEARERS][..],
            "Old-eNB-UE-X2AP-ID at offset 13: IE 10 is repeated".into(),
        ),
        (&[OLD, BEARERS], "New-eNB-UE-X2AP-ID at offset 33: the mandatory IE 9 is missing".into()),
        (
            &[OLD, "0009 00 02 1000", BEARERS],
            "New-eNB-UE-X2AP-ID at offset 17: the value 4096 is outside 0..4095".into(),
        ),
        (
            &[OLD, "0009 00 03 000200", BEARERS],
            "New-eNB-UE-X2AP-ID at offset 19: the value ends here, with 1 octet(s) left".into(),
        ),
        (
            &[OLD, NEW, &BEARERS.replace("0fa0", "ffa0")],
            format!(
                "{list}[0].Item.dL-COUNTvalue.pDCP-SN at offset 35: the value 65440 is outside 0..4095"
            ),
        ),
        (&[OLD, NEW, twice], format!("{list} at offset 23: the id 5 is listed twice")),
    ] {
        assert_eq!(x2_status(ies), Err(format!("SNStatusTransfer.{error}")));
    }
}

#[test]
fn a_flow_that_a_drb_lists_once_for_each_direction_is_mapped_in_both() {
    let with_uplink_only = |qfi| {
        let mut request = message(Xnap, Kind::Request);
        let Body::Request(resources) = &mut request.body else { unreachable!() };
        let bearer = &mut resources.sessions[0].bearers[0];
        (bearer.qos_flows, bearer.ul_only_qos_flows) = (vec![9, qfi], vec![qfi]);
        encode(&request).unwrap()
    };
    // The encoder gives a flow one direction at most. But 8 ^ 0 ^ 1 is 9, so these three PDUs
    // combine into one that lists flow 9 as downlink only, and again as uplink only.
    let [a, b, c] = [8, 0, 1].map(with_uplink_only);
    let pdu: Vec<_> = (0..a.len()).map(|at| a[at] ^ b[at] ^ c[at]).collect();
    let decoded = decode(Xnap, &pdu).unwrap().unwrap();
    let bearer = &decoded.body.resources().unwrap().sessions[0].bearers[0];
    assert_eq!(bearer.qos_flows, [9, 9]);
    assert!(bearer.dl_only_qos_flows.is_empty() && bearer.ul_only_qos_flows.is_empty());
}

#[test]
fn a_notify_may_repeat_the_location_that_nobody_reads() {
    let location = "0079 40 01 00";
    let notify = decode(Ngap, &pdu(11, &[OLD, "0055 00 02 0002", location, location]));
    assert_eq!(notify.unwrap().unwrap().body, Body::Notify);
}

#[test]
fn an_offset_behind_fragments_counts_their_length_octets() {
    let count = Count::new(18, 0);
    let long = BearerStatus::new(1, count, Bitmap::from_positions([131072]), count);
    let short = BearerStatus::new(2, count, Bitmap::default(), count);
    let mut pdu =
        encode(&Message::status(Xnap, UeIds::pair(Xnap, 1, 2), vec![long, short])).unwrap();
    let last_hfn = pdu.len() - 2;
    pdu[last_hfn] = 0xff;
    let error = decode(Xnap, &pdu).unwrap_err();
    assert!(error.field().ends_with("[1].pdcpStatusTransfer-DL.sn18.cOUNTValue.hFN"), "{error}");
    assert_eq!(error.offset(), Some(last_hfn));
}

#[test]
fn a_pdu_that_is_cut_short_or_runs_on_is_an_error() {
    for message in Protocol::ALL.into_iter().flat_map(messages) {
        let mut pdu = encode(&message).unwrap();
        for len in 0..pdu.len() {
            assert!(decode(message.protocol, &pdu[..len]).is_err());
        }
        let end = pdu.len();
        for extra in [&[1][..], &[0, 0, 1], &[1, 0]] {
            pdu.splice(end.., extra.iter().copied());
            assert_eq!(decode(message.protocol, &pdu).unwrap_err().offset(), Some(end));
        }
    }
}

#[test]
fn zero_octets_after_a_pdu_are_padding() {
    for message in Protocol::ALL.into_iter().flat_map(messages) {
        let pdu = encode(&message).unwrap();
        for zeros in [1, 3, 1000] {
            let padded = [pdu.clone(), vec![0; zeros]].concat();
            assert_eq!(decode(message.protocol, &padded), Ok(Some(message.clone())));
            assert_eq!(guess(&padded), guess(&pdu));
            assert!(!text::is_text(&padded));
        }
    }
}

#[test]
fn an_unreadable_container_costs_only_what_was_in_it() {
    let mut pdu = encode(&message(Ngap, Kind::Request)).unwrap();
    let container = pdu.windows(3).position(|ie| ie == [0, 101, 0]).unwrap();
    pdu[container + 5..][..8].fill(0xff);
    let decoded = decode(Ngap, &pdu).unwrap().unwrap();
    let session = &decoded.body.resources().unwrap().sessions[0];
    assert_eq!((session.uplink.unwrap().teid, &session.qos_flows[..]), (0x101, &[1, 9, 63][..]));
    assert!(session.bearers.is_empty() && session.forwarded_qos_flows.is_empty());
}

#[test]
fn guessing_tells_other_procedures_from_broken_and_ambiguous_pdus() {
    // NGAP's Downlink NAS Transport has the code and the first IE of X2AP's SN Status Transfer.
    let nas_transport = pdu(4, &[OLD, "0055 00 02 0002", "0026 00 02 01aa"]);
    assert_eq!(decode(Ngap, &nas_transport), Ok(None));
    assert_eq!(guess(&nas_transport), Ok(None));
    assert!(matches!(guess(&pdu(4, &[OLD, NEW])), Err(GuessError::Invalid(X2ap, _))));
    assert!(matches!(guess(&octets("deadbeef")), Err(GuessError::Malformed(_))));

    let ids = ["0049 40 02 0001", "004f 40 02 0002", "0000 40 02 0001", "0008 40 02 0002"];
    let both = pdu(2, &[&ids[..], &["0007 40 02 0000"]].concat());
    let error = guess(&both).unwrap_err().to_string();
    assert_eq!(error, "the PDU is valid as s1ap or xnap; name its protocol");
}

#[test]
fn what_a_protocol_cannot_say_is_refused() {
    let status = |protocol, sn_bits, position| {
        let count = Count::new(sn_bits, 0);
        let bearer = BearerStatus::new(1, count, Bitmap::from_positions([position]), count);
        Message::status(protocol, UeIds::pair(protocol, 1, 2), vec![bearer])
    };
    let counts = || vec![EarlyCount::new(1, Count::new(12, 0))];
    let early = |protocol, first| {
        let status = EarlyStatus { first, discard: counts() };
        Message::early_status(protocol, UeIds::pair(protocol, 1, 2), status)
    };
    for (message, fault) in [
        (status(Ngap, 15, 1), "ngap has no COUNT for 15-bit SNs"),
        (status(X2ap, 7, 1), "x2ap has no COUNT for 7-bit SNs"),
        (status(Xnap, 12, 2049), "the length 2049 is outside 1..2048"),
        (status(S1ap, 12, 4097), "the length 4097 is outside 4096..4096"),
        (status(X2ap, 12, 1).relayed(UeIds::pair(X2ap, 4096, 1)), "ue_ids.old: 4096 is above 4095"),
        (status(S1ap, 12, 1).relayed(UeIds::default()), "MME-UE-S1AP-ID: this is mandatory"),
        (Message::status(Xnap, UeIds::pair(Xnap, 1, 2), Vec::new()), "List: this is mandatory"),
        (early(Xnap, counts()), "not both"),
        (early(S1ap, Vec::new()), "EarlyStatusTransferList: this is mandatory"),
        (Message { body: Body::Notify, ..status(Ngap, 12, 1) }, "no Notify message named"),
        (
            Message {
                body: Body::Cancel(Cause { group: "nas", value: 0 }),
                ..message(X2ap, Kind::Cancel)
            },
            "Cause",
        ),
    ] {
        let error = encode(&message).unwrap_err().to_string();
        assert!(error.contains(fault), "{error}");
    }
    assert!(Message::new(X2ap, UeIds::default(), Body::Notify).is_err());
}
