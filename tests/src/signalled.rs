//! Handovers whose tables say next to nothing, and that `signal` learns from their PDUs.

use anyhow::Result;
use baton_lab::Leg::{
    self, CoreDown, CoreUp, ForwardDown, ForwardUp, RadioDown, RadioUp, Return, SessionDown,
};
use baton_lab::net::Network;
use baton_lab::wire::Gtpu;
use baton_lab::{Node, Plan, Ue};
use baton_signalling::{Bearer, Body, Cause, Endpoint, Protocol, Resources, Session, UeIds};
use serde_json::{Value, json};

use crate::support::forwarding::{expect_empty_maps, flows, mapped, message, relayed, tell};
use crate::support::{Flow, Rig, any_ue, plan, starting_at, status_pdu};

const PROTOCOLS: [Protocol; 4] = [Protocol::X2ap, Protocol::S1ap, Protocol::Xnap, Protocol::Ngap];

/// The id that is there first: the source's, or the core's.
fn first(ids: UeIds) -> UeIds {
    UeIds { new: None, enb: None, target: None, ran: None, ..ids }
}

/// The other one.
fn second(ids: UeIds) -> UeIds {
    UeIds { old: None, mme: None, source: None, amf: None, ..ids }
}

/// A document with no tunnels, and only these ids.
fn knowing(ids: UeIds, mut document: Value) -> Value {
    document["handover"]["ue_ids"] = json!(ids);
    document
}

/// The UE's session with all its flows and its mapping, and both ends of its tunnel to the core.
fn offered(rig: &Rig, ue: &Ue, node: &Node) -> Session {
    let id = ue.bearers[0].session;
    let qos_flows: Vec<_> = ue.bearers.iter().flat_map(|bearer| bearer.qfis.clone()).collect();
    let mapping =
        |own: &baton_lab::Bearer| Bearer { qos_flows: own.qfis.clone(), ..Bearer::new(own.id) };
    Session {
        id,
        uplink: Some(Endpoint::new(rig.core.address(), ue.teid(CoreUp, id))),
        downlink: Some(Endpoint::new(node.host.address(Network::Core), ue.teid(CoreDown, id))),
        forwarded_qos_flows: qos_flows.clone(),
        qos_flows,
        dl_forwarding_proposed: true,
        bearers: ue.bearers.iter().map(mapping).collect(),
        ..Session::default()
    }
}

/// The same as a target admits it, with both tunnels for its first bearer.
fn admitted(rig: &Rig, ue: &Ue, node: &Node) -> Session {
    let id = ue.bearers[0].id;
    let end = |leg: Leg| Some(Endpoint::new(node.host.address(Network::Peer), ue.teid(leg, id)));
    let bearer = Bearer {
        dl_forwarding: end(ForwardDown),
        ul_forwarding: end(ForwardUp),
        ..Bearer::new(id)
    };
    Session { bearers: vec![bearer], ..offered(rig, ue, node) }
}

fn resources(ue: &Ue, session: Session) -> Resources {
    Resources { core_ue_id: Some(ue.core_id()), ..vec![session].into() }
}

fn say(node: &Node, ue: &Ue, ids: UeIds, body: Body) -> Result<()> {
    tell(node, ue, &message(ue, ids, body)?)
}

