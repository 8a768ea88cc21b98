//! The DU's end of an F1-U tunnel.

use anyhow::Result;
use baton_lab::Leg::{RadioDown, RadioUp};
use baton_lab::Ue;
use baton_lab::wire::f1u::{UserData, data_pdu, delivery_status};
use baton_lab::wire::{Gtpu, sn_of};

use super::{Flow, Rig};

/// The first bearer of a UE, as its DU sees it.
pub(crate) struct Du {
    pub(crate) flow: Flow,
    sn_bits: u8,
}

impl Du {
    pub(crate) fn of(ue: &Ue) -> Self {
        Self { flow: Flow::of(ue), sn_bits: ue.bearers[0].sn_bits }
    }

    /// The downlink PDCP PDU with a COUNT.
    pub(crate) fn downlink(&self, count: u32) -> Vec<u8> {
        data_pdu(count, self.sn_bits, &self.flow.plain(RadioDown, count).payload)
    }

    /// The G-PDU with the uplink PDCP PDU of a COUNT.
    pub(crate) fn uplink(&self, count: u32) -> Gtpu {
        self.carrying(data_pdu(count, self.sn_bits, &self.flow.plain(RadioUp, count).payload))
    }

    /// The G-PDU with any uplink PDCP PDU.
    pub(crate) fn carrying(&self, pdu: impl Into<Vec<u8>>) -> Gtpu {
        Gtpu::data(self.flow.teid(RadioUp), pdu)
    }

    /// The delivery status that confirms all up to a COUNT, or nothing.
    pub(crate) fn delivered(&self, count: impl Into<Option<u32>>) -> Gtpu {
        delivery_status(
            self.flow.teid(RadioUp),
            count.into().map(|count| sn_of(count, self.sn_bits)),
        )
    }

    /// These must be the next PDUs that the radio side gets. Returns their NR-U frames.
    #[track_caller]
    pub(crate) fn expect(
        &self,
        rig: &Rig,
        counts: impl IntoIterator<Item = u32>,
    ) -> Result<Vec<UserData>> {
        let mut frames = Vec::new();
        for count in counts {
            let got = rig.radio.receive()?;
            frames.push(UserData::of(&got)?);
            let expected = Gtpu::data(self.flow.teid(RadioDown), self.downlink(count));
            assert_eq!(Gtpu { extensions: Vec::new(), ..got }, expected);
        }
        Ok(frames)
    }
}

/// An XnAP UE with one bearer on F1-U.
pub(crate) fn f1u_ue(number: u16, sn_bits: u8) -> Ue {
    Ue { number, f1u: true, ..Ue::new(baton_signalling::Protocol::Xnap, sn_bits) }
}
