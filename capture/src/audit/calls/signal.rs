//! A captured message: when, where and between which nodes it was heard.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::Deref;

use baton_signalling::{Kind, Message, Session, UeIds, context};

use crate::At;

/// One interface of one file. All its frames are stamped by one clock, unless a merge hid that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct View {
    pub file: usize,
    pub interface: u32,
}

impl View {
    /// Stands for both ends of the PDUs that this view has without addresses.
    pub(crate) fn unnamed_node(self) -> SocketAddr {
        (Ipv4Addr::UNSPECIFIED, (self.file as u16) << 6 ^ self.interface as u16).into()
    }
}

/// Whether the capture gives a node's address.
pub(crate) fn is_named(node: SocketAddr) -> bool {
    !node.ip().is_unspecified()
}

pub(crate) fn digest(content: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    content.hash(&mut hasher);
    hasher.finish()
}

/// The circumstances of a message.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Heard {
    pub at: At,
    pub view: View,
    pub from: SocketAddr,
    pub to: SocketAddr,
    /// Of the PDU.
    pub digest: u64,
    /// The verification tag and the TSN.
    pub chunk: Option<(u32, u32)>,
}

/// A message with its circumstances.
pub(crate) struct Captured<M> {
    pub heard: Heard,
    pub message: M,
}

impl<M> Deref for Captured<M> {
    type Target = Heard;

    fn deref(&self) -> &Heard {
        &self.heard
    }
}

/// A message that sets up tunnels, or an Error Indication.
pub(crate) type Note = Captured<context::Message>;

/// A message of a handover.
pub(crate) type Signal = Captured<Box<Said>>;

/// What a [`Signal`] says.
pub(crate) struct Said {
    pub decoded: Message,
    /// The digest of its transparent container.
    pub container: Option<u64>,
    /// The E1AP message that was captured, if this one only stands in for it.
    pub e1ap_name: Option<&'static str>,
}

/// Which of a handover's associations a message is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Side {
    /// The source's, with the target on X2 and Xn, and otherwise with the core.
    Source,
    /// The target's with the core, for an S1 or NG handover.
    Target,
    /// The target's with the core, for the path switch after an X2 or Xn handover.
    Switch,
}

/// A UE's signalling connection: a base station, the node that it talks to, and the UE's ids.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Connection {
    pub station: SocketAddr,
    pub peer: SocketAddr,
    pub ids: UeIds,
}

impl Connection {
    /// Whether a message is between its two nodes, in either direction.
    pub(crate) fn carries(&self, heard: &Heard) -> bool {
        [(heard.from, heard.to), (heard.to, heard.from)].contains(&(self.station, self.peer))
    }
}

/// The id that the MME or the AMF has given a UE.
pub(crate) fn core_id(ids: &UeIds) -> Option<u64> {
    ids.mme.or(ids.amf)
}

impl Signal {
    pub(crate) fn decoded(&self) -> &Message {
        &self.message.decoded
    }

    pub(crate) fn name(&self) -> &'static str {
        self.message.e1ap_name.unwrap_or(self.decoded().name)
    }

    pub(crate) fn kind(&self) -> Kind {
        self.decoded().body.kind()
    }

    pub(crate) fn is_status(&self) -> bool {
        matches!(self.kind(), Kind::StatusTransfer | Kind::EarlyStatus)
    }

    /// Whether the base station of the message's [`Connection`] sent it.
    pub(crate) fn is_from_station(&self) -> bool {
        let via_core = self.decoded().protocol.via_core();
        match self.kind() {
            Kind::StatusTransfer | Kind::EarlyStatus => !self.decoded().is_relayed(),
            Kind::Request => !via_core,
            Kind::Acknowledge => via_core,
            Kind::Required | Kind::Cancel | Kind::Failure | Kind::Notify => true,
            Kind::PathSwitch | Kind::UeContextReleaseComplete => true,
            _ => false,
        }
    }

    pub(crate) fn connection(&self) -> Connection {
        let (station, peer) =
            if self.is_from_station() { (self.from, self.to) } else { (self.to, self.from) };
        Connection { station, peer, ids: self.decoded().ue_ids }
    }

    /// The side that the message is on. A release may be on either, so the caller goes by UE ids.
    pub(crate) fn side(&self) -> Side {
        match self.kind() {
            Kind::PathSwitch | Kind::PathSwitchAcknowledge | Kind::PathSwitchFailure => {
                Side::Switch
            }
            _ if !self.decoded().protocol.via_core() => Side::Source,
            Kind::Request | Kind::Acknowledge | Kind::Failure | Kind::Notify => Side::Target,
            _ if self.decoded().is_relayed() => Side::Target,
            _ => Side::Source,
        }
    }

    pub(crate) fn sessions(&self) -> &[Session] {
        self.decoded().body.resources().map_or(&[], |resources| &resources.sessions)
    }
}