/// Prepares by PDUs. With `late`, the target's document comes after the Handover Request, as it
/// does from a stack that is tapped, and has only the target's own id.
fn prepare(rig: &Rig, old: &Ue, late: bool) -> Result<()> {
    let (new, [source, target]) = (old.next(), [&rig.nodes[0], &rig.nodes[1]]);
    let (at_source, at_target) = (old.ids_as_source(), new.ids_as_target());
    let own = if old.protocol.via_core() { second(at_source) } else { first(at_source) };
    source.apply(&knowing(own, old.as_source(rig, rig.peer.address(), &[])))?;
    let (offer, answer) =
        (resources(old, offered(rig, old, source)), resources(old, admitted(rig, &new, target)));
    let request = message(old, first(at_target), Body::Request(offer.clone()))?;
    match old.protocol.via_core() {
        true => say(source, old, at_source, Body::Required(offer))?,
        false => tell(source, old, &request)?,
    }

    let mut document = new.as_target(rig, &[]);
    document["sessions"][0]["core"] =
        json!({ "local_teid": old.number, "peer": rig.peer.address(), "peer_teid": 1 });
    if late {
        assert_eq!(target.signal(old.protocol, &request)?["result"], "ignored");
        target.apply(&knowing(second(at_target), document))?;
    } else {
        target.apply(&knowing(first(at_target), document))?;
        tell(target, old, &request)?;
    }
    say(target, old, at_target, Body::Acknowledge(answer.clone()))?;
    let body =
        if old.protocol.via_core() { Body::Command(answer) } else { Body::Acknowledge(answer) };
    say(source, old, at_source, body)
}

/// TS 36.413 8.4.4, TS 38.413 8.4.4. The core takes the chance to give the UE another id.
fn switch_path(rig: &Rig, ue: &Ue, uplink_teid: u32) -> Result<()> {
    let (target, protocol) =
        (&rig.nodes[1], if ue.protocol.is_lte() { Protocol::S1ap } else { Protocol::Ngap });
    let toward_core = Ue { protocol, ..ue.clone() };
    let (ids, mut session) =
        (UeIds::pair(protocol, 90_000, ue.node_id()), offered(rig, ue, target));
    say(target, &toward_core, second(ids), Body::PathSwitch(resources(ue, session.clone())))?;
    session.uplink = Some(Endpoint::new(rig.core.address(), uplink_teid));
    say(target, &toward_core, ids, Body::PathSwitchAcknowledge(vec![session].into()))
}

/// TS 36.423 8.2, TS 36.413 8.4, TS 38.423 8.2, TS 38.413 8.4.
#[test]
fn pdus_alone_complete_a_handover_in_every_protocol() -> Result<()> {
    let rig = Rig::with(&Plan { nodes: 2, ..plan() })?;
    let [source, target] = [&rig.nodes[0], &rig.nodes[1]];
    let cases = PROTOCOLS.into_iter().flat_map(|protocol| [(protocol, false), (protocol, true)]);
    for (number, (protocol, late)) in (1..).zip(cases) {
        let old = starting_at(30, Ue { number, ..Ue::new(protocol, 18) });
        let (new, flow, far) = (old.next(), Flow::of(&old), Flow::of(&old.next()));
        prepare(&rig, &old, late)?;
        rig.send([flow.numbered(RadioUp, 31)])?;
        tell(
            target,
            &new,
            &relayed(&new, &rig.freeze_and_hand_back(&old, &[flow.numbered(Return, 29)])?)?,
        )?;
        rig.radio.send_all(target, [far.numbered(RadioUp, 30)])?;
        rig.expect(far.plains(CoreUp, 30..32))?;

        let mut uplink = far.plain(CoreUp, 32);
        let cause = protocol.via_core().then_some(Cause::SUCCESSFUL_HANDOVER);
        if protocol.via_core() {
            say(target, &new, new.ids_as_target(), Body::Notify)?;
        } else {
            uplink.teid += 1;
            switch_path(&rig, &new, uplink.teid)?;
        }
        say(source, &old, old.ids_as_source(), Body::UeContextRelease(cause))?;
        rig.core.send_all(target, [far.plain(CoreDown, 31)])?;
        rig.send([flow.plain(CoreDown, 30), flow.marker(CoreDown)])?;
        rig.expect(far.sdus(RadioDown, 29..32))?;
        rig.radio.send_all(target, [far.numbered(RadioUp, 32)])?;
        rig.expect([uplink])?;
    }
    rig.expect_settled(&[])?;
    expect_empty_maps(source)
}

