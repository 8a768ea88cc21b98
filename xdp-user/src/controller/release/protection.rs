//! What protection asks of a held packet: deciphering uplink, and a COUNT for forwarded downlink.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use baton_ebpf::count::{Count, Mark, Sn, SnBits};
use baton_ebpf::maps::counters::Drop;
use baton_ebpf::maps::pool::Cover;
use baton_ebpf::maps::rule::{Options, Rule};
use baton_ebpf::pipeline::sdu::Sdu;
use baton_ebpf::wire::pdcp::MAC_LENGTH;
use baton_handover::Ue;
use baton_handover::config::Bearer;
use baton_handover::security::{self, Sender};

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

/// Whether a packet on a lane with a rule has a protected uplink PDU that is still as it came.
pub(super) fn is_sealed(packet: &Packet, rule: &Rule) -> bool {
    // A PDCP PDU Number marks a plain SDU. Only a forwarding tunnel may bring those.
    let is_forwarded = packet.header.sn().is_some() && packet.header.teid != packet.key.teid();
    rule.has(Options::F1U_IN)
        && rule.has(Options::PROTECTED)
        && packet.cover == Cover::Intact
        && packet.sdu.is_none()
        && !is_forwarded
}

/// Deciphers and verifies a sealed packet, which is loaded. `missing` is the first missing COUNT
/// (TS 38.323 5.2.2.1).
pub(super) fn uncover(
    packet: &mut Packet,
    sdu: Sdu,
    (rule, missing): (&Rule, Count),
    (ue, id): (&Ue, u32),
    vault: &Vault,
) -> Result<Sdu, Drop> {
    if packet.header.sn().is_some() {
        return Err(Drop::IntegrityFailed);
    }
    let (session, _) = ue.config().bearer(id).ok_or(Drop::Released)?;
    let protection = match security::sender(ue, id, packet.source.ok_or(Drop::Truncated)?) {
        Sender::Du | Sender::Unknown => ue.config().protection(session),
        Sender::OldDu(former) => former.ok_or(Drop::Discarded)?,
    };
    let entity = vault.entity(protection, id).filter(|_| !ue.is_released());
    let count = packet.count.unwrap_or(missing.nearest(sdu.sn, rule.sn_bits));
    Pool::uncover(packet, &sdu, &entity.ok_or(Drop::Released)?, count);
    within(packet, sdu, rule)
}

/// What the controller remembers of a UE's protected bearers, by their ids.
#[derive(Default)]
pub(super) struct Protected {
    pub(super) forwarded: BTreeMap<u32, Forwarded>,
    /// Where the last sound uplink came from. A DU need not send from the address that it receives on.
    pub(super) senders: BTreeMap<u32, IpAddr>,
}

impl Protected {
    /// Whether a sealed packet may be from a DU whose tunnel and keys are still to be told.
    pub(super) fn is_stranger(&self, ue: &Ue, id: u32, packet: &Packet) -> bool {
        let is_new = |from| {
            self.senders.get(&id) != Some(&from)
                && security::sender(ue, id, from) == Sender::Unknown
        };
        !packet.in_sequence && packet.source.is_some_and(is_new)
    }

    /// Notes where a sound packet has come from.
    pub(super) fn note_sender(&mut self, ue: &Ue, id: u32, packet: &Packet) {
        let is_present = |from: &_| !matches!(security::sender(ue, id, *from), Sender::OldDu(_));
        self.senders.extend(packet.source.filter(is_present).map(|from| (id, from)));
    }

    /// The address from which a bearer's uplink is expected.
    pub(super) fn sender(&self, bearer: &Bearer) -> Option<IpAddr> {
        self.senders.get(&bearer.id).copied().or(bearer.radio.endpoint.remote.map(|du| du.address))
    }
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
