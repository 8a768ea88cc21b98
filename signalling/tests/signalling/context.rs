//! The messages that give a UE its tunnels, and the Error Indication.

use baton_signalling::context::{self, Body, Message};
use baton_signalling::{Cause, Endpoint, Protocol, Session, UeIds, transparent_container};

use crate::samples;
use crate::wireshark::{capture, dissect};

const FROM_CORE: [(Protocol, &str); 7] = [
    (Protocol::S1ap, "InitialContextSetupRequest"),
    (Protocol::S1ap, "E-RABSetupRequest"),
    (Protocol::S1ap, "E-RABModifyRequest"),
    (Protocol::Ngap, "InitialContextSetupRequest"),
    (Protocol::Ngap, "PDUSessionResourceSetupRequest"),
    (Protocol::Ngap, "PDUSessionResourceModifyRequest"),
    (Protocol::Ngap, "PDUSessionResourceModifyConfirm"),
];
const FROM_STATION: [(Protocol, &str); 7] = [
    (Protocol::S1ap, "InitialContextSetupResponse"),
    (Protocol::S1ap, "E-RABSetupResponse"),
    (Protocol::S1ap, "E-RABModificationIndication"),
    (Protocol::Ngap, "InitialContextSetupResponse"),
    (Protocol::Ngap, "PDUSessionResourceSetupResponse"),
    (Protocol::Ngap, "PDUSessionResourceModifyResponse"),
    (Protocol::Ngap, "PDUSessionResourceModifyIndication"),
];

fn messages(protocol: Protocol) -> Vec<Message> {
    let sessions = Vec::from_iter([5, 6].map(|id| Session {
        id,
        uplink: Some(Endpoint::new([192, 0, 2, 1], 0x900 + u32::from(id))),
        downlink: Some(Endpoint::new([192, 0, 2, 11], 0x100 + u32::from(id))),
        qos_flows: vec![1],
        ..Session::default()
    }));
    let ue_ids = UeIds::pair(protocol, 11, 22);
    let named = |names: [(Protocol, &'static str); 7], body: Body| {
        let names = names.into_iter().filter(move |name| name.0 == protocol);
        names.map(move |(_, name)| Message { protocol, name, ue_ids, body: body.clone() })
    };
    let error = Body::ErrorIndication(Some(Cause { group: "protocol", value: 4 }));
    named(FROM_CORE, Body::FromCore(sessions.clone()))
        .chain(named(FROM_STATION, Body::FromStation(sessions)))
        .chain([Message { protocol, name: "ErrorIndication", ue_ids, body: error }])
        .collect()
}

/// The end of each session's tunnel that the sender owns.
fn ends(body: &Body) -> Vec<(u8, Endpoint)> {
    match body {
        Body::FromCore(all) => all.iter().map(|one| (one.id, one.uplink.unwrap())).collect(),
        Body::FromStation(all) => all.iter().map(|one| (one.id, one.downlink.unwrap())).collect(),
        Body::ErrorIndication(_) => Vec::new(),
    }
}

#[test]
fn we_and_tshark_read_the_same_ids_and_tunnels() {
    for protocol in Protocol::ALL {
        let messages = messages(protocol);
        let pdus = Vec::from_iter(messages.iter().map(|sent| context::encode(sent).unwrap()));
        let frames = dissect(&capture(protocol.name(), pdus.iter().cloned()));
        assert_eq!(frames.len(), messages.len());
        for ((sent, pdu), frame) in messages.iter().zip(&pdus).zip(&frames) {
            let read = context::decode(protocol, pdu).unwrap().unwrap();
            assert_eq!((read.name, read.ue_ids), (sent.name, sent.ue_ids));
            assert_eq!(ends(&read.body), ends(&sent.body), "{}", sent.name);
            assert_eq!(baton_signalling::decode(protocol, pdu), Ok(None));

            let mut expected = vec![format!(" {}\n", sent.name), "ID: 11\n".into()];
            expected.extend(ends(&sent.body).iter().map(|end| format!(": {:08x}\n", end.1.teid)));
            if let Body::ErrorIndication(_) = sent.body {
                assert_eq!(read.body, sent.body);
                expected.push("semantic-error".into());
            }
            assert!(expected.iter().all(|text| frame.contains(text)), "{expected:?}:\n{frame}");
            assert!(!frame.contains("Malformed"), "{frame}");
        }
    }
}

#[test]
fn a_container_is_the_same_on_both_sides_of_the_core() {
    for protocol in [Protocol::S1ap, Protocol::Ngap] {
        let of = |name| {
            let message = samples::messages(protocol).into_iter().find(|m| m.name == name);
            transparent_container(protocol, &baton_signalling::encode(&message.unwrap()).unwrap())
        };
        let [asked, answered] = ["HandoverRequired", "HandoverRequestAcknowledge"].map(of);
        assert!(asked.is_some() && answered.is_some() && asked != answered);
        assert_eq!([of("HandoverRequest"), of("HandoverCommand")], [asked, answered]);
        assert_eq!(of("HandoverNotify"), None);
    }
}