/// TS 38.423 8.2.1.2, TS 38.413 9.3.4.10. Of flows 2 and 3, which have no DRB tunnel, 2 is accepted.
#[test]
fn the_source_learns_which_flows_were_accepted() -> Result<()> {
    let rig = Rig::new()?;
    for (number, protocol) in [(1, Protocol::Xnap), (2, Protocol::Ngap)] {
        let ue = Ue { number, protocol, ..mapped(&[&[1], &[2, 3]]) };
        rig.source_with(&ue, &[])?;
        let ([one, two, three], [far_one, far_two]) =
            (flows(&ue, [1, 2, 3]), flows(&ue.next(), [1, 2]));
        let end = |teid| Some(Endpoint::new(rig.peer.address(), teid));
        let answer = vec![Session {
            forwarded_qos_flows: vec![1, 2],
            dl_forwarding: end(far_two.teid(SessionDown)),
            bearers: vec![Bearer {
                dl_forwarding: end(far_one.teid(ForwardDown)),
                ..Bearer::new(1)
            }],
            ..offered(&rig, &ue, rig.node())
        }];
        let body = if protocol.via_core() {
            Body::Command(answer.into())
        } else {
            Body::Acknowledge(answer.into())
        };
        say(rig.node(), &ue, ue.ids_as_source(), body)?;
        rig.freeze_and_hand_back(&ue, &[])?;
        rig.send([&one, &two, &three].map(|flow| flow.plain(CoreDown, 0)))?;
        rig.expect_by_tunnel([far_one.plain(ForwardDown, 0), far_two.plain(SessionDown, 0)])?;
    }
    rig.expect_settled(&[("not_forwarded", 2)])
}

/// TS 38.423 8.2.1.2, TS 38.300 9.2.3.2.2. The source has flow 2 on DRB 1, and the target on DRB 2.
/// A UE that is configured anew has no old mapping, and sends no SDAP End-Marker.
#[test]
fn the_target_learns_the_mapping_of_the_source_and_full_configuration() -> Result<()> {
    let rig = Rig::new()?;
    for (number, protocol, full) in
        [(1, Protocol::Xnap, false), (2, Protocol::Ngap, false), (3, Protocol::Xnap, true)]
    {
        let old = Ue { number, protocol, ..mapped(&[&[1, 2], &[3]]) };
        let ue = Ue { number, protocol, ..mapped(&[&[1], &[2, 3]]) }.next();
        let (node, ids, two) = (rig.node(), ue.ids_as_target(), Flow::with_qfi(&ue, 2));
        node.apply(&knowing(first(ids), ue.as_target(&rig, &[])))?;
        say(node, &ue, first(ids), Body::Request(resources(&ue, offered(&rig, &old, node))))?;
        let session = Session { bearers: Vec::new(), ..offered(&rig, &ue, node) };
        let answer = Resources { full_config: full.then_some(true), ..vec![session].into() };
        say(node, &ue, ids, Body::Acknowledge(answer))?;

        let status = node.signal(protocol, &status_pdu(&ue, 80, 0, &[])?)?;
        assert_eq!(status["result"] == "ignored", full, "{status}");
        let next = if full { 0 } else { 80 };
        rig.send([two.numbered(RadioUp, 0), two.plain(CoreDown, next)])?;
        rig.expect([two.numbered(RadioDown, next)])?;
        if !full {
            rig.expect_silence()?;
            rig.send([Gtpu::data(ue.teid(RadioUp, 1), [2]).with_sn(0, 18)])?;
        }
        rig.expect([two.plain(CoreUp, 0)])?;
    }
    rig.expect_settled(&[])
}

