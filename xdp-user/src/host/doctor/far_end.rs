//! The far end of a veth, whose settings decide what the near end receives.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::{io, thread};

use baton_ethtool::{self as ethtool, Offload};
use netlink_packet_route::RouteNetlinkMessage::{GetNsId, NewNsId};
use netlink_packet_route::link::InfoKind;
use netlink_packet_route::nsid::{NsidAttribute, NsidMessage};
use nix::sched::{CloneFlags, setns};

use super::finding::{Findings, Verdict};
use crate::host::interface::Interface;
use crate::host::netlink::Netlink;

/// The other interface of a veth pair, in a network namespace that this process can find.
struct FarEnd {
    interface: Interface,
    /// The file of its network namespace, unless that is this one.
    namespace: Option<PathBuf>,
}

impl FarEnd {
    fn is_on(&self, offload: Offload) -> io::Result<bool> {
        let read = || {
            if let Some(namespace) = &self.namespace {
                setns(File::open(namespace)?, CloneFlags::CLONE_NEWNET)?;
            }
            ethtool::is_on(&self.interface.name, offload)
        };
        // `setns` moves the calling thread for good, so a short-lived thread makes the call.
        thread::scope(|scope| scope.spawn(read).join()).expect("reading a setting does not panic")
    }

    /// The advice to run a command where the far end is.
    fn cure(&self, command: &str) -> String {
        match &self.namespace {
            Some(namespace) => format!("run `nsenter --net={} {command}`", namespace.display()),
            None => format!("run `{command}`"),
        }
    }
}

/// Checks that the far end has the same MTU, and sends frames with finished UDP checksums.
pub(super) fn check(findings: &mut Findings, netlink: &mut Netlink, veth: &Interface) {
    let found = find_far_end(netlink, veth);
    let checksums = found.as_ref().and_then(|far| far.is_on(Offload::TransmitChecksum).ok());
    let Some((far, offloaded)) = found.zip(checksums) else {
        let message = "its far end is in a network namespace that cannot be entered from here";
        let cure = "there, run `ethtool -K FAR_END gro on tx off`";
        findings.report("far_end", &veth.name, Verdict::warning(message, cure));
        return;
    };
    let Interface { name, mtu, .. } = &far.interface;
    let mut faults = Vec::new();
    if *mtu != veth.mtu {
        faults.push(Verdict::warning(
            format!("{name} has an MTU of {mtu}, not {}, so large frames get lost", veth.mtu),
            far.cure(&format!("ip link set dev {name} mtu {}", veth.mtu)),
        ));
    }
    if offloaded {
        faults.push(Verdict::warning(
            format!("sockets behind {name} hand XDP unfinished UDP checksums"),
            far.cure(&format!("ethtool -K {name} tx off")),
        ));
    }
    if faults.is_empty() {
        faults.push(Verdict::Ok(format!("{name} has the same MTU and finishes its checksums")));
    }
    faults.into_iter().for_each(|verdict| findings.report("far_end", &veth.name, verdict));
}

/// The exact command that switches GRO on at a veth's far end, if it is off.
pub(super) fn gro_cure(netlink: &mut Netlink, device: &Interface) -> Option<String> {
    let far =
        find_far_end(netlink, device).filter(|far| far.is_on(Offload::Gro).is_ok_and(|on| !on))?;
    Some(far.cure(&format!("ethtool -K {} gro on", far.interface.name)))
}

fn find_far_end(netlink: &mut Netlink, device: &Interface) -> Option<FarEnd> {
    if device.kind != Some(InfoKind::Veth) {
        return None;
    }
    let interface = device.linked(netlink).ok()??;
    let namespace = match device.link_namespace {
        Some(id) => Some(find_namespace(netlink, id)?),
        None => None,
    };
    Some(FarEnd { interface, namespace })
}

/// Searches the named namespaces, and then those of processes.
fn find_namespace(netlink: &mut Netlink, id: i32) -> Option<PathBuf> {
    let list = |folder| fs::read_dir(folder).into_iter().flatten().flatten().map(|e| e.path());
    let mut candidates = list("/run/netns").chain(list("/proc").map(|p| p.join("ns/net")));
    candidates.find(|path| {
        let Ok(file) = File::open(path) else { return false };
        let mut request = NsidMessage::default();
        request.attributes.push(NsidAttribute::Fd(file.as_raw_fd() as u32));
        matches!(netlink.get(GetNsId(request)),
            Ok(Some(NewNsId(reply))) if reply.attributes.contains(&NsidAttribute::Id(id)))
    })
}
