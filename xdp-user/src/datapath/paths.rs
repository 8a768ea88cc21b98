//! Keeping the `paths` and `addresses` maps in step with the host's network.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use baton_ebpf::maps::Maps;
use baton_ebpf::maps::path::{Reach, Route, Spread};
use baton_ebpf::maps::settings::address_indexes;
use baton_ebpf::wire::gtpu;
use baton_ebpf::wire::ip::{Address, ETHERTYPE_IPV4, ETHERTYPE_IPV6};
use baton_handover::Time;
use baton_handover::config::Peer;

use super::kernel::Kernel;
use crate::host::fence::Fence;
use crate::host::network::{self, Changes};
use crate::host::packet_socket::largest_packet;
use crate::model::{Config, SourcePort, Vlan};

const DOT1Q: u16 = 0x8100;

/// What the host said of a peer.
#[derive(Clone)]
struct Resolved {
    way: Result<network::Route, String>,
    obstacle: Option<String>,
}

struct Entry {
    index: u16,
    users: u32,
}

/// The entries of the `paths` map, each shared by all tunnels to its peer.
pub(crate) struct PathTable {
    kernel: Arc<Kernel>,
    entries: HashMap<Peer, Entry>,
    free: Vec<u16>,
    /// Kept for a while after the last user, since the next handover is likely to the same peer.
    resolved: HashMap<Peer, Resolved>,
    vlans: Vec<Vlan>,
    spread: Spread,
    /// The paths that were in use when their route changed, each group with its wait for XDP.
    rerouting: Vec<(Box<dyn Fence>, Vec<Peer>)>,
    /// When to look at those waits.
    deadline: Option<Time>,
    /// Local addresses for which their table has no room.
    unlisted: Vec<IpAddr>,
}

impl PathTable {
    /// The entries that an earlier controller left. They have no users yet.
    pub(super) fn take_over(kernel: Arc<Kernel>, config: &Config) -> Self {
        let (mut entries, mut free) = (HashMap::new(), Vec::new());
        let known =
            |address: Address| (address != Address::default()).then(|| IpAddr::from(address));
        for (index, path) in kernel.arrays().paths.iter().enumerate().rev() {
            match known(path.peer.get()) {
                Some(address) => {
                    let port = Some(path.route.get().port).filter(|port| *port != 0);
                    entries.insert(
                        Peer::new(address, port, known(path.local.get())),
                        Entry { index: index as u16, users: 0 },
                    );
                }
                None => free.push(index as u16),
            }
        }
        let spread = match config.source_port {
            SourcePort::Fixed => Spread::None,
            SourcePort::PerTunnel => Spread::ByTeid,
        };
        let mut table = Self {
            kernel,
            entries,
            free,
            resolved: HashMap::new(),
            vlans: config.vlans.clone(),
            spread,
            rerouting: Vec::new(),
            deadline: None,
            unlisted: Vec::new(),
        };
        table.follow(&Changes { everything: true, ..Changes::default() });
        table
    }

    /// The entry for the program.
    fn entry(&self, Peer { address: peer, port, .. }: Peer, resolved: &Resolved) -> (Reach, Route) {
        let port = port.unwrap_or(gtpu::PORT);
        let mut route = Route { port, spread: self.spread, mtu: u16::MAX, ..Route::default() };
        let (reach, source, mut link) = match &resolved.way {
            Ok(network::Route::Local { source }) => (Reach::Local, source, vec![0; 12]),
            Ok(network::Route::Via {
                ifindex,
                source,
                source_mac,
                next_hop_mac: Some(mac),
                vlans,
                mtu,
                ..
            }) => {
                let listed =
                    self.vlans.iter().find(|vlan| vlans.is_empty() && vlan.peers.contains(peer));
                let added: Vec<_> =
                    listed.iter().flat_map(|vlan| &vlan.tags).map(|id| (DOT1Q, *id)).collect();
                (route.ifindex, route.mtu) =
                    (*ifindex, largest_packet(*mtu, &added).min(u16::MAX.into()) as u16);
                let tags = vlans
                    .iter()
                    .chain(&added)
                    .flat_map(|(tpid, id)| [tpid.to_be_bytes(), id.to_be_bytes()]);
                let link = mac.iter().chain(source_mac).copied().chain(tags.flatten()).collect();
                (
                    if resolved.obstacle.is_some() { Reach::Controller } else { Reach::Redirect },
                    source,
                    link,
                )
            }
            // The next controller knows the entry by its port too.
            _ => return (Reach::Unresolved, Route { port, ..Route::default() }),
        };
        link.extend(if peer.is_ipv6() { ETHERTYPE_IPV6 } else { ETHERTYPE_IPV4 }.to_be_bytes());
        route.link[..link.len()].copy_from_slice(&link);
        route.link_length = link.len() as u8;
        route.set_addresses((*source).into(), peer.into(), peer.is_ipv6());
        (reach, route)
    }

