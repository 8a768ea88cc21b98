//! What the benchmark's XDP programs keep in their maps.
#![no_std]

/// Where the bare relay sends a tunnel's packets. All but `ifindex` is as on the wire.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Tunnel {
    /// The interface to leave by.
    pub ifindex: u32,
    /// The next hop's TEID.
    pub teid: [u8; 4],
    /// The destination and the source MAC address.
    pub macs: [u8; 12],
    /// The source and the destination IP address. IPv4 takes the first eight octets.
    pub addresses: [u8; 32],
}

/// What the receiver at the end of a veth expects, and what it has seen.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Arrivals {
    /// The TEID to expect.
    pub teid: u32,
    /// The 18-bit SN to expect next.
    pub sn: u32,
    /// How many G-PDUs with a user's packet have come.
    pub packets: u64,
    /// How many of them had the expected TEID and SN.
    pub in_order: u64,
    /// When the last one came, in nanoseconds of the monotonic clock.
    pub latest: u64,
    /// The sum of their TEIDs and of their last eight octets.
    pub sum: u64,
}

#[cfg(not(target_arch = "bpf"))]
// SAFETY: it consists of integers, and has no padding.
unsafe impl aya::Pod for Tunnel {}

#[cfg(not(target_arch = "bpf"))]
// SAFETY: it consists of integers, and has no padding.
unsafe impl aya::Pod for Arrivals {}
