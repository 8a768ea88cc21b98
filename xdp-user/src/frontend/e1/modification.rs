//! The changes that a Bearer Context Modification makes to a UE. A Setup is the first one.

use baton_handover::config::{Arranger, Config, Handover, Protection};
use baton_handover::context::{ActivityLevel, BearerContext};
use baton_handover::{Change, RlcMode, Role, Ue};
use baton_signalling::e1ap::RadioNetworkCause::PdcpConfigurationNotSupported;
use baton_signalling::e1ap::{
    self, BearerContextModificationRequest, DlTxStop, ResourcesModified, ResourcesToModify,
    StatusChange,
};
use baton_signalling::{Protocol, UeIds};

use super::cause::{Verdict, demand};
use super::edit::Edit;
use super::orders::Orders;
use super::site::Site;
use super::{drb, forwarding};
use crate::frontend::documents;

/// A Modification Request, or a Setup Request in its form.
pub(super) struct Request<'a> {
    pub(super) message: &'a BearerContextModificationRequest,
    pub(super) resources: &'a ResourcesToModify,
    /// The context is for a conditional handover.
    pub(super) is_conditional: bool,
}

/// What a request comes to.
pub(super) struct Modification {
    /// Whether the UE's outgoing handover has to be cancelled first.
    pub(super) cancels: bool,
    /// The bearers whose COUNTs end.
    pub(super) ending: Vec<u32>,
    /// All changes but that of the context.
    pub(super) changes: Vec<Change>,
    pub(super) context: BearerContext,
    pub(super) done: ResourcesModified,
}

