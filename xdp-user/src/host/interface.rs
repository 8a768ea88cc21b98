//! A network interface as rtnetlink describes it.

use std::io;

use netlink_packet_route::RouteNetlinkMessage::{self, GetLink, NewLink};
use netlink_packet_route::link::{
    InfoData, InfoKind, InfoVlan, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage,
    LinkXdp,
};

use super::netlink::Netlink;

/// The facts about an interface that Baton acts on.
#[derive(Clone, Debug, Default)]
pub(super) struct Interface {
    pub(super) index: u32,
    pub(super) name: String,
    /// `None` for a physical device.
    pub(super) kind: Option<InfoKind>,
    /// `None` unless the interface is an Ethernet.
    pub(super) mac: Option<[u8; 6]>,
    pub(super) mtu: u32,
    pub(super) up: bool,
    pub(super) carrier: bool,
    /// The index of a VLAN's parent or of a veth's far end.
    pub(super) link: Option<u32>,
    /// The id of the network namespace that `link` is in, unless that is this one.
    pub(super) link_namespace: Option<i32>,
    /// The index of the bond or bridge that it is a member of.
    pub(super) controller: Option<u32>,
    /// A VLAN device's TPID and VLAN id.
    pub(super) tag: Option<(u16, u16)>,
    /// The id of the XDP program in the driver.
    pub(super) native_program: Option<u32>,
    /// The id of the XDP program in generic mode.
    pub(super) generic_program: Option<u32>,
}

impl Interface {
    /// Whether any of these interfaces is a VLAN device on this one.
    pub(super) fn has_vlans(&self, all: &[Self]) -> bool {
        all.iter().any(|other| {
            other.tag.is_some() && other.link == Some(self.index) && other.link_namespace.is_none()
        })
    }

    /// Whether attaching a native program may make it take redirected frames. Many drivers set up
    /// their XDP transmit queues only then.
    pub(super) fn may_transmit_once_attached(&self) -> bool {
        matches!(self.kind, None | Some(InfoKind::Bond)) && self.native_program.is_none()
    }

    /// Looks an interface up by its index.
    pub(super) fn by_index(netlink: &mut Netlink, index: u32) -> io::Result<Option<Self>> {
        Self::get(netlink, index, None)
    }

    /// Looks an interface up by its name.
    pub(super) fn by_name(netlink: &mut Netlink, name: &str) -> io::Result<Option<Self>> {
        if name.is_empty() || name.len() >= libc::IFNAMSIZ {
            return Ok(None);
        }
        Self::get(netlink, 0, Some(LinkAttribute::IfName(name.to_owned())))
    }

    /// Every interface.
    pub(super) fn all(netlink: &mut Netlink) -> io::Result<Vec<Self>> {
        let replies = netlink.dump(GetLink(LinkMessage::default()))?;
        Ok(replies.into_iter().filter_map(Self::from_reply).collect())
    }

    /// The parent of a VLAN or the far end of a veth, in whichever namespace it is.
    pub(super) fn linked(&self, netlink: &mut Netlink) -> io::Result<Option<Self>> {
        let Some(index) = self.link else { return Ok(None) };
        Self::get(netlink, index, self.link_namespace.map(LinkAttribute::IfNetnsId))
    }

    fn get(
        netlink: &mut Netlink,
        index: u32,
        selector: Option<LinkAttribute>,
    ) -> io::Result<Option<Self>> {
        let mut request = LinkMessage::default();
        request.header.index = index;
        request.attributes.extend(selector);
        Ok(netlink.get(GetLink(request))?.and_then(Self::from_reply))
    }

    fn from_reply(reply: RouteNetlinkMessage) -> Option<Self> {
        if let NewLink(message) = reply { Some(message.into()) } else { None }
    }

    fn note_info(&mut self, info: LinkInfo) {
        match info {
            LinkInfo::Kind(kind) => self.kind = Some(kind),
            LinkInfo::Data(InfoData::Vlan(settings)) => {
                let (tpid, id) = self.tag.insert((libc::ETH_P_8021Q as u16, 0));
                for setting in settings {
                    match setting {
                        InfoVlan::Protocol(protocol) => *tpid = protocol.into(),
                        InfoVlan::Id(vlan) => *id = vlan,
                        _ => {}
                    }
                }
            }
            _ => {}
        }
    }

    fn note_xdp(&mut self, xdp: LinkXdp) {
        match xdp {
            LinkXdp::DrvProgId(id) => self.native_program = Some(id),
            LinkXdp::SkbProgId(id) => self.generic_program = Some(id),
            _ => {}
        }
    }
}

impl From<LinkMessage> for Interface {
    fn from(message: LinkMessage) -> Self {
        let header = message.header;
        let mut interface = Self {
            index: header.index,
            up: header.flags.contains(LinkFlags::Up),
            carrier: header.flags.contains(LinkFlags::LowerUp),
            ..Self::default()
        };
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::IfName(name) => interface.name = name,
                LinkAttribute::Address(mac) if header.link_layer_type == LinkLayerType::Ether => {
                    interface.mac = mac.try_into().ok();
                }
                LinkAttribute::Mtu(mtu) => interface.mtu = mtu,
                LinkAttribute::Link(index) => interface.link = Some(index),
                LinkAttribute::Controller(index) => interface.controller = Some(index),
                LinkAttribute::LinkNetNsId(id) => interface.link_namespace = Some(id),
                LinkAttribute::LinkInfo(all) => {
                    all.into_iter().for_each(|i| interface.note_info(i))
                }
                LinkAttribute::Xdp(all) => all.into_iter().for_each(|xdp| interface.note_xdp(xdp)),
                _ => {}
            }
        }
        interface
    }
}
