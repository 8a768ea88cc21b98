//! A UE's keys, and what each of its sessions gets of them (TS 33.501 6.6.1).

use baton_handover::config::{Exemption, KeyId, Protection};
use baton_handover::{Ciphering, Integrity};
use baton_signalling::e1ap::RadioNetworkCause::UpIntegrityProtectionNotPossible;
use baton_signalling::e1ap::{
    CipheringAlgorithm, IntegrityAlgorithm, Key, ProtectionNeed, SecurityIndication,
    SecurityInformation, SecurityResult,
};

use super::cause::{SENSELESS, Verdict, demand};

/// The protection that is given, with the id of each key. A key that nothing uses is not looked at.
pub(super) fn of(
    SecurityInformation { algorithms, keys }: &SecurityInformation,
    mut id: impl FnMut(&[u8; 16]) -> KeyId,
) -> Verdict<Protection> {
    let ciphering = match algorithms.ciphering {
        CipheringAlgorithm::Nea0 => None,
        CipheringAlgorithm::Nea1 => Some(Ciphering::Nea1),
        CipheringAlgorithm::Nea2 => Some(Ciphering::Nea2),
        CipheringAlgorithm::Nea3 => Some(Ciphering::Nea3),
    };
    let integrity = match algorithms.integrity {
        None | Some(IntegrityAlgorithm::Nia0) => None,
        Some(IntegrityAlgorithm::Nia1) => Some(Integrity::Nia1),
        Some(IntegrityAlgorithm::Nia2) => Some(Integrity::Nia2),
        Some(IntegrityAlgorithm::Nia3) => Some(Integrity::Nia3),
    };
    let mut key = |key: &Key| key.expose_128().map(&mut id).ok_or(SENSELESS);
    let ciphering = ciphering.map(|algorithm| Ok((algorithm, key(&keys.ciphering)?)));
    let integrity = integrity.zip(keys.integrity.as_ref());
    let integrity = integrity.map(|(algorithm, given)| Ok((algorithm, key(given)?)));
    Ok(Protection { ciphering: ciphering.transpose()?, integrity: integrity.transpose()? })
}

/// What a session does without, and the result that is owed if it only prefers a protection.
pub(super) fn of_session(
    protection: Protection,
    SecurityIndication { integrity, ciphering, .. }: SecurityIndication,
) -> Verdict<(Exemption, Option<SecurityResult>)> {
    let is_possible = protection.integrity.is_some();
    demand(is_possible || integrity != ProtectionNeed::Required, UpIntegrityProtectionNotPossible)?;
    let exempt = Exemption {
        ciphering: ciphering == ProtectionNeed::NotNeeded,
        integrity: integrity == ProtectionNeed::NotNeeded || !is_possible,
    };
    let result = SecurityResult { integrity: !exempt.integrity, ciphering: !exempt.ciphering };
    Ok((exempt, [integrity, ciphering].contains(&ProtectionNeed::Preferred).then_some(result)))
}
