//! What lies under GTP-U: frames made and read by hand, and hosts with more addresses.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::Range;

use anyhow::{Context, Result};
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, RadioDown, RadioUp};
use baton_lab::net::{Host, Namespace, RawSocket, Wiring};
use baton_lab::wire::{self, GTPU_PORT, Gtpu, UserPacket};
use baton_lab::{Endpoint, Outcome, PATIENCE, Plan, Ue, wait_for};

use super::{Flow, Rig, any_ue, plan};

const UDP: u8 = 17;
const FRAGMENT: u8 = 44;

/// An Ethernet frame with an IP packet. Its methods keep the lengths and the IPv4 checksum right.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Frame(pub(crate) Vec<u8>);

impl Frame {
    /// The frame in which a stand-in would send a message to the node.
    pub(crate) fn of(rig: &Rig, from: &Endpoint, message: &Gtpu) -> Self {
        Self(from.frame(rig.node(), &[], &message.to_bytes()))
    }

    /// The same, between any addresses and ports.
    pub(crate) fn between(rig: &Rig, from: SocketAddr, to: SocketAddr, payload: &[u8]) -> Self {
        let [source, destination] = [&rig.core.host, &rig.node().host];
        let [source, destination] = [source, destination].map(|host| host.mac(rig.core.network));
        Self(wire::ethernet(source, destination, &[], &wire::udp(from, to, payload)))
    }

    /// The next UDP frame, or fragment of one, that a socket gets.
    pub(crate) fn next_on(socket: &RawSocket) -> Result<Self> {
        loop {
            let frame = Self(socket.receive_own(PATIENCE)?.context("no UDP frame came")?.1);
            let is_ip = matches!(frame.word(frame.network() - 2), 0x0800 | 0x86dd);
            if is_ip && matches!(frame.0[frame.protocol()], UDP | FRAGMENT) {
                return Ok(frame);
            }
        }
    }

    /// The 16 bits at an offset.
    pub(crate) fn word(&self, at: usize) -> u16 {
        u16::from_be_bytes([self.0[at], self.0[at + 1]])
    }

    /// Sets the 16 bits at an offset.
    pub(crate) fn set_word(&mut self, at: usize, value: u16) {
        self.0[at..at + 2].copy_from_slice(&value.to_be_bytes());
    }

    /// Its VLAN ids, the outer one first.
    pub(crate) fn tags(&self) -> Vec<u16> {
        (14..self.network()).step_by(4).map(|at| self.word(at)).collect()
    }

    /// The offset of the IP header.
    pub(crate) fn network(&self) -> usize {
        (12..).step_by(4).find(|at| !matches!(self.word(*at), 0x8100 | 0x88a8)).unwrap() + 2
    }

    /// The offset after the IP header, which is that of UDP unless there are extension headers.
    pub(crate) fn transport(&self) -> usize {
        let words = if self.is_ipv6() { 10 } else { self.0[self.network()] & 0xf };
        self.network() + 4 * usize::from(words)
    }

    pub(crate) fn is_ipv6(&self) -> bool {
        self.0[self.network()] >> 4 == 6
    }

    /// The offset of the protocol number.
    pub(crate) fn protocol(&self) -> usize {
        self.network() + if self.is_ipv6() { 6 } else { 9 }
    }

    /// Where the source and then the destination address are.
    pub(crate) fn addresses(&self) -> Range<usize> {
        let (start, end) = if self.is_ipv6() { (8, 40) } else { (12, 20) };
        self.network() + start..self.network() + end
    }

    /// The GTP-U message in it.
    pub(crate) fn message(&self) -> Result<Gtpu> {
        Gtpu::parse(&self.0[self.transport() + 8..])
    }

    /// Its DSCP and ECN.
    pub(crate) fn traffic_class(&self) -> u8 {
        (self.word(self.network()) >> if self.is_ipv6() { 4 } else { 0 }) as u8
    }

    pub(crate) fn with_traffic_class(mut self, class: u8) -> Self {
        let class = u16::from(class) << if self.is_ipv6() { 4 } else { 0 };
        self.set_word(self.network(), self.word(self.network()) | class);
        self.mended()
    }

