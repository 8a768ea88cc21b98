//! Writing the headers that an SDU leaves in.

use super::sdu::Sdu;
use crate::{
    checksum::Sum,
    frame::{Frame, Writable},
    maps::{
        path::Route,
        rule::{Action, Form, Options, Rule},
    },
    verifier::forget_memory,
    wire::{
        gtpu::{self, element::RECOVERY, extension, flags, message},
        ip::{self, Datagram},
        nru, pdcp, sdap,
    },
};

/// The most bytes that [`Headers::write`] puts in front of an SDU.
pub const MAX_HEADERS: usize = 22 + 40 + 8 + 24 + gtpu::MAX_PDU_SET;

const HOP_LIMIT: u8 = 64;

/// What is worked out for a packet's headers before they are written.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Headers {
    /// The folded sum of the SDU. Only IPv6 needs it.
    pub sdu_sum: u16,
    /// The length of the GTP-U header, with the PDCP and SDAP headers after it.
    pub tunnel_length: u16,
    /// F1-U: the NR-U sequence number.
    pub nru: u32,
    /// F1-U: whether to ask the DU for a delivery status.
    pub poll: bool,
}

impl Headers {
    /// Works out the length of the headers, for an SDU that will have an SN or not.
    #[inline(always)]
    pub fn measure(&mut self, rule: &Rule, sdu: &Sdu) {
        let sdap = usize::from(rule.has(Options::SDAP_OUT));
        let set = usize::from(sdu.pdu_set_length);
        self.tunnel_length = match sdu.form {
            Form::Sdu if sdu.has_sn => set + sdap + if rule.sn_bits.is_long() { 20 } else { 16 },
            Form::Sdu if set != 0 => set + sdap + 12,
            Form::Sdu => sdap + gtpu::MANDATORY,
            Form::Downlink => set + 16,
            Form::Uplink => 16,
            Form::F1u => 20 + pdcp::header_length(rule.sn_bits) + sdap,
            Form::Verbatim => gtpu::MANDATORY,
            Form::Echo => 14,
        } as u16;
    }

    /// Measures the headers of an SDU after an action, and says whether the packet fits the MTU.
    #[inline(always)]
    pub fn fit(
        &mut self,
        (mtu, ipv6): (u16, bool),
        rule: &Rule,
        sdu: &mut Sdu,
        action: Action,
    ) -> bool {
        sdu.has_sn = matches!(action, Action::Number | Action::KeepSn);
        self.measure(rule, sdu);
        ip::header_length(ipv6) + ip::UDP_HEADER + usize::from(self.tunnel_length) + sdu.length()
            <= mtu.into()
    }

    /// The length of all headers.
    #[inline(always)]
    pub fn length(&self, route: &Route) -> usize {
        usize::from(route.link_length) + route.transport_length() + usize::from(self.tunnel_length)
    }

    /// Writes all headers at the start of a frame, but for a PDU Set Information Container. That
    /// must be in its place already, just before the SDU and its SDAP header.
    #[inline(always)]
    pub fn write(
        &self,
        frame: &mut (impl Writable + ?Sized),
        route: &Route,
        rule: &Rule,
        sdu: &Sdu,
    ) -> Option<()> {
        // The padding after a short link header is overwritten next.
        frame.put(0, route.link)?;
        let tunnel = usize::from(route.link_length) + route.transport_length();
        self.write_tunnel(frame, tunnel, rule, sdu)?;
        forget_memory();
        self.write_sdap(frame, tunnel, rule, sdu)?;
        forget_memory();
        self.write_transport(frame, (route.link_length.into(), route.ipv6), route, rule, sdu)
    }

    /// Writes the IP and UDP headers at an offset, in front of a finished GTP-U header.
    #[inline(always)]
    pub(super) fn write_transport(
        &self,
        frame: &mut (impl Writable + ?Sized),
        (at, ipv6): (usize, bool),
        route: &Route,
        rule: &Rule,
        sdu: &Sdu,
    ) -> Option<()> {
        let udp_length = (ip::UDP_HEADER + usize::from(self.tunnel_length) + sdu.length()) as u16;
        let udp = u64::from(route.source_port(rule.teid)) << 48
            | u64::from(route.port) << 32
            | u64::from(udp_length) << 16;
        if ipv6 {
            let [source, destination] = [route.source.0, route.destination.0];
            put_words::<4, 32>(
                frame,
                at + 8,
                [source[0], source[1], destination[0], destination[1]],
            )?;
            let length = self.tunnel_length.into();
            let tunnel =
                frame.sum_headers(at + 48, length)? + Sum(self.sdu_sum.into()).moved(length);
            let pseudo = Sum(route.address_sum.into()) + ip::UDP + udp_length;
            let checksum = (pseudo + (udp >> 32) + udp_length + tunnel).complement();
            let first = 6 << 60 | u64::from(sdu.traffic_class) << 52 | u64::from(udp_length) << 16;
            let first = first | u64::from(ip::UDP) << 8 | u64::from(HOP_LIMIT);
            let udp = udp | u64::from(if checksum == 0 { 0xffff } else { checksum });
            let header = frame.view_mut::<48>(at)?;
            header[..8].copy_from_slice(&first.to_be_bytes());
            header[40..].copy_from_slice(&udp.to_be_bytes());
            Some(())
        } else {
            // Don't Fragment is set, so the identification is free to be 0 (RFC 6864).
            let first =
                0x4500_0000 | u32::from(sdu.traffic_class) << 16 | u32::from(udp_length + 20);
            let (second, third) =
                (0x4000u32, u32::from(HOP_LIMIT) << 24 | u32::from(ip::UDP) << 16);
            let checksum = (Sum(route.address_sum.into()) + first + second + third).complement();
            let header = frame.view_mut::<28>(at)?;
            header[..4].copy_from_slice(&first.to_be_bytes());
            header[4..8].copy_from_slice(&second.to_be_bytes());
            header[8..12].copy_from_slice(&(third | u32::from(checksum)).to_be_bytes());
            header[12..16].copy_from_slice(&route.source.ipv4().to_be_bytes());
            header[16..20].copy_from_slice(&route.destination.ipv4().to_be_bytes());
            header[20..].copy_from_slice(&udp.to_be_bytes());
            Some(())
        }
    }