/// TS 38.423 9.2.1.15. The source has only the downlink of flow 2 on DRB 1, so the UE has no
/// reason to send an SDAP End-Marker there. The uplink of flow 3 does move, to DRB 2.
#[test]
fn only_a_flow_whose_uplink_moves_waits_for_an_sdap_end_marker() -> Result<()> {
    let rig = Rig::new()?;
    let (old, ue) = (mapped(&[&[1, 2, 3], &[2, 3]]), mapped(&[&[1], &[2, 3]]).next());
    let (node, ids, [two, three]) = (rig.node(), ue.ids_as_target(), flows(&ue, [2, 3]));
    let mut offer = offered(&rig, &old, node);
    (offer.qos_flows, offer.forwarded_qos_flows) = (vec![1, 2, 3], vec![1]);
    for (bearer, (dl, ul)) in offer.bearers.iter_mut().zip([(2, 3), (3, 2)]) {
        (bearer.dl_only_qos_flows, bearer.ul_only_qos_flows) = (vec![dl], vec![ul]);
    }
    let mut document = knowing(ids, ue.as_target(&rig, &[]));
    document["handover"]["end_marker_timeout_ms"] = 60_000.into();
    node.apply(&document)?;
    say(node, &ue, first(ids), Body::Request(resources(&ue, offer)))?;
    rig.status(&ue, 0, 0, &[])?;

    rig.send([three.numbered(RadioUp, 0), two.numbered(RadioUp, 1)])?;
    rig.expect([two.plain(CoreUp, 1)])?;
    rig.expect_silence()?;
    rig.send([Gtpu::data(ue.teid(RadioUp, 1), [3]).with_sn(0, 18)])?;
    rig.expect([three.plain(CoreUp, 0)])?;
    rig.expect_settled(&[])
}

/// A core that answers with its own uplink endpoint would get the UE's downlink back.
#[test]
fn the_uplink_endpoint_is_refused_as_a_forwarding_tunnel() -> Result<()> {
    let (rig, ue) = (Rig::new()?, Ue::new(Protocol::Ngap, 18));
    rig.node().apply(&ue.as_source(&rig, rig.peer.address(), &[]))?;
    let session = Session { bearers: Vec::new(), ..offered(&rig, &ue, rig.node()) };
    let command = Body::Command(vec![Session { dl_forwarding: session.uplink, ..session }].into());
    let refusal = rig.node().signal(ue.protocol, &message(&ue, ue.ids_as_source(), command)?);
    assert!(format!("{:#}", refusal.unwrap_err()).contains("the uplink endpoint of session 1"));
    assert_eq!(rig.node().show(&ue)?["handovers"][0]["tunnels"], json!([]));
    Ok(())
}

/// TS 36.423 8.2.1.3 and 8.2.4, TS 36.413 8.4.1.3, 8.4.2.3 and 8.4.5, and their like in NR.
#[test]
fn a_cancel_or_a_failure_leaves_the_source_serving_and_the_target_empty() -> Result<()> {
    let rig = Rig::with(&Plan { nodes: 2, ..plan() })?;
    let [source, target] = [&rig.nodes[0], &rig.nodes[1]];
    let cases = PROTOCOLS.into_iter().flat_map(|protocol| [(protocol, false), (protocol, true)]);
    for (number, (protocol, failed)) in (1..).zip(cases) {
        let ue = Ue { number, ..Ue::new(protocol, 12) };
        prepare(&rig, &ue, false)?;
        let (cause, ids) = (Cause::unspecified(protocol), ue.next().ids_as_target());
        let (at_source, at_target) = match (protocol.via_core(), failed) {
            (false, false) => (Body::Cancel(cause), Body::Cancel(cause)),
            (false, true) => (Body::PreparationFailure(cause), Body::PreparationFailure(cause)),
            (true, false) => (Body::Cancel(cause), Body::UeContextRelease(Some(cause))),
            (true, true) => (Body::PreparationFailure(cause), Body::Failure(cause)),
        };
        say(
            source,
            &ue,
            if protocol.via_core() { ue.ids_as_source() } else { first(ids) },
            at_source,
        )?;
        say(target, &ue, first(ids), at_target)?;
        assert_eq!(source.show(&ue)?["state"], "serving", "{protocol}");
        let flow = Flow::of(&ue);
        rig.send([flow.plain(CoreDown, 0)])?;
        rig.expect([flow.numbered(RadioDown, 0)])?;
    }
    expect_empty_maps(target)
}

