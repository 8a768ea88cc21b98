//! The interfaces that the program is to run on.

use std::io;

use baton_ethtool::{self as ethtool, Flag};
use netlink_packet_route::link::InfoKind;

use super::far_end;
use super::finding::{Findings, Verdict};
use crate::host::attach::{Attachment, Mode, program_name};
use crate::host::interface::Interface;
use crate::host::netdev::{Netdev, XdpFeatures};
use crate::host::netlink::Netlink;
use crate::host::network::Network;
use crate::host::nic::{Nic, Obstacle, SINGLE_BUFFER_MTU};

/// IPv4, UDP, GTP-U with a PDU Session Container and a long PDCP PDU number, and an SDAP octet.
const TUNNEL_OVERHEAD: u32 = 20 + 8 + 12 + 4 + 8 + 1;
const ETHERNET_MTU: u32 = 1500;

/// Checks one interface after another.
pub(super) struct InterfaceChecker {
    netlink: Netlink,
    netdev: Option<Netdev>,
    network: Network,
    /// The interfaces that already run Baton's program.
    attached: Vec<Attachment>,
}

impl InterfaceChecker {
    pub(super) fn open(attached: Vec<Attachment>) -> io::Result<Self> {
        let (netlink, netdev, network) = (Netlink::route()?, Netdev::open()?, Network::open()?);
        Ok(Self { netlink, netdev, network, attached })
    }

    pub(super) fn check(&mut self, findings: &mut Findings, name: &str) -> io::Result<()> {
        let cure = "pick the Ethernet interface that carries GTP-U from `ip link`";
        let interface = match Interface::by_name(&mut self.netlink, name)? {
            Some(interface) if interface.mac.is_some() => interface,
            found => {
                let message =
                    if found.is_some() { "it is not an Ethernet" } else { "it does not exist" };
                findings.report("interface", name, Verdict::failure(message, cure));
                return Ok(());
            }
        };
        let features = match &mut self.netdev {
            Some(netdev) => netdev.features(interface.index)?,
            None => None,
        };
        let others = Interface::all(&mut self.netlink)?;
        let nics = Nic::beneath(&mut self.netlink, &interface)?;
        findings.report("interface", name, state(&interface));
        findings.report("program", name, self.program(&interface));
        findings.report("driver", name, driver(&interface, features));
        findings.report("mtu", name, mtu(&interface, features, &nics));
        let is_set = |flag| ethtool::is_set(name, flag).unwrap_or(false);
        findings.report("offloads", name, offloads(&interface, &others, is_set));
        if interface.kind == Some(InfoKind::Veth) {
            far_end::check(findings, &mut self.netlink, &interface);
        }
        match redirect_once_attached(&interface, features, &nics) {
            Some(verdict) => findings.report("redirect", name, verdict),
            None => self.check_redirect(findings, &interface)?,
        }
        Ok(())
    }

    /// Checks that frames can leave by a device without passing through the controller.
    pub(super) fn check_redirect(
        &mut self,
        findings: &mut Findings,
        device: &Interface,
    ) -> io::Result<()> {
        let verdict = match self.network.obstacle(device.index)? {
            None => Verdict::Ok("native XDP can redirect into it".into()),
            Some(_) if self.all_generic() => Verdict::Ok("generic XDP can redirect into it".into()),
            Some(Obstacle { cause, cure }) => Verdict::warning(
                cause,
                far_end::gro_cure(&mut self.netlink, device).unwrap_or(cure),
            ),
        };
        findings.report("redirect", &device.name, verdict);
        Ok(())
    }

    /// Whether Baton runs only in generic mode, in which it can redirect into any device.
    fn all_generic(&self) -> bool {
        !self.attached.is_empty() && self.attached.iter().all(|own| own.mode == Mode::Generic)
    }

    fn program(&self, interface: &Interface) -> Verdict {
        match Mode::of(interface) {
            None => Verdict::Ok("no XDP program is attached".into()),
            Some((mode, _)) if self.attached.iter().any(|own| own.ifindex == interface.index) => {
                Verdict::Ok(format!("Baton is attached in {mode} mode"))
            }
            Some((mode, id)) => Verdict::failure(
                format!(
                    "the XDP program {:?} (id {id}) is not of this pin folder",
                    program_name(id)
                ),
                format!(
                    "stop its owner, or run `ip link set dev {} {} off`",
                    interface.name,
                    mode.keyword()
                ),
            ),
        }
    }
}

