//! The routes to peers.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::{Duration, Instant};
use std::{io, thread};

use super::finding::{Findings, Verdict};
use super::interfaces::{InterfaceChecker, carrier_cure};
use crate::host::interface::Interface;
use crate::host::netlink::Netlink;
use crate::host::network::{Network, Route, Unreachable};

/// The kernel gives a neighbour three probes, a second apart.
const NEXT_HOP_TIMEOUT: Duration = Duration::from_secs(3);

/// Checks the peers, and any device that leads to one and is not among the `served` interfaces.
pub(super) fn check(
    findings: &mut Findings,
    interfaces: &mut InterfaceChecker,
    peers: &[IpAddr],
    served: &[String],
) -> io::Result<()> {
    let (mut netlink, mut network) = (Netlink::route()?, Network::open()?);
    let mut checked = BTreeSet::from_iter(served.iter().cloned());
    for (peer, route) in peers.iter().zip(resolve_all(&mut network, peers)) {
        let (ifindex, source, next_hop, answered, mtu) = match route {
            Ok(Route::Via { ifindex, source, next_hop, next_hop_mac, mtu, .. }) => {
                (ifindex, source, next_hop, next_hop_mac.is_some(), mtu)
            }
            Ok(Route::Local { .. }) => {
                findings.report("route", peer, Verdict::Ok("it is this host".into()));
                continue;
            }
            Err(why) => {
                findings.report(
                    "route",
                    peer,
                    Verdict::failure(why.to_string(), cure(*peer, &why)),
                );
                continue;
            }
        };
        let device = Interface::by_index(&mut netlink, ifindex)?;
        let device = device.ok_or(nix::errno::Errno::ENODEV)?;
        let name = &device.name;
        let verdict = if !answered {
            Verdict::failure(
                format!("the next hop {next_hop} does not answer on {name}"),
                format!(
                    "bring it up, or run `ip neighbour replace {next_hop} lladdr MAC dev {name}`"
                ),
            )
        } else if !served.is_empty() && !served.contains(name) {
            Verdict::warning(
                format!("it is behind {name}, where Baton would not see what it sends"),
                format!("add `--iface {name}` to `baton run`"),
            )
        } else {
            Verdict::Ok(format!("from {source} on {name} via {next_hop}, MTU {mtu}"))
        };
        findings.report("route", peer, verdict);
        if checked.insert(name.clone()) {
            interfaces.check_redirect(findings, &device)?;
        }
    }
    Ok(())
}

/// Resolves the peers, waiting for all their next hops at once.
fn resolve_all(network: &mut Network, peers: &[IpAddr]) -> Vec<Result<Route, Unreachable>> {
    let deadline = Instant::now() + NEXT_HOP_TIMEOUT;
    loop {
        let routes: Vec<_> = peers.iter().map(|&peer| network.resolve(peer, None)).collect();
        let waiting = routes.iter().any(|r| matches!(r, Ok(Route::Via { next_hop_mac: None, .. })));
        if !waiting || Instant::now() >= deadline {
            return routes;
        }
        thread::sleep(Duration::from_millis(50));
    }
}

fn cure(peer: IpAddr, why: &Unreachable) -> String {
    match why {
        Unreachable::NoRoute(_) | Unreachable::NotEthernet(_) | Unreachable::TooManyTags(_) => {
            format!("run `ip route replace {peer} via GATEWAY dev IF`")
        }
        Unreachable::NoSource(_) | Unreachable::NotLocal(_) | Unreachable::WrongVersion(_) => {
            "run `ip address add ADDRESS/LENGTH dev IF`".into()
        }
        Unreachable::Down(name) => format!("run `ip link set dev {name} up`"),
        Unreachable::NoCarrier(name) => carrier_cure(name),
        Unreachable::Netlink(_) => "run `sudo baton doctor`".into(),
    }
}
