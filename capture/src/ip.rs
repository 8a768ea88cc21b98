//! From a frame to the UDP or SCTP payload of its IP datagram, with fragments put together.

use std::borrow::Cow;
use std::net::IpAddr;
use std::time::Duration;

use etherparse::{EtherType, IpNumber, Ipv6ExtensionSlice, LaxIpSlice};

use crate::fragments::{self, Fragments, Position};

/// The link type of Ethernet.
pub(crate) const ETHERNET: i32 = 1;
/// Datagrams that may be incomplete at once.
const MAX_PARTIAL: usize = 128;
/// After this long an identification may belong to another datagram (RFC 8200 4.5).
const FRAGMENT_LIFE: Duration = Duration::from_secs(60);

/// The frame is of a link type that is not read.
pub(crate) struct UnknownLink;

/// A frame's link headers and its IP packet.
type Split<'a> = (&'a [u8], &'a [u8]);

/// Splits a frame that holds an IP packet.
pub(crate) fn split_link(link_type: i32, frame: &[u8]) -> Result<Option<Split<'_>>, UnknownLink> {
    let (mut type_at, mut length) = match link_type {
        ETHERNET => (12, 14),
        // Linux cooked, versions 1 and 2.
        113 => (14, 16),
        276 => (0, 20),
        // Raw IP under its several numbers, and BSD loopback.
        12 | 14 | 101 | 228 | 229 => return Ok(frame.split_at_checked(0)),
        0 | 108 => return Ok(frame.split_at_checked(4)),
        _ => return Err(UnknownLink),
    };
    while let Some(&[high, low]) = frame.get(type_at..type_at + 2) {
        match EtherType(u16::from_be_bytes([high, low])) {
            EtherType::IPV4 | EtherType::IPV6 => return Ok(frame.split_at_checked(length)),
            EtherType::VLAN_TAGGED_FRAME
            | EtherType::PROVIDER_BRIDGING
            | EtherType::VLAN_DOUBLE_TAGGED_FRAME => (type_at, length) = (length + 2, length + 4),
            _ => break,
        }
    }
    Ok(None)
}

/// A UDP or SCTP datagram, or a fragment of one.
pub(crate) struct Datagram<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub hop_limit: u8,
    pub protocol: IpNumber,
    pub payload: Cow<'a, [u8]>,
    /// The capture holds only the start of the payload.
    pub truncated: bool,
    fragment: Option<Fragment>,
}

#[derive(Clone, Copy)]
struct Fragment {
    id: u32,
    offset: usize,
    more: bool,
}

impl<'a> Datagram<'a> {
    pub(crate) fn parse(packet: &'a [u8]) -> Option<Self> {
        let (ip, _) = LaxIpSlice::from_slice(packet).ok()?;
        let (hop_limit, fragment) = match &ip {
            LaxIpSlice::Ipv4(ip) => {
                let header = ip.header();
                let fragment = Fragment {
                    id: header.identification().into(),
                    offset: usize::from(header.fragments_offset().value()) * 8,
                    more: header.more_fragments(),
                };
                (header.ttl(), Some(fragment))
            }
            LaxIpSlice::Ipv6(ip) => {
                let fragment = ip.extensions().clone().into_iter().find_map(|found| match found {
                    Ipv6ExtensionSlice::Fragment(header) => Some(Fragment {
                        id: header.identification(),
                        offset: usize::from(header.fragment_offset().value()) * 8,
                        more: header.more_fragments(),
                    }),
                    _ => None,
                });
                (ip.header().hop_limit(), fragment)
            }
        };
        let payload = ip.payload();
        matches!(payload.ip_number, IpNumber::UDP | IpNumber::SCTP).then(|| Self {
            source: ip.source_addr(),
            destination: ip.destination_addr(),
            hop_limit,
            protocol: payload.ip_number,
            payload: payload.payload.into(),
            truncated: payload.incomplete,
            fragment: fragment.filter(|fragment| fragment.more || fragment.offset > 0),
        })
    }
}

/// A datagram of which some fragments have come.
struct Partial {
    key: (IpAddr, IpAddr, IpNumber, u32, u64),
    since: Duration,
    parts: Fragments<Vec<u8>>,
}

/// Reassembles datagrams, forgetting the oldest incomplete one when there are too many.
#[derive(Default)]
pub(crate) struct Defragmenter(Vec<Partial>);

impl Defragmenter {
    /// Gives the whole datagram once `datagram` completes it. Copies on two links stay apart.
    pub(crate) fn push<'a>(
        &mut self,
        datagram: Datagram<'a>,
        link: u64,
        now: Duration,
    ) -> Option<Datagram<'a>> {
        let Some(fragment) = datagram.fragment else { return Some(datagram) };
        if datagram.truncated {
            // It can never be completed, but the first fragment still shows the headers.
            return (fragment.offset == 0).then_some(datagram);
        }
        self.0.retain(|partial| now.saturating_sub(partial.since) < FRAGMENT_LIFE);
        let key = (datagram.source, datagram.destination, datagram.protocol, fragment.id, link);
        let mut partial = match self.0.iter().position(|partial| partial.key == key) {
            Some(index) => self.0.remove(index),
            None => Partial { key, since: now, parts: Fragments::default() },
        };
        let position = Position { offset: fragment.offset, is_last: !fragment.more };
        let payload = datagram.payload.to_vec();
        if partial.parts.insert(position, payload.len(), payload).is_ok() {
            let parts = partial.parts.iter().map(|(position, part)| (position, &part[..]));
            if let Some(whole) = fragments::join(&Vec::from_iter(parts)) {
                return Some(Datagram { payload: whole.into(), fragment: None, ..datagram });
            }
        }
        if self.0.len() == MAX_PARTIAL {
            self.0.remove(0);
        }
        self.0.push(partial);
        None
    }
}
