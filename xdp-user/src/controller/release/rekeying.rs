//! What becomes of the packets that wait when their keys or their COUNTs end (TS 38.323 5.1.2).

use baton_ebpf::pipeline::sdu::Sdu;
use baton_handover::plan::{Origin, Wait};
use baton_handover::{Direction, security};

use super::protection;
use super::queues::Queues;
use crate::controller::subject::Subject;
use crate::datapath::{Packet, Pool, Retention, Tables};
use crate::host::clock::Busy;

/// Deciphers the uplink that waits, in the pool too, since its keys are about to go. What waits for a
/// status, or has come from the next DU, is under the next keys and stays as it is.
pub(crate) fn uncover_all(
    subject: &Subject,
    queues: &mut Queues,
    tables: &Tables,
) -> Result<(), Busy> {
    queues.take_all(&tables.lanes)?;
    let Some(ue) = subject.ue() else { return Ok(()) };
    for lane in queues.lanes.iter_mut().filter(|lane| lane.plan.origin == Origin::Radio) {
        let (rule, id) = (lane.rule(), lane.plan.bearer.unwrap_or_default());
        let missing = tables.bearers.count(rule.bearer, Direction::Ul);
        let has_counts = matches!(lane.plan.wait, None | Some(Wait::Frozen | Wait::Endpoint));
        for packet in lane.queue.packets.iter_mut().filter(|own| !own.datagram.is_fragment()) {
            let mut sdu = Sdu::default();
            if has_counts
                && protection::is_sealed(packet, &rule)
                && !queues.protected.is_stranger(ue, id, packet)
                && sdu.read(&tables.pool.bytes(packet)[..], &packet.header, &rule).is_ok()
            {
                tables.pool.load(packet);
                // One that is not sound is dropped in its turn.
                let _ = protection::uncover(packet, sdu, (&rule, missing), (ue, id), &tables.vault);
            }
            tables.pool.keep_uncovered(packet);
        }
    }
    let ordered = queues.uplinks.values().flat_map(|uplink| uplink.packets());
    ordered.for_each(|packet| tables.pool.keep_uncovered(packet));
    Ok(())
}

/// Frees all keystream, since its keys are about to go. The lanes are taken.
pub(crate) fn close_streams(queues: &mut Queues, tables: &mut Tables) {
    queues.supplies.close(tables, |_| true);
}

/// Forgets all that has a COUNT of a bearer, whose lanes are taken: its retained SDUs, the COUNTs of
/// its downlink, and its uplink, unless that is on its way to the core or has come from a new DU.
pub(crate) fn forget(
    subject: &Subject,
    queues: &mut Queues,
    id: u32,
    retention: &Retention,
    pool: &mut Pool,
) {
    retention.clear(subject.indexes()[&id]);
    queues.begin_backlog(id);
    queues.protected.forwarded.remove(&id);
    let new_du = subject.ue().and_then(|ue| security::new_du(ue, id));
    let is_stale = |packet: &Packet| {
        let has_pdu = packet.header.payload < packet.header.end;
        has_pdu && !packet.in_sequence && new_du.is_none_or(|du| packet.source != Some(du))
    };
    for lane in queues.lanes.iter_mut().filter(|lane| lane.plan.bearer == Some(id)) {
        if lane.plan.origin == Origin::Radio {
            lane.queue.discard(pool, is_stale);
        } else if lane.plan.origin.direction() == Direction::Dl {
            let numbered = lane.queue.packets.iter_mut().filter(|own| own.count.is_some());
            numbered.for_each(|packet| pool.bind(packet, None));
        }
    }
}
