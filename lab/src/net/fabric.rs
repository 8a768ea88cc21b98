//! A switch in a namespace of its own, and hosts plugged into it by veth pairs.
//!
//! A link that ends at a node or at the switch has a ring of 256 frames for each queue. A ring
//! drops what does not fit, so senders keep fewer than that under way. What a node sends keeps its
//! order only within a queue, as on a real NIC; all other links keep the order of all their frames.

use std::fs;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::OwnedFd;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result};

use super::{Namespace, RawSocket, cpus, offload, pass, pin_to_cpu};
use crate::wait_for;

/// How many queues a link has, where it has several.
const QUEUES: usize = 2;

/// The three networks that a base station is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Network {
    /// S1-U or NG-U.
    Core,
    /// Towards the radio side.
    Radio,
    /// X2-U or Xn-U.
    Peer,
}

impl Network {
    pub(crate) const ALL: [Self; 3] = [Self::Core, Self::Radio, Self::Peer];
}

/// How the hosts are connected.
#[derive(Clone, Copy, Debug)]
pub struct Wiring {
    /// A node has an interface for each [`Network`], instead of one for all.
    pub split: bool,
    /// Addresses are IPv6.
    pub ipv6: bool,
    /// The MTU of every link.
    pub mtu: u32,
    /// A frame reaches a node on the CPU that sent it, so that two senders run the XDP program at
    /// the same time. Order then holds only among the frames of one CPU.
    pub parallel: bool,
    /// A node sends through two queues, chosen by CPU, and the switch polls each from a thread
    /// that runs when the scheduler lets it. Otherwise there is one queue, which is polled at once.
    pub late_polling: bool,
}

impl Default for Wiring {
    fn default() -> Self {
        Self { split: false, ipv6: false, mtu: 1500, parallel: false, late_polling: true }
    }
}

impl Wiring {
    /// The number of the Ethernet segment that carries `network`.
    fn segment(self, network: Network) -> u8 {
        if self.split { network as u8 } else { 0 }
    }

    /// Host `number` on a segment, in the ranges for documentation (RFC 5737, RFC 3849).
    fn address(self, segment: u8, number: u8) -> IpAddr {
        if self.ipv6 {
            return Ipv6Addr::new(0x2001, 0xdb8, segment.into(), 0, 0, 0, 0, number.into()).into();
        }
        let [a, b, c] = [[192, 0, 2], [198, 51, 100], [203, 0, 113]][usize::from(segment)];
        Ipv4Addr::new(a, b, c, number).into()
    }
}

/// A namespace that is plugged into the switch.
#[derive(Clone, Debug)]
pub struct Host {
    /// Where its programs run and its sockets are made.
    pub namespace: Namespace,
    wiring: Wiring,
    number: u8,
    segments: Vec<u8>,
    /// The programs on its switch ports.
    programs: Vec<Arc<OwnedFd>>,
    /// A CPU for each of its transmit queues. A thread that is pinned could not find them.
    queue_cpus: Vec<usize>,
    /// A socket on each interface, for [`Host::drain`].
    probes: Arc<OnceLock<Vec<Option<RawSocket>>>>,
}

impl Host {
    /// Its address on `network`.
    pub fn address(&self, network: Network) -> IpAddr {
        self.wiring.address(self.wiring.segment(network), self.number)
    }

    /// Its MAC address on `network`.
    pub fn mac(&self, network: Network) -> [u8; 6] {
        mac(self.wiring.segment(network), self.number)
    }

    /// The name of its interface on `network`.
    pub fn interface(&self, network: Network) -> String {
        interface(self.wiring.segment(network))
    }

    /// The names of all its interfaces.
    pub fn interfaces(&self) -> Vec<String> {
        self.segments.iter().copied().map(interface).collect()
    }

    /// A socket for whole Ethernet frames on its interface on `network`.
    pub fn raw_socket(&self, network: Network) -> Result<RawSocket> {
        self.namespace.enter(|| RawSocket::open(Some(&self.interface(network))))
    }

