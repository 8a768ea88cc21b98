//! Tunnels: those to the DU with their cell groups, and those for data forwarding.

use super::common::*;
use super::qos::MappedFlow;
use crate::aper::Bounds;
use crate::e1ap::codec::*;
use crate::error::Class;
use crate::{Bitmap, Endpoint};

/// UP Transport Layer Information (TS 37.483 9.3.2.1).
pub(crate) const TUNNEL: Sole<Own> = Sole(Own);
pub(crate) const UP_PARAMETERS: List<Own> = List(8, Own);
pub(crate) const CELL_GROUPS: List<Own> = List(4, Own);
const CELL_GROUP_ID: Integer = integer(0, 3).extensible();

/// An [`Endpoint`] as it is on the wire.
struct GtpTunnel {
    address: Bitmap,
    teid: u32,
}

layout! {
    Own for GtpTunnel: Extensible {
        address: Bitmap = BitString(Bounds { min: 1, max: 160, extensible: true }),
        teid: u32 = Bits(32),
    }
}

impl Codec<Endpoint> for Own {
    fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<Endpoint, Error> {
        let start = reader.offset();
        let GtpTunnel { address, teid } = Own.read(reader, findings)?;
        Endpoint::from_transport_address(&address, teid)
            .map_err(|error| error.reclassified(Class::NotUnderstood).at(start))
    }

    fn write(&self, endpoint: &Endpoint, writer: &mut Writer) -> Result<(), Error> {
        let address = endpoint.transport_address();
        if address.is_empty() {
            return Err(Error::new("a tunnel needs an address"));
        }
        Own.write(&GtpTunnel { address, teid: endpoint.teid }, writer)
    }
}

enumerated! {
    /// How the uplink of a split bearer uses a cell group.
    pub enum UlConfiguration { NoData, Shared, Only }

    /// Whether downlink to a cell group stops or goes on.
    pub enum DlTxStop { Stop, Resume }

    /// The radio of a cell group.
    pub enum Rat { Eutra, Nr }
}

sequence! {
    /// One end of an F1-U tunnel of a DRB.
    #[derive(Copy)]
    pub struct UpParameters: Extensible {
        /// The receiving end.
        tunnel: Endpoint = TUNNEL,
        /// The cell group that it serves: 0 is the master, and 1 the secondary.
        cell_group: u8 = CELL_GROUP_ID,
    }
    extensions {
        /// For integrated access and backhaul: how to mark the tunnel's packets.
        107 Reject qos_mapping: Option<QosMapping> = Optional(Own),
    }

    /// The marks for the outer IP header of a tunnel.
    #[derive(Copy)]
    pub struct QosMapping: MarkerOnly {
        /// The DSCP.
        dscp: Option<u8> = Optional(Bits(6)),
        /// The IPv6 flow label.
        flow_label: Option<u32> = Optional(Bits(20)),
    }

    /// A cell group that carries a DRB.
    #[derive(Copy, Default)]
    pub struct CellGroup: Extensible {
        /// 0 is the master, and 1 the secondary.
        id: u8 = CELL_GROUP_ID,
        /// Its part in the uplink.
        ul_configuration: Option<UlConfiguration> = Optional(Own),
        /// Stops or resumes its downlink.
        dl_tx_stop: Option<DlTxStop> = Optional(Own),
        /// Its radio.
        rat: Option<Rat> = Optional(Own),
    }
    extensions {
        /// The number of its tunnels, for duplication.
        127 Ignore tunnels: Option<u8> = Optional(integer(1, 4).extensible()),
    }

    /// A cell group as a gNB-CU-UP asks to change it.
    #[derive(Copy)]
    pub struct CellGroupChange: Closed {
        /// Which one.
        id: u8 = CELL_GROUP_ID,
        /// The gNB-CU-UP's end of its tunnel.
        tunnel: Endpoint = TUNNEL,
        /// Its part in the uplink.
        ul_configuration: Option<UlConfiguration> = Optional(Own),
    }

    /// Asks a target for the forwarding tunnels of a session or a DRB.
    pub struct ForwardingRequest: Extensible {
        /// Which tunnels.
        directions: Directions = Own,
        /// The flows that will be forwarded on them.
        flows: Vec<MappedFlow> = OrEmpty(FLOWS),
    }

    /// The target's ends of the forwarding tunnels of a session or a DRB.
    #[derive(Default)]
    pub struct Forwarding: Extensible {
        /// For uplink.
        ul: Option<Endpoint> = Optional(TUNNEL),
        /// For downlink.
        dl: Option<Endpoint> = Optional(TUNNEL),
    }
    extensions {
        /// The QFIs that the target accepts for forwarding.
        136 Ignore flows: Vec<u8> = OrEmpty(List(64, Wrapped(Tail::Extensible, QFI))),
    }
}
