//! `signal` on PDUs that other encoders have made.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use baton_lab::Leg::{CoreDown, RadioDown};
use baton_lab::wire::Gtpu;
use baton_lab::{Bearer, Plan, Ue};
use baton_signalling::{Body, Protocol, decode};
use serde_json::{Value, json};

use crate::support::forwarding::expect_empty_maps;
use crate::support::{Flow, Rig, corpus, plan};

const VECTORS: &str = include_str!("../../signalling/tests/vectors/handover.jsonl");

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn small(value: &Value) -> u8 {
    value.as_u64().unwrap().try_into().unwrap()
}

/// The UE that a Handover Request describes. Flows that it maps to no DRB get a spare one.
fn ue_in(request: &Value) -> Result<Ue> {
    let mut bearers = Vec::from_iter(
        list(&request["erabs"]).iter().map(|erab| Bearer::erab(small(&erab["id"]), 12)),
    );
    let drbs = || list(&request["sessions"]).iter().flat_map(|session| list(&session["drbs"]));
    let mut spare = (1..=32).filter(|id| drbs().all(|drb| drb["id"] != *id));
    for session in list(&request["sessions"]) {
        let flows = |of: &Value| Vec::from_iter(list(&of["qos_flows"]).iter().map(small));
        let mut mapping = Vec::from_iter(
            list(&session["drbs"]).iter().map(|drb| (small(&drb["id"]), flows(drb))),
        );
        let mut rest = flows(session);
        rest.retain(|qfi| mapping.iter().all(|(_, qfis)| !qfis.contains(qfi)));
        mapping.extend((!rest.is_empty()).then(|| (spare.next().unwrap(), rest)));
        let session = small(&session["id"]);
        bearers.extend(
            mapping.iter().map(|(id, qfis)| Bearer { session, ..Bearer::drb(*id, qfis, 12) }),
        );
    }
    Ok(Ue { bearers, ..Ue::new(serde_json::from_value(request["protocol"].clone())?, 12) })
}

/// The tunnels that an answer gives, by TEID: direction, kind, id and address. A session's
/// downlink tunnel counts only if an accepted flow is left for it, as those are that a DRB has
/// only the uplink of.
fn tunnels_in(answer: &Value, ue: &Ue, uplink_only: &[(u8, u8)]) -> BTreeMap<u64, Value> {
    let mut owners =
        Vec::from_iter(list(&answer["erabs"]).iter().map(|erab| ("bearer", erab, true)));
    for session in list(&answer["sessions"]) {
        let drbs = list(&session["drbs"]);
        let has_own = |qfi: &Value| {
            let bearer = ue
                .bearers_of(small(&session["id"]))
                .find(|own| own.qfis.contains(&small(qfi)))
                .unwrap();
            drbs.iter().any(|drb| drb["id"] == bearer.id && !drb["dl_forwarding"].is_null())
                && !uplink_only.contains(&(bearer.id, small(qfi)))
        };
        owners.push((
            "session",
            session,
            !list(&session["forwarded_qos_flows"]).iter().all(has_own),
        ));
        let has_downlink = |drb: &Value| {
            let bearer = ue.bearers.iter().find(|own| drb["id"] == own.id).unwrap();
            let accepted = list(&session["forwarded_qos_flows"]).iter();
            let own = Vec::from_iter(accepted.filter(|qfi| bearer.qfis.contains(&small(qfi))));
            own.is_empty() || own.into_iter().any(has_own)
        };
        owners.extend(drbs.iter().map(|drb| ("bearer", drb, has_downlink(drb))));
    }
    let mut tunnels = BTreeMap::new();
    for (kind, owner, has_downlink) in owners {
        for direction in ["ul", "dl"].into_iter().take(1 + usize::from(has_downlink)) {
            let end = &owner[format!("{direction}_forwarding")];
            let address = end.get("ipv4").or(end.get("ipv6"));
            tunnels.extend(
                end["teid"]
                    .as_u64()
                    .map(|teid| (teid, json!([direction, kind, owner["id"], address]))),
            );
        }
    }
    tunnels
}