    /// Puts a tag in front of those that it has.
    pub(crate) fn with_tag(mut self, protocol: u16, id: u16) -> Self {
        self.0.splice(12..12, [protocol, id].map(u16::to_be_bytes).concat());
        self
    }

    pub(crate) fn with_udp_checksum(mut self, checksum: u16) -> Self {
        self.set_word(self.transport() + 6, checksum);
        self
    }

    /// Leaves the UDP checksum as a sender does whose device is to finish it.
    pub(crate) fn with_unfinished_checksum(self) -> Self {
        let length = self.word(self.transport() + 4).to_be_bytes();
        let pseudo_header = [&self.0[self.addresses()], &[0, UDP], &length].concat();
        self.with_udp_checksum(sum(&pseudo_header))
    }

    /// Adds IPv4 options, or in front of the others an IPv6 extension header of this kind.
    pub(crate) fn with_header(mut self, kind: u8, length: usize) -> Self {
        let (at, network, protocol) = (self.transport(), self.network(), self.protocol());
        let mut header = vec![u8::from(!self.is_ipv6()); length];
        if self.is_ipv6() {
            header[0] = std::mem::replace(&mut self.0[protocol], kind);
            header[1] = (length / 8 - 1) as u8;
        } else {
            self.0[network] += length as u8 / 4;
        }
        self.0.splice(at..at, header);
        self.mended()
    }

    /// Its fragments, in order, each with up to `room` octets of the datagram.
    pub(crate) fn fragments(&self, room: usize, id: u16) -> Vec<Self> {
        let (headers, data) = self.0.split_at(self.transport());
        let fragment = |(index, part): (usize, &[u8])| {
            let (offset, more) =
                ((index * room) as u16, u16::from((index + 1) * room < data.len()));
            let mut frame = Self([headers, part].concat());
            if self.is_ipv6() {
                frame = frame.with_header(FRAGMENT, 8);
                frame.set_word(headers.len() + 2, offset | more);
                frame.set_word(headers.len() + 6, id);
            } else {
                frame.set_word(self.network() + 4, id);
                frame.set_word(self.network() + 6, (more << 13) | (offset / 8));
            }
            frame.mended()
        };
        data.chunks(room).enumerate().map(fragment).collect()
    }

    /// Sets the IP length, and the checksum of an IPv4 header.
    pub(crate) fn mended(mut self) -> Self {
        let (network, transport) = (self.network(), self.transport());
        if self.is_ipv6() {
            self.set_word(network + 4, (self.0.len() - transport) as u16);
        } else {
            self.set_word(network + 2, (self.0.len() - network) as u16);
            self.set_word(network + 10, 0);
            self.set_word(network + 10, !sum(&self.0[network..transport]));
        }
        self
    }
}

/// The ones' complement sum of an even number of octets (RFC 1071).
fn sum(octets: &[u8]) -> u16 {
    octets.as_chunks().0.iter().fold(0, |sum, word| {
        let (sum, carry) = u16::from_be_bytes(*word).overflowing_add(sum);
        sum + u16::from(carry)
    })
}

/// An ordinary UDP socket, whose kernel checks checksums and joins fragments.
pub(crate) struct Socket(pub(crate) UdpSocket);

impl Socket {
    pub(crate) fn bind(host: &Host, address: impl Into<SocketAddr>) -> Result<Self> {
        let address = address.into();
        let socket = host.namespace.enter(|| Ok(UdpSocket::bind(address)?))?;
        socket.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(socket))
    }

    pub(crate) fn send(&self, to: IpAddr, message: &Gtpu) -> Result<()> {
        self.0.send_to(&message.to_bytes(), (to, GTPU_PORT))?;
        Ok(())
    }

    /// The next datagram, which must come.
    pub(crate) fn receive_bytes(&self) -> Result<Vec<u8>> {
        let mut buffer = vec![0; 1 << 16];
        let length = self.0.recv(&mut buffer).context("no datagram came")?;
        Ok(buffer[..length].to_vec())
    }

    /// The next message, which must come.
    pub(crate) fn receive(&self) -> Result<Gtpu> {
        Gtpu::parse(&self.receive_bytes()?)
    }
}

