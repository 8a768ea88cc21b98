//! What a source's DU has not confirmed must reach the UE through the target. F1-U shows that by
//! its SNs, even when it is ciphered.

use std::collections::{BTreeMap, HashSet};

use baton_ebpf::count::Count;
use baton_handover::Rat;
use baton_handover::report::Report;

use super::evidence::Evidence;
use super::ledger::Ledger;
use crate::At;
use crate::audit::legs::Leg;
use crate::audit::report::Direction::Dl;
use crate::audit::report::Path::{Forwarding, NewCore, OldCore, Relay, SourceRadio, TargetRadio};
use crate::audit::report::{Node, Outcome, Path};
use crate::audit::traffic::{Notice, Packet};

const UNCONFIRMED: &str = "never confirmed by the DU and not forwarded";
const UNSENT: &str = "downlink to radio";

/// The PDUs of one DRB at the source, on a scale on which the last is near its DL COUNT.
struct Drb<'a> {
    leg: &'a Leg<'a>,
    dl_count: Option<Count>,
    /// The first PDU of each COUNT.
    sent: BTreeMap<i32, &'a Packet>,
    /// The COUNT of the last PDU. The keys of `sent` count from it.
    last: Count,
}

impl<'a> Drb<'a> {
    fn new(evidence: &Evidence<'a>, leg: &'a Leg<'a>) -> Option<Self> {
        let dl_count =
            leg.bearer().and_then(|id| evidence.call.dl_count(id)).map(|count| Count(count.value));
        let (end, packet) = leg.counted(Count(0)).last()?;
        let last = dl_count.unwrap_or_default().nearest(packet.sn?, leg.sn_bits);
        let mut sent = BTreeMap::new();
        for (count, packet) in leg.counted(Count(0)) {
            sent.entry(count.since(end)).or_insert(packet);
        }
        Some(Self { leg, dl_count, sent, last })
    }

    fn uplink(&self, evidence: &Evidence<'a>, node: Node) -> impl Iterator<Item = &'a Notice> {
        let is_own = move |up: &&Leg<'_>| {
            let is_back = self.leg.tunnel.is_some_and(|down| down.sender == Some(up.id.address));
            up.path == Path::FromRadio
                && up.node == node
                && up.bearer() == self.leg.bearer()
                && (up.bearer().is_some() || is_back)
        };
        evidence.legs.iter().filter(is_own).flat_map(|up| up.notices).map(|notice| &notice.1)
    }

    /// The PDUs after the last that the DU delivered, without those that the UE tells the target
    /// it has. `None` if the DU reports no delivery, as on RLC-UM.
    fn unconfirmed(&self, evidence: &Evidence<'a>) -> Option<Vec<(Count, &'a Packet)>> {
        let bits = self.leg.sn_bits;
        let delivered = self.uplink(evidence, Node::Source).filter_map(|notice| match notice {
            Notice::Delivered(sn) => Some(*sn),
            _ => None,
        });
        let confirmed = self.last.nearest(delivered.last()?, bits).since(self.last);
        let report = self.uplink(evidence, Node::Target).find_map(|notice| match notice {
            Notice::StatusReport(pdu) => Report::decode(pdu, Rat::Nr, bits).ok(),
            _ => None,
        });
        let is_received = |count: Count| {
            report.as_ref().is_some_and(|report| {
                let ahead = count.since(count.nearest(report.missing.sn(bits), bits));
                ahead < 0 || report.received.positions().any(|position| position == ahead as u32)
            })
        };
        let after = self
            .sent
            .range(confirmed + 1..)
            .map(|(&since, &packet)| (self.last.plus(since), packet));
        Some(after.filter(|&(count, _)| !is_received(count)).collect())
    }

    /// Whether the target is to keep the COUNT of a PDU.
    fn is_before_status(&self, count: Count) -> bool {
        self.dl_count.is_some_and(|next| count.since(next) < 0)
    }

    /// The legs on some paths that may carry this DRB.
    fn legs(&self, evidence: &Evidence<'a>, paths: &[Path]) -> Vec<&'a Leg<'a>> {
        let mut legs = evidence.legs.down(paths);
        legs.retain(|leg| leg.bearer().is_none() || leg.bearer() == self.leg.bearer());
        legs
    }
}

