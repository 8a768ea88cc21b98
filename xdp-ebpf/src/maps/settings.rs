//! What holds for the whole host.

use super::hash::scatter;
use crate::{
    shared::Shared,
    wire::{gtpu, ip::Address},
};

/// The only entry of the `settings` map. Each field is written on its own.
#[derive(Default)]
#[repr(C)]
pub struct Settings {
    /// The [`FORMAT`](super::FORMAT) of the maps, set once they are all there. It stays first
    /// in every version.
    pub format: Shared<u32>,
    /// The entries for tunnels in the lane table.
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

/// The UDP ports on which GTP-U is taken beside 2152, as the four quarters of a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Ports(pub u64);

impl Ports {
    /// How many there can be.
    pub const MOST: usize = 4;
    /// No port but 2152.
    pub const STANDARD: Self = Self(Self::ONES * gtpu::PORT as u64);

    const ONES: u64 = 0x0001_0001_0001_0001;

    /// Up to [`Ports::MOST`] further ports.
    pub fn with(further: &[u16]) -> Self {
        Self(further.iter().fold(Self::STANDARD.0, |word, port| word << 16 | u64::from(*port)))
    }

    /// Whether a port is one of them, or 2152. One test for all four spares the verifier paths.
    #[inline(always)]
    pub const fn has(self, port: u16) -> bool {
        let differences = self.0 ^ (Self::ONES * port as u64);
        let zeroes = differences.wrapping_sub(Self::ONES) & !differences & (Self::ONES << 15);
        port == gtpu::PORT || zeroes != 0
    }
}

/// The size of the table of local addresses.
pub const ADDRESSES: u32 = 4096;

/// The indexes that a local address can have in its table.
#[inline(always)]
pub fn address_indexes(address: Address) -> impl Iterator<Item = u32> {
    let home = (scatter(address.0[0] ^ address.0[1]) >> 32) as u32;
    (0..8).map(move |step| home.wrapping_add(step) % ADDRESSES)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_ports_are_those_listed_and_2152(further: [u16; 4], count in 0..=4usize) {
            let (further, ports) = (&further[..count], Ports::with(&further[..count]));
            for port in 0..=u16::MAX {
                assert_eq!(ports.has(port), port == gtpu::PORT || further.contains(&port));
            }
        }
    }
}
