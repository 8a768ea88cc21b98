//! The frames of a [`Scene`].

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use baton_capture::craft::{Association, End, PcapWriter};
use baton_signalling::{Count, context, encode};
use etherparse::PacketBuilder;

use super::scene::{CORE, Form, Leg, Packet, Radio, SOURCE, Scene, TARGET, teid};

/// A frame, and the two nodes that could capture it.
#[derive(Clone)]
pub(crate) struct Sent {
    pub time: Duration,
    pub ends: [Ipv4Addr; 2],
    pub frame: Vec<u8>,
}

fn time(ms: f64) -> Duration {
    Duration::from_secs_f64(100.0 + ms / 1e3)
}

impl Scene {
    /// All frames, in order.
    pub(crate) fn sent(&self) -> Vec<Sent> {
        let signals = self
            .signals
            .iter()
            .map(|s| (s.ms, [s.from, s.to], s.message.protocol, encode(&s.message), s.captured));
        let notes = self
            .notes
            .iter()
            .map(|n| (n.ms, [n.from, n.to], n.message.protocol, context::encode(&n.message), true));
        let mut messages = Vec::from_iter(signals.chain(notes));
        messages.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut associations, mut sent) = (HashMap::new(), Vec::new());
        for (ms, ends @ [from, to], protocol, pdu, captured) in messages {
            let end = |node| SocketAddr::from((node, protocol.sctp_port()));
            let (client, server) = (from.min(to), from.max(to));
            let association = associations
                .entry((client, server))
                .or_insert_with(|| Association::new(end(client), end(server), protocol.ppid()));
            let sender = if from == client { End::Client } else { End::Server };
            let packets = association.data(sender, &pdu.unwrap());
            let frames = packets.iter().filter(|_| captured).map(crate::frame);
            sent.extend(frames.map(|frame| Sent { time: time(ms), ends, frame }));
        }
        sent.extend(self.packets.iter().map(|packet| self.frame(packet)));
        sent.sort_by_key(|sent| sent.time);
        sent
    }

    pub(crate) fn frames(&self) -> Vec<(Duration, Vec<u8>)> {
        self.sent().into_iter().map(|sent| (sent.time, sent.frame)).collect()
    }

    /// The number of the frame at this time.
    pub(crate) fn frame_at(&self, ms: f64) -> u64 {
        self.frames().iter().position(|frame| frame.0 == time(ms)).unwrap() as u64 + 1
    }

    pub(crate) fn pcap(&self) -> Vec<u8> {
        record(self.frames())
    }

    fn frame(&self, packet: &Packet) -> Sent {
        let options = packet.options;
        let last_hop = if options.by_session { Leg::SessionForwarding } else { Leg::Forwarding };
        let from = match packet.leg {
            leg if leg == last_hop && options.indirect => CORE,
            Leg::CoreUplink if packet.number >= Some(1011) => TARGET,
            leg => leg.ends().0,
        };
        let (to, teid) =
            packet.astray.unwrap_or((packet.leg.ends().1, teid(options.ue, packet.leg)));
        let (ends, gtpu) = if packet.form == Form::Refusal {
            let elements = [&[0, 0, 0, 0, 16][..], &teid.to_be_bytes(), &[133, 0, 4], &to.octets()];
            ([to, from], gtpu(0x32, 26, 0, &elements.concat()))
        } else {
            let (extension, payload) = (self.extension(packet), self.payload(packet));
            let flags = if extension.is_empty() { 0x30 } else { 0x34 };
            let kind = if packet.number.is_some() { 255 } else { 254 };
            ([from, to], gtpu(flags, kind, teid, &[extension, payload].concat()))
        };
        Sent { time: time(packet.ms), ends, frame: udp(ends, 2152, &gtpu) }
    }

    fn sn(&self, packet: &Packet) -> Option<[u8; 4]> {
        packet.count.map(|count| Count::new(self.sn_bits(), count).sn().to_be_bytes())
    }

    fn extension(&self, packet: &Packet) -> Vec<u8> {
        let is_nr = !self.protocol.is_lte();
        match self.sn(packet) {
            Some([_, a, b, c]) if packet.form == Form::Report => {
                vec![0, 0, 0, 0x84, 3, 0x14, 0, 0, 1, 0, 0, a, b, c, 0, 0]
            }
            _ if is_f1u(packet)
                && packet.leg.ends().1 != SOURCE
                && packet.leg.ends().1 != TARGET =>
            {
                vec![0, 0, 0, 0x84, 2, 0, 0, 0, 0, 0, 0, 0]
            }
            _ if is_f1u(packet) => vec![],
            Some([_, a, b, c]) if is_nr => vec![0, 0, 0, 0x03, 2, a, b, c, 0, 0, 0, 0],
            Some([_, _, a, b]) => vec![0, 0, 0, 0xc0, 1, a, b, 0],
            None if is_nr && is_core(packet) && packet.form != Form::WithoutQfi => {
                vec![0, 0, 0, 0x85, 1, 0, 1, 0]
            }
            None => vec![],
        }
    }

    fn payload(&self, packet: &Packet) -> Vec<u8> {
        let Some(number) = packet.number.filter(|_| packet.form != Form::Report) else {
            return vec![];
        };
        let mut sdu = Vec::from_iter((self.has_sdap && !is_core(packet)).then_some(1));
        let user = PacketBuilder::ipv4([203, 0, 113, 200], [203, 0, 113, packet.options.ue], 60);
        user.udp(9, 9).write(&mut sdu, &number.to_be_bytes()).unwrap();
        let Some([_, a, b, c]) = self.sn(packet).filter(|_| is_f1u(packet)) else { return sdu };
        if packet.options.radio == Radio::CipheredF1u {
            // Enough to hide the packet, and to differ between the two nodes.
            sdu.iter_mut().for_each(|octet| *octet ^= 0x90 + packet.leg as u8);
        }
        [vec![0x80 | a, b, c], sdu].concat()
    }
}

fn is_core(packet: &Packet) -> bool {
    use Leg::*;
    [OldCore, NewCore, CoreUplink, SessionToRelay, SessionForwarding].contains(&packet.leg)
}

fn is_f1u(packet: &Packet) -> bool {
    use Leg::*;
    packet.options.radio != Radio::Sdus
        && [SourceRadio, TargetRadio, SourceUplink, TargetUplink].contains(&packet.leg)
}

pub(crate) fn gtpu(flags: u8, kind: u8, teid: u32, body: &[u8]) -> Vec<u8> {
    [&[flags, kind][..], &(body.len() as u16).to_be_bytes(), &teid.to_be_bytes(), body].concat()
}

pub(crate) fn udp([from, to]: [Ipv4Addr; 2], port: u16, payload: &[u8]) -> Vec<u8> {
    let outer = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4(from.octets(), to.octets(), 64);
    let mut frame = Vec::new();
    outer.udp(port, port).write(&mut frame, payload).unwrap();
    frame
}

pub(crate) fn record(frames: impl IntoIterator<Item = (Duration, Vec<u8>)>) -> Vec<u8> {
    let mut file = PcapWriter::new(Vec::new()).unwrap();
    frames.into_iter().for_each(|(time, frame)| file.write(time, &frame).unwrap());
    file.into_inner()
}
