//! How the packets of a queue are to be treated: their rule, and all that goes with it.

use baton_ebpf::maps::path::Route;
use baton_ebpf::maps::rule::{Form, Options, Rule};
use baton_handover::egress::Egress;
use baton_handover::plan::Wait;
use baton_handover::{MILLISECOND, Time};

use super::lane::Lane;
use crate::controller::subject::Subject;
use crate::datapath::{Entity, PathTable, Vault};

/// How to treat the packets of a queue.
#[derive(Clone, Copy)]
pub(super) struct Treatment {
    pub(super) rule: Rule,
    pub(super) route: Option<Route>,
    /// The lane whose mark gives SNs their COUNTs, for a rule that skips some.
    pub(super) lane: Option<u32>,
    /// Whether everything but drops and signals has to wait.
    pub(super) waiting: bool,
    /// The id of the bearer whose COUNTs the rule uses, or 0.
    pub(super) bearer: u32,
    /// Whether the packets wait for room at their DU.
    pub(super) is_paced: bool,
    /// How long a packet may wait for its DU.
    pub(super) discard_timer: Option<Time>,
}

impl Treatment {
    /// That of a lane's own packets.
    pub(super) fn of_lane(lane: &Lane, subject: &Subject, paths: &PathTable) -> Self {
        let egress = Self::of_egress(&lane.plan.egress, subject, paths);
        let is_for_du = lane.plan.wait.is_none_or(|wait| wait == Wait::Endpoint);
        let discard_timer = egress.discard_timer.filter(|_| is_for_du);
        Self { lane: Some(lane.index), waiting: lane.is_waiting(), discard_timer, ..egress }
    }

    /// That of packets that are on no lane.
    pub(super) fn of_egress(egress: &Egress, subject: &Subject, paths: &PathTable) -> Self {
        let (bearer, is_paced) = (egress.bearer.unwrap_or(0), egress.rule.form == Form::F1u);
        let config = subject.ue().filter(|_| is_paced).and_then(|ue| ue.config().bearer(bearer));
        let timer_ms = config.and_then(|(_, bearer)| bearer.discard_timer_ms);
        Self {
            rule: subject.rule(egress, paths),
            route: egress.peer.and_then(|peer| paths.route(peer)),
            lane: None,
            waiting: false,
            bearer,
            is_paced,
            discard_timer: timer_ms.map(|timer| Time::from(timer) * MILLISECOND),
        }
    }

    /// Whether it sends protected PDUs.
    pub(super) fn protects(&self) -> bool {
        self.rule.form == Form::F1u && self.rule.has(Options::PROTECTED)
    }

    /// What protects those, if the keys are there.
    pub(super) fn entity<'a>(&self, subject: &Subject, vault: &'a Vault) -> Option<Entity<'a>> {
        let config = subject.ue().filter(|_| self.protects())?.config();
        vault.entity(config.protection(config.bearer(self.bearer)?.0), self.bearer)
    }
}
