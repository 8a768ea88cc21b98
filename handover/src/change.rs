//! The deltas by which a UE is set up, changed and prepared for a handover.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::net::IpAddr;

use baton_signalling::{Resources, UeIds};

use crate::config::{
    Bearer, Config, Endpoint, Exemption, Handover, Protection, Remote, Session, Tunnel,
};
use crate::context::BearerContext;
use crate::effect::Effect;
use crate::error::{Error, Result};
use crate::event::EventKind;
use crate::keywords::{Direction, RadioFormat, Role};
use crate::proposal::Proposal;
use crate::transition::Transition;
use crate::ue::Ue;
use crate::{admission, prepare, recovery, remap, security, source, validate};

/// One delta. Those of an input are applied in order, and only the result is judged. So a bearer
/// that is removed and added again has not changed.
#[derive(Clone, Debug)]
pub enum Change {
    /// Adds a session, with its id and its tunnel to the core.
    AddSession(u32, Endpoint),
    /// Removes a session, with its bearers.
    RemoveSession(u32),
    /// Gives a session's tunnel to the core its far end.
    CoreRemote(u32, Remote),
    /// Gives a session's tunnel to the core another TEID at this host.
    CoreTeid(u32, u32),
    /// Adds a bearer to a session.
    AddBearer(u32, Bearer),
    /// Removes a bearer.
    RemoveBearer(u32),
    /// Gives a bearer's tunnel to the radio side its far end.
    RadioRemote(u32, Remote),
    /// Gives the UE its algorithms and keys.
    Secure(Protection),
    /// Lets a session do without some of those.
    Exempt(u32, Exemption),
    /// Sets what the UE's bearer context has beside its sessions.
    Context(BearerContext),

    /// Prepares a handover, or adds to the preparation of one.
    Prepare(Handover),
    /// Adds to the UE's ids in a handover, and tells the association in which they hold.
    Identify(Role, UeIds, Option<IpAddr>),
    /// Target: adds to the UE's ids toward the core.
    CoreIds(UeIds),
    /// Target: takes the source's proposal.
    Propose(Proposal),
    /// Takes the target's answer to it, from a Handover Request Acknowledge or a Handover Command.
    Answer(Role, Resources),
    /// Target: the UE is here.
    Arrive,
    /// Source: takes the target's tunnels.
    Accept(Vec<Tunnel>),
    /// Target: takes the id that the neighbour has for a bearer.
    SourceId(u32, u32),
    /// Target: something has shown that a tentative handover is one.
    Confirm,

    /// Re-establishes the PDCP of a bearer.
    Reestablish(u32),
    /// Has a bearer send again what its DU has not delivered.
    Recover(u32),
    /// Starts the COUNTs of a bearer again.
    ResetCounts(u32),
    /// Suspends the UE.
    Suspend,
    /// Resumes it.
    Resume,
    /// Discards the downlink that waits for a suspended UE.
    DiscardDownlink,
}

impl Change {
    fn is_about_bearers(&self) -> bool {
        use Change::*;
        matches!(self, AddSession(..) | RemoveSession(_) | CoreRemote(..) | CoreTeid(..))
            || matches!(self, AddBearer(..) | RemoveBearer(_) | RadioRemote(..))
            || matches!(self, Secure(_) | Exempt(..) | Context(_))
    }

    /// Whether a UE's PDCP does not simply go on across it.
    pub(crate) fn is_a_break(&self, ue: &Ue) -> bool {
        match self {
            Self::Secure(new) => ue.config.security.as_deref().copied().unwrap_or_default() != *new,
            Self::Reestablish(_) | Self::Recover(_) | Self::ResetCounts(_) | Self::Suspend => true,
            _ => false,
        }
    }
}