/// The DRBs and flows to which a Handover Request gives the mapping indication UL.
fn uplink_only(request: &Value, ue: &Ue) -> Result<Vec<(u8, u8)>> {
    let message = decode(ue.protocol, &hex::decode(request["hex"].as_str().unwrap())?)?;
    let Some(Body::Request(resources)) = message.map(|message| message.body) else {
        panic!("{request} is no request")
    };
    let drbs = resources.sessions.iter().flat_map(|session| &session.bearers);
    Ok(drbs.flat_map(|drb| drb.ul_only_qos_flows.iter().map(|qfi| (drb.id, *qfi))).collect())
}

/// Applies a document whose table has only these ids, and gives it the messages in turn. Returns
/// what the UE then looks like.
fn play(rig: &Rig, mut document: Value, ids: &Value, messages: &[&Value]) -> Result<Value> {
    document["handover"]["ue_ids"] = ids.clone();
    rig.node().apply(&document)?;
    for message in messages {
        let reply = rig.node().call("POST", "/v1/signal", message)?;
        assert_eq!(reply["result"], "applied", "{}: {reply}", message["name"]);
    }
    rig.node().call("GET", "/v1/ues/ue1", &Value::Null)
}

#[test]
fn both_sides_learn_the_ids_tunnels_and_endpoints_of_every_vector() -> Result<()> {
    let config = "[limits]\nues = 4\nbearers = 256\npaths = 1024\npool_mib = 1\n".into();
    let rig = Rig::with(&Plan { config, ..plan() })?;
    let vectors: Vec<Value> =
        VECTORS.lines().map(serde_json::from_str).collect::<Result<_, _>>()?;
    let requests =
        Vec::from_iter(vectors.iter().filter(|vector| vector["message"] == "HandoverRequest"));
    assert_eq!(requests.len(), 24);
    for request in requests {
        let (name, ue) = (request["name"].as_str().unwrap(), ue_in(request)?);
        let sibling = |message| {
            vectors.iter().find(|vector| vector["name"] == name.replace("HandoverRequest", message))
        };
        let acknowledge = sibling("HandoverRequestAcknowledge").unwrap();
        let (opening, answer) = (
            sibling("HandoverRequired").unwrap_or(request),
            sibling("HandoverCommand").unwrap_or(acknowledge),
        );

        let document = ue.as_source(&rig, rig.peer.address(), &[]);
        let handover =
            &play(&rig, document, &opening["ue_ids"], &[opening, answer])?["handovers"][0];
        let learned = list(&handover["tunnels"]).iter().map(|tunnel| {
            let kind = if tunnel["bearer"].is_null() { "session" } else { "bearer" };
            (
                tunnel["peer_teid"].as_u64().unwrap(),
                json!([tunnel["direction"], kind, tunnel[kind], tunnel["peer"]]),
            )
        });
        assert_eq!(BTreeMap::from_iter(learned), tunnels_in(answer, &ue, &[]), "{name}");
        assert_eq!(handover["ue_ids"], answer["ue_ids"], "{name}");
        let release = sibling("UEContextRelease").or(sibling("UEContextReleaseCommand")).unwrap();
        assert_eq!(rig.node().call("POST", "/v1/signal", release)?["result"], "applied", "{name}");

        let view =
            play(&rig, ue.as_target(&rig, &[]), &request["ue_ids"], &[request, acknowledge])?;
        let teids = list(&view["handovers"][0]["tunnels"])
            .iter()
            .filter_map(|tunnel| tunnel["local_teid"].as_u64());
        assert_eq!(
            BTreeSet::from_iter(teids),
            BTreeSet::from_iter(
                tunnels_in(acknowledge, &ue, &uplink_only(request, &ue)?).into_keys()
            ),
            "{name}"
        );
        for asked in list(&request["erabs"]).iter().chain(list(&request["sessions"])) {
            let own = list(&view["sessions"]).iter().find(|own| own["id"] == asked["id"]).unwrap();
            assert_eq!(own["core"]["peer_teid"], asked["uplink"]["teid"], "{name}");
        }
        let end = if ue.protocol.via_core() { release } else { sibling("HandoverCancel").unwrap() };
        assert_eq!(rig.node().call("POST", "/v1/signal", end)?["result"], "applied", "{name}");
    }
    expect_empty_maps(rig.node())
}

