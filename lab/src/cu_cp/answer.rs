//! What a gNB-CU-CP takes from the answer to a Setup or a Modification.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use baton_signalling::Endpoint;
use baton_signalling::e1ap::{
    DrbSetup, EarlyCountInformation, Forwarding, Message, ResourcesModified, ResourcesSetup,
    SessionModified, SessionSetup, SnStatus, System, UpParameters,
};

use crate::Leg;

/// The ends that a gNB-CU-UP has chosen, by their kind and their session or DRB.
pub type Tunnels = BTreeMap<(Leg, u8), Endpoint>;

/// An answer in which nothing has failed.
#[derive(Clone, Debug, Default)]
pub struct Answer {
    /// The gNB-CU-CP's id of the UE.
    pub cu_cp_ue_id: u32,
    /// The gNB-CU-UP's id of the UE.
    pub cu_up_ue_id: u32,
    /// The tunnels that it names.
    pub tunnels: Tunnels,
    /// The SN status of each DRB that has one.
    pub statuses: BTreeMap<u8, SnStatus>,
    /// The COUNT of early forwarding of each DRB that has one.
    pub early_counts: BTreeMap<u8, EarlyCountInformation>,
}

impl Answer {
    /// Reads a response. It fails on any other message, and if any part was refused.
    pub fn of(message: &Message) -> Result<Self> {
        Self::read(message).map_err(|error| error.context(format!("in {message:?}")))
    }

    fn read(message: &Message) -> Result<Self> {
        let mut answer = Self::default();
        (answer.cu_cp_ue_id, answer.cu_up_ue_id) = match message {
            Message::BearerContextSetupResponse(response) => {
                let Some(System::NgRan(ResourcesSetup { sessions_setup, sessions_failed })) =
                    &response.system
                else {
                    bail!("it has no sessions");
                };
                ensure!(sessions_failed.is_empty(), "a session was refused");
                sessions_setup.iter().try_for_each(|session| answer.take_new_session(session))?;
                (response.cu_cp_ue_id, response.cu_up_ue_id)
            }
            Message::BearerContextModificationResponse(response) => {
                if let Some(System::NgRan(resources)) = &response.system {
                    answer.take_changes(resources)?;
                }
                (response.cu_cp_ue_id, response.cu_up_ue_id)
            }
            Message::BearerContextReleaseComplete(complete) => {
                (complete.cu_cp_ue_id, complete.cu_up_ue_id)
            }
            _ => bail!("the request was not granted"),
        };
        Ok(answer)
    }

    /// Whether it names a forwarding tunnel.
    pub fn offers_forwarding(&self) -> bool {
        self.tunnels.keys().any(|(leg, _)| *leg >= Leg::ForwardDown)
    }

    fn take_changes(&mut self, resources: &ResourcesModified) -> Result<()> {
        let failures = resources.sessions_failed.len() + resources.sessions_failed_to_modify.len();
        ensure!(failures == 0, "a session was refused");
        resources.sessions_setup.iter().try_for_each(|session| self.take_new_session(session))?;
        resources.sessions_modified.iter().try_for_each(|session| self.take_session(session))
    }

    fn take_new_session(&mut self, session: &SessionSetup) -> Result<()> {
        ensure!(session.drbs_failed.is_empty(), "a DRB was refused");
        ensure!(!session.downlink_unchanged, "it keeps a tunnel that it was not offered");
        self.tunnels.insert((Leg::CoreDown, session.id), session.downlink);
        self.take_forwarding([Leg::SessionDown, Leg::SessionUp], session.id, &session.forwarding);
        session.drbs_setup.iter().try_for_each(|drb| self.take_new_drb(drb))
    }

    fn take_session(&mut self, session: &SessionModified) -> Result<()> {
        let failures = session.drbs_failed.len() + session.drbs_failed_to_modify.len();
        ensure!(failures == 0, "a DRB was refused");
        self.tunnels.extend(session.downlink.map(|end| ((Leg::CoreDown, session.id), end)));
        self.take_forwarding([Leg::SessionDown, Leg::SessionUp], session.id, &session.forwarding);
        session.drbs_setup.iter().try_for_each(|drb| self.take_new_drb(drb))?;
        for drb in &session.drbs_modified {
            ensure!(drb.flows_failed.is_empty(), "a flow was refused");
            self.take_uplink(drb.id, &drb.ul_tunnels)?;
            self.statuses.extend(drb.sn_status.clone().map(|status| (drb.id, status)));
            self.early_counts.extend(drb.early_count.map(|count| (drb.id, count)));
        }
        Ok(())
    }

    fn take_new_drb(&mut self, drb: &DrbSetup) -> Result<()> {
        ensure!(drb.flows_failed.is_empty(), "a flow was refused");
        self.take_forwarding([Leg::ForwardDown, Leg::ForwardUp], drb.id, &drb.forwarding);
        self.take_uplink(drb.id, &drb.ul_tunnels)
    }

    fn take_uplink(&mut self, drb: u8, ends: &[UpParameters]) -> Result<()> {
        ensure!(ends.len() <= 1, "DRB {drb} has several uplink tunnels");
        self.tunnels.extend(ends.iter().map(|end| ((Leg::RadioUp, drb), end.tunnel)));
        Ok(())
    }

    fn take_forwarding(&mut self, legs: [Leg; 2], id: u8, forwarding: &Option<Forwarding>) {
        let ends = forwarding.iter().flat_map(|ends| legs.into_iter().zip([ends.dl, ends.ul]));
        self.tunnels.extend(ends.filter_map(|(leg, end)| Some(((leg, id), end?))));
    }
}
