//! The hosts at the two ends of a UE's session, whose kernels and programs make real traffic.

use std::sync::Arc;

use anyhow::Result;

use crate::Lab;
use crate::net::{Namespace, Tun};
use crate::wire::UserPacket;

/// A server at the core and a UE, each with a TUN device toward the other.
#[derive(Debug)]
pub struct Users {
    /// The core's host, which is [`UserPacket::SERVER`] as well.
    pub server: Namespace,
    /// The host that is [`UserPacket::UE`].
    pub ue: Namespace,
    pub(super) devices: [Arc<Tun>; 2],
}

impl Users {
    /// Makes them. Their packets wait until a call is [given](super::Call::carry) them.
    pub fn new(lab: &Lab) -> Result<Self> {
        let (server, ue) = (lab.core.host.namespace.clone(), Namespace::new()?);
        let devices = [
            Tun::new(&server, UserPacket::SERVER, UserPacket::UE)?.into(),
            Tun::new(&ue, UserPacket::UE, UserPacket::SERVER)?.into(),
        ];
        Ok(Self { server, ue, devices })
    }
}
