//! The `netdev` generic netlink family (Linux 6.3), which tells what a driver can do with XDP, and
//! the news of drivers' settings.

use std::io;

use netlink_packet_core::{
    DecodeError, DefaultNla, Emitable, NetlinkDeserializable, NetlinkHeader, NetlinkSerializable,
    NlasIterator,
};

use super::netlink::{Netlink, attribute};

const HEADER_BYTES: usize = size_of::<libc::genlmsghdr>();
const NETDEV_CMD_DEV_GET: u8 = 1;
const NETDEV_A_DEV_IFINDEX: u16 = 1;
const NETDEV_A_DEV_XDP_FEATURES: u16 = 3;

/// A set of `NETDEV_XDP_ACT_*` bits.
#[derive(Clone, Copy, Debug)]
pub(super) struct XdpFeatures(pub(super) u64);

impl XdpFeatures {
    /// The driver runs programs and honours their redirects.
    pub(super) const REDIRECT: Self = Self(1 << 0 | 1 << 1);
    /// The driver runs programs on frames of several buffers.
    pub(super) const RECEIVE_FRAGMENTS: Self = Self(1 << 5);
    /// Frames can be redirected into the device.
    pub(super) const TRANSMIT: Self = Self(1 << 2);
    /// Frames of several buffers can be redirected into the device.
    pub(super) const TRANSMIT_FRAGMENTS: Self = Self(1 << 6);

    pub(super) fn has(self, wanted: Self) -> bool {
        self.0 & wanted.0 == wanted.0
    }
}

/// A connection to the family.
pub(super) struct Netdev {
    netlink: Netlink,
    family: u16,
}

impl Netdev {
    /// Connects; `None` on a kernel that lacks the family.
    pub(super) fn open() -> io::Result<Option<Self>> {
        let mut netlink = Netlink::generic()?;
        let family = describe_family(&mut netlink, "netdev")?
            .and_then(|family| number(&family, libc::CTRL_ATTR_FAMILY_ID as u16));
        Ok(family.map(|id| Self { netlink, family: u16::from_ne_bytes(id) }))
    }

    /// What a device can do now; `None` if it is gone.
    pub(super) fn features(&mut self, ifindex: u32) -> io::Result<Option<XdpFeatures>> {
        let device = DefaultNla::new(NETDEV_A_DEV_IFINDEX, ifindex.to_ne_bytes().to_vec());
        let reply = self.netlink.get(Message::new(self.family, NETDEV_CMD_DEV_GET, device))?;
        let bits = reply.and_then(|reply| number(&reply.attributes, NETDEV_A_DEV_XDP_FEATURES));
        Ok(bits.map(|bits| XdpFeatures(u64::from_ne_bytes(bits))))
    }
}

/// Opens a socket that gets a [`Message`] whenever a device's XDP features or its ethtool settings
/// change, as far as the kernel announces them.
pub(super) fn notifications() -> io::Result<Netlink> {
    let (mut requests, notifications) = (Netlink::generic()?, Netlink::generic()?);
    for (family, name) in [("netdev", "mgmt"), ("ethtool", "monitor")] {
        let group = describe_family(&mut requests, family)?.and_then(|family| group(&family, name));
        group.map(|group| notifications.subscribe(group)).transpose()?;
    }
    Ok(notifications)
}

/// The attributes of a family; `None` on a kernel that lacks it.
fn describe_family(netlink: &mut Netlink, name: &str) -> io::Result<Option<Vec<u8>>> {
    let name = DefaultNla::new(libc::CTRL_ATTR_FAMILY_NAME as u16, format!("{name}\0").into());
    let request = Message::new(libc::GENL_ID_CTRL as u16, libc::CTRL_CMD_GETFAMILY as u8, name);
    Ok(netlink.get(request)?.map(|reply| reply.attributes))
}

fn group(family: &[u8], wanted: &str) -> Option<u32> {
    let groups = attribute(family, libc::CTRL_ATTR_MCAST_GROUPS as u16)?;
    NlasIterator::new(groups.as_slice()).map_while(Result::ok).find_map(|group| {
        let name = attribute(group.value(), libc::CTRL_ATTR_MCAST_GRP_NAME as u16)?;
        let id = number(group.value(), libc::CTRL_ATTR_MCAST_GRP_ID as u16)?;
        (name.strip_suffix(b"\0")? == wanted.as_bytes()).then_some(u32::from_ne_bytes(id))
    })
}

fn number<const BYTES: usize>(attributes: &[u8], kind: u16) -> Option<[u8; BYTES]> {
    attribute(attributes, kind)?.try_into().ok()
}

/// A generic netlink message with its attributes left encoded.
pub(super) struct Message {
    family: u16,
    command: u8,
    attributes: Vec<u8>,
}

impl Message {
    fn new(family: u16, command: u8, attribute: DefaultNla) -> Self {
        let mut attributes = vec![0; attribute.buffer_len()];
        attribute.emit(&mut attributes);
        Self { family, command, attributes }
    }
}

impl NetlinkSerializable for Message {
    fn message_type(&self) -> u16 {
        self.family
    }

    fn buffer_len(&self) -> usize {
        HEADER_BYTES + self.attributes.len()
    }

    fn serialize(&self, buffer: &mut [u8]) {
        const VERSION: u8 = 1;
        buffer[..HEADER_BYTES].copy_from_slice(&[self.command, VERSION, 0, 0]);
        buffer[HEADER_BYTES..].copy_from_slice(&self.attributes);
    }
}

impl NetlinkDeserializable for Message {
    type Error = DecodeError;

    fn deserialize(header: &NetlinkHeader, payload: &[u8]) -> Result<Self, DecodeError> {
        let ([command, ..], attributes) =
            payload.split_first_chunk::<HEADER_BYTES>().ok_or("no generic netlink header")?;
        Ok(Self { family: header.message_type, command: *command, attributes: attributes.to_vec() })
    }
}
