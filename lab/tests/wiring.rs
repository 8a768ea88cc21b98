//! The lab's own network, with no Baton on it.

use std::net::UdpSocket;

use anyhow::Result;
use baton_lab::net::{Network, Sctp, Wiring};
use baton_lab::wire::{Gtpu, UserPacket};
use baton_lab::{Lab, PATIENCE, Plan};
use baton_signalling::Protocol;

#[test]
fn every_wiring_carries_frames_in_order_and_the_capture_has_each_once() -> Result<()> {
    for (split, ipv6, parallel) in [(false, false, false), (true, true, false), (true, false, true)]
    {
        let wiring = Wiring { split, ipv6, parallel, mtu: 1500, late_polling: false };
        let lab = Lab::wire(&Plan { wiring, nodes: 2, ..Plan::new("unused") })?;
        let capture = lab.capture()?;
        let node = &lab.nodes[1];
        // Bound once: a child that another test starts can keep a dropped socket, and so its port.
        let any = if ipv6 { "[::]:2152" } else { "0.0.0.0:2152" };
        let socket = node.host.namespace.enter(|| Ok(UdpSocket::bind(any)?))?;
        socket.set_read_timeout(Some(PATIENCE))?;
        for endpoint in [&lab.core, &lab.radio, &lab.peer] {
            // The receiving stack checks the checksums of the frame that we made ourselves.
            let raw = endpoint.host.raw_socket(endpoint.network)?;
            raw.send(&endpoint.frame(node, &[], b"odd"))?;
            let mut buffer = [0; 8];
            let (length, sender) = socket.recv_from(&mut buffer)?;
            assert_eq!(&buffer[..length], b"odd");

            // What a stack sends while it still asks for the neighbour can be overtaken.
            socket.send_to(&Gtpu::end_marker(1).to_bytes(), sender)?;
            endpoint.receive()?;

            let messages: Vec<_> = (0..50).map(|n| Gtpu::data(1, UserPacket::new(1, n))).collect();
            for message in &messages {
                socket.send_to(&message.to_bytes(), sender)?;
            }
            assert_eq!(endpoint.receive_many(50)?, messages);
            endpoint.flush(node)?;
        }
        assert_eq!(capture.save(std::io::sink())?, 3 * 52);
        assert_eq!(node.host.address(Network::Core) != node.host.address(Network::Peer), split);
    }
    Ok(())
}

#[test]
fn sctp_crosses_the_switch_in_both_families() -> Result<()> {
    for ipv6 in [false, true] {
        let lab = Lab::wire(&Plan {
            wiring: Wiring { ipv6, ..Wiring::default() },
            ..Plan::new("unused")
        })?;
        let capture = lab.capture()?;
        let mut sctp =
            Sctp::connect(&lab.node().host, &lab.core.host, Network::Core, Protocol::Ngap)?;
        sctp.send(lab.core.address(), &[7; 3000])?;
        let (handshake, fragments) = (4, 3);
        assert_eq!(capture.save(std::io::sink())?, handshake + fragments);
    }
    Ok(())
}
