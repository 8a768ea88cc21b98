//! PDCP on F1-U, for the socket relay: DRB 1 with SDAP and 18-bit SNs. It uses Baton's cipher crate
//! in its fastest way, with the keys expanded once and a batch at a time.

use std::collections::{HashMap, VecDeque};

use baton_lab::wire::{Extension, sn_of};
use baton_lab::{Leg, Ue};
use oxirush_security::nas_5gs::{KUpEnc, KUpInt};
use oxirush_security::{
    Bearer, CipheringAlgorithm, CipheringContext, Direction, IntegrityAlgorithm, IntegrityContext,
    nea_cipher_batch, nia_mac_batch,
};
use serde_json::{Value, json};

use crate::socket_relay::{Received, Work};

/// Baton asks the DU for a delivery status with one F1-U PDU in so many, and so does the relay.
pub(crate) const POLL_INTERVAL: u32 = 16;
/// The PDCP and the SDAP header, which stay clear.
const HEADERS: usize = 4;

/// A UE's algorithms.
#[derive(Clone, Copy)]
pub(crate) struct Algorithms {
    /// The number of its NEA.
    pub(crate) nea: u8,
    /// Whether it has NIA2 as well.
    pub(crate) nia2: bool,
}

impl Algorithms {
    /// The `security` of a UE's document.
    pub(crate) fn security(self, ue: &Ue) -> Value {
        let [ciphering, integrity] = ue.derived_keys().map(hex::encode);
        json!({
            "ciphering": format!("nea{}", self.nea),
            "ciphering_key": ciphering,
            "integrity": self.nia2.then_some("nia2"),
            "integrity_key": self.nia2.then_some(integrity),
        })
    }
}

struct Keys {
    ciphering: CipheringContext,
    integrity: Option<IntegrityContext>,
}

struct Drb {
    to_du: u32,
    to_core: u32,
    dl_count: u32,
    ul_count: u32,
    /// The SDUs that the DU has not acknowledged, with their SNs, and their octets in all.
    retained: VecDeque<(u32, Vec<u8>)>,
    queued: usize,
    /// The DU's desired buffer size.
    desired: usize,
}

/// A PDU on its way through a batch.
struct Pdu<'a> {
    packet: Received<'a>,
    ue: usize,
    count: u32,
    direction: Direction,
}

/// Numbers, retains and protects downlink, deciphers uplink, and follows the DU's delivery status.
pub(crate) struct Pdcp {
    tunnels: HashMap<u32, (usize, Direction)>,
    keys: Vec<Keys>,
    drbs: Vec<Drb>,
    /// The buffers of acknowledged SDUs, to be used again.
    spare: Vec<Vec<u8>>,
}

impl Pdcp {
    pub(crate) fn new(ues: &[Ue], Algorithms { nea, nia2 }: Algorithms) -> anyhow::Result<Self> {
        let algorithm = CipheringAlgorithm::try_from(nea)?;
        let (mut tunnels, mut keys, mut drbs) = (HashMap::new(), Vec::new(), Vec::new());
        for (index, ue) in ues.iter().enumerate() {
            let (bearer, [ciphering, integrity]) = (&ue.bearers[0], ue.derived_keys());
            tunnels.insert(ue.teid(Leg::CoreDown, bearer.session), (index, Direction::Downlink));
            tunnels.insert(ue.teid(Leg::RadioUp, bearer.id), (index, Direction::Uplink));
            let nia = || IntegrityContext::new(&KUpInt::new(&integrity), IntegrityAlgorithm::NIA2);
            let ciphering = CipheringContext::new(&KUpEnc::new(&ciphering), algorithm);
            keys.push(Keys { ciphering, integrity: nia2.then(nia) });
            drbs.push(Drb {
                to_du: ue.teid(Leg::RadioDown, bearer.id),
                to_core: ue.teid(Leg::CoreUp, bearer.session),
                dl_count: bearer.dl_count,
                ul_count: bearer.ul_count,
                retained: VecDeque::new(),
                queued: 0,
                desired: usize::MAX,
            });
        }
        Ok(Self { tunnels, keys, drbs, spare: Vec::new() })
    }

    /// Gives a downlink packet its headers and its COUNT, and keeps a copy. The DU must have room.
    fn number(&mut self, ue: usize, packet: &mut Received<'_>) -> Option<u32> {
        let (drb, mut copy) = (&mut self.drbs[ue], self.spare.pop().unwrap_or_default());
        let (count, sn) = (drb.dl_count, sn_of(drb.dl_count, 18));
        packet.buffer[packet.payload.clone()].clone_into(&mut copy);
        (drb.dl_count, drb.queued) = (count + 1, drb.queued + copy.len());
        drb.retained.push_back((sn, copy));
        packet.prepend(&(1 << 31 | sn << 8 | u32::from(packet.qfi)).to_be_bytes());
        (drb.queued <= drb.desired).then_some(count)
    }

    /// Takes the COUNT of an uplink PDU, which must be the next.
    fn accept(&mut self, ue: usize, packet: &Received<'_>) -> Option<u32> {
        let header = u32::from_be_bytes(*packet.buffer[packet.payload.clone()].first_chunk()?);
        let count = self.drbs[ue].ul_count;
        self.drbs[ue].ul_count += 1;
        (sn_of(header >> 8, 18) == sn_of(count, 18)).then_some(count)
    }

