//! What a user can choose about the demo.

use std::path::PathBuf;

use baton_signalling::Protocol;

use crate::Mode;
use crate::net::Wiring;

/// What to show.
#[derive(Clone, Debug)]
pub struct Options {
    /// The protocol that signals the handover.
    pub protocol: Protocol,
    /// What happens.
    pub scenario: Scenario,
    /// The length of the PDCP SN. By default it is 12 bits in LTE and 18 in NR.
    pub sn_bits: Option<u8>,
    /// The least number of packets to send each way.
    pub packets: u32,
    /// Whose packets they are.
    pub traffic: TrafficKind,
    /// Whether the user sends the traffic instead, and asks for each step.
    pub interactive: bool,
    /// Whether forwarding tunnels are set up. Without them, packets are lost.
    pub forwarding: bool,
    /// Whether the nodes learn everything from SCTP on the wire, and not from API calls.
    pub tap: bool,
    /// Whether the radio side is a DU on F1-U.
    pub f1u: bool,
    /// Whether the nodes are gNB-CU-UPs that hear only E1AP. Forwarding then needs them to pair.
    pub e1: bool,
    /// The XDP mode, or none to let Baton choose.
    pub mode: Option<Mode>,
    /// How the hosts are connected.
    pub wiring: Wiring,
    /// Where to save a capture.
    pub pcap: Option<PathBuf>,
}

impl Options {
    /// Says what is wrong with them, in the words of the command line.
    pub fn check(&self) -> Result<(), String> {
        let needs_nr = |what: &str| {
            Err(format!("{what} exists only in NR; add --protocol xnap or --protocol ngap"))
        };
        match self.sn_bits() {
            _ if self.e1 && self.protocol.is_lte() => needs_nr("--e1"),
            _ if self.e1 && self.tap => {
                Err("--tap does not go with --e1, where the nodes hear only E1AP".into())
            }
            _ if self.e1 && !self.f1u => {
                Err("--radio sdu does not go with --e1: a gNB-CU-UP speaks F1-U".into())
            }
            _ if self.e1 && self.scenario != Scenario::Basic => {
                Err("--e1 goes only with the basic scenario".into())
            }
            _ if self.interactive && self.traffic == TrafficKind::Tcp => {
                Err("--traffic tcp does not go with --interactive, where the traffic is yours"
                    .into())
            }
            _ if self.has_users() && self.scenario != Scenario::Basic => {
                Err("--traffic tcp and --interactive go only with the basic scenario".into())
            }
            _ if self.protocol.is_lte() && self.f1u => needs_nr("--radio f1u"),
            _ if self.protocol.is_lte() && self.scenario.has_qos_flows() => {
                needs_nr("a scenario with QoS flows")
            }
            _ if !self.forwarding && self.scenario != Scenario::Basic => {
                Err("--no-forwarding goes only with the basic scenario".into())
            }
            _ if self.f1u && self.scenario == Scenario::SessionTunnel => {
                Err("a PDU session tunnel has no SNs, so the UE would take twice what a DU has \
                 delivered but not yet acknowledged; use --radio sdu with this scenario"
                    .into())
            }
            12 | 18 => Ok(()),
            15 if self.protocol.is_lte() => Ok(()),
            bits => Err(format!("--sn-bits is 12 or 18, or in LTE also 15; not {bits}")),
        }
    }

    /// Whether the traffic is real, and comes from the kernels of two hosts.
    pub(super) fn has_users(&self) -> bool {
        self.interactive || self.traffic == TrafficKind::Tcp
    }

    pub(super) fn sn_bits(&self) -> u8 {
        self.sn_bits.unwrap_or(if self.protocol.is_lte() { 12 } else { 18 })
    }
}

/// What crosses the handover.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum TrafficKind {
    /// Numbered UDP packets, both ways.
    Udp,
    /// A transfer to the UE through the kernel's TCP.
    Tcp,
}

/// What happens in a demo.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Scenario {
    /// One bearer is handed over.
    Basic,
    /// The target maps two QoS flows its own way, so they take the PDU session tunnel.
    SessionTunnel,
    /// The freeze falls between a flow's remapping and its SDAP End-Marker.
    Remap,
    /// A handover is cancelled after the freeze, and the next one succeeds.
    Cancel,
    /// The UE goes on to a third node while the first, which has released it, still forwards.
    Chain,
    /// The source forwards copies while it still serves, as for DAPS or conditional handover.
    Early,
}

impl Scenario {
    pub(super) fn nodes(self) -> u8 {
        if self == Self::Chain { 3 } else { 2 }
    }

    pub(super) fn has_qos_flows(self) -> bool {
        matches!(self, Self::SessionTunnel | Self::Remap)
    }
}
