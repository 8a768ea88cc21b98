//! The way to a peer, resolved by the controller and ready to be written in front of GTP-U.

use strum::{FromRepr, IntoStaticStr};

use super::enums::scalar_enum;
use crate::{
    frame::Frame,
    shared::{Published, Record, Shared},
    wire::{
        gtpu,
        ip::{self, Address, Datagram},
    },
};

/// Who can send on a path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromRepr, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
#[repr(u64)]
pub enum Reach {
    /// Nobody: there is no route or no neighbour, or the route is being changed.
    #[default]
    Unresolved,
    /// Only the controller, since the device takes no frames from XDP.
    Controller,
    /// The kernel, by redirect.
    Redirect,
    /// The kernel, by processing the frame again: the peer is this host.
    Local,
}

scalar_enum!(Reach: u64);

/// An entry of the `paths` map.
#[derive(Default)]
#[repr(C)]
pub struct Path {
    /// To change `route`, the controller makes this unresolved and waits for all CPUs.
    pub reach: Shared<Reach>,
    /// The outer headers.
    pub route: Published<Route, 9>,
    /// The peer, by which the next controller knows the entry. Zero in a free one.
    pub peer: Published<Address, 2>,
    /// The local address that was asked for, or zero.
    pub local: Published<Address, 2>,
}

/// What the outer headers of a frame hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Route {
    /// The Ethernet header with its tags, and padding.
    pub link: [u8; 24],
    /// The local address.
    pub source: Address,
    /// The peer's address.
    pub destination: Address,
    /// The interface to send on.
    pub ifindex: u32,
    /// The longest IP packet.
    pub mtu: u16,
    /// The folded sum of the two addresses.
    pub address_sum: u16,
    /// The UDP port to send to.
    pub port: u16,
    /// The length of the Ethernet header.
    pub link_length: u8,
    /// Whether the transport is IPv6.
    pub ipv6: bool,
    /// Whether the UDP source port differs from 2152.
    pub spread: Spread,
    /// Unused. It stands in for padding.
    pub spare: u8,
    /// The source port of [`Spread::Reply`].
    pub reply_port: u16,
}

// SAFETY: its fields fill it, and those that are not integers are single bytes.
unsafe impl Record for Route {}
// SAFETY: it is two integers.
unsafe impl Record for Address {}

/// How the UDP source port is chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub enum Spread {
    /// It is 2152.
    #[default]
    None,
    /// It follows from the TEID.
    ByTeid,
    /// It is the one that a request came to (TS 29.281 4.4.2.2).
    Reply,
}

impl Route {
    /// The interface of a route to this host.
    pub const LOCAL: u32 = 0;

    /// Sets the addresses, and what follows from them.
    #[inline(always)]
    pub fn set_addresses(&mut self, source: Address, destination: Address, ipv6: bool) {
        (self.source, self.destination, self.ipv6) = (source, destination, ipv6);
        self.address_sum = (source.sum(ipv6) + destination.sum(ipv6)).fold();
    }

    /// Makes this the way back to the address and port that a frame came from.
    #[inline(always)]
    pub fn reflect(&mut self, frame: &(impl Frame + ?Sized), datagram: &Datagram) -> Option<()> {
        self.link = *frame.view(0)?;
        let (destination, source) = self.link.split_at_mut(6);
        for (destination, source) in destination.iter_mut().zip(source) {
            core::mem::swap(destination, source);
        }
        self.link_length = datagram.network as u8;
        self.set_addresses(datagram.destination(frame)?, datagram.source(frame)?, datagram.ipv6);
        let udp = datagram.udp(frame)?;
        (self.port, self.reply_port) = (udp.source_port, udp.destination_port);
        (self.mtu, self.spread) = (u16::MAX, Spread::Reply);
        Some(())
    }

    /// The UDP port to send a tunnel's packets from.
    #[inline(always)]
    pub fn source_port(&self, teid: u32) -> u16 {
        const DYNAMIC_PORTS: u16 = 0xc000;
        match self.spread {
            Spread::None => gtpu::PORT,
            Spread::ByTeid => DYNAMIC_PORTS | (teid ^ teid >> 14) as u16,
            Spread::Reply => self.reply_port,
        }
    }

    /// The length of the IP and UDP headers.
    #[inline(always)]
    pub fn transport_length(&self) -> usize {
        ip::header_length(self.ipv6) + ip::UDP_HEADER
    }
}
