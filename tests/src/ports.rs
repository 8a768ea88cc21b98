//! Peers that use other UDP ports than 2152, as some DUs do.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, RadioDown, RadioUp};
use baton_lab::wire::Gtpu;
use baton_lab::{Forwarding, Ue};

use crate::support::outer::{Socket, configured, on_family};
use crate::support::{Flow, Rig, any_ue};

#[test]
fn a_radio_side_on_another_port_is_served_beside_one_on_2152() -> Result<()> {
    for ipv6 in [false, true] {
        let rig = Rig::warm(&on_family(ipv6, configured("further_ports = [2153, 2200]")))?;
        let du = Socket::bind(&rig.radio.host, (rig.radio.address(), 2153))?;
        let node = (rig.node().host.address(rig.radio.network), 2153);
        let ue = any_ue();
        let mut document = ue.document(&rig);
        document["sessions"][0]["bearers"][0]["radio"]["peer_port"] = 2153.into();
        rig.node().apply(&document)?;
        let (flow, usual) = (Flow::of(&ue), rig.serve(&Ue { number: 2, ..any_ue() })?);
        for count in 0..3 {
            rig.send([flow.plain(CoreDown, count), usual.plain(CoreDown, count)])?;
            assert_eq!(du.receive()?, flow.numbered(RadioDown, count));
            du.0.send_to(&flow.numbered(RadioUp, count).to_bytes(), node)?;
            rig.expect([usual.numbered(RadioDown, count), flow.plain(CoreUp, count)])?;
            rig.expect_settled(&[])?;
            rig.node().kill()?;
            rig.node().start()?;
        }

        // TS 29.281 4.4.2.2: the answer comes from the port that was asked.
        du.0.connect(node)?;
        let request = Gtpu { sequence: Some(5), ..Gtpu::new(1, 0, []) };
        du.0.send(&request.to_bytes())?;
        assert_eq!(du.receive()?, Gtpu { kind: 2, payload: vec![14, 0], ..request });
    }
    Ok(())
}

#[test]
fn a_forwarding_tunnel_and_its_end_marker_go_to_its_port() -> Result<()> {
    let (rig, ue) = (Rig::new()?, any_ue());
    let target = Socket::bind(&rig.peer.host, (rig.peer.address(), 2153))?;
    let mut document = ue.as_source(&rig, rig.peer.address(), &[Forwarding::new(ForwardDown, 1)]);
    document["handover"]["tunnels"][0]["peer_port"] = 2153.into();
    rig.node().apply(&document)?;
    rig.freeze_and_hand_back(&ue, &[])?;
    let (here, there) = (Flow::of(&ue), Flow::of(&ue.next()));
    rig.send([here.plain(CoreDown, 0), here.marker(CoreDown)])?;
    assert_eq!(target.receive()?, there.plain(ForwardDown, 0));
    assert_eq!(target.receive()?, there.marker(ForwardDown));
    rig.expect_settled(&[])
}
