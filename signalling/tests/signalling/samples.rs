//! The vectors and messages that the other tests use.

use std::net::{Ipv4Addr, Ipv6Addr};

use baton_signalling::*;
use serde_json::Value;

/// A PDU that pycrate encoded, and the JSON that it stands for.
pub(crate) struct Vector {
    pub(crate) name: String,
    pub(crate) protocol: Protocol,
    pub(crate) pdu: Vec<u8>,
    pub(crate) values: Value,
}

pub(crate) fn status_vectors() -> Vec<Vector> {
    parse(include_str!("../vectors/status_transfer.jsonl"))
}

pub(crate) fn handover_vectors() -> Vec<Vector> {
    parse(include_str!("../vectors/handover.jsonl"))
}

fn parse(lines: &str) -> Vec<Vector> {
    let vector = |line| {
        let mut values: Value = serde_json::from_str(line).unwrap();
        let [name, hex, _] = ["name", "hex", "checked_by"]
            .map(|key| values.as_object_mut().unwrap().remove(key).unwrap());
        Vector {
            name: name.as_str().unwrap().to_owned(),
            protocol: values["protocol"].as_str().unwrap().parse().unwrap(),
            pdu: hex::decode(hex.as_str().unwrap()).unwrap(),
            values,
        }
    };
    lines.lines().map(vector).collect()
}

fn endpoint(teid: u32) -> Option<Endpoint> {
    let ipv4 = (teid % 3 != 2).then_some(Ipv4Addr::new(192, 0, 2, 7));
    let ipv6 = (teid % 3 != 1).then_some(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 7));
    Some(Endpoint { ipv4, ipv6, teid })
}

/// A session with everything that the `kind` of message carries in `protocol`, and nothing else.
fn session(protocol: Protocol, kind: Kind) -> Session {
    let (lte, nr) = (protocol.is_lte(), !protocol.is_lte());
    let proposes = matches!(kind, Kind::Required | Kind::Request);
    let answers = matches!(kind, Kind::Acknowledge | Kind::Command);
    let has_downlink = kind == Kind::PathSwitch
        || (kind == Kind::Request && protocol == Protocol::Xnap)
        || (kind == Kind::Acknowledge && protocol.via_core());
    let flows = |wanted: bool, qfis: &[u8]| if nr && wanted { qfis.to_vec() } else { Vec::new() };
    let tunnel = |wanted: bool, teid| endpoint(teid).filter(|_| wanted);
    let bearer = Bearer {
        id: 5,
        qos_flows: flows(proposes, &[1, 9, 63]),
        dl_only_qos_flows: flows(proposes, &[9]),
        ul_only_qos_flows: flows(proposes, &[63]),
        daps_requested: proposes,
        dl_forwarding: tunnel(answers, 0x301),
        ul_forwarding: tunnel(answers, 0x302),
    };
    Session {
        id: 5,
        uplink: tunnel(matches!(kind, Kind::Request | Kind::PathSwitchAcknowledge), 0x101),
        downlink: tunnel(has_downlink, 0x102),
        qos_flows: flows(!matches!(kind, Kind::Command | Kind::PathSwitchAcknowledge), &[1, 9, 63]),
        forwarded_qos_flows: flows(proposes || answers, &[1, 9]),
        ul_proposed_qos_flows: flows(proposes, &[9]),
        not_admitted_qos_flows: flows(kind == Kind::Acknowledge, &[2]),
        dl_forwarding_proposed: lte && proposes,
        forwarding_not_possible: kind == Kind::Request && protocol.via_core(),
        dl_forwarding: tunnel(nr && answers, 0x303),
        ul_forwarding: tunnel(nr && answers, 0x304),
        bearers: if lte || proposes || answers { vec![bearer] } else { Vec::new() },
    }
}

fn resources(protocol: Protocol, kind: Kind) -> Resources {
    let refuses = matches!(kind, Kind::Acknowledge | Kind::Command | Kind::PathSwitchAcknowledge);
    let links = kind == if protocol.via_core() { Kind::PathSwitch } else { Kind::Request };
    Resources {
        sessions: vec![session(protocol, kind)],
        not_admitted: if refuses { vec![6, 7] } else { Vec::new() },
        core_ue_id: links.then_some(0xabcdef),
        full_config: (kind == Kind::Acknowledge && protocol == Protocol::Xnap).then_some(true),
        direct_forwarding: kind == Kind::Required,
    }
}

/// The ids 11 and 22, or the one of them that the sender of a `kind` of message knows.
fn ue_ids(protocol: Protocol, kind: Kind) -> UeIds {
    let both = UeIds::pair(protocol, 11, 22);
    let first = UeIds { new: None, enb: None, target: None, ran: None, ..both };
    match kind {
        Kind::Request | Kind::Failure => first,
        Kind::PreparationFailure if !protocol.via_core() => first,
        Kind::PathSwitch => UeIds { mme: None, amf: None, ..both },
        _ => both,
    }
}

/// One of each message that a protocol has, filled in as far as it can be.
pub(crate) fn messages(protocol: Protocol) -> Vec<Message> {
    let cause = Cause { group: "misc", value: 1 };
    let [ul, dl] = [Count::new(12, 3 << 12 | 100), Count::new(12, 4 << 12 | 4000)];
    let received = Bitmap::from_octets(vec![0xa0], if protocol.is_lte() { 4096 } else { 3 });
    let counts = || vec![EarlyCount::new(5, dl)];
    let first = if protocol == Protocol::S1ap { counts() } else { Vec::new() };
    let bodies = [
        Body::StatusTransfer(vec![BearerStatus::new(5, ul, received, dl)]),
        Body::EarlyStatus(EarlyStatus { first: counts(), discard: Vec::new() }),
        Body::EarlyStatus(EarlyStatus { first, discard: counts() }),
        Body::Required(resources(protocol, Kind::Required)),
        Body::Request(resources(protocol, Kind::Request)),
        Body::Acknowledge(resources(protocol, Kind::Acknowledge)),
        Body::Command(resources(protocol, Kind::Command)),
        Body::PreparationFailure(cause),
        Body::Failure(cause),
        Body::Cancel(Cause::unspecified(protocol)),
        Body::CancelAcknowledge,
        Body::ConditionalCancel(cause),
        Body::Success,
        Body::Notify,
        Body::PathSwitch(resources(protocol, Kind::PathSwitch)),
        Body::PathSwitchAcknowledge(resources(protocol, Kind::PathSwitchAcknowledge)),
        Body::PathSwitchFailure(protocol.is_lte().then_some(cause)),
        Body::UeContextRelease(protocol.via_core().then_some(Cause::SUCCESSFUL_HANDOVER)),
        Body::UeContextReleaseComplete,
    ];
    let message = |body: Body| Message::new(protocol, ue_ids(protocol, body.kind()), body).ok();
    let mut messages: Vec<_> = bodies.into_iter().filter_map(message).collect();
    let relayed = messages.iter().map(|message| message.clone().relayed(message.ue_ids));
    messages.extend(relayed.filter(Message::is_relayed).collect::<Vec<_>>());
    assert_eq!(messages.len(), if protocol.via_core() { 21 } else { 10 });
    messages
}
