//! The offload settings that make a veth behave like a cable.

use anyhow::{Context, Result};
use baton_ethtool::Offload::{Gro, TransmitChecksum, Tso};

/// Prepares an interface of the calling thread's namespace.
///
/// - With checksum offload, a socket would hand XDP an unfinished UDP checksum.
/// - GRO gives the interface a receive ring, without which frames that XDP redirects are lost.
/// - With TSO on the sender, what sockets send would bypass that ring and overtake those frames.
pub(super) fn prepare(interface: &str, receive_ring: bool) -> Result<()> {
    for (offload, on) in [(Tso, false), (TransmitChecksum, false), (Gro, receive_ring)] {
        baton_ethtool::switch(interface, offload, on)
            .with_context(|| format!("cannot set the offloads of {interface}"))?;
    }
    Ok(())
}