/// The verdict for a NIC that takes no redirected frames only because Baton is not attached to it
/// yet; `None` for any other.
pub(super) fn redirect_once_attached(
    interface: &Interface,
    features: Option<XdpFeatures>,
    nics: &[Nic],
) -> Option<Verdict> {
    let is_pending = interface.may_transmit_once_attached()
        && Mode::of(interface).is_none()
        && !features.is_some_and(|features| features.has(XdpFeatures::TRANSMIT))
        && nics.iter().all(|nic| nic.redirect_obstacle().is_none());
    let message = "its driver sets up XDP's transmit queues when Baton attaches; ask again then";
    is_pending.then(|| Verdict::Ok(message.into()))
}

fn state(interface: &Interface) -> Verdict {
    let name = &interface.name;
    if !interface.up {
        Verdict::failure("it is down", format!("run `ip link set dev {name} up`"))
    } else if !interface.carrier {
        Verdict::failure("it has no carrier", carrier_cure(name))
    } else {
        Verdict::Ok("it is up".into())
    }
}

pub(super) fn carrier_cure(name: &str) -> String {
    format!("connect the cable or bring the far end up; `ethtool {name}` shows the link")
}

fn driver(interface: &Interface, features: Option<XdpFeatures>) -> Verdict {
    let driver = ethtool::driver(&interface.name).unwrap_or_else(|_| "the driver".into());
    let stacked =
        !matches!(interface.kind, None | Some(InfoKind::Veth | InfoKind::Bond | InfoKind::Tun));
    let native = match features {
        _ if interface.native_program.is_some() => true,
        Some(features) => features.has(XdpFeatures::REDIRECT),
        None if stacked => false,
        None => {
            return Verdict::Ok(format!("{driver}; `baton run` finds out if it has native XDP"));
        }
    };
    if native {
        return Verdict::Ok(format!("{driver} has native XDP"));
    }
    let generic = "accept that with `baton run --mode generic`";
    Verdict::warning(
        format!("{driver} has no native XDP, and generic mode is slower"),
        if stacked {
            format!("name the device beneath it instead, or {generic}")
        } else {
            generic.into()
        },
    )
}

pub(super) fn mtu(interface: &Interface, features: Option<XdpFeatures>, nics: &[Nic]) -> Verdict {
    let Interface { name, mtu, .. } = interface;
    let fits = format!(
        "{mtu} carries user packets of {} bytes over IPv4",
        mtu.saturating_sub(TUNNEL_OVERHEAD)
    );
    let single_buffer = match features {
        Some(f) => f.has(XdpFeatures::REDIRECT) && !f.has(XdpFeatures::RECEIVE_FRAGMENTS),
        None => nics.iter().any(Nic::is_single_buffer_before_6_3),
    };
    // Most drivers would not be running a program at an MTU that is too large for it.
    let is_native = interface.native_program.is_some();
    let is_proven = is_native && !nics.iter().any(Nic::takes_any_mtu_under_xdp);
    if let Some(Obstacle { cause, cure }) = nics.iter().find_map(Nic::receive_obstacle) {
        // A new attachment falls back to generic mode, but a native one stays.
        if is_native { Verdict::failure(cause, cure) } else { Verdict::warning(cause, cure) }
    } else if *mtu < ETHERNET_MTU {
        Verdict::warning(
            format!("{fits} only"),
            format!("run `ip link set dev {name} mtu {ETHERNET_MTU}`"),
        )
    } else if *mtu > SINGLE_BUFFER_MTU && single_buffer && !is_proven {
        Verdict::warning(
            format!("the driver runs XDP only on frames that fit a page, and the MTU is {mtu}"),
            format!("run `ip link set dev {name} mtu 3000`"),
        )
    } else {
        Verdict::Ok(fits)
    }
}

/// Finds offloads that change a frame before XDP sees it.
pub(super) fn offloads(
    interface: &Interface,
    all: &[Interface],
    is_set: impl Fn(Flag) -> bool,
) -> Verdict {
    let harmful = [
        ("lro", is_set(Flag::Lro), "LRO keeps many drivers from running XDP"),
        (
            "rxvlan",
            interface.has_vlans(all) && is_set(Flag::VlanStripping),
            "VLAN tags are stripped before XDP sees them",
        ),
    ];
    let (switches, harms): (Vec<_>, Vec<_>) = harmful
        .into_iter()
        .filter_map(|(switch, on, harm)| on.then_some((format!("{switch} off"), harm)))
        .unzip();
    if harms.is_empty() {
        return Verdict::Ok("none is in XDP's way".into());
    }
    Verdict::warning(
        harms.join("; "),
        format!("run `ethtool -K {} {}`", interface.name, switches.join(" ")),
    )
}
