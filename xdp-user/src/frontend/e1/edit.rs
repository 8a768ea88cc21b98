//! Setting up, changing and removing sessions and DRBs on a copy of a UE, each all or nothing.

use baton_handover::config::{Bearer, Config, Endpoint, Protection, Session};
use baton_handover::context::{ActivityLevel, BearerContext};
use baton_handover::{Role, StatusState, Ue, security, validate};
use baton_signalling::Endpoint as Signalled;
use baton_signalling::e1ap::RadioNetworkCause::{
    MultipleDrbIdInstances, MultiplePduSessionIdInstances, PdcpCountWrapAround,
    ResourcesNotAvailableForTheSlice, UnknownDrbId, UnknownPduSessionId,
    UpIntegrityProtectionNotPossible,
};
use baton_signalling::e1ap::{
    Cause, DrbModified, DrbSetup, DrbToModify, DrbToSetup, FailedDrb, FailedSession, Flow,
    FlowToSetup, ResourcesModified, ResourcesToModify, SessionModified, SessionSetup,
    SessionToModify, SessionToSetup, UpParameters,
};

use super::cause::{self, NO_TRANSPORT, Verdict, WRONG_STATE, demand};
use super::site::Site;
use super::{drb, protection};

/// A UE as it will be.
pub(super) struct Edit<'a> {
    site: &'a Site,
    ue: &'a Ue,
    new_teid: &'a mut dyn FnMut() -> u32,
    pub(super) config: Config,
    pub(super) context: BearerContext,
    /// The DRBs that this request has given their flows.
    mapped: Vec<u32>,
}

/// Does each item of a list, and parts what was accepted from what was refused. An id that is listed
/// twice is refused both times, with the cause `repeated`.
fn each<T, Done>(
    items: &[T],
    id: fn(&T) -> u8,
    repeated: baton_signalling::e1ap::RadioNetworkCause,
    mut act: impl FnMut(&T) -> Verdict<Done>,
) -> (Vec<Done>, Vec<(u8, Cause)>) {
    let (mut accepted, mut refused) = (Vec::new(), Vec::new());
    for item in items {
        let is_alone = items.iter().filter(|other| id(other) == id(item)).count() == 1;
        match demand(is_alone, repeated).and_then(|()| act(item)) {
            Ok(done) => accepted.push(done),
            Err(cause) => refused.push((id(item), cause)),
        }
    }
    refused.sort_by_key(|(id, _)| *id);
    refused.dedup();
    (accepted, refused)
}

fn failed_drbs(refused: Vec<(u8, Cause)>) -> Vec<FailedDrb> {
    refused.into_iter().map(|(id, cause)| FailedDrb { id, cause }).collect()
}

fn failed_sessions(refused: Vec<(u8, Cause)>) -> Vec<FailedSession> {
    refused.into_iter().map(|(id, cause)| FailedSession { id, cause }).collect()
}

impl<'a> Edit<'a> {
    pub(super) fn new(
        site: &'a Site,
        ue: &'a Ue,
        context: BearerContext,
        new_teid: &'a mut dyn FnMut() -> u32,
    ) -> Self {
        Self { site, ue, new_teid, config: ue.config().clone(), context, mapped: Vec::new() }
    }

    /// Gives the UE other keys. A session that has integrity protection cannot lose it that way.
    pub(super) fn secure(&mut self, new: Protection) -> Verdict<()> {
        let mut sessions = self.config.sessions.iter();
        let is_kept = new.integrity.is_some() || sessions.all(|session| session.exempt.integrity);
        demand(is_kept, UpIntegrityProtectionNotPossible)?;
        self.config.security = new.is_some().then(|| Box::new(new));
        Ok(())
    }

    /// Takes the inactivity timer of the UE, a session or a DRB, if that is what is reported for.
    pub(super) fn set_timer(&mut self, level: ActivityLevel, id: u8, seconds: Option<u16>) {
        if let Some(seconds) = seconds.filter(|_| self.context.level == level) {
            self.context.timers.retain(|(own, _)| *own != u32::from(id));
            self.context.timers.push((id.into(), seconds));
        }
    }

    /// Removes, changes and sets up sessions, in that order.
    pub(super) fn resources(&mut self, asked: &ResourcesToModify) -> ResourcesModified {
        let is_removed = |own: &Session| {
            asked.sessions_to_remove.iter().any(|gone| own.id == u32::from(gone.id))
        };
        self.config.sessions.retain(|session| !is_removed(session));
        let twice = MultiplePduSessionIdInstances;
        let (sessions_modified, unmodified) = each(
            &asked.sessions_to_modify,
            |own| own.id,
            twice,
            |own| self.attempt(|edit| edit.modify_session(own)),
        );
        let (sessions_setup, failed) = each(
            &asked.sessions_to_setup,
            |own| own.id,
            twice,
            |own| self.attempt(|edit| edit.set_up_session(own)),
        );
        let (config, level) = (&self.config, self.context.level);
        self.context.timers.retain(|(id, _)| match level {
            ActivityLevel::Ue => true,
            ActivityLevel::Session => config.session(*id).is_some(),
            ActivityLevel::Drb => config.bearer(*id).is_some(),
        });
        ResourcesModified {
            sessions_setup,
            sessions_failed: failed_sessions(failed),
            sessions_modified,
            sessions_failed_to_modify: failed_sessions(unmodified),
        }
    }