/// Applies deltas from the control plane: first those of sessions and bearers, and then the rest.
pub(crate) fn modify(next: &mut Transition<'_>, changes: &[Change]) -> Result<()> {
    let before = next.before;
    let given = changes.iter().rev().find_map(|change| match change {
        Change::Prepare(handover) => Some(handover),
        _ => None,
    });
    for change in changes.iter().filter(|change| change.is_about_bearers()) {
        apply(next, change)?;
    }
    validate::ue(&next.ue.config, given)?;
    check_running(before, &next.ue.config)?;
    follow_bearers(next);
    let confirms = changes.iter().any(|change| matches!(change, Change::Confirm));
    if !confirms && given.is_none_or(|given| given.role != Role::Target) {
        next.ue.incoming.take_if(|incoming| prepare::is_over(incoming));
    }
    for change in changes.iter().filter(|change| !change.is_about_bearers()) {
        apply(next, change)?;
    }
    security::follow(next)?;
    if next.ue != *before {
        next.announce(EventKind::Applied);
    }
    if let Some(given) = given.filter(|given| before.config.prepared.as_ref() != Some(given)) {
        next.announce(EventKind::Prepared { role: given.role });
    }
    Ok(())
}

/// Applies one delta.
pub(crate) fn apply(next: &mut Transition<'_>, change: &Change) -> Result<()> {
    let ue = &mut next.ue;
    match change {
        &Change::AddSession(id, core) => push(
            &mut ue.config.sessions,
            Session { id, core, bearers: vec![], exempt: Exemption::default() },
        ),
        Change::RemoveSession(id) => ue.config.sessions.retain(|session| session.id != *id),
        Change::CoreRemote(id, remote) => session_mut(ue, *id)?.core.remote = Some(*remote),
        Change::CoreTeid(id, teid) => session_mut(ue, *id)?.core.local_teid = *teid,
        Change::AddBearer(id, bearer) => push(&mut session_mut(ue, *id)?.bearers, bearer.clone()),
        Change::RemoveBearer(id) => {
            ue.config.sessions.iter_mut().for_each(|own| own.bearers.retain(|b| b.id != *id))
        }
        Change::RadioRemote(id, remote) => {
            bearer_mut(ue, *id)?.radio.endpoint.remote = Some(*remote)
        }
        Change::Secure(new) => ue.config.security = new.is_some().then(|| Box::new(*new)),
        Change::Exempt(id, exempt) => session_mut(ue, *id)?.exempt = *exempt,
        Change::Context(context) => ue.context = Some(Box::new(context.clone())),
        Change::Prepare(handover) if ue.config.prepared.as_ref() == Some(handover) => {}
        Change::Prepare(handover) => {
            ue.config.prepared = Some(handover.clone());
            match handover.role {
                Role::Source => prepare::outgoing(ue, handover.clone())?,
                Role::Target => prepare::incoming(ue, handover.clone())?,
            }
        }
        Change::Identify(role, ids, peer) => {
            let handover = match role {
                Role::Source => &mut ue.source_mut()?.handover,
                Role::Target => &mut ue.target_mut()?.handover,
            };
            handover.ue_ids.merge(ids);
            handover.peer = handover.peer.or(*peer);
        }
        Change::CoreIds(ids) => ue.target_mut()?.core_ids.merge(ids),
        Change::Propose(proposal) => take_proposal(ue, proposal),
        Change::Answer(Role::Source, answer) => {
            let mut tunnels = admission::tunnels_left(ue, answer);
            tunnels.extend(admission::tunnels_in(ue, Role::Source, answer));
            source::accept(ue, tunnels, admission::refused_in(ue, answer))?;
            validate::ue(&ue.config, ue.handover(Role::Source))?;
        }
        Change::Answer(Role::Target, answer) => {
            let tunnels = admission::tunnels_in(ue, Role::Target, answer);
            let handover = &mut ue.target_mut()?.handover;
            handover.tunnels = tunnels;
            handover.full_config = answer.full_config.unwrap_or(handover.full_config);
            // A UE that is configured anew has no old mapping, and so sends no SDAP End-Marker.
            if handover.full_config {
                ue.remaps.clear();
            }
        }
        Change::Arrive => ue.target_mut()?.arrive(next.now),
        Change::Accept(tunnels) => {
            source::accept(ue, tunnels.clone(), Vec::new())?;
            validate::ue(&ue.config, ue.handover(Role::Source))?;
        }
        Change::SourceId(id, source) => ue.target_mut()?.bearer_mut(*id).source_id = Some(*source),
        Change::Confirm => ue.target_mut()?.tentative = false,
        Change::Reestablish(id) => recovery::reestablish(next, *id)?,
        Change::Recover(id) => recovery::recover(next, *id),
        Change::ResetCounts(id) => recovery::restart(next, *id),
        Change::Suspend => recovery::suspend(next),
        Change::Resume => recovery::resume(next),
        Change::DiscardDownlink => recovery::set_announced(next, false),
    }
    Ok(())
}

