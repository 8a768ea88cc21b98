//! The target's decision on what is forwarded, and through which tunnels.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, RadioDown, RadioUp, Return};
use baton_lab::net::Network;
use baton_lab::wire::Gtpu;
use baton_lab::{Bearer, Plan, Ue};
use baton_signalling::Protocol;
use serde_json::{Value, json};

use crate::support::forwarding::{flows, mapped, set_on_bearers, tell};
use crate::support::{Flow, Rig, plan, starting_at};

/// The target's mapping, the flows proposed for downlink and for uplink, a change to the request,
/// and the tunnels that must come of it.
type Case<'a> = (&'a [&'a [u8]], &'a [u8], &'a [u8], fn(&mut Value), &'a [&'a str]);

/// An admission's tunnels in words, sorted.
fn tunnels(admission: &Value) -> Vec<String> {
    let describe = |tunnel: &Value| {
        let owner = if tunnel["bearer"].is_null() { "session" } else { "bearer" };
        let qfis = tunnel.get("qfis").map(|qfis| format!(" {qfis}")).unwrap_or_default();
        format!("{} {owner} {}{qfis}", tunnel["direction"].as_str().unwrap(), tunnel[owner])
    };
    let mut all: Vec<_> = admission["tunnels"].as_array().unwrap().iter().map(describe).collect();
    all.sort();
    all
}

/// TS 38.300 9.2.3.2.3. The source has flows 1 and 2 on DRB 1, and flow 3 on DRB 2.
#[test]
fn a_drb_gets_a_downlink_tunnel_only_if_lossless_mapped_alike_and_wholly_accepted() -> Result<()> {
    let rig = Rig::new()?;
    let same: &[&[u8]] = &[&[2, 1], &[3]];
    let keep: fn(&mut Value) = |_| ();
    let lossy: fn(&mut Value) = |request| request["lossless"] = json!(false);
    let full: fn(&mut Value) =
        |request| request["document"]["handover"]["full_config"] = json!(true);
    let um: fn(&mut Value) =
        |request| set_on_bearers(&mut request["document"], "mode", &json!("um"));
    let (all, none): (&[u8], &[u8]) = (&[1, 2, 3], &[]);
    let cases: [Case; 10] = [
        (same, all, none, keep, &["dl bearer 1 [2,1]", "dl bearer 2 [3]"]),
        (same, &[1, 3], none, keep, &["dl bearer 2 [3]", "dl session 1 [1]"]),
        (same, none, none, keep, &[]),
        (same, none, &[3], keep, &["ul bearer 2", "ul session 1"]),
        (&[&[1], &[2, 3]], all, none, keep, &["dl session 1 [1,2,3]"]),
        (&[&[1], &[3]], all, none, keep, &["dl bearer 2 [3]", "dl session 1 [1]"]),
        (&[&[3], &[1, 2]], all, none, keep, &["dl session 1 [1,2,3]"]),
        (same, all, all, lossy, &["dl session 1 [1,2,3]"]),
        (same, all, all, full, &["dl session 1 [1,2,3]"]),
        (same, all, all, um, &["dl session 1 [1,2,3]"]),
    ];
    for (number, (mapping, dl, ul, vary, expected)) in (1..).zip(cases) {
        let ue = Ue { number, ..mapped(mapping) }.next();
        let bearers = json!([{ "id": 1, "qfis": [1, 2] }, { "id": 2, "qfis": [3] }]);
        let session = json!({ "id": 1, "dl_qfis": dl, "ul_qfis": ul, "bearers": bearers });
        let mut request =
            json!({ "document": ue.as_target(&rig, &[]), "proposal": { "sessions": [session] } });
        vary(&mut request);
        let admission = rig.node().call("POST", "/v1/admit", &request)?;
        assert_eq!(tunnels(&admission), expected, "case {number}");
        let accepted: Vec<_> = dl.iter().filter(|qfi| mapping.concat().contains(qfi)).collect();
        assert_eq!(admission["sessions"][0]["accepted_qfis"], json!(accepted), "case {number}");
        assert_eq!(tunnels(&rig.node().show(&ue)?["handovers"][0]), expected, "case {number}");
        assert_eq!(rig.node().call("POST", "/v1/admit", &request)?, admission, "asked again");
    }
    Ok(())
}

/// TS 36.423 8.2.1.2.
#[test]
fn an_erab_gets_the_tunnels_that_were_proposed_or_is_not_admitted() -> Result<()> {
    let rig = Rig::new()?;
    let bearers = [5, 6, 7].map(|id| Bearer::erab(id, 12)).into();
    let ue = Ue { bearers, ..Ue::new(Protocol::X2ap, 12) }.next();
    let proposal = json!({ "sessions": [
        { "id": 5, "dl": true, "ul": true }, { "id": 6, "dl": true }, { "id": 7 }, { "id": 8, "dl": true },
    ]});
    let request = json!({ "document": ue.as_target(&rig, &[]), "proposal": proposal });
    let admission = rig.node().call("POST", "/v1/admit", &request)?;
    assert_eq!(tunnels(&admission), ["dl bearer 5", "dl bearer 6", "ul bearer 5"]);
    assert_eq!(admission["not_admitted"], json!([8]));
    Ok(())
}

/// TS 38.300 9.2.3.2.3. Flow 1 keeps its DRB, flow 2 loses its own, and flow 3 is not admitted.
#[test]
fn the_admission_goes_to_the_source_as_it_is_and_its_tunnels_carry_the_handover() -> Result<()> {
    let rig = Rig::with(&Plan { nodes: 2, ..plan() })?;
    let (source, target) = (&rig.nodes[0], &rig.nodes[1]);
    let (old, new) = (starting_at(50, mapped(&[&[1], &[2], &[3]])), mapped(&[&[1]]));
    let new = Ue { bearers: vec![new.bearers[0].clone(), Bearer::drb(9, &[2], 18)], ..new }.next();
    source.apply(&old.as_source(&rig, target.host.address(Network::Peer), &[]))?;

    target.write("/run/proposal", source.cli(&["handover", "propose", "ue1"])?.success()?)?;
    let admit = ["handover", "admit", "-", "--proposal", "/run/proposal"];
    let admission =
        target.cli_with_input(&admit, new.as_target(&rig, &[]).to_string())?.success()?;
    source.cli_with_input(&["handover", "accept", "ue1", "-"], admission)?.success()?;

    let ([one, two, three], [new_one, new_two]) = (flows(&old, [1, 2, 3]), flows(&new, [1, 2]));
    rig.send([one.numbered(RadioUp, 51)])?;
    let back = [
        one.numbered(Return, 49),
        two.plain(Return, 0).with_sn(49, 18),
        three.numbered(Return, 49),
    ];
    tell(target, &new, &rig.freeze_and_hand_back(&old, &back)?)?;
    rig.core.send_all(target, [new_one.plain(CoreDown, 51), new_two.plain(CoreDown, 2)])?;
    rig.send([
        one.plain(CoreDown, 50),
        two.plain(CoreDown, 1),
        three.plain(CoreDown, 50),
        one.marker(CoreDown),
    ])?;
    rig.expect_by_tunnel(
        [new_one.sdus(RadioDown, 49..52), new_two.sdus(RadioDown, 0..3)].concat(),
    )?;
    rig.radio.send_all(target, [new_one.numbered(RadioUp, 50)])?;
    rig.expect(new_one.plains(CoreUp, 50..52))?;
    rig.expect_settled(&[("not_forwarded", 2)])
}

/// A DRB's downlink tunnel depends on the downlink mapping alone, and its uplink tunnel on the other.
#[test]
fn a_flow_can_have_one_bearer_for_downlink_and_another_for_uplink() -> Result<()> {
    let (rig, ue) = (Rig::new()?, mapped(&[&[1], &[2]]).next());
    let mut document = ue.as_target(&rig, &[]);
    document["sessions"][0]["bearers"][0]["ul_qfis"] = json!([2]);
    document["sessions"][0]["bearers"][1]["ul_qfis"] = json!([1]);
    set_on_bearers(&mut document, "sdap_ul", &json!(false));
    let bearers =
        json!([{ "id": 1, "qfis": [1], "ul_qfis": [2] }, { "id": 2, "qfis": [2], "ul_qfis": [1] }]);
    let session = json!({ "id": 1, "dl_qfis": [1, 2], "ul_qfis": [2], "bearers": bearers });
    let request = json!({ "document": document, "proposal": { "sessions": [session] } });
    let admission = rig.node().call("POST", "/v1/admit", &request)?;
    let expected = ["dl bearer 1 [1]", "dl bearer 2 [2]", "ul bearer 1", "ul session 1"];
    assert_eq!(tunnels(&admission), expected);

    rig.status(&ue, 0, 0, &[])?;
    let uplink = Flow::with_qfi(&ue, 2).plain(CoreUp, 0);
    rig.send([Gtpu::data(ue.teid(RadioUp, 1), uplink.payload.clone()).with_sn(0, 18)])?;
    rig.expect([uplink])
}