    /// Returns once the switch has taken all that was waiting in this host's transmit queues.
    pub fn drain(&self) -> Result<()> {
        if !self.wiring.late_polling {
            return Ok(());
        }
        self.namespace.enter(|| {
            let sockets = self.probes.get_or_init(|| {
                let open = |segment: &u8| RawSocket::for_probes(&interface(*segment)).ok();
                self.segments.iter().map(open).collect()
            });
            for &cpu in &self.queue_cpus {
                pin_to_cpu(cpu)?;
                for (socket, segment) in sockets.iter().zip(&self.segments) {
                    socket
                        .iter()
                        .try_for_each(|socket| socket.probe(mac(*segment, self.number)))?;
                }
            }
            Ok(())
        })
    }

    /// The name of the switch's end of its link on `network`.
    pub fn switch_port(&self, network: Network) -> String {
        port(self.wiring.segment(network), self.number)
    }
}

/// The switch.
#[derive(Debug)]
pub(crate) struct Fabric {
    pub(crate) switch: Namespace,
    wiring: Wiring,
}

impl Fabric {
    pub(crate) fn new(wiring: Wiring) -> Result<Self> {
        let switch = Namespace::new()?;
        switch.sysctl("ipv6/conf/default/disable_ipv6", "1")?;
        // A bridge that consults netfilter drops the malformed frames that tests send on purpose.
        switch.sysctl("bridge/bridge-nf-call-iptables", "0")?;
        switch.sysctl("bridge/bridge-nf-call-ip6tables", "0")?;
        let bridges = (0..=wiring.segment(Network::Peer))
            .map(|segment| format!("link add br{segment} up type bridge mcast_snooping 0\n"));
        switch.ip(&bridges.collect::<String>())?;
        Ok(Self { switch, wiring })
    }

    /// A host for Baton, on every network. It finds its neighbours by ARP or ND.
    pub(crate) fn node(&self, number: u8) -> Result<Host> {
        let segments = (0..=self.wiring.segment(Network::Peer)).collect();
        self.plug_in(number, segments, true)
    }

    /// A host on one network that knows the MAC addresses of `nodes`, so that its first packets
    /// neither wait nor change places.
    pub(crate) fn stand_in(&self, number: u8, network: Network, nodes: &[Host]) -> Result<Host> {
        let host = self.plug_in(number, vec![self.wiring.segment(network)], false)?;
        let interface = host.interface(network);
        let neighbours = nodes.iter().map(|node| {
            let (address, mac) = (node.address(network), mac_text(node.mac(network)));
            format!("neighbour add {address} lladdr {mac} dev {interface}\n")
        });
        host.namespace.ip(&neighbours.collect::<String>())?;
        // One CPU's backlog keeps order as a ring does, and is deep enough for a released hold.
        steer(&host.namespace, &format!("{interface}/queues/rx-0/rps_cpus"), cpus()?[0])?;
        Ok(host)
    }

    fn plug_in(&self, number: u8, segments: Vec<u8>, is_node: bool) -> Result<Host> {
        let namespace = Namespace::new()?;
        let ipv6 = if self.wiring.ipv6 { "accept_dad" } else { "disable_ipv6" };
        let value = if self.wiring.ipv6 { "0" } else { "1" };
        namespace.sysctl(&format!("ipv6/conf/default/{ipv6}"), value)?;
        let (wiring, programs, probes) = (self.wiring, Vec::new(), Arc::default());
        let queue_cpus = cpus()?.into_iter().take(QUEUES).collect();
        let mut host = Host { namespace, wiring, number, segments, programs, queue_cpus, probes };
        for &segment in &host.segments {
            self.link(&host, segment, is_node)?;
            if is_node {
                let program =
                    self.switch.enter(|| pass::attach_if_needed(&port(segment, number)))?;
                host.programs.extend(program.map(Arc::new));
            }
        }
        Ok(host)
    }