/// Leaves no spare room in the list, since a host keeps some hundred thousand of them.
fn push<T>(list: &mut Vec<T>, item: T) {
    list.reserve_exact(1);
    list.push(item);
}

fn session_mut(ue: &mut Ue, id: u32) -> Result<&mut Session> {
    let position = ue.config.sessions.iter().position(|session| session.id == id);
    let position = position.ok_or_else(|| ue.lacks("session", id))?;
    Ok(&mut ue.config.sessions[position])
}

fn bearer_mut(ue: &mut Ue, id: u32) -> Result<&mut Bearer> {
    let (session, _) = ue.config.bearer(id).ok_or_else(|| ue.lacks("bearer", id))?;
    let mut bearers = session_mut(ue, session.id)?.bearers.iter_mut();
    Ok(bearers.find(|bearer| bearer.id == id).expect("just seen"))
}

/// Refuses what cannot change while a UE runs.
fn check_running(before: &Ue, config: &Config) -> Result<()> {
    let lengths = |bearer: &Bearer| [Direction::Dl, Direction::Ul].map(|way| bearer.sn_length(way));
    for (_, new) in config.bearers() {
        if before.config.bearer(new.id).is_some_and(|(_, old)| lengths(old) != lengths(new)) {
            let problem =
                "the SN length of a running bearer cannot change; remove the bearer first";
            return Err(Error::field(format_args!("sn_bits of bearer {}", new.id), problem));
        }
    }
    if before.frozen().is_some() && config.sessions != before.config.sessions {
        let problem = "is frozen, so its sessions cannot change; cancel the handover first";
        return Err(before.conflict(problem));
    }
    Ok(())
}

/// Notes the flows that have moved to another bearer, and the bearers that have a new DU.
fn follow_bearers(Transition { before, ue, effects, .. }: &mut Transition<'_>) {
    let config = &ue.config;
    let is_in = |session, id| config.bearer(id).is_some_and(|(own, _)| own.id == session);
    for ids in [&mut ue.resending, &mut ue.recalling, &mut ue.restarting] {
        ids.retain(|id| config.bearer(*id).is_some());
    }
    ue.remaps.retain(|remap| is_in(remap.session, remap.from) && is_in(remap.session, remap.to));
    let du = |own: &Bearer| own.radio.endpoint.remote.map(|du| (du.address, du.port, du.teid));
    for (session, before) in before.config.bearers() {
        // TS 38.401 8.2.1.1: a new DU gets what the old one has not delivered.
        let now = ue.config.bearer(before.id).map(|(_, now)| now);
        let has_moved = |now: &&Bearer| du(before).is_some() && du(now) != du(before);
        if let Some(now) = now.filter(has_moved).filter(|now| now.radio.format == RadioFormat::F1u)
        {
            effects.push(Effect::NewDu(now.id));
            ue.resending
                .extend((now.retains() && !ue.restarting.contains(&now.id)).then_some(now.id));
        }
        for &qfi in before.flows(Direction::Ul) {
            remap::begin(ue, session.id, qfi, before.id, false);
        }
    }
}

/// TS 38.300 9.2.3.2.2: a flow that the target maps otherwise than the source gets an SDAP
/// End-Marker from the UE.
fn take_proposal(ue: &mut Ue, proposal: &Proposal) {
    let Some(incoming) = &mut ue.incoming else { return };
    if incoming.proposal.replace(proposal.clone()).is_none() && !ue.is_reconfigured() {
        for session in &proposal.sessions {
            for drb in &session.bearers {
                drb.uplink()
                    .iter()
                    .for_each(|qfi| remap::begin(ue, session.id, *qfi, drb.id, false));
            }
        }
    }
}
