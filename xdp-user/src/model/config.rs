//! The controller's configuration file.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use baton_ebpf::maps::settings::Ports;
use baton_handover::require;
use ipnet::IpNet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Document, E1, Neighbours, Result};

/// Everything that `baton run` can be told.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// The interfaces to attach to.
    pub interfaces: Vec<String>,
    /// How to attach. `None` tries native and falls back to generic.
    pub mode: Option<AttachMode>,
    /// The interfaces on which to follow SCTP signalling.
    pub tap: Vec<String>,
    /// The peers whose signalling the tap acts on.
    pub signalling_peers: Vec<Prefix>,
    /// What becomes of GTP-U for a TEID that Baton does not know.
    pub unknown_teids: UnknownTeids,
    /// Who may send into a tunnel. Empty admits all.
    pub peers: Vec<Prefix>,
    /// The group that may use the control socket beside root, by name or number.
    pub socket_group: Option<String>,
    /// Where to serve `/metrics` over TCP.
    pub metrics_address: Option<SocketAddr>,
    /// UDP ports on which to take GTP-U beside 2152.
    pub further_ports: Vec<u16>,
    /// The UDP source port of what Baton sends.
    pub source_port: SourcePort,
    /// How long a packet waits for its next hop's link-layer address.
    pub neighbour_timeout_ms: u32,
    /// How long a frame that XDP has redirected is given to leave its device.
    pub order_guard_us: u32,
    /// VLAN tags for peers that the host has no VLAN device for.
    pub vlans: Vec<Vlan>,
    /// The gNB-CU-CP to serve.
    pub e1: Option<E1>,
    /// The other Batons with which to pair its handovers.
    pub neighbours: Option<Neighbours>,
    /// Sizes and counts past which a request is refused.
    pub limits: Limits,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            interfaces: Vec::new(),
            mode: None,
            tap: Vec::new(),
            signalling_peers: Vec::new(),
            unknown_teids: UnknownTeids::Reject,
            peers: Vec::new(),
            socket_group: None,
            metrics_address: None,
            further_ports: Vec::new(),
            source_port: SourcePort::Fixed,
            neighbour_timeout_ms: 3000,
            order_guard_us: 1000,
            vlans: Vec::new(),
            e1: None,
            neighbours: None,
            limits: Limits::default(),
        }
    }
}

impl Document for Config {
    fn validate(&self) -> Result<()> {
        for (key, names) in [("interfaces", &self.interfaces), ("tap", &self.tap)] {
            for (index, name) in names.iter().enumerate() {
                require!(!names[..index].contains(name), key, "{name:?} is listed twice");
            }
        }
        require!(self.neighbour_timeout_ms > 0, "neighbour_timeout_ms", "must be at least 1");
        require!(self.order_guard_us <= 1_000_000, "order_guard_us", "must be at most 1000000");
        require!(
            self.further_ports.len() <= Ports::MOST && !self.further_ports.contains(&0),
            "further_ports",
            "give up to {} UDP ports from 1 to 65535",
            Ports::MOST
        );
        for (index, vlan) in self.vlans.iter().enumerate() {
            require!(
                matches!(vlan.tags.len(), 1 | 2)
                    && vlan.tags.iter().all(|t| (1..=4094).contains(t)),
                format_args!("vlans[{index}].tags"),
                "give one or two VLAN ids from 1 to 4094, the outer one first"
            );
        }
        self.e1.iter().try_for_each(E1::validate)?;
        if let Some(neighbours) = &self.neighbours {
            require!(self.e1.is_some(), "neighbours", "they pair only the UEs of an [e1] table");
            neighbours.validate()?;
        }
        self.limits.validate()
    }
}

/// How an XDP program is attached.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum AttachMode {
    /// In the driver.
    Native,
    /// In the network stack: slower, but with any driver.
    Generic,
}

/// What becomes of GTP-U for an unknown TEID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum UnknownTeids {
    /// Drop it and answer with an Error Indication (TS 29.281 7.3.1).
    Reject,
    /// Give it to the host's stack, where a RAN stack owns UDP port 2152.
    Pass,
}

/// The UDP source port of outgoing GTP-U.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SourcePort {
    /// Always 2152.
    Fixed,
    /// One port for each tunnel, so that a receiver can spread tunnels over its queues.
    PerTunnel,
}

/// The tags to put on frames for some peers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Vlan {
    /// The peers that the tags are for.
    pub peers: Prefix,
    /// One or two VLAN ids, the outer one first.
    pub tags: Vec<u16>,
}

/// Sizes and counts past which a request is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// UEs.
    pub ues: u32,
    /// Bearers, of all UEs together.
    pub bearers: u32,
    /// Distinct pairs of local and peer address.
    pub paths: u32,
    /// The size of the pool that holds waiting packets, in MiB.
    pub pool_mib: u32,
    /// A bearer's share of the pool, in packets.
    pub hold_packets: u32,
    /// Unconfirmed downlink PDUs kept for each F1-U bearer whose DU names no buffer size.
    pub retained_packets: u32,
    /// The size of the keystream that is made ahead, in MiB. By default a quarter of the pool.
    pub keystream_mib: Option<u32>,
    /// The size of a signalling PDU.
    pub pdu_bytes: u32,
    /// The size of the body of an API request.
    pub request_bytes: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            ues: 16_384,
            bearers: 32_768,
            paths: 4096,
            pool_mib: 128,
            hold_packets: 8192,
            retained_packets: 2048,
            keystream_mib: None,
            pdu_bytes: 1 << 20,
            request_bytes: 4 << 20,
        }
    }
}

impl Limits {
    /// How many packets a bearer may hold in a pool of so many cells: at most a quarter of them.
    pub(crate) fn share(&self, cells: u64) -> u32 {
        self.hold_packets.min((cells / 4) as u32)
    }

    pub(crate) fn keystream_bytes(&self) -> u64 {
        self.keystream_mib.map_or(u64::from(self.pool_mib) << 18, |mib| u64::from(mib) << 20)
    }

    fn validate(&self) -> Result<()> {
        for (key, limit) in [
            ("ues", self.ues),
            ("bearers", self.bearers),
            ("paths", self.paths),
            ("pool_mib", self.pool_mib),
            ("hold_packets", self.hold_packets),
            ("retained_packets", self.retained_packets),
            ("keystream_mib", self.keystream_mib.unwrap_or(1)),
            ("pdu_bytes", self.pdu_bytes),
            ("request_bytes", self.request_bytes),
        ] {
            require!(limit > 0, format_args!("limits.{key}"), "must be at least 1");
        }
        Ok(())
    }
}

/// An IPv4 or IPv6 prefix. A bare address stands for that one host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Prefix(pub IpNet);

impl Prefix {
    /// Whether the prefix covers an address.
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address)
    }
}

impl FromStr for Prefix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let net = text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        net.map(|net| Self(net.trunc()))
            .map_err(|_| format!("{text:?} is not an address or a prefix such as 192.0.2.0/24"))
    }
}

impl TryFrom<String> for Prefix {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl From<Prefix> for String {
    fn from(prefix: Prefix) -> Self {
        prefix.to_string()
    }
}
