//! Acting on the delivery statuses that the kernel leaves to the controller (TS 38.425 5.4.2.1).

use std::collections::BTreeSet;

use baton_ebpf::maps::rule::{Options, Rule};
use baton_ebpf::wire::nru::{self, DeliveryStatus};
use baton_handover::egress;

use super::drain::Drain;
use super::lane::Queue;
use super::protection;
use super::queues::Queues;
use super::treatment::Treatment;
use crate::controller::subject::Subject;
use crate::datapath::{Made, Packet, Tables};

/// Puts a packet on its lane, which exists. Its delivery status counts at once, even if it has to wait.
pub(crate) fn enqueue(subject: &Subject, queues: &mut Queues, packet: Packet, tables: &Tables) {
    let Some(lane) = queues.lanes.iter_mut().find(|lane| lane.plan.key == packet.key) else {
        return;
    };
    let (rule, id, at) = (lane.rule(), lane.plan.bearer.unwrap_or(0), packet.header.nr_ran.into());
    if rule.has(Options::F1U_IN)
        && at != 0
        && let frame = &tables.pool.bytes(&packet)[..]
        && let Some(status) = DeliveryStatus::read(frame, at)
    {
        if status.has_losses() {
            let runs = Vec::from_iter(status.losses(frame));
            copy_lost(queues.lost.entry(id).or_default(), &runs, &rule, tables);
        }
        tables.windows.take_status(rule.bearer, frame, status, rule.dl_sn_bits);
    }
    let is_early = |own: &Packet| {
        protection::is_sealed(own, &rule)
            && subject.ue().is_some_and(|ue| queues.protected.is_stranger(ue, id, own))
    };
    lane.enqueue(packet, tables, is_early);
}

/// Queues copies of the retained SDUs that went in some runs of NR-U sequence numbers.
fn copy_lost(lost: &mut Queue, runs: &[(u32, u32)], rule: &Rule, tables: &Tables) {
    let span = |from: u32, to: u32| to.wrapping_sub(from) & nru::MAX_NUMBER;
    let is_lost = |own| runs.iter().any(|&(first, last)| span(first, own) <= span(first, last));
    let copies =
        tables.retention.unacknowledged((rule.bearer, rule.dl_sn_bits), Made::LostResent, is_lost);
    // A DU may report a frame again before its copy has gone.
    let count = |copy: &Packet| copy.count.map(|count| count.0);
    let queued = BTreeSet::from_iter(lost.packets.iter().map(count));
    lost.packets.extend(copies.into_iter().filter(|copy| !queued.contains(&count(copy))));
}

/// Sends again what was lost on the way to a DU. It is within the DU's buffer size already.
pub(super) fn resend_lost(queues: &mut Queues, drain: &mut Drain<'_>) {
    let ue = drain.subject.ue();
    queues.lost.retain(|id, queue| {
        let own = ue.and_then(|ue| Some((ue, ue.config().bearer(*id)?)));
        let Some((ue, (session, bearer))) = own.filter(|(ue, _)| ue.is_serving(*id)) else {
            return false;
        };
        let egress = egress::backlog(ue, session, bearer);
        let treatment = Treatment::of_egress(&egress, drain.subject, drain.paths);
        drain.run(queue, &Treatment { is_paced: false, ..treatment });
        !queue.is_empty()
    });
}
