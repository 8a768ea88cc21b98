//! A lab in which the guest itself stands in the place of the first node.
//!
//! The guest has two virtio-net devices with a cable between them. `eth0` stays with the service,
//! and gets that node's addresses. `eth1` becomes a port of the lab's switch.

use std::fs::{self, File};
use std::net::UdpSocket;
use std::ops::Deref;
use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;
use std::process;

use anyhow::{Context, Result};
use baton_lab::net::Network;
use baton_lab::wire::Gtpu;
use baton_lab::{Endpoint, Lab, Outcome, PATIENCE, Plan};

use super::service::Service;
use super::sh;
use crate::support::{Rig, plan};

/// A rig whose first node's API is the service's. Its second node is an ordinary one, not started.
pub(super) struct Site(Rig);

impl Site {
    /// Connects the guest. The service is the proof that this machine is the guest.
    pub(super) fn around(_: &Service) -> Result<Self> {
        let site = Self(Lab::wire(&Plan { nodes: 2, ..plan() })?.into());
        let (host, switch) = (&site.node().host, &site.switch);
        host.namespace.ip(&format!("link set {} down", host.interface(Network::Core)))?;
        symlink("/proc/1/root/run/baton", host.namespace.path("/run/baton"))?;

        let port = switch.path(&format!("/sys/class/net/{}", host.switch_port(Network::Core)));
        let bridge = fs::read_link(port.join("master"))?;
        let bridge = bridge.file_name().context("the port has no bridge")?.display();
        let namespace = switch.enter(|| Ok(File::open("/proc/thread-self/ns/net")?))?;
        sh(&format!(
            "ip link set eth1 netns /proc/{}/fd/{}",
            process::id(),
            namespace.as_raw_fd()
        ))?;
        // The default queue would put flows out of order, and drop what an emulated CPU delays.
        let mut queue = switch.command("tc");
        Outcome::of(queue.args("qdisc replace dev eth1 root pfifo".split(' ')), &[])?.success()?;
        switch.ip(&format!("link set eth1 master {bridge} up"))?;

        let mac = host.mac(Network::Core).map(|octet| format!("{octet:02x}")).join(":");
        let address = host.address(Network::Core);
        sh(&format!("ip link set eth0 address {mac} up; ip address add {address}/24 dev eth0"))?;
        Ok(site)
    }

    /// Sends messages to the service, and returns once XDP has seen them.
    pub(super) fn send(&self, from: &Endpoint, messages: impl AsRef<[Gtpu]>) -> Result<()> {
        messages.as_ref().iter().try_for_each(|message| from.send(self.node(), message))?;
        self.flush(from)
    }

    /// As [`Endpoint::flush`], which would listen in the namespace of the node that was replaced.
    pub(super) fn flush(&self, from: &Endpoint) -> Result<()> {
        let listener = UdpSocket::bind((self.node().host.address(from.network), 0))?;
        listener.set_read_timeout(Some(PATIENCE))?;
        let sender = from.host.namespace.enter(|| Ok(UdpSocket::bind((from.address(), 0))?))?;
        sender.send_to(b"flush", listener.local_addr()?)?;
        listener.recv(&mut [0; 8]).context("an ordinary datagram did not reach eth0").map(drop)
    }
}

impl Deref for Site {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        &self.0
    }
}

impl Drop for Site {
    /// The kernel would give `eth1` back by itself, but perhaps too late for the next test.
    fn drop(&mut self) {
        let undone = self.switch.ip("link set eth1 netns 1");
        if let Err(error) = undone.and(sh("ip address flush dev eth0; ip link set eth0 down")) {
            eprintln!("{error:#}");
        }
    }
}