/// `baton signal` for an XnAP PDU, with more options.
fn signal(rig: &Rig, pdu: &[u8], options: &[&str]) -> Result<Value> {
    let pdu = hex::encode(pdu);
    rig.node()
        .cli(&[&["signal", "--json", "--protocol", "xnap", &pdu][..], options].concat())?
        .json()
}

/// TS 38.401 6.2.1: an id holds within one association.
#[test]
fn two_peers_may_use_the_same_ids() -> Result<()> {
    let rig = Rig::new()?;
    let ues = [1, 2].map(|number| Ue { number, ..any_ue() }.next());
    let peers = ["198.51.100.1", "2001:db8::2"];
    for (ue, peer) in ues.iter().zip(peers) {
        let mut document = knowing(ues[0].ids_as_target(), ue.as_target(&rig, &[]));
        document["handover"]["peer"] = json!(peer);
        rig.node().apply(&document)?;
    }
    let status = |count| status_pdu(&ues[0], count, 0, &[]);
    assert!(signal(&rig, &status(9)?, &[])?["reason"].as_str().unwrap().contains("--peer"));
    assert_eq!(signal(&rig, &status(9)?, &["--peer", "198.51.100.3"])?["result"], "ignored");
    for (index, count) in [(1, 200), (0, 100)] {
        assert_eq!(
            signal(&rig, &status(count)?, &["--peer", peers[index]])?["ue"],
            ues[index].name()
        );
        let flow = Flow::of(&ues[index]);
        rig.send([flow.plain(CoreDown, count)])?;
        rig.expect([flow.numbered(RadioDown, count)])?;
    }
    Ok(())
}

/// Each node picks its own ids, so a handover to a peer and one from it can have the same source id.
#[test]
fn the_direction_tells_a_handover_to_a_peer_from_one_from_it() -> Result<()> {
    let rig = Rig::new()?;
    let (leaving, coming) = (any_ue(), Ue { number: 2, ..any_ue() }.next());
    let id = first(leaving.ids_as_source());
    rig.node().apply(&knowing(id, leaving.as_source(&rig, rig.peer.address(), &[])))?;
    rig.node().apply(&knowing(id, coming.as_target(&rig, &[])))?;
    let cancel = message(&leaving, id, Body::Cancel(Cause::unspecified(Protocol::Xnap)))?;
    assert_eq!(signal(&rig, &cancel, &["--direction", "received"])?["ue"], "ue2");
    assert_eq!(rig.node().show(&leaving)?["state"], "source-prepared");
    assert_eq!(signal(&rig, &cancel, &["--direction", "sent"])?["ue"], "ue1");
    assert_eq!(rig.node().show(&leaving)?["state"], "serving");
    Ok(())
}

/// A source gives its id to another UE once the first has left it.
#[test]
fn a_ue_that_has_arrived_is_not_mistaken_for_the_next_one_with_its_source_id() -> Result<()> {
    let rig = Rig::new()?;
    let (ue, other) = (any_ue().next(), Ue { number: 2, ..any_ue() });
    rig.target_with(&ue, &[])?;
    rig.status(&ue, 0, 0, &[])?;
    let request = Body::Request(resources(&other, offered(&rig, &other, rig.node())));
    for body in [request, Body::Cancel(Cause::unspecified(ue.protocol))] {
        let reply =
            rig.node().signal(ue.protocol, &message(&ue, first(ue.ids_as_target()), body)?)?;
        assert_eq!(reply["result"], "ignored", "{reply}");
    }
    let flow = Flow::of(&ue);
    rig.send([flow.numbered(RadioUp, 0)])?;
    rig.expect([flow.plain(CoreUp, 0)])
}
