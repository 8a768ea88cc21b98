//! End Markers in the forms that other implementations send.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, ForwardDown, RadioDown, Return};
use baton_lab::wire::Gtpu;
use baton_lab::{Leg, Ue};
use serde_json::json;

use crate::support::outer::{Frame, configured};
use crate::support::{Rig, any_ue};

#[test]
fn a_marker_with_a_container_and_one_without_are_one_change_of_state() -> Result<()> {
    let rig = Rig::new()?;
    for (number, qfis) in [(1, [None, Some(1)]), (2, [Some(1), None])] {
        let ue = Ue { number, ..any_ue() };
        let (flow, at_target) = rig.source(&ue)?;
        rig.node().freeze(&ue)?;
        rig.expect([flow.marker(RadioDown)])?;
        let mut events = rig.node().events()?;
        rig.send([flow.marker(Return), flow.plain(CoreDown, 0)])?;
        rig.send(qfis.map(|qfi| flow.marker(CoreDown).with_dl_qfi(qfi)))?;
        let markers = [ForwardDown, Leg::ForwardUp].map(|leg| at_target.marker(leg));
        rig.expect_by_tunnel([&[at_target.plain(ForwardDown, 0)][..], &markers].concat())?;
        rig.expect_settled(&[])?;
        rig.node().release(&ue)?;

        let is_core = |event: &serde_json::Value| event["teid"] == flow.teid(CoreDown);
        events.find(is_core)?;
        assert_eq!(events.find(|e| is_core(e) || e["event"] == "released")?["event"], "released");
    }
    Ok(())
}

#[test]
fn a_relay_sends_a_padded_marker_after_the_last_data_even_if_both_had_to_wait() -> Result<()> {
    let rig = Rig::warm(&configured("neighbour_timeout_ms = 30000"))?;
    let (inward, outward) = (7, rig.serve(&any_ue())?.teid(RadioDown));
    let tunnel = json!({ "local_teid": inward, "peer": rig.radio.address(), "peer_teid": outward });
    rig.node().call("POST", "/v1/relays", &json!({ "relay": "r", "tunnels": [tunnel] }))?;
    let messages = |teid| {
        let data = Gtpu { sequence: Some(9), ..Gtpu::data(teid, [0x45; 33]) };
        [
            data.clone().with_sn(4000, 12).with_dl_qfi(5),
            data.with_extension(0x83, &[7; 14]).with_sn(200_000, 18).with_extension(0x04, &[1]),
            Gtpu::end_marker(teid),
        ]
    };
    let frames = messages(inward).map(|message| {
        let mut frame = Frame::of(&rig, &rig.core, &message);
        frame.0.resize(frame.0.len().max(60), 0);
        frame
    });
    rig.send_frames(&rig.core, &frames)?;
    rig.expect(messages(outward))?;
    assert_eq!(rig.node().counter("kernel/relay/packets")?, 3);

    let node = &rig.node().host.namespace;
    node.ip("route add blackhole 192.0.2.2")?;
    rig.expect_warning("no route")?;
    rig.send_frames(&rig.core, &frames)?;
    node.ip("route del blackhole 192.0.2.2")?;
    rig.expect(messages(outward))?;
    rig.expect_settled(&[])
}