/// The usual plan, with more keys before its `[limits]`.
pub(crate) fn configured(keys: &str) -> Plan {
    Plan { config: format!("{keys}\n{}", plan().config), ..plan() }
}

/// A plan on IPv4 or IPv6.
pub(crate) fn on_family(ipv6: bool, plan: Plan) -> Plan {
    Plan { wiring: Wiring { ipv6, ..plan.wiring }, ..plan }
}

/// Switches offloads, as in `gro off`.
pub(crate) fn set_offloads(namespace: &Namespace, interface: &str, offloads: &str) -> Result<()> {
    let mut ethtool = namespace.command("ethtool");
    Outcome::of(ethtool.args(["-K", interface]).args(offloads.split(' ')), &[])?.success().map(drop)
}

impl Flow {
    /// A message of this flow, with a user's packet of another length.
    pub(crate) fn sized(&self, mut message: Gtpu, length: usize) -> Gtpu {
        let packet = self.packet_in(&message);
        message.payload.truncate(message.payload.len() - packet.length);
        message.payload.extend(UserPacket { length, ..packet }.to_bytes());
        message
    }
}

impl Rig {
    /// A lab whose node has found the core and the radio side, so that nothing waits for them.
    pub(crate) fn warm(plan: &Plan) -> Result<Self> {
        let rig = Self::with(plan)?;
        let flow = rig.serve(&Ue { number: 200, ..any_ue() })?;
        rig.send([flow.plain(CoreDown, 0), flow.numbered(RadioUp, 0)])?;
        rig.expect([flow.numbered(RadioDown, 0), flow.plain(CoreUp, 0)])?;
        rig.expect_counter("held", 0)?;
        Ok(rig)
    }

    /// Sends frames from a stand-in, and returns once XDP has seen them.
    pub(crate) fn send_frames(&self, from: &Endpoint, frames: &[Frame]) -> Result<()> {
        let socket = from.host.raw_socket(from.network)?;
        frames.chunks(64).try_for_each(|burst| {
            burst.iter().try_for_each(|frame| socket.send(&frame.0))?;
            self.node().host.drain()?;
            from.flush(self.node())
        })
    }

    /// Waits until `status` has a warning with these words, and returns it.
    pub(crate) fn expect_warning(&self, words: &str) -> Result<String> {
        let mut warnings = String::new();
        wait_for(&format!("a warning about {words:?}"), || {
            warnings = self.node().status()?["warnings"].to_string();
            Ok(warnings.contains(words))
        })?;
        Ok(warnings)
    }

    /// Sends packets of these lengths each way, in the frames that `wrap` makes of the usual one,
    /// and expects them at the other end: first through open gates, and then after a hold.
    /// Returns how many never left the kernel.
    pub(crate) fn carries(
        &self,
        ue: &Ue,
        lengths: &[usize],
        mut wrap: impl FnMut(Frame) -> Vec<Frame>,
    ) -> Result<u64> {
        let in_kernel = || -> Result<u64> {
            let count = |path| self.node().counter(&format!("kernel/{path}/packets"));
            Ok(count("downlink")? + count("uplink")?)
        };
        let before = in_kernel()?;
        for (ue, held) in [(ue, false), (&ue.next(), true)] {
            let flow = if held { self.target(ue)? } else { self.serve(ue)? };
            let on = |leg| -> Vec<_> {
                let form =
                    if matches!(leg, CoreDown | CoreUp) { Flow::plain } else { Flow::numbered };
                let sized = |(count, length)| flow.sized(form(&flow, leg, count), length);
                (0..).zip(lengths.iter().copied()).map(sized).collect()
            };
            for (from, leg) in [(&self.core, CoreDown), (&self.radio, RadioUp)] {
                let frames =
                    on(leg).into_iter().flat_map(|each| wrap(Frame::of(self, from, &each)));
                self.send_frames(from, &Vec::from_iter(frames))?;
            }
            if held {
                self.send([flow.marker(ForwardDown)])?;
                self.status(ue, 0, 0, &[])?;
            }
            self.expect([on(RadioDown), on(CoreUp)].concat())?;
            self.node().release(ue)?;
        }
        Ok(in_kernel()? - before)
    }
}
