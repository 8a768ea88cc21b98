//! Whether native XDP can redirect into a device. Where it cannot, the kernel loses the frames
//! after the program has returned, so that has to be known beforehand.

use std::io;

use baton_ethtool::{self as ethtool, Flag, Offload};
use netlink_packet_route::link::InfoKind;

use crate::host::interface::Interface;
use crate::host::netdev::{Netdev, XdpFeatures};
use crate::host::netlink::Netlink;
use crate::host::nic::{Nic, Obstacle, SINGLE_BUFFER_MTU};

/// Why generic XDP cannot send on what comes in on a device; `None` if it can. A tag that was
/// stripped stays with the packet, out of the program's reach, and would leave with it.
pub(super) fn generic_obstacle(
    netlink: &mut Netlink,
    ifindex: u32,
) -> io::Result<Option<Obstacle>> {
    let all = Interface::all(netlink)?;
    let device = all.iter().find(|device| device.index == ifindex && device.has_vlans(&all));
    let Some(Interface { name, kind, .. }) = device else { return Ok(None) };
    if !ethtool::is_set(name, Flag::VlanStripping)? {
        return Ok(None);
    }
    let mut cure = format!("run `ethtool -K {name} rxvlan off`");
    if *kind == Some(InfoKind::Veth) {
        cure += " and `ethtool -K FAR_END txvlan off tx-vlan-stag-hw-insert off`";
    }
    Ok(Some(Obstacle {
        cause: format!("{name} strips VLAN tags, which generic XDP cannot then replace"),
        cure,
    }))
}

/// Why native XDP cannot redirect into a device; `None` if it can.
pub(super) fn native_obstacle(
    netlink: &mut Netlink,
    netdev: Option<&mut Netdev>,
    device: &Interface,
) -> io::Result<Option<Obstacle>> {
    let nics = Nic::beneath(netlink, device)?;
    if let Some(obstacle) = nics.iter().find_map(Nic::redirect_obstacle) {
        return Ok(Some(obstacle));
    }
    let features = match netdev {
        Some(netdev) => netdev.features(device.index)?,
        None => None,
    };
    let name = &device.name;
    let (reason, cure) = match features {
        None if is_known_to_take_redirects(netlink, device) => return Ok(None),
        Some(features) if features.has(XdpFeatures::TRANSMIT) => {
            if device.mtu <= SINGLE_BUFFER_MTU || features.has(XdpFeatures::TRANSMIT_FRAGMENTS) {
                return Ok(None);
            }
            (
                format!("its driver takes no frames as large as its MTU of {}", device.mtu),
                format!("run `ip link set {name} mtu {SINGLE_BUFFER_MTU}`"),
            )
        }
        _ => explain(netlink, device, features.is_some()),
    };
    let cause = format!("native XDP cannot redirect into {name}: {reason}");
    Ok(Some(Obstacle { cause, cure }))
}

/// Infers the answer before Linux 6.3, which does not report a device's XDP features. If in doubt
/// it is no: the packets then take the slower way through the controller, and are not lost.
fn is_known_to_take_redirects(netlink: &mut Netlink, device: &Interface) -> bool {
    match device.kind {
        Some(InfoKind::Veth) => far_end(netlink, device).is_some_and(|far| {
            far.native_program.is_some()
                || (device.link_namespace.is_none()
                    && ethtool::is_on(&far.name, Offload::Gro).unwrap_or(false))
        }),
        // Many drivers set up their XDP transmit queues only along with a program.
        None | Some(InfoKind::Bond) => device.native_program.is_some(),
        Some(_) => false,
    }
}

/// The reason and the cure for a device that takes no redirected frames.
fn explain(netlink: &mut Netlink, device: &Interface, has_feature_flags: bool) -> (String, String) {
    let generic = "use `baton run --mode generic`".to_owned();
    match &device.kind {
        Some(InfoKind::Veth) => {
            let far = far_end(netlink, device).map_or("FAR_END".to_owned(), |far| far.name);
            let reason = "the far end of this veth has neither GRO nor a native XDP program";
            let gro = format!("run `ethtool -K {far} gro on`");
            match device.link_namespace {
                None => (reason.into(), gro),
                Some(_) if has_feature_flags => {
                    (reason.into(), format!("{gro} in the far end's network namespace"))
                }
                Some(_) => (
                    "before Linux 6.3, GRO at a veth's far end in another namespace cannot be seen"
                        .into(),
                    format!("attach a native XDP program to {far}, or {generic}"),
                ),
            }
        }
        _ if device.may_transmit_once_attached() => (
            "its driver transmits for XDP only while it runs a native program, if at all".into(),
            format!("add `--iface {}` to `baton run`, or {generic}", device.name),
        ),
        None => ("its driver does not transmit for XDP".into(), generic),
        Some(kind) => (format!("a {kind} device does not transmit for XDP"), generic),
    }
}

/// Looking into another namespace takes privilege there, and may well be refused.
fn far_end(netlink: &mut Netlink, veth: &Interface) -> Option<Interface> {
    veth.linked(netlink).ok().flatten()
}