    /// Frees what a DL DATA DELIVERY STATUS confirms (TS 38.425 5.5.2.2).
    fn acknowledge(&mut self, ue: usize, status: &[u8]) -> Option<()> {
        let &[_, _, a, b, c, d, high, middle, low] = status.first_chunk()?;
        let (drb, delivered) = (&mut self.drbs[ue], u32::from_be_bytes([0, high, middle, low]));
        drb.desired = u32::from_be_bytes([a, b, c, d]) as usize;
        let last = drb.retained.iter().position(|(sn, _)| *sn == delivered)?;
        for (_, copy) in drb.retained.drain(..=last) {
            drb.queued -= copy.len();
            self.spare.push(copy);
        }
        Some(())
    }

    /// Appends the MAC-Is, and ciphers or deciphers.
    fn protect(&self, pdus: &mut [Pdu<'_>]) -> Option<()> {
        let bearer = Bearer::new(0).ok()?;
        let mut jobs =
            Vec::from_iter(pdus.iter().filter_map(|Pdu { packet, ue, count, direction }| {
                let pdu = &packet.buffer[packet.payload.clone()];
                Some(self.keys[*ue].integrity.as_ref()?.job(*count, bearer, *direction, pdu))
            }));
        nia_mac_batch(&mut jobs);
        let macs: Vec<_> = jobs.into_iter().map(|job| job.mac()).collect::<Option<_>>()?;
        for (Pdu { packet, .. }, mac) in pdus.iter_mut().zip(macs) {
            packet.buffer[packet.payload.end..][..4].copy_from_slice(&mac.to_be_bytes());
            packet.payload.end += 4;
        }
        let mut jobs =
            Vec::from_iter(pdus.iter_mut().map(|Pdu { packet, ue, count, direction }| {
                let data = &mut packet.buffer[packet.payload.clone()][HEADERS..];
                self.keys[*ue].ciphering.job(*count, bearer, *direction, data)
            }));
        nea_cipher_batch(&mut jobs);
        Some(())
    }

    fn frame<'a>(&self, Pdu { mut packet, ue, count, direction }: Pdu<'a>) -> &'a [u8] {
        if direction == Direction::Downlink {
            let [_, high, middle, low] = count.to_be_bytes();
            let user_data =
                [2, count.is_multiple_of(POLL_INTERVAL).into(), 0, high, middle, low, 0, 0];
            return packet.into_gpdu(self.drbs[ue].to_du, Extension::NR_RAN_CONTAINER, &user_data);
        }
        packet.payload.start += HEADERS;
        let container = [1, 0x10, packet.buffer[packet.payload.start - 1] & 0x3f, 0];
        packet.into_gpdu(self.drbs[ue].to_core, Extension::SESSION_CONTAINER, &container)
    }
}

impl Work for Pdcp {
    fn rewrite<'a>(&mut self, batch: Vec<Received<'a>>) -> Option<Vec<&'a [u8]>> {
        let mut pdus = Vec::with_capacity(batch.len());
        for mut packet in batch {
            let &(ue, direction) = self.tunnels.get(&packet.teid)?;
            let count = match direction {
                Direction::Downlink => self.number(ue, &mut packet)?,
                _ if packet.payload.is_empty() => {
                    self.acknowledge(ue, &packet.buffer[packet.extension..])?;
                    continue;
                }
                // No row has uplink with a MAC-I.
                _ => self.accept(ue, &packet).filter(|_| self.keys[ue].integrity.is_none())?,
            };
            pdus.push(Pdu { packet, ue, count, direction });
        }
        self.protect(&mut pdus)?;
        Some(pdus.into_iter().map(|pdu| self.frame(pdu)).collect())
    }
}

#[cfg(test)]
mod tests {
    use baton_lab::Protection;
    use baton_lab::wire::{Gtpu, f1u};

    use super::*;
    use crate::rig::plain_ue;

    #[test]
    fn its_pdus_are_those_of_the_labs_own_nea2_and_nia2() {
        let ue = Ue { protection: Protection::Full, ..plain_ue(1) };
        let (bearer, ues) = (&ue.bearers[0], [ue.clone()]);
        let mut relay = Pdcp::new(&ues, Algorithms { nea: 2, nia2: true }).unwrap();
        let down = Gtpu::data(ue.teid(Leg::CoreDown, bearer.session), [7, 8]).with_dl_qfi(1);
        let pdu = ue.protected(bearer, true).pdu(0, &[1, 7, 8]);
        let expected = Gtpu::data(ue.teid(Leg::RadioDown, bearer.id), pdu)
            .with_extension(Extension::NR_RAN_CONTAINER, &[1, 0, 0, 0, 0]);
        assert_eq!(relay.rewrite_one(&down), [expected.to_bytes()]);

        let status = f1u::delivery_status(ue.teid(Leg::RadioUp, bearer.id), Some(0));
        assert!(relay.rewrite_one(&status).is_empty() && relay.drbs[0].retained.is_empty());
    }
}
