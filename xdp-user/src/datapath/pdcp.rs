//! Ciphering and integrity protection of PDCP data PDUs (TS 38.323 5.8, 5.9; TS 33.501 annex D).

use baton_ebpf::count::Count;
use baton_ebpf::wire::pdcp::MAC_LENGTH;
use baton_handover::{Ciphering, Direction, Integrity};
use oxirush_security::nas_5gs::{KUpEnc, KUpInt};
use oxirush_security::{
    self as algorithms, CipheringAlgorithm, CipheringContext, IntegrityAlgorithm, IntegrityContext,
};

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

    /// Adds to each run of octets the keystream of its COUNT. Several at once are faster.
    pub(super) fn cipher<'b>(
        &self,
        direction: Direction,
        runs: impl IntoIterator<Item = (Count, &'b mut [u8])>,
    ) {
        let Some((algorithm, key)) = self.ciphering else { return };
        let algorithm = match algorithm {
            Ciphering::Nea0 => CipheringAlgorithm::NEA0,
            Ciphering::Nea1 => CipheringAlgorithm::NEA1,
            Ciphering::Nea2 => CipheringAlgorithm::NEA2,
            Ciphering::Nea3 => CipheringAlgorithm::NEA3,
        };
        let context = CipheringContext::new(&KUpEnc::new(key), algorithm);
        let job = |(count, run): (Count, &'b mut [u8])| {
            context.job(count.0, self.bearer, bit(direction), run)
        };
        algorithms::nea_cipher_batch(&mut Vec::from_iter(runs.into_iter().map(job)));
    }

    /// The MAC-I of each message likewise, or none at all without integrity protection.
    fn macs<'b>(
        &self,
        direction: Direction,
        messages: impl IntoIterator<Item = (Count, &'b [u8])>,
    ) -> Vec<[u8; MAC_LENGTH]> {
        let Some((algorithm, key)) = self.integrity else { return Vec::new() };
        let algorithm = match algorithm {
            Integrity::Nia1 => IntegrityAlgorithm::NIA1,
            Integrity::Nia2 => IntegrityAlgorithm::NIA2,
            Integrity::Nia3 => IntegrityAlgorithm::NIA3,
        };
        let context = IntegrityContext::new(&KUpInt::new(key), algorithm);
        let job = |(count, message): (Count, &'b [u8])| {
            context.job(count.0, self.bearer, bit(direction), message)
        };
        let mut jobs = Vec::from_iter(messages.into_iter().map(job));
        algorithms::nia_mac_batch(&mut jobs);
        jobs.iter().map(|job| job.mac().expect("a batch does each job").to_be_bytes()).collect()
    }

    /// Protects downlink PDUs, each under its COUNT and with room for its MAC-I at its end. Their PDCP
    /// and SDAP `headers` are covered by the MAC-I, but stay clear.
    pub(super) fn protect(&self, pdus: &mut [(Count, &mut [u8])], headers: usize) {
        let end = |pdu: &[u8]| pdu.len() - self.mac_length();
        let macs =
            self.macs(Direction::Dl, pdus.iter().map(|(count, pdu)| (*count, &pdu[..end(pdu)])));
        for ((_, pdu), mac) in pdus.iter_mut().zip(macs) {
            *pdu.last_chunk_mut().expect("it has room") = mac;
        }
        self.cipher(
            Direction::Dl,
            pdus.iter_mut().map(|(count, pdu)| (*count, &mut pdu[headers..])),
        );
    }

    /// Deciphers an uplink PDU likewise, and says whether it is sound.
    pub(super) fn unprotect(&self, count: Count, pdu: &mut [u8], headers: usize) -> bool {
        self.cipher(Direction::Ul, [(count, &mut pdu[headers..])]);
        let Some(end) = pdu.len().checked_sub(self.mac_length()).filter(|end| *end >= headers)
        else {
            return false;
        };
        let expected = self.macs(Direction::Ul, [(count, &pdu[..end])]);
        expected.iter().all(|mac| algorithms::constant_time_eq(mac, &pdu[end..]))
    }
}

#[cfg(test)]
mod tests {
    use oxirush_security::{nea_cipher_bits, nia_mac_bits};
    use serde_json::{Value, from_value};

    use super::*;

    /// More messages than the crate works on side by side.
    const AT_ONCE: usize = 9;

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
                let (mut all, mut starts) =
                    (input.clone(), vec![input[..octets].to_vec(); AT_ONCE]);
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
                entity.cipher(direction, starts.iter_mut().map(|own| (Count(count), &mut own[..])));
                assert_eq!(all, output, "{line}");
                assert_eq!(starts, [&output[..octets]; AT_ONCE], "{line}");
            } else {
                let key = &KUpInt::new(key);
                let mac =
                    nia_mac_bits(key, count, bearer, way, &input, bits, id.try_into().unwrap());
                assert_eq!(mac.unwrap().to_be_bytes()[..], output, "{line}");
                let mac =
                    algorithms::nia_mac(key, count, bearer, way, &input, id.try_into().unwrap());
                let macs = entity.macs(direction, [(Count(count), &input[..]); AT_ONCE]);
                assert_eq!(macs, [mac.to_be_bytes(); AT_ONCE], "{line}");
            }
            whole.push(name.clone());
        }
        whole.dedup();
        assert_eq!(whole, ["nea1", "nea2", "nea3", "nia1", "nia2", "nia3"]);
    }
}
