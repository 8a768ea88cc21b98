//! The live tap of a running controller.

use std::net::SocketAddr;

use anyhow::Result;
use baton_capture::craft::{Association, End, Packet};
use baton_lab::net::{Network, Sctp, Wiring};
use baton_lab::{Endpoint, Plan, Ue, wait_for};
use baton_signalling::{Body, Cause, Protocol, UeIds};

use crate::support::forwarding::message;
use crate::support::{Rig, any_ue, plan};

/// An Xn association from a stand-in to the node. [`Sctp::carry`] returns only when the node's
/// stack has got the packet, octet for octet.
fn connect(rig: &Rig, from: &Endpoint) -> Result<(Sctp, Association, [SocketAddr; 2])> {
    let (protocol, node) = (Protocol::Xnap, &rig.node().host);
    let ends = [&from.host, node]
        .map(|host| SocketAddr::new(host.address(Network::Peer), protocol.sctp_port()));
    let sctp = Sctp::connect(&from.host, node, Network::Peer, protocol)?;
    Ok((sctp, Association::new(ends[0], ends[1], protocol.ppid()), ends))
}

/// The Handover Preparation Failure that would end a source's handover.
fn failure(ue: &Ue) -> Result<Vec<u8>> {
    let ids = UeIds { target: None, ..ue.ids_as_source() };
    message(ue, ids, Body::PreparationFailure(Cause::unspecified(ue.protocol)))
}

/// RFC 9260 6.8, 8.5 and 6.2.
#[test]
fn only_a_sound_first_packet_of_a_listed_peer_is_acted_on_and_all_reach_the_stack() -> Result<()> {
    for ipv6 in [false, true] {
        let rig = Rig::with(&Plan { wiring: Wiring { ipv6, ..Wiring::default() }, ..plan() })?;
        let (node, listed) =
            (rig.node(), format!("{}/{}", rig.peer.address(), if ipv6 { 128 } else { 32 }));
        node.stop()?;
        node.start_with(&[
            "--tap",
            &node.host.interface(Network::Peer),
            "--signalling-peer",
            &listed,
        ])?;
        let (sctp, mut xn, [from, to]) = connect(&rig, &rig.peer)?;
        let (unlisted, mut its_xn, _) = connect(&rig, &rig.core)?;
        let (ue, witness) = (any_ue(), Ue { number: 2, ..any_ue() });
        let is_prepared = |ue: &Ue| anyhow::Ok(node.show(ue)?["state"] == "source-prepared");
        // The tap reads in order, so it has judged all that came before a PDU that it acts on.
        let fail = |xn: &mut Association, ue: &Ue| {
            rig.source(ue)?;
            let packet = xn.data(End::Client, &failure(ue)?).remove(0);
            sctp.carry(&packet)?;
            wait_for("the tapped PDU to end the handover", || Ok(!is_prepared(ue)?))?;
            anyhow::Ok(packet)
        };

        let acted_on = fail(&mut xn, &ue)?;
        rig.source(&ue)?;
        for fault in ["retransmission", "unlisted peer", "bad tag", "bad checksum"] {
            let chunks = xn.clone().data_chunks(End::Client, &failure(&ue)?, 1000);
            match fault {
                "retransmission" => sctp.carry(&acted_on),
                "unlisted peer" => unlisted.carry(&its_xn.data(End::Client, &failure(&ue)?)[0]),
                "bad tag" => sctp.carry(&Packet::new(from, to, 2, &chunks)),
                _ => {
                    let mut packet = xn.packet(End::Client, &chunks);
                    packet.bytes[8] ^= 1;
                    sctp.carry(&packet)
                }
            }?;
            fail(&mut xn, &witness)?;
            assert!(is_prepared(&ue)?, "the tap acted in spite of a {fault}");
        }
        fail(&mut xn, &ue)?;
    }
    Ok(())
}