impl<'a> Ledger<'a> {
    pub(super) fn unconfirmed(&mut self) {
        let evidence = self.evidence;
        let radio = evidence.legs.down(&[SourceRadio]);
        let drbs =
            radio.iter().filter(|leg| leg.is_f1u()).filter_map(|leg| Drb::new(evidence, leg));
        let drbs = Vec::from_iter(drbs.filter(|_| evidence.call.outcome() == Outcome::Completed));
        // Ciphered PDUs from the DL COUNT on have no SN by which to know them at the target.
        let mut overrun = BTreeMap::<_, Vec<_>>::new();
        for drb in &drbs {
            let unconfirmed = drb.unconfirmed(evidence).filter(|_| self.is_settled(drb));
            let Some(unconfirmed) = unconfirmed else { continue };
            let onward = drb.legs(evidence, &[Forwarding, Relay, TargetRadio]);
            let sns = HashSet::<_>::from_iter(
                onward.iter().flat_map(|leg| leg.data()).filter_map(|packet| packet.sn),
            );
            // What goes by the session's tunnel loses its SN.
            let is_renumbered = onward.iter().any(|leg| {
                leg.forwards() && leg.purpose.is_some() && leg.bearer().is_none() && leg.has_data()
            });
            let is_clear = !drb.leg.is_ciphered() && onward.iter().all(|leg| !leg.is_ciphered());
            let upstream = evidence.legs.down(&[OldCore, SourceRadio]);
            let later = overrun.entry(drb.leg.session()).or_default();
            for (count, packet) in unconfirmed {
                let is_saved = self.gets_beyond(packet, &upstream)
                    || drb.is_before_status(count) && packet.sn.is_some_and(|sn| sns.contains(&sn));
                let is_followed =
                    is_clear && !packet.is_cut && !self.may_be_cut_later(drb.leg, packet);
                if is_saved {
                    self.counted.add("unconfirmed SDUs to the target", packet);
                    self.has_crossed = true;
                } else if is_followed || drb.is_before_status(count) && !is_renumbered {
                    self.lost.add(UNCONFIRMED, Dl, packet, None);
                } else if !is_renumbered {
                    later.push(packet);
                }
            }
        }
        let mut balances = Vec::new();
        for (id, overrun) in overrun {
            let drbs = Vec::from_iter(drbs.iter().filter(|drb| drb.leg.session() == id));
            if drbs.iter().any(|drb| drb.leg.is_ciphered()) {
                balances.push(self.balance(id, &drbs, &overrun).unwrap_or(false));
            }
        }
        self.is_balanced =
            !balances.is_empty() && balances.into_iter().all(|is_balanced| is_balanced);
        self.has_crossed |= self.is_balanced;
    }

    /// Whether the capture shows all that anyone will do for a DRB's unconfirmed SDUs.
    fn is_settled(&self, drb: &Drb<'a>) -> bool {
        let evidence = self.evidence;
        let (first_hops, at_target) =
            (drb.legs(evidence, &[Forwarding]), drb.legs(evidence, &[TargetRadio]));
        if !first_hops.is_empty() && first_hops.iter().all(|leg| leg.marker().is_some()) {
            return true;
        }
        let mut sent = at_target.iter().flat_map(|leg| leg.counted(drb.last));
        let has_moved_on = sent.any(|(count, packet)| {
            !drb.is_before_status(count) || evidence.goes_on_after(packet.at)
        });
        let is_left_alone = first_hops.is_empty()
            && evidence.call.release().is_some()
            && evidence.legs.down(&[OldCore]).iter().any(|leg| leg.has_data());
        has_moved_on || is_left_alone
    }

    /// Counts a session's packets where they cannot be followed. If the target never sends more than
    /// the new path has brought it, then nothing else has reached it: neither the `overrun`, nor
    /// what the source got and did not send. Tells whether the target sends enough more for both.
    fn balance(&mut self, id: Option<u8>, drbs: &[&Drb<'a>], overrun: &[&Packet]) -> Option<bool> {
        let evidence = self.evidence;
        let arrivals = |path| {
            let legs = evidence
                .legs
                .down(&[path])
                .into_iter()
                .filter(|leg| leg.session().is_none_or(|own| Some(own) == id));
            let mut packets = Vec::from_iter(legs.flat_map(Leg::data));
            packets.sort_by_key(|packet| packet.at);
            packets
        };
        let (old, new) = (arrivals(OldCore), arrivals(NewCore));
        let unsent = backlog(
            &old,
            drbs.iter().flat_map(|drb| drb.sent.values()).map(|packet| packet.at).collect(),
        );

        let (mut numbered, mut resends) = (Vec::new(), false);
        for drb in drbs {
            let mut counts = HashSet::new();
            let at_target = drb.legs(evidence, &[TargetRadio]);
            for (count, packet) in at_target.iter().flat_map(|leg| leg.counted(drb.last)) {
                resends |= drb.is_before_status(count);
                numbered.extend(
                    (!drb.is_before_status(count) && counts.insert(count)).then_some(packet.at),
                );
            }
        }
        numbered.sort_unstable();
        let brought = |at: &At| new.partition_point(|packet| packet.at <= *at);
        let surplus = numbered
            .iter()
            .enumerate()
            .map(|(index, at)| (index + 1).saturating_sub(brought(at)))
            .max();
        let is_forwarded =
            resends || evidence.legs.down(&[Forwarding, Relay]).iter().any(|leg| leg.has_data());
        if !is_forwarded && surplus.unwrap_or(0) == 0 {
            overrun.iter().for_each(|packet| self.lost.add(UNCONFIRMED, Dl, packet, None));
            unsent.iter().for_each(|packet| self.lost.add(UNSENT, Dl, packet, None));
        }
        let is_balanced =
            !old.is_empty() && !new.is_empty() && surplus? >= overrun.len() + unsent.len();
        if is_balanced {
            unsent.iter().for_each(|packet| self.counted.add("the number of PDUs on F1-U", packet));
        }
        Some(is_balanced)
    }
}

/// The last of `arrivals`, for which no PDU is left among those `sent`.
fn backlog<'s, 'p>(arrivals: &'s [&'p Packet], mut sent: Vec<At>) -> &'s [&'p Packet] {
    sent.sort_unstable();
    // From any packet on, the PDUs that follow it can carry only so many.
    let excess = |(index, packet): (usize, &&Packet)| {
        (arrivals.len() - index)
            .saturating_sub(sent.len() - sent.partition_point(|&at| at < packet.at))
    };
    &arrivals[arrivals.len() - arrivals.iter().enumerate().map(excess).max().unwrap_or(0)..]
}
