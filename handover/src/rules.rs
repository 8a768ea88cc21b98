//! Rules for the names, flows, addresses and TEIDs in anything that Baton is given.

use alloc::collections::BTreeSet;
use core::fmt::Display;
use core::net::IpAddr;

use crate::config::{Endpoint, Remote};
use crate::error::Result;
use crate::require;

const MAX_NAME_BYTES: usize = 128;
const MAX_QFI: u8 = 63;

pub(crate) fn name(key: &str, name: &str) -> Result<()> {
    let length = name.len();
    require!(
        (1..=MAX_NAME_BYTES).contains(&length),
        key,
        "a name has 1 to {MAX_NAME_BYTES} bytes, and this one has {length}"
    );
    Ok(())
}

/// A list of QoS flows: each in range, and none twice.
pub fn flows(at: impl Display, qfis: &[u8]) -> Result<()> {
    for (index, qfi) in qfis.iter().enumerate() {
        require!(*qfi <= MAX_QFI, at, "a QFI is 0 to {MAX_QFI}, not {qfi}");
        require!(!qfis[..index].contains(qfi), at, "QFI {qfi} is listed twice");
    }
    Ok(())
}

/// The sending half of a tunnel.
pub(crate) fn remote(at: impl Display, remote: &Remote) -> Result<()> {
    let Remote { address: peer, port, local, .. } = *remote;
    require!(port != Some(0), format_args!("{at}.peer_port"), "a UDP port is 1 to 65535, not 0");
    host_address(format_args!("{at}.peer"), peer)?;
    if let Some(local) = local {
        host_address(format_args!("{at}.local"), local)?;
        require!(
            local.is_ipv4() == peer.is_ipv4(),
            format_args!("{at}.local"),
            "{local} cannot reach the peer {peer}: both must be IPv4, or both IPv6"
        );
    }
    Ok(())
}

/// An address that one host can have.
pub fn host_address(at: impl Display, address: IpAddr) -> Result<()> {
    let broadcast = matches!(address, IpAddr::V4(v4) if v4.is_broadcast());
    require!(
        !(address.is_unspecified() || address.is_multicast() || broadcast),
        at,
        "{address} is not the address of one host"
    );
    let plain = address.to_canonical();
    require!(plain == address, at, "write the IPv4-mapped address {address} as {plain}");
    Ok(())
}

/// A node gives out no TEID 0, although it has to use one that a peer gives (TS 29.281 5.1).
fn teid(at: impl Display, teid: u32) -> Result<()> {
    require!(teid != 0, at, "TEID 0 is reserved for path management; choose another");
    Ok(())
}

/// The local TEIDs that have been seen so far.
#[derive(Default)]
pub(crate) struct LocalTeids(BTreeSet<u32>);

impl LocalTeids {
    pub(crate) fn claim(&mut self, at: impl Display, local_teid: u32) -> Result<()> {
        teid(&at, local_teid)?;
        require!(
            self.0.insert(local_teid),
            at,
            "TEID {local_teid:#x} is used twice; a local TEID names one tunnel"
        );
        Ok(())
    }

    pub(crate) fn endpoint(&mut self, at: impl Display, endpoint: &Endpoint) -> Result<()> {
        self.claim(format_args!("{at}.local_teid"), endpoint.local_teid)?;
        endpoint.remote.iter().try_for_each(|far| remote(&at, far))
    }
}
