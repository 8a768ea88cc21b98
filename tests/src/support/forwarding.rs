//! What the tests of data forwarding share.

use anyhow::Result;
use baton_lab::wire::Gtpu;
use baton_lab::{Bearer, Forwarding, Leg, Node, Ue, wait_for};
use baton_signalling::{Body, Message, UeIds, decode, encode};
use serde_json::Value;

use super::{Flow, Rig, any_ue};

/// An XnAP UE with one PDU session, and DRBs 1, 2, ... with these flows.
pub(crate) fn mapped(flows: &[&[u8]]) -> Ue {
    let drb = |(id, qfis): (u8, &&[u8])| Bearer::drb(id, qfis, 18);
    Ue { bearers: (1..).zip(flows).map(drb).collect(), ..any_ue() }
}

/// The flows with these QFIs.
pub(crate) fn flows<const N: usize>(ue: &Ue, qfis: [u8; N]) -> [Flow; N] {
    qfis.map(|qfi| Flow::with_qfi(ue, qfi))
}

/// The downlink tunnel of PDU session 1.
pub(crate) fn session_tunnel(qfis: &[u8]) -> Forwarding {
    Forwarding { leg: Leg::SessionDown, id: 1, qfis: qfis.to_vec() }
}

/// Sets a key of each bearer in a UE document.
pub(crate) fn set_on_bearers(document: &mut Value, key: &str, value: &Value) {
    for session in document["sessions"].as_array_mut().unwrap() {
        for bearer in session["bearers"].as_array_mut().unwrap() {
            bearer[key] = value.clone();
        }
    }
}

/// A source's PDU as the target of the stay `ue` gets it.
pub(crate) fn relayed(ue: &Ue, pdu: &[u8]) -> Result<Vec<u8>> {
    let message = decode(ue.protocol, pdu)?.expect("a handover message");
    Ok(encode(&message.relayed(ue.ids_as_target()))?)
}

/// A message of the UE's protocol.
pub(crate) fn message(ue: &Ue, ids: UeIds, body: Body) -> Result<Vec<u8>> {
    Ok(encode(&Message::new(ue.protocol, ids, body)?)?)
}

/// Gives a node a PDU of the UE's protocol, which it must act on.
#[track_caller]
pub(crate) fn tell(node: &Node, ue: &Ue, pdu: &[u8]) -> Result<()> {
    let reply = node.signal(ue.protocol, pdu)?;
    assert_eq!(reply["result"], "applied", "{}: {reply}", ue.protocol);
    Ok(())
}

/// The rows of a map.
pub(crate) fn dump(node: &Node, map: &str) -> Result<Vec<Value>> {
    Ok(serde_json::from_value(node.cli(&["map", "dump", map, "--json"])?.json()?)?)
}

/// Waits for the node to have no UE, not even a released one, and then finds no map entry and no pool slot.
#[track_caller]
pub(crate) fn expect_empty_maps(node: &Node) -> Result<()> {
    wait_for("the last UE to go", || Ok(dump(node, "bearers")?.is_empty()))?;
    // The store lets go of a UE just before the maps do, and a request waits for both.
    node.status()?;
    for map in ["lanes", "paths", "pool", "cells", "received"] {
        assert_eq!(dump(node, map)?, [] as [Value; 0], "map {map}");
    }
    Ok(())
}

impl Rig {
    /// Prepares the node as a source that forwards to the stand-in peer through these tunnels.
    pub(crate) fn source_with(&self, ue: &Ue, tunnels: &[Forwarding]) -> Result<()> {
        self.node().apply(&ue.as_source(self, self.peer.address(), tunnels)).map(drop)
    }

    /// Prepares the node as a target with these tunnels.
    pub(crate) fn target_with(&self, ue: &Ue, tunnels: &[Forwarding]) -> Result<()> {
        self.node().apply(&ue.as_target(self, tunnels)).map(drop)
    }

    /// Freezes a UE, and plays a radio side that hands back these SDUs. Returns the status transfer.
    #[track_caller]
    pub(crate) fn freeze_and_hand_back(&self, ue: &Ue, sdus: &[Gtpu]) -> Result<Vec<u8>> {
        let pdu = self.node().freeze(ue)?;
        self.expect_by_tunnel(markers(ue, Leg::RadioDown))?;
        self.send([sdus, &markers(ue, Leg::Return)].concat())?;
        Ok(pdu)
    }
}

/// The End Marker of each bearer on a leg.
pub(crate) fn markers(ue: &Ue, leg: Leg) -> Vec<Gtpu> {
    ue.bearers.iter().map(|bearer| Gtpu::end_marker(ue.teid(leg, bearer.id))).collect()
}