    fn resolve(&mut self, peer: Peer) -> (Reach, Route) {
        let resolved = self.resolved.entry(peer).or_insert_with(|| {
            let way = match peer.address.is_loopback() {
                true => {
                    Err("XDP cannot send to a loopback address; give the address of an interface"
                        .into())
                }
                false => self.kernel.host().resolve(peer),
            };
            let way = way.and_then(|way| match (&way, peer.port) {
                (network::Route::Local { .. }, Some(port)) if !self.kernel.ports().has(port) => {
                    Err(format!(
                        "it is this host, and XDP cannot send to another program's port {port}"
                    ))
                }
                _ => Ok(way),
            });
            let obstacle = match &way {
                Ok(network::Route::Via { ifindex, .. }) => self.kernel.host().obstacle(*ifindex),
                _ => None,
            };
            Resolved { way, obstacle }
        });
        let resolved = resolved.clone();
        self.entry(peer, &resolved)
    }

    /// The index of the path to a peer, with one more user. `None` if the map is full.
    pub(crate) fn acquire(&mut self, peer: Peer) -> Option<u16> {
        if let Some(entry) = self.entries.get_mut(&peer) {
            entry.users += 1;
            return Some(entry.index);
        }
        let index = self.free.pop()?;
        self.entries.insert(peer, Entry { index, users: 1 });
        if self.resolved.len() > 2 * self.kernel.arrays().paths.len() {
            let entries = &self.entries;
            self.resolved.retain(|peer, _| entries.contains_key(peer));
        }
        let (reach, route) = self.resolve(peer);
        let path = &self.kernel.arrays().paths[u32::from(index)];
        path.route.set(route);
        path.reach.set(reach);
        path.local.set(peer.local.map(Address::from).unwrap_or_default());
        path.peer.set(peer.address.into());
        Some(index)
    }

    /// Takes a user off a path that none of its lanes uses any more.
    pub(crate) fn release(&mut self, peer: Peer) {
        let Some(entry) = self.entries.get_mut(&peer) else { return };
        entry.users = entry.users.saturating_sub(1);
        if entry.users == 0 {
            let path = &self.kernel.arrays().paths[u32::from(entry.index)];
            path.reach.set(Reach::Unresolved);
            path.peer.set(Address::default());
            self.free.push(entry.index);
            self.entries.remove(&peer);
        }
    }

    /// Removes the paths of an earlier controller that nothing has asked for again.
    pub(crate) fn sweep(&mut self) {
        let unused =
            self.entries.iter().filter(|(_, entry)| entry.users == 0).map(|(peer, _)| *peer);
        Vec::from_iter(unused).into_iter().for_each(|peer| self.release(peer));
    }

    /// The index of a path that has a user.
    pub(crate) fn index_of(&self, peer: Peer) -> u16 {
        self.entries[&peer].index
    }

    /// The outer headers toward a peer that has a user, unless nobody can send to it.
    pub(crate) fn route(&self, peer: Peer) -> Option<Route> {
        let path = &self.kernel.arrays().paths[u32::from(self.index_of(peer))];
        (path.reach.get() != Reach::Unresolved).then(|| path.route.get())
    }

    /// The address from which this host would send to a peer.
    pub(crate) fn source_toward(&self, peer: Peer) -> Result<IpAddr, String> {
        let way = self.resolved.get(&peer).map(|resolved| resolved.way.clone());
        let (network::Route::Local { source } | network::Route::Via { source, .. }) =
            way.unwrap_or_else(|| self.kernel.host().resolve(peer))?;
        Ok(source)
    }

    /// Follows the changes to the host's routes and neighbours, and says whether there were any.
    pub(crate) fn follow_network(&mut self) -> bool {
        let changes = self.kernel.host().changes();
        (!changes.is_empty()).then(|| self.follow(&changes)).is_some()
    }

