//! What holds for the whole host.

use super::{Maps, scatter};
use crate::{shared::Shared, wire::ip::Address};

/// The only entry of the `settings` map. Each field is written on its own.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Settings {
    /// The [`FORMAT`](super::FORMAT) of the maps, set once they are all there. It stays first
    /// in every version.
    pub format: Shared<u32>,
    /// The places for tunnels in the lane table.
    pub lanes: Shared<u32>,
    /// The blocks in the pool.
    pub blocks: Shared<u32>,
    /// The most packets that the kernel lets one lane hold.
    pub lane_limit: Shared<u32>,
    /// Whether what is not for Baton's tunnels goes to the host's stack.
    pub pass_unknown: Shared<bool>,
    /// Whether only the listed peers are served.
    pub filter_peers: Shared<bool>,
    /// Whether Echo Requests go to the controller, since a device takes no frames from XDP.
    pub slow_echo: Shared<bool>,
    /// Whether each packet's fate is written to the `trace` map.
    pub trace: Shared<bool>,
    /// Whether drops are logged.
    pub log: Shared<bool>,
}

/// The size of the table of local addresses.
pub const ADDRESSES: u32 = 4096;

/// The places that a local address can have in its table.
#[inline(always)]
pub fn address_places(address: Address) -> impl Iterator<Item = u32> {
    let home = (scatter(address.0[0] ^ address.0[1]) >> 32) as u32;
    (0..8).map(move |step| home.wrapping_add(step) % ADDRESSES)
}

/// Whether an address is this host's.
#[inline(always)]
pub fn is_local(maps: &impl Maps, address: Address) -> bool {
    let [high, low] = address.0;
    high | low != 0
        && address_places(address).filter_map(|place| maps.address(place)).any(|entry| {
            let [entry_high, entry_low] = entry.view().0;
            entry_high == high && entry_low == low
        })
}
