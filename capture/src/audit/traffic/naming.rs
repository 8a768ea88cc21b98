//! Tells which UDP payloads are GTP-U, and which tunnel of the signalling each is on.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::time::Duration;

use baton_ebpf::wire::gtpu::{self, Header};

use super::tunnel::TunnelId;
use crate::At;
use crate::audit::calls::{Aliases, CallFlow, View};
use crate::audit::report::Path;
use crate::events::UserPlane;

/// A message that gives out a TEID may be stamped this much later than the first packet to it.
const LATE_STAMP: Duration = Duration::from_millis(250);

/// The header of a GTP-U message. That of a truncated one is still of use.
pub(crate) fn header(bytes: &[u8]) -> Option<Header> {
    let mut header = Header::default();
    header.parse(bytes, 0, usize::MAX).ok().map(|()| header)
}

/// An endpoint that a handover's signalling names.
struct Known {
    address: IpAddr,
    at: At,
    is_f1u: bool,
}

pub(crate) struct Naming<'a> {
    aliases: &'a Aliases,
    ports: HashSet<u16>,
    by_teid: HashMap<u32, Vec<Known>>,
    /// By TEID, the address that was chosen for it in each view that has none.
    chosen: HashMap<u32, Vec<(View, IpAddr)>>,
}

impl<'a> Naming<'a> {
    pub(crate) fn new(calls: &[CallFlow<'_>], aliases: &'a Aliases, ports: &[u16]) -> Self {
        let mut by_teid = HashMap::<_, Vec<Known>>::new();
        for named in calls.iter().flat_map(|call| &call.tunnels) {
            let is_f1u =
                matches!(named.path, Path::SourceRadio | Path::TargetRadio | Path::FromRadio);
            let known = by_teid.entry(named.endpoint.teid).or_default();
            for address in named.endpoint.addresses() {
                let is_new = known.iter().all(|known| known.address != address);
                known.extend(is_new.then_some(Known { address, at: named.at, is_f1u }));
            }
        }
        let ports = ports.iter().copied().chain([gtpu::PORT]).collect();
        Self { aliases, ports, by_teid, chosen: HashMap::new() }
    }

    /// The header and the tunnel of a datagram, if it is GTP-U. A message to a signalled endpoint
    /// shows that its port is one for GTP-U.
    pub(crate) fn read(
        &mut self,
        datagram: &UserPlane<'_>,
        view: View,
        at: At,
    ) -> Option<(Header, TunnelId)> {
        let header = header(datagram.bytes)?;
        let id = match datagram.destination {
            Some(address) => self.tunnel(address, header.teid),
            None => TunnelId { address: self.guess_address(view, &header, at), teid: header.teid },
        };
        if let Some(port) = datagram.port.filter(|port| !self.knows(*port)) {
            let is_signalled = self.known(id.teid).iter().any(|known| known.address == id.address);
            (is_signalled && usize::from(header.end) >= datagram.bytes.len())
                .then(|| self.ports.insert(port))?;
        }
        Some((header, id))
    }

    pub(crate) fn knows(&self, port: u16) -> bool {
        self.ports.contains(&port)
    }

    fn known(&self, teid: u32) -> &[Known] {
        self.by_teid.get(&teid).map_or(&[], Vec::as_slice)
    }

    /// A tunnel under the address that the signalling has for it, whichever side of a NAT is seen.
    pub(crate) fn tunnel(&self, address: IpAddr, teid: u32) -> TunnelId {
        let aliases = self.aliases.of(address);
        if aliases.is_empty() {
            return TunnelId { address, teid };
        }
        let mut names = [address].into_iter().chain(aliases.iter().copied());
        let signalled =
            names.find(|name| self.known(teid).iter().any(|known| known.address == *name));
        TunnelId { address: signalled.unwrap_or(self.aliases.usual_address(address)), teid }
    }

    /// Nodes save their GTP-U without addresses, in a file for each interface. A TEID that several
    /// nodes use is taken for one of that interface that no other file has: the last given out.
    fn guess_address(&mut self, view: View, header: &Header, at: At) -> IpAddr {
        let chosen = self.chosen.entry(header.teid).or_default();
        if let Some(&(_, address)) = chosen.iter().find(|chosen| chosen.0 == view) {
            return address;
        }
        let is_core = header.qfi().is_some() || header.message == gtpu::message::END_MARKER;
        let fit = |known: &&Known| {
            let is_free = chosen.iter().all(|chosen| chosen.1 != known.address);
            (
                known.is_f1u != is_core,
                is_free,
                (known.at <= at.later(LATE_STAMP)).then_some(known.at),
            )
        };
        let best = self.by_teid.get(&header.teid).into_iter().flatten().max_by_key(fit);
        let address = best.map_or(view.unnamed_node().ip(), |known| known.address);
        chosen.push((view, address));
        address
    }
}