/// Gives the node one of free5GC's test messages, which it must act on.
fn free5gc(rig: &Rig, message: &str) -> Result<()> {
    let path =
        corpus(&format!("ngap-{message}-free5gc.hex")).expect("the caller has seen the corpus");
    let reply = rig
        .node()
        .cli_with_input(&["signal", "--json", "--protocol", "ngap", "-"], std::fs::read(path)?)?
        .json()?;
    assert_eq!(reply["result"], "applied", "{message}: {reply}");
    Ok(())
}

fn ngap_ue(session: u8, qfi: u8) -> Ue {
    Ue {
        bearers: vec![Bearer { session, ..Bearer::drb(1, &[qfi], 12) }],
        ..Ue::new(Protocol::Ngap, 12)
    }
}

/// These targets give a forwarding tunnel and mark no flow as accepted, and one of them gives the
/// TEID of its NG-U tunnel for it. The core has the source forward all the same.
#[test]
fn the_n2_handovers_of_free5gc_are_followed() -> Result<()> {
    if corpus("").is_none() {
        return Ok(());
    }
    let rig = Rig::new()?;
    for (set, session, qfi, at_source, at_target, forwarding_teid) in
        [(1, 5, 9, 1u64, 2u64, 1), (2, 10, 1, 910_057_611_806, 887_252_622_092, 2)]
    {
        let ue = ngap_ue(session, qfi);
        play(&rig, ue.as_source(&rig, rig.peer.address(), &[]), &json!({ "amf": at_source }), &[])?;
        free5gc(&rig, &format!("handover-required-{set}"))?;
        free5gc(&rig, &format!("handover-command-{set}"))?;
        let tunnel = &rig.node().show(&ue)?["handovers"][0]["tunnels"][0];
        assert_eq!(
            json!([tunnel["session"], tunnel["qfis"], tunnel["peer_teid"]]),
            json!([session, [qfi], forwarding_teid])
        );
        rig.node().release(&ue)?;

        let mut document = ue.as_target(&rig, &[]);
        document["sessions"][0]["bearers"][0]["mode"] = json!("um");
        play(&rig, document, &json!({ "amf": at_target }), &[])?;
        free5gc(&rig, &format!("handover-request-{set}"))?;
        free5gc(&rig, &format!("handover-request-acknowledge-{set}"))?;
        let flow = Flow::of(&ue);
        let on = |teid, number| Gtpu { teid, ..flow.plain(CoreDown, number) };
        rig.core.send_all(
            rig.node(),
            [on(forwarding_teid, 0), Gtpu::end_marker(forwarding_teid), on(1, 1)],
        )?;
        rig.expect(flow.sdus(RadioDown, 0..2))?;
        rig.node().release(&ue)?;
    }

    let ue = ngap_ue(10, 1);
    play(&rig, ue.as_target(&rig, &[]), &json!({ "amf": 1_014_734_679_650u64 }), &[])?;
    free5gc(&rig, "path-switch-request-2")?;
    free5gc(&rig, "path-switch-request-acknowledge-2")?;
    let core = json!({ "local_teid": 2, "peer": "172.16.31.61", "peer_teid": 2_465_681_951u32 });
    assert_eq!(rig.node().show(&ue)?["sessions"][0]["core"], core);
    Ok(())
}
