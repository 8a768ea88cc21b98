//! What protection asks of a held packet: deciphering uplink, and a COUNT for forwarded downlink.

use std::collections::BTreeSet;

use baton_ebpf::count::{Count, Mark, Sn, SnBits};
use baton_ebpf::maps::counters::Drop;
use baton_ebpf::maps::pool::Cover;
use baton_ebpf::maps::rule::{Options, Rule};
use baton_ebpf::pipeline::sdu::Sdu;
use baton_ebpf::wire::pdcp::MAC_LENGTH;
use baton_handover::{Ue, security};

use crate::datapath::{Packet, Pool, Vault};

/// The SDU in a packet that may have been deciphered: without its MAC-I.
pub(super) fn within(packet: &Packet, sdu: Sdu, rule: &Rule) -> Result<Sdu, Drop> {
    let sdu = match packet.cover {
        Cover::Torn => return Err(Drop::IntegrityFailed),
        Cover::Intact | Cover::Clear => return Ok(sdu),
        Cover::Verified => Sdu { end: sdu.end - MAC_LENGTH as u16, ..sdu },
    };
    if sdu.length() == 0 && !rule.has(Options::SDAP_IN) { Err(Drop::Empty) } else { Ok(sdu) }
}

/// Deciphers and verifies a loaded packet from a bearer's radio lane, if it has yet to be. `missing`
/// is the first missing COUNT (TS 38.323 5.2.2.1).
pub(super) fn uncover(
    packet: &mut Packet,
    sdu: Sdu,
    (rule, missing): (&Rule, Count),
    (ue, id): (&Ue, u32),
    vault: &Vault,
) -> Result<Sdu, Drop> {
    if !rule.has(Options::PROTECTED) || packet.cover != Cover::Intact || packet.sdu.is_some() {
        return Ok(sdu);
    }
    // A PDCP PDU Number marks a plain SDU. Only a forwarding tunnel may bring those.
    if packet.header.sn().is_some() {
        return (packet.header.teid != packet.key.teid())
            .then_some(sdu)
            .ok_or(Drop::IntegrityFailed);
    }
    let (session, bearer) = ue.config().bearer(id).ok_or(Drop::Released)?;
    let from = packet.source().ok_or(Drop::Truncated)?;
    let entity = vault.entity(security::of_uplink(ue, session, bearer, from), id);
    let entity = entity.filter(|_| !ue.is_released()).ok_or(Drop::Released)?;
    let count = packet.count.unwrap_or(missing.nearest(sdu.sn, rule.sn_bits));
    Pool::uncover(packet, &sdu, &entity, count);
    within(packet, sdu, rule)
}

/// The COUNTs under which a bearer's forwarded SDUs have been protected.
#[derive(Debug, Default)]
pub(super) struct Forwarded {
    /// The SN up to which an earlier controller may have used them.
    doubtful: Option<Sn>,
    /// None below this is free.
    floor: u32,
    counts: BTreeSet<u32>,
}

impl Forwarded {
    /// What is known after a restart, from the mark of the bearer's forwarding tunnel.
    pub(super) fn up_to(mark: Mark, bits: SnBits) -> Self {
        Self { doubtful: (mark != Mark::NONE).then(|| mark.0.sn(bits)), ..Self::default() }
    }

    /// Takes a COUNT, and says whether it was free.
    pub(super) fn take(&mut self, count: Count, bits: SnBits) -> bool {
        let doubtful = self.doubtful.take().map(|sn| count.nearest(sn, bits).plus(1).0);
        let behind_window = count.0.saturating_sub(bits.window());
        self.floor = self.floor.max(doubtful.unwrap_or(0)).max(behind_window);
        while self.counts.first().is_some_and(|first| *first < self.floor) {
            self.counts.pop_first();
        }
        count.0 >= self.floor && self.counts.insert(count.0)
    }
}
