//! From an IP packet to its payload, with fragments put together.

use std::borrow::Cow;
use std::net::IpAddr;
use std::time::Duration;

use etherparse::{IpFragOffset, IpNumber, Ipv6ExtensionSlice as Extension, Ipv6Header, LaxIpSlice};

use crate::At;
use crate::contents::Unread;
use crate::fragments::{self, Fragments, Position};

/// Datagrams that may be incomplete at once.
const MAX_PARTIAL: usize = 128;
/// After this long an identification may belong to another datagram (RFC 8200 4.5).
const FRAGMENT_LIFE: Duration = Duration::from_secs(60);

/// An IP datagram, or a fragment of one.
pub(crate) struct Datagram<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub hop_limit: u8,
    /// 0 in IPv6.
    pub identification: u16,
    pub protocol: IpNumber,
    pub payload: Cow<'a, [u8]>,
    /// The octets at the end of the payload that the capture lacks.
    pub missing: usize,
    fragment: Option<Fragment>,
}

#[derive(Clone, Copy)]
struct Fragment {
    id: u32,
    position: Position,
    /// The type of the first header that was split up with the payload.
    protocol: IpNumber,
    /// The length of the headers that every fragment has.
    headers: usize,
}

impl Fragment {
    fn of(ip: &LaxIpSlice<'_>) -> Option<Self> {
        let position = |offset: IpFragOffset, more: bool| Position {
            offset: offset.byte_offset().into(),
            is_last: !more,
        };
        match ip {
            LaxIpSlice::Ipv4(ip) => {
                let header = ip.header();
                header.is_fragmenting_payload().then(|| Self {
                    id: header.identification().into(),
                    position: position(header.fragments_offset(), header.more_fragments()),
                    protocol: header.protocol(),
                    headers: header.slice().len(),
                })
            }
            LaxIpSlice::Ipv6(ip) => {
                let mut headers = Ipv6Header::LEN;
                for extension in ip.extensions().clone() {
                    headers += match &extension {
                        Extension::HopByHop(header)
                        | Extension::Routing(header)
                        | Extension::DestinationOptions(header) => header.slice().len(),
                        Extension::Authentication(header) => header.slice().len(),
                        Extension::Fragment(header) => header.slice().len(),
                    };
                    if let Extension::Fragment(header) = extension
                        && header.is_fragmenting_payload()
                    {
                        return Some(Self {
                            id: header.identification(),
                            position: position(header.fragment_offset(), header.more_fragments()),
                            protocol: header.next_header(),
                            headers,
                        });
                    }
                }
                None
            }
        }
    }
}

impl<'a> Datagram<'a> {
    pub(crate) fn parse(packet: &'a [u8]) -> Option<Self> {
        let (ip, _) = LaxIpSlice::from_slice(packet).ok()?;
        let (hop_limit, length) = match &ip {
            LaxIpSlice::Ipv4(ip) => (ip.header().ttl(), ip.header().total_len().into()),
            LaxIpSlice::Ipv6(ip) => {
                let header = ip.header();
                (header.hop_limit(), Ipv6Header::LEN + usize::from(header.payload_length()))
            }
        };
        let identification = ip.ipv4().map_or(0, |ip| ip.header().identification());
        let fragment = Fragment::of(&ip);
        let (protocol, payload) = match fragment {
            // What looks like a further header in a fragment may be any part of the payload.
            Some(part) => (part.protocol, packet.get(part.headers..length.min(packet.len()))?),
            None => (ip.payload().ip_number, ip.payload().payload),
        };
        Some(Self {
            source: ip.source_addr(),
            destination: ip.destination_addr(),
            hop_limit,
            identification,
            protocol,
            payload: payload.into(),
            missing: length.saturating_sub(packet.len()),
            fragment,
        })
    }
}

/// A datagram of which some fragments have come.
struct Partial {
    key: (IpAddr, IpAddr, IpNumber, u32, u64),
    since: Duration,
    parts: Fragments<Vec<u8>>,
    /// The frame with its first fragment, if that has come and may start signalling or GTP-U.
    start: Option<u64>,
}

impl Partial {
    /// Counts it as lost. One without a start is not, since a repeated fragment leaves such a rest.
    fn abandon(&self, abandoned: &mut Option<Unread>) {
        if let Some(first) = self.start {
            let known = abandoned.get_or_insert(Unread { frames: 0, first });
            *known = Unread { frames: known.frames + 1, first: known.first.min(first) };
        }
    }
}

/// Reassembles datagrams, forgetting the oldest incomplete one when there are too many.
#[derive(Default)]
pub(crate) struct Defragmenter {
    partials: Vec<Partial>,
    abandoned: Option<Unread>,
}

impl Defragmenter {
    /// Gives the whole datagram once `datagram` completes it. Copies on two links stay apart.
    pub(crate) fn push<'a>(
        &mut self,
        datagram: Datagram<'a>,
        link: u64,
        At { time: now, frame }: At,
    ) -> Option<Datagram<'a>> {
        let Some(Fragment { id, position, .. }) = datagram.fragment else { return Some(datagram) };
        if datagram.missing > 0 {
            // It can never be completed, but the first fragment still shows the headers.
            return (position.offset == 0).then_some(datagram);
        }
        let has_expired =
            |partial: &mut Partial| now.saturating_sub(partial.since) >= FRAGMENT_LIFE;
        for partial in self.partials.extract_if(.., has_expired) {
            partial.abandon(&mut self.abandoned);
        }
        let key = (datagram.source, datagram.destination, datagram.protocol, id, link);
        let mut partial = match self.partials.iter().position(|partial| partial.key == key) {
            Some(index) => self.partials.remove(index),
            None => Partial { key, since: now, parts: Fragments::default(), start: None },
        };
        let is_harmless =
            matches!(datagram.protocol, IpNumber::TCP | IpNumber::ICMP | IpNumber::IPV6_ICMP);
        partial.start = partial.start.or((position.offset == 0 && !is_harmless).then_some(frame));
        let payload = datagram.payload.to_vec();
        if partial.parts.insert(position, payload.len(), payload).is_ok() {
            let parts = partial.parts.iter().map(|(position, part)| (position, &part[..]));
            if let Some(whole) = fragments::join(&Vec::from_iter(parts)) {
                return Some(Datagram { payload: whole.into(), fragment: None, ..datagram });
            }
        }
        if self.partials.len() == MAX_PARTIAL {
            self.partials.remove(0).abandon(&mut self.abandoned);
        }
        self.partials.push(partial);
        None
    }

    /// Waits no longer, and gives the first fragments of the datagrams that never became whole.
    pub(crate) fn finish(&mut self) -> Option<Unread> {
        self.partials.drain(..).for_each(|partial| partial.abandon(&mut self.abandoned));
        self.abandoned.take()
    }
}