    /// Writes the GTP-U header at an offset, and the PDCP header after it.
    #[inline(always)]
    pub(super) fn write_tunnel(
        &self,
        frame: &mut (impl Writable + ?Sized),
        at: usize,
        rule: &Rule,
        sdu: &Sdu,
    ) -> Option<()> {
        const EXTENDED: [u8; 2] = [flags::PLAIN | flags::EXTENSIONS, message::G_PDU];
        let optional = at + gtpu::MANDATORY;
        let extended =
            |kind: u8, header: u32| (u64::from(kind) << 32 | u64::from(header)).to_be_bytes();
        let next = if sdu.pdu_set_length == 0 { 0 } else { extension::PDU_SET };
        let [first, second] = match sdu.form {
            Form::Sdu if !sdu.has_sn && next == 0 => [flags::PLAIN, message::G_PDU],
            Form::Sdu if !sdu.has_sn => {
                frame.put(optional, [0, 0, 0, next])?;
                EXTENDED
            }
            Form::Sdu if rule.sn_bits.is_long() => {
                frame.put(optional, extended(extension::LONG_PDCP, 2 << 24 | sdu.sn.0))?;
                frame.put(optional + 8, [0, 0, 0, next])?;
                EXTENDED
            }
            Form::Sdu => {
                let header = 1 << 24 | sdu.sn.0 << 8 | u32::from(next);
                frame.put(optional, extended(extension::PDCP, header))?;
                EXTENDED
            }
            Form::Downlink => {
                let flow = u32::from(sdu.flow & (sdap::RQI | sdap::QFI));
                let header = 1 << 24 | flow << 8 | u32::from(next);
                frame.put(optional, extended(extension::PDU_SESSION, header))?;
                EXTENDED
            }
            Form::Uplink => {
                frame.put(
                    optional,
                    extended(extension::PDU_SESSION, 0x0110 << 16 | u32::from(sdu.qfi()) << 8),
                )?;
                EXTENDED
            }
            Form::F1u => {
                frame.put(optional, [0, 0, 0, extension::NR_RAN])?;
                frame.put(optional + 4, nru::user_data(self.nru, self.poll))?;
                pdcp::write_header(frame, optional + 12, sdu.sn, rule.sn_bits)?;
                EXTENDED
            }
            Form::Verbatim => sdu.verbatim,
            Form::Echo => {
                let [_, _, high, low] = sdu.sn.0.to_be_bytes();
                frame.put(optional, [high, low, 0, 0, RECOVERY, 0])?;
                [flags::PLAIN | flags::SEQUENCE, message::ECHO_RESPONSE]
            }
        };
        let length =
            (usize::from(self.tunnel_length) + sdu.length()).wrapping_sub(gtpu::MANDATORY) as u16;
        let fixed = u64::from(first) << 56 | u64::from(second) << 48 | u64::from(length) << 32;
        frame.put(at, (fixed | u64::from(rule.teid)).to_be_bytes())
    }

    /// Writes the SDAP header, if there is one after the GTP-U header at an offset.
    #[inline(always)]
    pub(super) fn write_sdap(
        &self,
        frame: &mut (impl Writable + ?Sized),
        at: usize,
        rule: &Rule,
        sdu: &Sdu,
    ) -> Option<()> {
        if rule.has(Options::SDAP_OUT) {
            frame.put((at + usize::from(self.tunnel_length)).wrapping_sub(1), [sdu.flow])?;
        }
        Some(())
    }
}

#[inline(always)]
fn put_words<const WORDS: usize, const BYTES: usize>(
    frame: &mut (impl Writable + ?Sized),
    at: usize,
    words: [u64; WORDS],
) -> Option<()> {
    for (bytes, word) in frame.view_mut::<BYTES>(at)?.as_chunks_mut().0.iter_mut().zip(words) {
        *bytes = word.to_ne_bytes();
    }
    Some(())
}

/// The sum of an SDU as what the frame's UDP checksum leaves after the headers, if it has one.
///
/// This costs the same for any length, and a packet that came damaged leaves with a wrong
/// checksum too.
#[inline(always)]
pub fn derived_sum(frame: &(impl Frame + ?Sized), datagram: &Datagram, sdu: &Sdu) -> Option<u16> {
    let udp = datagram.udp(frame)?;
    let pseudo = datagram.pseudo_header(frame, udp.length)?;
    // A sender that leaves the checksum to its device has summed only the pseudo-header. Behind
    // a veth nobody finishes the work.
    let finished = udp.checksum != 0 && udp.checksum != pseudo.fold();
    if !finished || sdu.end.wrapping_sub(datagram.transport) != udp.length {
        return None;
    }
    let headers = usize::from(sdu.start.wrapping_sub(datagram.transport));
    let rest = (pseudo + frame.sum_headers(datagram.transport.into(), headers)?).complement();
    Some(Sum(rest.into()).moved(headers).fold())
}