    /// Resolves anew what has changed.
    fn follow(&mut self, changes: &Changes) {
        if changes.everything {
            self.list_addresses();
            self.kernel.arrays().settings().slow_echo.set(self.kernel.host().reflects_slowly());
        }
        self.resolved.retain(|_, resolved| {
            !resolved.way.as_ref().map_or(changes.everything, |way| changes.affects(way))
        });
        let stale = self.entries.keys().filter(|peer| !self.resolved.contains_key(peer));
        self.reroute(Vec::from_iter(stale.copied()));
    }

    /// Writes the present routes to these peers. One that XDP may be reading is first withdrawn.
    fn reroute(&mut self, peers: Vec<Peer>) {
        let (mut withdrawn, mut devices) = (Vec::new(), Vec::new());
        for peer in peers {
            let Some(index) = self.entries.get(&peer).map(|entry| entry.index.into()) else {
                continue;
            };
            let (reach, route) = self.resolve(peer);
            let path = &self.kernel.arrays().paths[index];
            if (path.reach.get(), path.route.get()) == (reach, route)
                || self.rerouting.iter().any(|(_, waiting)| waiting.contains(&peer))
            {
                continue;
            }
            if path.reach.get() == Reach::Unresolved {
                path.route.set(route);
                path.reach.set(reach);
            } else {
                devices.extend(self.kernel.devices([index]));
                path.reach.set(Reach::Unresolved);
                withdrawn.push(peer);
            }
        }
        if !withdrawn.is_empty() {
            self.rerouting.push((self.kernel.host().fence(u64::MAX, &devices), withdrawn));
            self.deadline = Some(0);
        }
    }

    /// Replaces the withdrawn routes that XDP is done with, and says whether there were any.
    pub(crate) fn finish_rerouting(&mut self, now: Time) -> bool {
        let mut pauses = Vec::new();
        let over = self.rerouting.extract_if(.., |(fence, _)| {
            fence.passed(now).map_err(|busy| pauses.push(busy.until)).is_ok()
        });
        let peers = Vec::from_iter(over.flat_map(|(_, peers)| peers));
        self.deadline = pauses.into_iter().min();
        (!peers.is_empty()).then(|| self.reroute(peers)).is_some()
    }

    /// When [`PathTable::finish_rerouting`] is next due.
    pub(crate) fn deadline(&self) -> Option<Time> {
        self.deadline
    }

    /// An address that stays keeps its index, so the program never misses it.
    fn list_addresses(&mut self) {
        let mut missing: Vec<Address> =
            self.kernel.host().addresses().into_iter().map(Address::from).collect();
        for entry in
            self.kernel.arrays().addresses.iter().filter(|entry| entry.get() != Address::default())
        {
            match missing.iter().position(|address| *address == entry.get()) {
                Some(index) => drop(missing.swap_remove(index)),
                None => entry.set(Address::default()),
            }
        }
        missing.retain(|address| {
            let mut entries =
                address_indexes(*address).map(|index| &self.kernel.arrays().addresses[index]);
            entries
                .find(|entry| entry.get() == Address::default())
                .map(|entry| entry.set(*address))
                .is_none()
        });
        self.unlisted = missing.into_iter().map(IpAddr::from).collect();
    }

    /// What keeps packets from peers, or slows them.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let problem = |peer: &Peer| {
            let (to, resolved) = (peer.address, self.resolved.get(peer)?);
            match (&resolved.way, &resolved.obstacle) {
                (Err(cause), _) => Some(format!("packets for {to} wait: {cause}")),
                (Ok(network::Route::Via { next_hop, next_hop_mac: None, .. }), _) => Some(format!(
                    "packets for {to} wait: the next hop {next_hop} has not answered ARP or ND"
                )),
                (_, obstacle) => Some(format!(
                    "packets for {to} go slowly, through the controller: {}",
                    obstacle.as_ref()?
                )),
            }
        };
        let crowded = self.unlisted.iter().map(|address| {
            format!("GTP-U to {address} is not served: the host has too many addresses")
        });
        let mut warnings: Vec<_> = self.entries.keys().filter_map(problem).chain(crowded).collect();
        warnings.sort();
        warnings
    }
}