    fn link(&self, host: &Host, segment: u8, is_node: bool) -> Result<()> {
        let Wiring { mtu, ipv6, parallel, late_polling, .. } = self.wiring;
        let (port, interface) = (port(segment, host.number), interface(segment));
        let senders = if parallel { cpus()?.into_iter().take(QUEUES).collect() } else { vec![] };
        let queues = senders.len().max(1);
        let from_node = if late_polling { QUEUES } else { 1 };
        let (to_host, to_switch) = if is_node { (queues, from_node) } else { (1, queues) };

        // The kernel is slow to notice the carrier of a pair whose ends have the same index.
        let index = 100 + 4 * u32::from(host.number) + u32::from(segment);
        self.switch.ip(&format!(
            "link add {port} index {index} mtu {mtu} master br{segment} \
                 numtxqueues {to_host} numrxqueues {to_switch} type veth \
             peer name {interface} mtu {mtu} address {} netns {} \
                 numtxqueues {to_switch} numrxqueues {to_host}\n\
             link set {port} up",
            mac_text(mac(segment, host.number)),
            host.namespace.handle(),
        ))?;
        let address = self.wiring.address(segment, host.number);
        let prefix = if ipv6 { "64 nodad" } else { "24" };
        host.namespace.ip(&format!(
            "link set lo up\naddress add {address}/{prefix} dev {interface}\nlink set {interface} up"
        ))?;
        self.switch.enter(|| offload::prepare(&port, true))?;
        host.namespace.enter(|| offload::prepare(&interface, is_node))?;

        let (namespace, sender) =
            if is_node { (&self.switch, &port) } else { (&host.namespace, &interface) };
        for (queue, cpu) in senders.iter().enumerate().filter(|_| queues > 1) {
            steer(namespace, &format!("{sender}/queues/tx-{queue}/xps_cpus"), *cpu)?;
        }
        if late_polling && is_node {
            let threaded = self.switch.path(&format!("/sys/class/net/{port}/threaded"));
            fs::write(threaded, "1").with_context(|| format!("cannot poll {port} in a thread"))?;
        }
        // A NIC's interrupt keeps a tunnel on one CPU. Here the switch does, by running on one.
        let switching = *cpus()?.last().expect("a thread has a CPU");
        for queue in (0..to_switch).filter(|_| late_polling && !parallel) {
            steer(&self.switch, &format!("{port}/queues/rx-{queue}/rps_cpus"), switching)?;
        }

        let reads = |namespace: &Namespace, file: String, value: &str| {
            fs::read_to_string(namespace.path(&format!("/sys/class/net/{file}")))
                .is_ok_and(|text| text.trim() == value)
        };
        wait_for(&format!("link {port} to come up"), || {
            let forwarding = reads(&self.switch, format!("{port}/brport/state"), "3");
            Ok(forwarding && reads(&host.namespace, format!("{interface}/operstate"), "up"))
        })
    }
}

/// Ties a queue to a CPU. A kernel for one CPU has no such file, and no need of it.
fn steer(namespace: &Namespace, file: &str, cpu: usize) -> Result<()> {
    let path = namespace.path(&format!("/sys/class/net/{file}"));
    if !path.exists() {
        return Ok(());
    }
    let mask = format!("{:x}{}", 1u32 << (cpu % 32), ",00000000".repeat(cpu / 32));
    fs::write(path, mask).with_context(|| format!("cannot tie {file} to CPU {cpu}"))
}

fn interface(segment: u8) -> String {
    format!("eth{segment}")
}

fn port(segment: u8, number: u8) -> String {
    format!("port{segment}-{number}")
}

fn mac(segment: u8, number: u8) -> [u8; 6] {
    [2, 0, 0, 0, segment, number]
}

fn mac_text(mac: [u8; 6]) -> String {
    mac.map(|octet| format!("{octet:02x}")).join(":")
}
