//! The `[e1]` and `[neighbours]` tables of the configuration.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use baton_handover::{Error, Result, require, rules};
use baton_signalling::e1ap::{self, CnSupport, E1SetupRequest, SupportedPlmn};
use serde::{Deserialize, Serialize};

use super::ue::milliseconds;

/// The longest path that a Unix socket can have.
const SOCKET_PATH_BYTES: usize = 107;

/// How Baton serves a gNB-CU-CP.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct E1 {
    /// Where the gNB-CU-CP listens.
    pub cu_cp: CuCp,
    /// The gNB-CU-UP ID.
    pub id: u64,
    /// The PLMNs that it serves, each as its MCC and MNC.
    pub plmns: Vec<String>,
    /// The gNB-CU-UP Name.
    pub name: Option<String>,
    /// The slices that it serves. Empty serves all.
    #[serde(default)]
    pub slices: Vec<Slice>,
    /// The address to connect from, unless the routing picks it.
    pub local: Option<IpAddr>,
    /// Where the core and other base stations send to. By default the first interface's address.
    pub ng_u_address: Option<IpAddr>,
    /// Where DUs send to, with the same default.
    pub f1_u_address: Option<IpAddr>,
    /// The UDP port of the DUs, unless it is 2152.
    pub du_port: Option<u16>,
    /// How long a target waits for the SN status.
    #[serde(default = "milliseconds::<1000>")]
    pub status_timeout_ms: u32,
    /// How much silence stands in for the End Marker of a forwarding tunnel.
    #[serde(default = "milliseconds::<500>")]
    pub end_marker_timeout_ms: u32,
}

/// An S-NSSAI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Slice {
    /// The Slice/Service Type.
    pub sst: u8,
    /// The Slice Differentiator.
    pub sd: Option<u32>,
}

impl E1 {
    /// The request with which Baton introduces itself.
    pub(crate) fn setup_request(&self, transaction_id: u8) -> Result<E1SetupRequest> {
        let slices = self.slices.iter().map(|&Slice { sst, sd }| e1ap::Slice { sst, sd });
        let supported = |digits: &String| {
            let plmn = digits.parse().map_err(|error| Error::field("e1.plmns", error))?;
            Ok(SupportedPlmn { plmn, slices: slices.clone().collect(), cells: vec![], qos: None })
        };
        Ok(E1SetupRequest {
            transaction_id,
            cu_up_id: self.id,
            name: self.name.clone(),
            cn_support: CnSupport::FiveGc,
            plmns: self.plmns.iter().map(supported).collect::<Result<_>>()?,
            capacity: None,
        })
    }

    pub(super) fn validate(&self) -> Result<()> {
        require!(self.id < 1 << 36, "e1.id", "a gNB-CU-UP ID has 36 bits");
        require!((1..=12).contains(&self.plmns.len()), "e1.plmns", "give 1 to 12");
        require!(self.slices.len() <= 1024, "e1.slices", "give at most 1024");
        let mut differentiators = self.slices.iter().filter_map(|slice| slice.sd);
        require!(differentiators.all(|sd| sd < 1 << 24), "e1.slices", "an sd has 24 bits");
        require!(self.du_port != Some(0), "e1.du_port", "a UDP port is 1 to 65535, not 0");
        require!(self.status_timeout_ms > 0, "e1.status_timeout_ms", "must be at least 1");
        require!(self.end_marker_timeout_ms > 0, "e1.end_marker_timeout_ms", "must be at least 1");
        for (key, address) in [
            ("e1.local", self.local),
            ("e1.ng_u_address", self.ng_u_address),
            ("e1.f1_u_address", self.f1_u_address),
        ] {
            address.map_or(Ok(()), |address| rules::host_address(key, address))?;
        }
        if let CuCp::Sctp(remote) = self.cu_cp {
            rules::host_address("e1.cu_cp", remote.ip())?;
            reaches("e1.local", self.local, remote.ip())?;
        }
        // All else in it has been checked.
        let encoded = e1ap::encode(&self.setup_request(0)?.into());
        encoded.map(drop).map_err(|error| Error::field("e1.name", error))
    }
}

fn reaches(key: &str, local: Option<IpAddr>, peer: IpAddr) -> Result<()> {
    let is_alike = local.is_none_or(|local| local.is_ipv4() == peer.is_ipv4());
    require!(is_alike, key, "it cannot reach {peer}: both must be IPv4, or both IPv6");
    Ok(())
}

/// Where a gNB-CU-CP listens.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum CuCp {
    /// On SCTP.
    Sctp(SocketAddr),
    /// On a Unix socket of type SOCK_SEQPACKET.
    Unix(PathBuf),
}

impl TryFrom<String> for CuCp {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if let Some(path) = text.strip_prefix("unix:") {
            return match path.len() {
                1..=SOCKET_PATH_BYTES => Ok(Self::Unix(path.into())),
                _ => Err(format!("the path of a socket has 1 to {SOCKET_PATH_BYTES} bytes")),
            };
        }
        let bare = || Some(SocketAddr::new(text.parse().ok()?, e1ap::SCTP_PORT));
        let address = text.parse().ok().or_else(bare).filter(|own: &SocketAddr| own.port() != 0);
        address.map(Self::Sctp).ok_or_else(|| {
            format!("{text:?} is not an IP address, an address with a port, or unix:PATH")
        })
    }
}

impl fmt::Display for CuCp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sctp(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

impl From<CuCp> for String {
    fn from(cu_cp: CuCp) -> Self {
        cu_cp.to_string()
    }
}

/// The other Batons with which this one pairs handovers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Neighbours {
    /// Their addresses. This host's own are passed over, so that all can have the same list.
    pub peers: Vec<IpAddr>,
    /// The file with the key that they all share.
    pub key_file: PathBuf,
    /// The TCP port on which they all listen.
    #[serde(default = "neighbour_port")]
    pub port: u16,
    /// The address to listen on and to connect from, unless the routing picks it.
    pub local: Option<IpAddr>,
}

const fn neighbour_port() -> u16 {
    38490
}

impl Neighbours {
    pub(super) fn validate(&self) -> Result<()> {
        const PEERS: &str = "neighbours.peers";
        require!(!self.peers.is_empty(), PEERS, "give at least one, or remove [neighbours]");
        require!(self.port != 0, "neighbours.port", "a TCP port is 1 to 65535, not 0");
        self.local.map_or(Ok(()), |local| rules::host_address("neighbours.local", local))?;
        for (index, peer) in self.peers.iter().enumerate() {
            rules::host_address(PEERS, *peer)?;
            require!(!self.peers[..index].contains(peer), PEERS, "{peer} is listed twice");
            reaches("neighbours.local", self.local, *peer)?;
        }
        Ok(())
    }
}