    /// Gives every DRB a new uplink tunnel.
    pub(super) fn renew_uplink_tunnels(&mut self) {
        let bearers = self.config.sessions.iter_mut().flat_map(|session| &mut session.bearers);
        bearers.for_each(|bearer| bearer.radio.endpoint.local_teid = (self.new_teid)());
    }

    /// Adds to an answer the sessions and DRBs of the UE that it does not speak of.
    pub(super) fn list_all(&self, done: &mut ResourcesModified) {
        let is_new = |session: &&Session| {
            done.sessions_setup.iter().any(|own| session.id == u32::from(own.id))
        };
        for session in self.config.sessions.iter().filter(|session| !is_new(session)) {
            let (id, all) = (session.id as u8, &mut done.sessions_modified);
            let position = all.iter().position(|own| own.id == id).unwrap_or(all.len());
            all.extend(
                (position == all.len()).then(|| SessionModified { id, ..Default::default() }),
            );
            let SessionModified { drbs_setup, drbs_modified, .. } = &mut all[position];
            for bearer in &session.bearers {
                let mut listed = drbs_setup
                    .iter()
                    .map(|own| own.id)
                    .chain(drbs_modified.iter().map(|own| own.id));
                if !listed.any(|id| bearer.id == u32::from(id)) {
                    let ul_tunnels = self.uplink_tunnel(bearer);
                    drbs_modified.push(DrbModified {
                        id: bearer.id as u8,
                        ul_tunnels,
                        ..Default::default()
                    });
                }
            }
        }
    }

    /// Makes a change that is taken back unless it succeeds and leaves a valid UE.
    fn attempt<T>(&mut self, change: impl FnOnce(&mut Self) -> Verdict<T>) -> Verdict<T> {
        let before = (self.config.clone(), self.context.timers.clone(), self.mapped.clone());
        let done = change(self).and_then(|done| {
            validate::ue(&self.config, None).map(|()| done).map_err(|error| cause::of(&error))
        });
        done.inspect_err(|_| (self.config, self.context.timers, self.mapped) = before)
    }

    fn protection(&self) -> Protection {
        self.config.security.as_deref().copied().unwrap_or_default()
    }

    fn set_up_session(&mut self, asked: &SessionToSetup) -> Verdict<SessionSetup> {
        let (id, index) = (asked.id, self.config.sessions.len());
        demand(self.config.session(id.into()).is_none(), MultiplePduSessionIdInstances)?;
        demand(self.site.serves(asked.slice), ResourcesNotAvailableForTheSlice)?;
        let (exempt, security_result) =
            protection::of_session(self.protection(), asked.security_indication)?;
        let remote = Some(self.site.upf(&asked.uplink).ok_or(NO_TRANSPORT)?);
        let core = Endpoint { local_teid: (self.new_teid)(), remote };
        self.config.sessions.push(Session { id: id.into(), core, bearers: Vec::new(), exempt });
        self.set_timer(ActivityLevel::Session, id, asked.inactivity_timer_s);
        let (drbs_setup, drbs_failed) = self.set_up_drbs(index, &asked.drbs_to_setup);
        if let Some(first) = drbs_failed.first().filter(|_| drbs_setup.is_empty()) {
            return Err(first.cause);
        }
        Ok(SessionSetup {
            id,
            security_result,
            downlink: Signalled::new(self.site.ng_u, core.local_teid),
            forwarding: None,
            downlink_unchanged: false,
            drbs_setup,
            drbs_failed,
        })
    }

    fn modify_session(&mut self, asked: &SessionToModify) -> Verdict<SessionModified> {
        let (id, protection) = (asked.id, self.protection());
        let index = self.config.sessions.iter().position(|own| own.id == u32::from(id));
        let index = index.ok_or(Cause::RadioNetwork(UnknownPduSessionId))?;
        demand(
            asked.slice.is_none_or(|slice| self.site.serves(slice)),
            ResourcesNotAvailableForTheSlice,
        )?;
        let (session, mut done) =
            (&mut self.config.sessions[index], SessionModified { id, ..Default::default() });
        session.bearers.retain(|bearer| !asked.drbs_to_remove.contains(&(bearer.id as u8)));
        if let Some(indication) = asked.new_security_indication {
            // TS 38.331 lets the protection of a DRB change only by its release and addition.
            let (exempt, result) = protection::of_session(protection, indication)?;
            demand(
                exempt == session.exempt || session.bearers.is_empty(),
                UpIntegrityProtectionNotPossible,
            )?;
            (session.exempt, done.security_result) = (exempt, result);
        }
        if let Some(uplink) = &asked.uplink {
            session.core.remote = Some(self.site.upf(uplink).ok_or(NO_TRANSPORT)?);
        }
        self.set_timer(ActivityLevel::Session, id, asked.inactivity_timer_s);
        let (modified, refused) = each(
            &asked.drbs_to_modify,
            |own| own.id,
            MultipleDrbIdInstances,
            |own| self.attempt(|edit| edit.modify_drb(index, own)),
        );
        (done.drbs_modified, done.drbs_failed_to_modify) = (modified, failed_drbs(refused));
        (done.drbs_setup, done.drbs_failed) = self.set_up_drbs(index, &asked.drbs_to_setup);
        Ok(done)
    }

