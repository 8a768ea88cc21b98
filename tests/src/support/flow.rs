//! The packets of one flow, as they look on each leg.

use baton_lab::wire::{Gtpu, UserPacket};
use baton_lab::{Bearer, Leg, Ue};

/// A QoS flow or an E-RAB during one stay.
///
/// A test numbers each packet with the COUNT that it has or ought to get, so one number says
/// both which packet it is and what its SN must be.
#[derive(Clone, Debug)]
pub(crate) struct Flow {
    ue: Ue,
    bearer: Bearer,
    qfi: Option<u8>,
    /// Marks the user's packets, to tell senders apart.
    pub(crate) label: u32,
    /// The length of those packets.
    pub(crate) length: usize,
}

impl Flow {
    /// The UE's first flow.
    pub(crate) fn of(ue: &Ue) -> Self {
        Self::on(ue, &ue.bearers[0], ue.bearers[0].qfis.first().copied())
    }

    /// The UE's flow with this QFI.
    pub(crate) fn with_qfi(ue: &Ue, qfi: u8) -> Self {
        Self::on(ue, ue.bearers.iter().find(|each| each.qfis.contains(&qfi)).unwrap(), Some(qfi))
    }

    fn on(ue: &Ue, bearer: &Bearer, qfi: Option<u8>) -> Self {
        Self {
            ue: ue.clone(),
            bearer: bearer.clone(),
            qfi,
            label: qfi.unwrap_or(0).into(),
            length: 100,
        }
    }

    /// The flow's TEID on a leg.
    pub(crate) fn teid(&self, leg: Leg) -> u32 {
        let of_session = [Leg::CoreDown, Leg::CoreUp, Leg::SessionDown, Leg::SessionUp];
        let id = if of_session.contains(&leg) { self.bearer.session } else { self.bearer.id };
        self.ue.teid(leg, id)
    }

    /// Packet `number` on a leg, with no SN.
    pub(crate) fn plain(&self, leg: Leg, number: u32) -> Gtpu {
        let uplink = matches!(leg, Leg::RadioUp | Leg::ForwardUp | Leg::SessionUp | Leg::CoreUp);
        let (teid, packet) =
            (self.teid(leg), UserPacket { flow: self.label, number, length: self.length, uplink });
        match leg {
            Leg::CoreDown | Leg::SessionDown | Leg::SessionUp => {
                Gtpu::data(teid, packet).with_dl_qfi(self.qfi)
            }
            Leg::CoreUp => Gtpu::data(teid, packet).with_ul_qfi(self.qfi),
            Leg::RadioDown | Leg::Return | Leg::ForwardDown => {
                Gtpu::data(teid, self.bearer.downlink_sdu(self.qfi, packet))
            }
            Leg::RadioUp | Leg::ForwardUp => {
                Gtpu::data(teid, self.bearer.uplink_sdu(self.qfi, packet))
            }
        }
    }

    /// Packet `count` on a leg, with the SN of that COUNT.
    pub(crate) fn numbered(&self, leg: Leg, count: u32) -> Gtpu {
        self.plain(leg, count).with_sn(count, self.bearer.sn_bits)
    }

    /// Several packets with no SN.
    pub(crate) fn plains(&self, leg: Leg, numbers: impl IntoIterator<Item = u32>) -> Vec<Gtpu> {
        numbers.into_iter().map(|number| self.plain(leg, number)).collect()
    }

    /// Several packets with their SNs.
    pub(crate) fn sdus(&self, leg: Leg, counts: impl IntoIterator<Item = u32>) -> Vec<Gtpu> {
        counts.into_iter().map(|count| self.numbered(leg, count)).collect()
    }

    /// The End Marker of a leg.
    pub(crate) fn marker(&self, leg: Leg) -> Gtpu {
        Gtpu::end_marker(self.teid(leg))
    }

    /// The user's packet in a message of this flow.
    pub(crate) fn packet_in(&self, message: &Gtpu) -> UserPacket {
        let has_sdap = self.bearer.sdap && message.qfi().is_none();
        UserPacket::parse(&message.payload[usize::from(has_sdap)..]).unwrap()
    }
}
