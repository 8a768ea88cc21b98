//! The sessions, bearers and tunnels that preparation and path switch deal in.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use serde::Serialize;

use crate::{Bitmap, Error};

/// The receiving end of a GTP-U tunnel. It has at least one address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize)]
pub struct Endpoint {
    /// Its IPv4 address.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ipv4: Option<Ipv4Addr>,
    /// Its IPv6 address.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ipv6: Option<Ipv6Addr>,
    /// Its TEID.
    pub teid: u32,
}

impl Endpoint {
    /// An endpoint with one address.
    pub fn new(address: impl Into<IpAddr>, teid: u32) -> Self {
        match address.into() {
            IpAddr::V4(address) => Self { ipv4: Some(address), ipv6: None, teid },
            IpAddr::V6(address) => Self { ipv4: None, ipv6: Some(address), teid },
        }
    }

    /// Its addresses, IPv4 first.
    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> + use<> {
        self.ipv4.map(IpAddr::V4).into_iter().chain(self.ipv6.map(IpAddr::V6))
    }

    /// From a Transport Layer Address, where 160 bits are IPv4 and then IPv6 (TS 38.414 5.1).
    pub(crate) fn from_transport_address(address: &Bitmap, teid: u32) -> Result<Self, Error> {
        let (len, octets) = (address.len(), address.octets());
        if ![32, 128, 160].contains(&len) {
            return Err(Error::new(format!("an address of {len} bits is not IPv4, IPv6 or both")));
        }
        let ipv4 = octets.first_chunk::<4>().filter(|_| len != 128).map(|&ip| ip.into());
        Ok(Self { ipv4, ipv6: octets.last_chunk::<16>().map(|&ip| ip.into()), teid })
    }

    /// Its addresses as a Transport Layer Address.
    pub(crate) fn transport_address(&self) -> Bitmap {
        let ipv4 = self.ipv4.iter().flat_map(Ipv4Addr::octets);
        let octets: Vec<_> = ipv4.chain(self.ipv6.iter().flat_map(Ipv6Addr::octets)).collect();
        let len = 8 * octets.len();
        Bitmap::from_octets(octets, len)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.addresses().try_for_each(|address| write!(f, "{address} "))?;
        write!(f, "TEID {:#x}", self.teid)
    }
}

/// The content of a preparation or path switch message. What a message does not carry is empty.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Resources {
    /// The PDU sessions or E-RABs that are asked for, admitted or switched.
    pub sessions: Vec<Session>,
    /// The ids of those that were not admitted, or are to be released.
    pub not_admitted: Vec<u8>,
    /// The MME's or AMF's UE id as the source knows it. It links an X2 or Xn Handover Request to
    /// the Path Switch Request that follows.
    pub core_ue_id: Option<u64>,
    /// XnAP Acknowledge: whether the target uses Full Configuration, if it says.
    pub full_config: Option<bool>,
    /// Handover Required: the source has a direct forwarding path to the target.
    pub direct_forwarding: bool,
}

impl From<Vec<Session>> for Resources {
    fn from(sessions: Vec<Session>) -> Self {
        Self { sessions, ..Self::default() }
    }
}

/// A PDU session, or an E-RAB.
///
/// As in the UE document, an E-RAB is a session with no flows and one bearer of the same id. Its
/// forwarding tunnels are that bearer's.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Session {
    /// The PDU session id or E-RAB id.
    pub id: u8,
    /// The core's end of the tunnel, which takes uplink.
    pub uplink: Option<Endpoint>,
    /// The base station's end: the source's in a Request, otherwise the target's.
    pub downlink: Option<Endpoint>,
    /// The flows that are asked for, admitted or switched.
    pub qos_flows: Vec<u8>,
    /// The flows proposed (Required, Request) or accepted (Acknowledge, Command) for forwarding.
    pub forwarded_qos_flows: Vec<u8>,
    /// The flows proposed for uplink forwarding.
    pub ul_proposed_qos_flows: Vec<u8>,
    /// The flows that the target did not admit.
    pub not_admitted_qos_flows: Vec<u8>,
    /// LTE: the source proposes downlink forwarding.
    pub dl_forwarding_proposed: bool,
    /// S1AP and NGAP Request: the core says that forwarding is not possible.
    pub forwarding_not_possible: bool,
    /// NR: the PDU session tunnel for downlink forwarding.
    pub dl_forwarding: Option<Endpoint>,
    /// NR: the PDU session tunnel for uplink forwarding.
    pub ul_forwarding: Option<Endpoint>,
    /// The source's mapping (Required, Request), or the forwarding tunnels (Acknowledge, Command).
    pub bearers: Vec<Bearer>,
}

impl Session {
    /// The E-RAB that consists of `bearer`.
    pub fn erab(bearer: Bearer) -> Self {
        Self { id: bearer.id, bearers: vec![bearer], ..Self::default() }
    }
}

/// A DRB, or the bearer of an E-RAB.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Bearer {
    /// The DRB id or E-RAB id.
    pub id: u8,
    /// The flows that the source maps to it, in either direction or both.
    pub qos_flows: Vec<u8>,
    /// Those of `qos_flows` of which only the downlink is mapped to it (TS 38.423 9.2.3.79).
    pub dl_only_qos_flows: Vec<u8>,
    /// Those of `qos_flows` of which only the uplink is mapped to it.
    pub ul_only_qos_flows: Vec<u8>,
    /// The source asks for a DAPS handover of it.
    pub daps_requested: bool,
    /// Its tunnel for downlink forwarding.
    pub dl_forwarding: Option<Endpoint>,
    /// Its tunnel for uplink forwarding.
    pub ul_forwarding: Option<Endpoint>,
}

impl Bearer {
    /// A bearer of which only the id is known.
    pub fn new(id: u8) -> Self {
        Self { id, ..Self::default() }
    }

    /// The flows whose downlink the source maps to it.
    pub fn dl_qos_flows(&self) -> impl Iterator<Item = u8> {
        self.qos_flows.iter().copied().filter(|qfi| !self.ul_only_qos_flows.contains(qfi))
    }
}