    fn set_up_drbs(
        &mut self,
        session: usize,
        asked: &[DrbToSetup],
    ) -> (Vec<DrbSetup>, Vec<FailedDrb>) {
        let (done, refused) = each(
            asked,
            |own| own.id,
            MultipleDrbIdInstances,
            |own| self.attempt(|edit| edit.set_up_drb(session, own)),
        );
        (done, failed_drbs(refused))
    }

    fn set_up_drb(&mut self, session: usize, asked: &DrbToSetup) -> Verdict<DrbSetup> {
        let bearer = drb::new(asked, (self.new_teid)())?;
        demand(self.config.bearer(bearer.id).is_none(), MultipleDrbIdInstances)?;
        // TS 33.501 6.9.4.1: a DRB id is used again only under other keys.
        let protection = self.config.protection(&self.config.sessions[session]);
        let replaced = self.ue.config().bearer(bearer.id);
        let has_old_key = protection.keys().any(|key| self.ue.keys().any(|old| old == key));
        let is_spent =
            replaced.is_some() && has_old_key || !security::allows(self.ue, bearer.id, protection);
        demand(!is_spent, PdcpCountWrapAround)?;
        // One that is removed and added at once passes its packets on, so the two must be alike.
        let shape = |session: &Session, own: &Bearer| (session.id, own.sn_bits, own.ul_sn_bits);
        let new = shape(&self.config.sessions[session], &bearer);
        demand(
            replaced.is_none_or(|(session, old)| shape(session, old) == new),
            MultipleDrbIdInstances,
        )?;
        self.admit_status(asked.sn_status.is_some())?;
        let ul_tunnels = self.uplink_tunnel(&bearer);
        self.config.sessions[session].bearers.push(bearer);
        self.set_timer(ActivityLevel::Drb, asked.id, asked.inactivity_timer_s);
        let flows = self.map(session, asked.id, &asked.flows)?;
        Ok(DrbSetup { id: asked.id, ul_tunnels, flows, ..Default::default() })
    }

    fn modify_drb(&mut self, session: usize, asked: &DrbToModify) -> Verdict<DrbModified> {
        let mut bearers = self.config.sessions[session].bearers.iter_mut();
        let bearer = bearers.find(|own| own.id == u32::from(asked.id));
        let bearer = bearer.ok_or(Cause::RadioNetwork(UnknownDrbId))?;
        drb::modify(self.site, bearer, asked, self.ue.frozen().is_some())?;
        let bearer = bearer.clone();
        self.admit_status(asked.sn_status.is_some())?;
        self.set_timer(ActivityLevel::Drb, asked.id, asked.inactivity_timer_s);
        let flows = self.map(session, asked.id, &asked.flows)?;
        Ok(DrbModified {
            id: asked.id,
            ul_tunnels: self.uplink_tunnel(&bearer),
            flows,
            ..Default::default()
        })
    }

    /// A bearer context takes one status, for all its DRBs at once.
    fn admit_status(&self, is_given: bool) -> Verdict<()> {
        let has_had_one = match self.ue.incoming() {
            Some(incoming) => incoming.status == StatusState::Applied,
            None => self.ue.config().prepared.as_ref().is_some_and(|own| own.role == Role::Target),
        };
        if is_given && has_had_one { Err(WRONG_STATE) } else { Ok(()) }
    }

    /// Maps flows to a DRB, if any are given, and lists them.
    fn map(&mut self, session: usize, id: u8, flows: &[FlowToSetup]) -> Verdict<Vec<Flow>> {
        let session = &mut self.config.sessions[session];
        if !flows.is_empty() {
            drb::map(session, id.into(), flows, &self.mapped)?;
            self.mapped.push(id.into());
        }
        drb::harmonise(session, id.into());
        Ok(flows.iter().map(|flow| Flow { qfi: flow.qfi, direction: None }).collect())
    }

    fn uplink_tunnel(&self, bearer: &Bearer) -> Vec<UpParameters> {
        let tunnel = Signalled::new(self.site.f1_u, bearer.radio.endpoint.local_teid);
        vec![UpParameters { tunnel, cell_group: 0, qos_mapping: None }]
    }
}
