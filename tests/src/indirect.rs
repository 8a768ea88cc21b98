//! Indirect forwarding, with Baton in the middle.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, ForwardUp, RadioDown, RadioUp, Return};
use baton_lab::net::Network;
use baton_lab::wire::{Gtpu, UserPacket};
use baton_lab::{Plan, Ue};
use baton_signalling::Protocol;
use serde_json::json;

use crate::support::forwarding::{expect_empty_maps, relayed, tell};
use crate::support::{Flow, Rig, plan, starting_at};

/// TS 29.281 5.1 and 5.2.1, TS 23.502 4.9.1.3.3.
#[test]
fn a_relay_keeps_every_header_and_passes_end_markers_in_order_without_a_controller() -> Result<()> {
    let rig = Rig::new()?;
    let tunnel = json!({ "local_teid": 1, "peer": rig.peer.address(), "peer_teid": 2 });
    let relay = json!({ "relay": "via", "tunnels": [tunnel] });
    rig.node().cli_with_input(&["relay", "apply", "-"], relay.to_string())?.success()?;
    let messages = |teid| {
        let data = |number| Gtpu::data(teid, UserPacket::new(1, number));
        [
            data(0),
            data(1).with_sn(200_000, 18),
            data(2).with_extension(0x82, &[3, 0, 1]).with_dl_qfi(9),
            Gtpu { sequence: Some(77), ..data(3).with_sn(4000, 12) },
            data(4).with_extension(0x1f, &[1; 10]).with_extension(0x9f, &[2; 6]).with_ul_qfi(1),
            Gtpu::data(teid, []).with_dl_qfi(9),
            Gtpu::end_marker(teid).with_dl_qfi(9),
            data(5).with_dl_qfi(8),
            Gtpu::end_marker(teid),
            Gtpu::end_marker(teid),
        ]
    };
    // The first round may have to wait for the neighbour's address.
    rig.core.send_all(rig.node(), messages(1))?;
    assert_eq!(rig.peer.receive_many(10)?, messages(2));
    rig.expect_settled(&[])?;
    rig.node().kill()?;
    rig.core.send_all(rig.node(), messages(1))?;
    assert_eq!(rig.peer.receive_many(10)?, messages(2));

    rig.node().start()?;
    rig.node().cli(&["relay", "release", "via"])?.success()?;
    expect_empty_maps(rig.node())
}

/// TS 23.401 5.5.1.2, TS 23.502 4.9.1.3.
#[test]
fn a_handover_through_a_relay_is_lossless() -> Result<()> {
    let rig = Rig::with(&Plan { nodes: 3, ..plan() })?;
    let [source, middle, target] = &rig.nodes[..] else { unreachable!() };
    for (number, protocol) in [(1, Protocol::S1ap), (2, Protocol::Ngap)] {
        let old = starting_at(20, Ue { number, ..Ue::new(protocol, 18) });
        let new = old.next();
        let (flow, far) = (Flow::of(&old), Flow::of(&new));
        let tunnels = [ForwardDown, ForwardUp].map(|leg| {
            json!({ "local_teid": far.teid(leg), "peer": target.host.address(Network::Peer), "peer_teid": far.teid(leg) })
        });
        middle.call("POST", "/v1/relays", &json!({ "relay": old.name(), "tunnels": tunnels }))?;
        source.apply(&old.as_source(
            &rig,
            middle.host.address(Network::Peer),
            &old.bearer_tunnels(),
        ))?;
        target.apply(&rig.target_document(&new))?;

        rig.send([flow.numbered(RadioUp, 21)])?;
        tell(
            target,
            &new,
            &relayed(&new, &rig.freeze_and_hand_back(&old, &flow.sdus(Return, 18..20))?)?,
        )?;
        rig.core.send_all(target, [far.plain(CoreDown, 21)])?;
        rig.send([flow.plain(CoreDown, 20), flow.marker(CoreDown)])?;
        rig.expect(far.sdus(RadioDown, 18..22))?;
        rig.radio.send_all(target, [far.numbered(RadioUp, 20)])?;
        rig.expect(far.plains(CoreUp, 20..22))?;
    }
    rig.expect_settled(&[])
}
