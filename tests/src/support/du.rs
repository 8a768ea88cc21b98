//! The DU's end of an F1-U tunnel.

use anyhow::Result;
use baton_lab::Leg::{RadioDown, RadioUp};
use baton_lab::wire::f1u::{UserData, delivery_status};
use baton_lab::wire::{Extension, Gtpu, Keys, Protected, sn_of};
use baton_lab::{Endpoint, Ue};
use serde_json::{Value, json};

use super::{Flow, Rig};

/// The first bearer of a UE, as its DU sees it.
#[derive(Clone)]
pub(crate) struct Du {
    pub(crate) flow: Flow,
    /// The UE's PDCP, for downlink.
    pdcp: Protected,
}

/// A DL DATA DELIVERY STATUS (TS 38.425 5.5.2.2), with COUNTs for its SNs.
#[derive(Clone, Copy, Default)]
pub(crate) struct Report<'a> {
    pub(crate) desired: u32,
    /// The first and the last NR-U sequence number of each run of lost frames.
    pub(crate) lost: &'a [[u32; 2]],
    pub(crate) delivered: Option<u32>,
    pub(crate) transmitted: Option<u32>,
}

impl Du {
    pub(crate) fn of(ue: &Ue) -> Self {
        let (bearer, keys) = (&ue.bearers[0], Keys::default());
        let (drb, sn_bits, sdap) = (bearer.id, bearer.sn_bits, bearer.sdap);
        Self { flow: Flow::of(ue), pdcp: Protected { keys, drb, downlink: true, sn_bits, sdap } }
    }

    /// The same, once the UE has these keys.
    pub(crate) fn with(&self, keys: Keys) -> Self {
        Self { pdcp: Protected { keys, ..self.pdcp }, ..self.clone() }
    }

    /// A UE document with its keys.
    pub(crate) fn secure(&self, mut document: Value) -> Value {
        let Keys { ciphering, integrity } = self.pdcp.keys;
        document["security"] = json!({
            "ciphering": ciphering.map(|_| "nea2"),
            "ciphering_key": ciphering.map(hex::encode),
            "integrity": integrity.map(|_| "nia2"),
            "integrity_key": integrity.map(hex::encode),
        });
        document
    }

    /// The downlink PDCP PDU with a COUNT.
    pub(crate) fn downlink(&self, count: u32) -> Vec<u8> {
        self.downlink_of(count, count)
    }

    /// The same, if it has the packet with another number.
    pub(crate) fn downlink_of(&self, number: u32, count: u32) -> Vec<u8> {
        self.pdcp.pdu(count, &self.flow.plain(RadioDown, number).payload)
    }

    /// The SDU in a downlink PDU with a COUNT.
    pub(crate) fn sdu(&self, count: u32, pdu: &[u8]) -> Result<Vec<u8>> {
        self.pdcp.sdu(count, pdu)
    }

    /// The G-PDU with the uplink PDCP PDU of a COUNT.
    pub(crate) fn uplink(&self, count: u32) -> Gtpu {
        let pdcp = Protected { downlink: false, ..self.pdcp };
        self.carrying(pdcp.pdu(count, &self.flow.plain(RadioUp, count).payload))
    }

    /// Several of those.
    pub(crate) fn uplinks(&self, counts: impl IntoIterator<Item = u32>) -> Vec<Gtpu> {
        counts.into_iter().map(|count| self.uplink(count)).collect()
    }

    /// The G-PDU with any uplink PDCP PDU.
    pub(crate) fn carrying(&self, pdu: impl Into<Vec<u8>>) -> Gtpu {
        Gtpu::data(self.flow.teid(RadioUp), pdu)
    }

    /// The delivery status that confirms all up to a COUNT, or nothing.
    pub(crate) fn delivered(&self, count: impl Into<Option<u32>>) -> Gtpu {
        delivery_status(
            self.flow.teid(RadioUp),
            count.into().map(|count| sn_of(count, self.pdcp.sn_bits)),
        )
    }

    /// Any delivery status.
    pub(crate) fn report(&self, Report { desired, lost, delivered, transmitted }: Report) -> Gtpu {
        let flags = [(8, transmitted.is_some()), (4, delivered.is_some()), (1, !lost.is_empty())];
        let mut frame = vec![flags.iter().fold(0x10, |all, (bit, is)| all | (bit * *is as u8)), 0];
        frame.extend(desired.to_be_bytes());
        frame.extend((!lost.is_empty()).then_some(lost.len() as u8));
        let sns = delivered.into_iter().chain(transmitted).map(|own| sn_of(own, self.pdcp.sn_bits));
        let numbers = lost.as_flattened().iter().copied().chain(sns);
        frame.extend(numbers.flat_map(|number| number.to_be_bytes().into_iter().skip(1)));
        self.carrying([]).with_extension(Extension::NR_RAN_CONTAINER, &frame)
    }

    /// These must be the next PDUs that the radio side gets. Returns their NR-U frames.
    #[track_caller]
    pub(crate) fn expect(
        &self,
        rig: &Rig,
        counts: impl IntoIterator<Item = u32>,
    ) -> Result<Vec<UserData>> {
        self.expect_at(&rig.radio, counts)
    }

    /// The same for the DU that any stand-in plays.
    #[track_caller]
    pub(crate) fn expect_at(
        &self,
        endpoint: &Endpoint,
        counts: impl IntoIterator<Item = u32>,
    ) -> Result<Vec<UserData>> {
        let mut frames = Vec::new();
        for count in counts {
            let got = next_pdu(endpoint)?;
            frames.push(UserData::of(&got)?);
            let expected = Gtpu::data(self.flow.teid(RadioDown), self.downlink(count));
            assert_eq!(Gtpu { extensions: Vec::new(), ..got }, expected, "COUNT {count}");
        }
        Ok(frames)
    }
}

/// The next message to a DU that is more than a request for a delivery status.
pub(crate) fn next_pdu(endpoint: &Endpoint) -> Result<Gtpu> {
    loop {
        let got = endpoint.receive()?;
        if !got.payload.is_empty() || !UserData::of(&got)?.polling {
            return Ok(got);
        }
    }
}

/// An XnAP UE with one bearer on F1-U.
pub(crate) fn f1u_ue(number: u16, sn_bits: u8) -> Ue {
    Ue { number, f1u: true, ..Ue::new(baton_signalling::Protocol::Xnap, sn_bits) }
}

/// A UE document whose first bearer has the stand-in peer for its DU.
pub(crate) fn at_second_du(rig: &Rig, mut document: Value) -> Value {
    document["sessions"][0]["bearers"][0]["radio"]["peer"] = json!(rig.peer.address());
    document
}

/// One of a series of keys for NEA2 alone.
pub(crate) fn ciphering(number: u8) -> Keys {
    let key = std::array::from_fn(|at| (at as u8 + 1).wrapping_mul(157) ^ number);
    Keys { ciphering: Some(key), integrity: None }
}

/// The same, with a key for NIA2.
pub(crate) fn with_integrity(number: u8) -> Keys {
    Keys { integrity: ciphering(!number).ciphering, ..ciphering(number) }
}
