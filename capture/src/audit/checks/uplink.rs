//! Follows the uplink from both radio sides to the core. The UE sends some SDUs twice, and in any
//! order.

use std::collections::HashMap;

use baton_ebpf::count::{Count, SnBits};

use super::delivery::{Copies, Seen};
use super::ledger::Ledger;
use crate::audit::legs::Leg;
use crate::audit::report::Direction::Ul;
use crate::audit::report::Node;
use crate::audit::report::Path::{Forwarding, FromRadio, Relay, ToCore};
use crate::audit::traffic::Packet;

const PLACE: &str = "uplink to core";

/// How far before the UL COUNT an SDU may lie that the UE sends again.
const MAX_REPEATED: i32 = 1024;

impl Ledger<'_> {
    /// Whether the status says that the source has had an SDU, which the target then discards.
    fn was_at_source(&self, leg: &Leg<'_>, packet: &Packet) -> bool {
        let bearers = self
            .evidence
            .call
            .status()
            .iter()
            .filter(|status| leg.bearer().is_none_or(|own| own == status.id));
        bearers.filter_map(|status| status.longest_uplink().zip(packet.sn)).any(|(ul, sn)| {
            let first = Count(ul.count.value);
            let ahead = first.nearest(sn, SnBits(ul.count.sn_bits)).since(first);
            (-MAX_REPEATED..0).contains(&ahead)
                || ul.received.positions().any(|position| position as i32 == ahead)
        })
    }

    pub(super) fn uplink(&mut self) {
        let (upstream, to) =
            (self.legs(Ul, &[FromRadio, Forwarding, Relay]), self.legs(Ul, &[ToCore]));
        let (heard, delivered) = (Copies::on(&upstream), Copies::on(&to));
        // The same octets under two SNs are two SDUs, which cannot be told apart at the core.
        let is_one_sdu = |packet: &&Packet| match heard.of(packet) {
            [] => false,
            all => all.iter().all(|copy| copy.packet.sn == all[0].packet.sn),
        };
        for leg in self.legs(Ul, &[FromRadio]) {
            let due = leg.traceable().skip_while(|packet| !delivered.has(packet));
            let due =
                due.filter(|packet| leg.node == Node::Source || !self.was_at_source(leg, packet));
            let due = Vec::from_iter(due.map(|packet| Seen { leg, packet }));
            self.find_lost(PLACE, &due, &upstream, false);
        }
        for leg in to {
            let mut highest: HashMap<_, &Packet> = HashMap::new();
            for packet in leg.traceable().filter(is_one_sdu) {
                self.compared.add(PLACE, packet);
                let first =
                    delivered.of(packet).iter().map(|copy| copy.packet).min_by_key(|p| p.at);
                if let Some(first) = first.filter(|first| first.at < packet.at) {
                    self.duplicated.add(PLACE, Ul, packet, Some(first));
                    continue;
                }
                let highest = highest.entry(packet.qfi).or_insert(packet);
                if is_numbered_before(heard.of(packet), heard.of(highest)) {
                    self.reordered.add(PLACE, Ul, packet, Some(highest));
                } else {
                    *highest = packet;
                }
            }
        }
    }
}

/// Whether one uplink SDU has a lower SN than another. SNs can be compared on one radio tunnel,
/// and across the handover if the bearer's uplink is forwarded, for then it keeps its numbering.
fn is_numbered_before(one: &[Seen<'_>], other: &[Seen<'_>]) -> bool {
    let comparable = one.iter().any(|a| other.iter().any(|b| a.leg.id == b.leg.id))
        || one.iter().chain(other).any(|seen| seen.leg.forwards());
    let bits = SnBits(one.iter().chain(other).map(|seen| seen.leg.sn_bits.0).fold(0, u8::max));
    let sns = one[0].packet.sn.zip(other[0].packet.sn);
    comparable
        && sns.is_some_and(|(sn, other)| Count(other.0).nearest(sn, bits).since(Count(other.0)) < 0)
}