impl Request<'_> {
    /// Works the request out for a UE, which is to have a context, and perhaps other keys.
    pub(super) fn work_out(
        &self,
        site: &Site,
        (ue, context): (&Ue, BearerContext),
        protection: Option<Protection>,
        new_teid: &mut dyn FnMut() -> u32,
    ) -> Verdict<Modification> {
        let mut edit = Edit::new(site, ue, context, new_teid);
        let mut done = self.edit(&mut edit, protection)?;
        let Edit { mut config, context, .. } = edit;
        let orders = Orders::accepted(self.resources, &done);
        let mut later = self.as_target(site, (ue, &config), &context, &orders, new_teid);
        if let Some(Change::Prepare(handover)) =
            later.first().filter(|_| forwarding::is_requested(&orders))
        {
            forwarding::offer(site, &handover.tunnels, &mut done);
        }
        later.extend(as_source(site, ue, context.id, &orders));
        let (recovery, ending) = self.recovery(ue, &config, &orders);

        let resumes = |drb: &e1ap::DrbToModify| {
            !drb.dl_tunnels.is_empty()
                || drb::tx_stop(&drb.cell_groups_to_modify) == Some(DlTxStop::Resume)
        };
        // E1 has no cancel. A gNB-CU-CP that goes on with a frozen UE has given the handover up.
        let goes_on = config != *ue.config() || !recovery.is_empty() || orders.drbs().any(resumes);
        let is_early =
            ue.frozen().is_none() && ue.outgoing().is_some_and(|own| own.early.is_some());
        let cancels = ue.frozen().is_some() && goes_on
            || is_early && orders.drbs().any(|drb| drb.stop_early_forwarding);

        config.prepared = None;
        let mut changes = documents::changes(Some(ue.config()), &config);
        changes.extend(later.into_iter().chain(recovery));
        Ok(Modification { cancels, ending, changes, context, done })
    }

    fn edit(
        &self,
        edit: &mut Edit<'_>,
        protection: Option<Protection>,
    ) -> Verdict<ResourcesModified> {
        let message = self.message;
        let is_sdt =
            message.sdt_continue_rohc || message.status_change == Some(StatusChange::ResumeForSdt);
        demand(!is_sdt, PdcpConfigurationNotSupported)?;
        protection.map_or(Ok(()), |protection| edit.secure(protection))?;
        let level = match message.activity_level {
            Some(e1ap::ActivityLevel::Ue) => ActivityLevel::Ue,
            Some(e1ap::ActivityLevel::PduSession) => ActivityLevel::Session,
            Some(e1ap::ActivityLevel::Drb) => ActivityLevel::Drb,
            None => edit.context.level,
        };
        if std::mem::replace(&mut edit.context.level, level) != level {
            edit.context.timers.clear();
        }
        edit.set_timer(ActivityLevel::Ue, 0, message.inactivity_timer_s);
        if message.new_ul_tunnels_required {
            edit.renew_uplink_tunnels();
        }
        let mut done = edit.resources(self.resources);
        if message.new_ul_tunnels_required {
            edit.list_all(&mut done);
        }
        // TS 38.401 8.9.6.1: the DU of a suspended UE forgets it.
        if message.status_change == Some(StatusChange::Suspend) {
            let bearers = edit.config.sessions.iter_mut().flat_map(|session| &mut session.bearers);
            bearers.for_each(|bearer| bearer.radio.endpoint.remote = None);
        }
        Ok(done)
    }

    /// Prepares the handover that a request for tunnels or a status shows this host to be the
    /// target of.
    fn as_target(
        &self,
        site: &Site,
        (ue, config): (&Ue, &Config),
        &BearerContext { id, discards_sns, .. }: &BearerContext,
        orders: &Orders<'_>,
        new_teid: &mut dyn FnMut() -> u32,
    ) -> Vec<Change> {
        let is_asked = forwarding::is_requested(orders);
        let is_told_early = orders.drbs().any(|drb| drb.early_count.is_some());
        if !(is_asked || is_told_early || orders.gives_status()) {
            return Vec::new();
        }
        let known = ue.handover(Role::Target);
        if known.is_some() && !is_asked {
            return vec![Change::Confirm];
        }
        let is_daps = orders.new_drbs().any(|drb| drb.daps_requested);
        let ids = UeIds { target: Some(id.into()), ..UeIds::default() };
        let mut handover = Handover {
            early: self.is_conditional || is_daps || is_told_early,
            full_config: discards_sns,
            tunnels: forwarding::decide(config, orders, !discards_sns),
            ..site.handover(Role::Target, Arranger::CuCp, ids)
        };
        let earlier = known.map_or(&[][..], |known| &known.tunnels);
        for tunnel in &mut handover.tunnels {
            // A neighbour may already be forwarding to it.
            let same = earlier.iter().find(|own| own.purpose() == tunnel.purpose());
            tunnel.local_teid = same.and_then(|own| own.local_teid).or_else(|| Some(new_teid()));
        }
        if let Some(known) = known.filter(|known| known.arranger == Arranger::CuCp) {
            let is_asked_again = |id| orders.0.iter().any(|own| Some(own.id.into()) == id);
            let others = known.tunnels.iter().filter(|own| {
                config.flows_of(own).is_some_and(|(session, _)| !is_asked_again(Some(session.id)))
            });
            handover.tunnels.extend(others.cloned());
        }
        vec![Change::Prepare(handover), Change::Confirm]
    }

    /// What becomes of the UE's PDCP, and the bearers whose COUNTs end by that.
    fn recovery(&self, ue: &Ue, config: &Config, orders: &Orders<'_>) -> (Vec<Change>, Vec<u32>) {
        let replaced = orders.new_drbs().map(|drb| drb.id.into());
        let replaced = replaced.filter(|id| ue.config().bearer(*id).is_some());
        let reset = orders.drbs().filter(|drb| drb.count_reset).map(|drb| drb.id.into());
        let mut ending = Vec::from_iter(replaced.chain(reset));
        let mut changes = Vec::from_iter(ending.iter().copied().map(Change::ResetCounts));
        // A target's UM bearer has started from 0 with its keys, and may have numbered forwarded data.
        let has_just_started = config.security == ue.config().security
            && (orders.gives_status()
                || ue.incoming().is_some() && self.message.security.is_none());
        for (id, pdcp) in orders.drbs().filter_map(|drb| Some((u32::from(drb.id), drb.pdcp?))) {
            let is_um = config.bearer(id).is_some_and(|(_, bearer)| bearer.mode == RlcMode::Um);
            if pdcp.reestablishment && !(is_um && has_just_started) {
                changes.push(Change::Reestablish(id));
                ending.extend(is_um.then_some(id));
            } else if pdcp.data_recovery {
                changes.push(Change::Recover(id));
            }
        }
        let all = ue.config().bearers().map(|(_, bearer)| bearer.id);
        let suspends = self.message.status_change == Some(StatusChange::Suspend);
        ending.extend(all.filter(|id| suspends || config.bearer(*id).is_none()));
        changes.extend(self.message.data_discard_required.then_some(Change::DiscardDownlink));
        changes.extend(
            self.message
                .status_change
                .map(|_| if suspends { Change::Suspend } else { Change::Resume }),
        );
        (changes, ending)
    }
}

/// Prepares the handover that tunnels or a request for a status show this host to be the source of.
fn as_source(site: &Site, ue: &Ue, id: u32, orders: &Orders<'_>) -> Vec<Change> {
    let ids = UeIds::pair(Protocol::Xnap, id.into(), id.into());
    let prepare = Change::Prepare(site.handover(Role::Source, Arranger::CuCp, ids));
    let is_paired =
        ue.handover(Role::Source).is_some_and(|own| own.arranger == Arranger::Neighbours);
    let is_asked =
        orders.drbs().any(|drb| drb.sn_status_requested || drb.early_count_request.is_some());
    match forwarding::given(orders) {
        // Its target has given the gNB-CU-CP the tunnels that it gave this host.
        Some(_) if is_paired && ue.frozen().is_some() => Vec::new(),
        Some(tunnels) => vec![prepare, Change::Answer(Role::Source, tunnels)],
        None => Vec::from_iter((is_asked && ue.outgoing().is_none()).then_some(prepare)),
    }
}
