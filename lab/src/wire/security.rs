//! 128-NEA2 and 128-NIA2 on PDCP data PDUs (TS 38.323 5.8 and 5.9, TS 33.401 B.1.3 and B.2.3).

use aes::Aes128;
use anyhow::{Context, Result, ensure};
use cmac::{Cmac, KeyInit, Mac};
use ctr::Ctr64BE;
use ctr::cipher::{KeyIvInit, StreamCipher};

use super::f1u::{data_pdu, header_length};

/// A UE's keys. What has none is not protected in that way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Keys {
    /// K_UPenc, for NEA2.
    pub ciphering: Option<[u8; 16]>,
    /// K_UPint, for NIA2.
    pub integrity: Option<[u8; 16]>,
}

/// One direction of a DRB, with all that its PDUs depend on.
#[derive(Clone, Copy, Debug)]
pub struct Protected {
    /// The UE's keys.
    pub keys: Keys,
    /// The DRB id, from 1.
    pub drb: u8,
    /// Whether this is the downlink.
    pub downlink: bool,
    /// The length of its SNs.
    pub sn_bits: u8,
    /// Whether an SDU starts with an SDAP header, which is not ciphered.
    pub sdap: bool,
}

impl Protected {
    /// The data PDU with a COUNT.
    pub fn pdu(&self, count: u32, sdu: &[u8]) -> Vec<u8> {
        let mut pdu = data_pdu(count, self.sn_bits, sdu);
        pdu.extend(self.mac(count, &pdu).into_iter().flatten());
        self.cipher(count, &mut pdu);
        pdu
    }

    /// The SDU of a data PDU with a COUNT, if its MAC-I is right.
    pub fn sdu(&self, count: u32, pdu: &[u8]) -> Result<Vec<u8>> {
        let mut pdu = pdu.to_vec();
        self.cipher(count, &mut pdu);
        if self.keys.integrity.is_some() {
            let mac = pdu.split_off(pdu.len().saturating_sub(4));
            ensure!(self.mac(count, &pdu).is_some_and(|own| own[..] == mac), "a MAC-I is wrong");
        }
        Ok(pdu.get(header_length(self.sn_bits)..).context("a PDCP PDU is cut short")?.to_vec())
    }

    /// COUNT, BEARER and DIRECTION, as both algorithms start with them.
    fn inputs(&self, count: u32) -> u64 {
        u64::from(count) << 32 | u64::from(self.drb - 1) << 27 | u64::from(self.downlink) << 26
    }

    fn cipher(&self, count: u32, pdu: &mut [u8]) {
        let clear = header_length(self.sn_bits) + usize::from(self.sdap);
        if let Some((key, data)) = self.keys.ciphering.zip(pdu.get_mut(clear..)) {
            let counter = (u128::from(self.inputs(count)) << 64).to_be_bytes();
            Ctr64BE::<Aes128>::new(&key.into(), &counter.into()).apply_keystream(data);
        }
    }

    fn mac(&self, count: u32, pdu: &[u8]) -> Option<[u8; 4]> {
        let mac = Cmac::<Aes128>::new(&self.keys.integrity?.into());
        let mac = mac.chain_update(self.inputs(count).to_be_bytes()).chain_update(pdu);
        mac.finalize().into_bytes().first_chunk().copied()
    }
}
