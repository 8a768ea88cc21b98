//! An SCTP association between two hosts, played over raw IP sockets.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{FromRawFd, OwnedFd};

use anyhow::{Context, Result};
use baton_capture::craft::{Association, End, Packet};
use baton_signalling::Protocol;

use super::{Host, Network};
use crate::{LARGEST_PACKET, PATIENCE};

/// Both ends of an association. The packets are real, though no SCTP stack has a part in them.
#[derive(Debug)]
pub struct Sctp {
    association: Association,
    client: (IpAddr, UdpSocket),
    server: (IpAddr, UdpSocket),
}

impl Sctp {
    /// Shakes hands on the port of `protocol`.
    pub fn connect(
        client: &Host,
        server: &Host,
        network: Network,
        protocol: Protocol,
    ) -> Result<Self> {
        let end = |host: &Host| SocketAddr::new(host.address(network), protocol.sctp_port());
        let sctp = Self {
            association: Association::new(end(client), end(server), protocol.ppid()),
            client: open(client, network)?,
            server: open(server, network)?,
        };
        sctp.association.handshake().iter().try_for_each(|packet| sctp.carry(packet))?;
        Ok(sctp)
    }

    /// Sends a message from the end that has this address, and returns once it has arrived.
    pub fn send(&mut self, from: IpAddr, message: &[u8]) -> Result<()> {
        let end = if from == self.client.0 { End::Client } else { End::Server };
        self.association.data(end, message).iter().try_for_each(|packet| self.carry(packet))
    }

    /// Sends any packet between the two ends, and returns once it has arrived.
    pub fn carry(&self, packet: &Packet) -> Result<()> {
        let ((_, sender), (_, receiver)) = match packet.source == self.client.0 {
            true => (&self.client, &self.server),
            false => (&self.server, &self.client),
        };
        sender.send_to(&packet.bytes, (packet.destination, 0))?;
        let mut buffer = [0; LARGEST_PACKET];
        loop {
            let length = receiver.recv(&mut buffer).context("an SCTP packet did not arrive")?;
            if is_at_end_of(&buffer[..length], &packet.bytes) {
                return Ok(());
            }
        }
    }
}

/// Whether `received` ends with the SCTP packet `sent`. A kernel with SCTP zeroes the checksum
/// while it verifies it, in the very buffer that a raw socket on another CPU may be copying.
fn is_at_end_of(received: &[u8], sent: &[u8]) -> bool {
    received.ends_with(sent) || received.ends_with(&[&sent[..8], &[0; 4], &sent[12..]].concat())
}

/// A raw socket is used just as a UDP socket is, so it borrows that type.
fn open(host: &Host, network: Network) -> Result<(IpAddr, UdpSocket)> {
    let address = host.address(network);
    // A kernel with SCTP would abort an association that it does not know. Only its packets have
    // a port by which they are routed. Without policy routing, the aborts just go out.
    let mut mute = host.namespace.command("ip");
    mute.arg(if address.is_ipv6() { "-6" } else { "-4" });
    mute.args("rule add ipproto 132 sport 1-65534 blackhole".split(' ')).output()?;

    let socket = host.namespace.enter(|| {
        let family = if address.is_ipv6() { libc::AF_INET6 } else { libc::AF_INET };
        // SAFETY: the call takes no pointers.
        let fd = unsafe {
            libc::socket(family, libc::SOCK_RAW | libc::SOCK_CLOEXEC, libc::IPPROTO_SCTP)
        };
        if fd < 0 {
            return Err(io::Error::last_os_error()).context("cannot open a raw IP socket");
        }
        // SAFETY: the descriptor is new, and nothing else owns it.
        Ok(UdpSocket::from(unsafe { OwnedFd::from_raw_fd(fd) }))
    })?;
    socket.set_read_timeout(Some(PATIENCE))?;
    Ok((address, socket))
}
