//! Ciphering and integrity protection of PDCP data PDUs (TS 38.323 5.8, 5.9; TS 33.501 annex D).

use baton_ebpf::count::Count;
use baton_ebpf::wire::pdcp::MAC_LENGTH;
use baton_handover::{Ciphering, Direction, Integrity};
use oxirush_security::nas_5gs::{KUpEnc, KUpInt};
use oxirush_security::{self as algorithms, CipheringAlgorithm, IntegrityAlgorithm};

/// The algorithms and keys of one DRB.
pub(crate) struct Entity<'a> {
    bearer: algorithms::Bearer,
    ciphering: Option<(Ciphering, &'a [u8; 16])>,
    integrity: Option<(Integrity, &'a [u8; 16])>,
}

fn bit(direction: Direction) -> algorithms::Direction {
    match direction {
        Direction::Dl => algorithms::Direction::Downlink,
        Direction::Ul => algorithms::Direction::Uplink,
    }
}

impl<'a> Entity<'a> {
    /// That of the DRB with an id from 1 to 32. Its BEARER is one less.
    pub(super) fn new(
        drb: u32,
        ciphering: Option<(Ciphering, &'a [u8; 16])>,
        integrity: Option<(Integrity, &'a [u8; 16])>,
    ) -> Option<Self> {
        let bearer = algorithms::Bearer::new(drb.checked_sub(1)?.try_into().ok()?).ok()?;
        Some(Self { bearer, ciphering, integrity })
    }

    /// The length of the MAC-I that its PDUs end with.
    pub(crate) fn mac_length(&self) -> usize {
        if self.integrity.is_some() { MAC_LENGTH } else { 0 }
    }

    /// Adds the keystream of a COUNT to some octets.
    pub(super) fn cipher(&self, count: Count, direction: Direction, octets: &mut [u8]) {
        let Some((algorithm, key)) = self.ciphering else { return };
        let algorithm = match algorithm {
            Ciphering::Nea0 => CipheringAlgorithm::NEA0,
            Ciphering::Nea1 => CipheringAlgorithm::NEA1,
            Ciphering::Nea2 => CipheringAlgorithm::NEA2,
            Ciphering::Nea3 => CipheringAlgorithm::NEA3,
        };
        algorithms::nea_cipher(
            &KUpEnc::new(key),
            count.0,
            self.bearer,
            bit(direction),
            octets,
            algorithm,
        );
    }

    fn mac(&self, count: Count, direction: Direction, message: &[u8]) -> Option<[u8; MAC_LENGTH]> {
        let (algorithm, key) = self.integrity?;
        let algorithm = match algorithm {
            Integrity::Nia1 => IntegrityAlgorithm::NIA1,
            Integrity::Nia2 => IntegrityAlgorithm::NIA2,
            Integrity::Nia3 => IntegrityAlgorithm::NIA3,
        };
        let mac = algorithms::nia_mac(
            &KUpInt::new(key),
            count.0,
            self.bearer,
            bit(direction),
            message,
            algorithm,
        );
        Some(mac.to_be_bytes())
    }

    /// Protects a downlink PDU. Its PDCP and SDAP `headers` are covered by the MAC-I, but stay clear.
    pub(super) fn protect(&self, count: Count, pdu: &mut Vec<u8>, headers: usize) {
        pdu.extend(self.mac(count, Direction::Dl, pdu).into_iter().flatten());
        self.cipher(count, Direction::Dl, &mut pdu[headers..]);
    }

    /// Deciphers an uplink PDU likewise, and says whether it is sound.
    pub(super) fn unprotect(&self, count: Count, pdu: &mut [u8], headers: usize) -> bool {
        self.cipher(count, Direction::Ul, &mut pdu[headers..]);
        let Some(end) = pdu.len().checked_sub(self.mac_length()).filter(|end| *end >= headers)
        else {
            return false;
        };
        let expected = self.mac(count, Direction::Ul, &pdu[..end]);
        expected.is_none_or(|mac| algorithms::constant_time_eq(&mac, &pdu[end..]))
    }
}

#[cfg(test)]
mod tests {
    use oxirush_security::{nea_cipher_bits, nia_mac_bits};
    use serde_json::{Value, from_value};

    use super::*;

    /// The sets are 3GPP's, from TS 35.217, TS 35.223 and TS 33.401 annex C, as OCUDU has them in
    /// `tests/unittests/security`. They have lengths in bits, and PDCP only whole octets. So each set
    /// is run through the algorithm at its own length, and through an [`Entity`] as far as it has
    /// whole octets.
    #[test]
    fn the_3gpp_test_sets_pass() {
        let mut whole = Vec::new();
        for line in include_str!("../../tests/algorithms.jsonl").lines() {
            let set: Value = serde_json::from_str(line).unwrap();
            let (name, number) = (&set["algorithm"], |key: &str| set[key].as_u64().unwrap());
            let [key, input, output] = ["key", "input", "output"]
                .map(|key| hex::decode(set[key].as_str().unwrap()).unwrap());
            let (key, count, bits) =
                (&key.try_into().unwrap(), number("count") as u32, number("bits"));
            let direction = [Direction::Ul, Direction::Dl][number("direction") as usize];
            let ciphering = from_value(name.clone()).ok().map(|algorithm| (algorithm, key));
            let integrity = from_value(name.clone()).ok().map(|algorithm| (algorithm, key));
            let entity = Entity::new(number("bearer") as u32 + 1, ciphering, integrity).unwrap();
            let (id, octets) = (name.as_str().unwrap().as_bytes()[3] - b'0', bits as usize / 8);
            let (bearer, way) = (entity.bearer, bit(direction));
            if ciphering.is_some() {
                let (mut all, mut start) = (input.clone(), input[..octets].to_vec());
                nea_cipher_bits(
                    &KUpEnc::new(key),
                    count,
                    bearer,
                    way,
                    &mut all,
                    bits,
                    id.try_into().unwrap(),
                )
                .unwrap();
                entity.cipher(Count(count), direction, &mut start);
                assert_eq!((&all, &start[..]), (&output, &output[..octets]), "{line}");
            } else {
                let key = &KUpInt::new(key);
                let mac =
                    nia_mac_bits(key, count, bearer, way, &input, bits, id.try_into().unwrap());
                assert_eq!(mac.unwrap().to_be_bytes()[..], output, "{line}");
                let mac =
                    algorithms::nia_mac(key, count, bearer, way, &input, id.try_into().unwrap());
                assert_eq!(entity.mac(Count(count), direction, &input), Some(mac.to_be_bytes()));
            }
            whole.push(name.clone());
        }
        whole.dedup();
        assert_eq!(whole, ["nea1", "nea2", "nea3", "nia1", "nia2", "nia3"]);
    }
}
