//! All that is remembered of a UE, and what can be read from it.

use alloc::boxed::Box;
use alloc::collections::BTreeSet;
use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use crate::config::{Bearer, Config, Handover, KeyId, Peer, Remote, Session, Tunnel, is_default};
use crate::context::BearerContext;
use crate::error::{Error, Result};
use crate::keywords::{Direction, RadioFormat, Rat, RlcMode, Role};
use crate::state::{Ending, Incoming, IncomingBearer, Keyring, Outgoing, Owed, Remap, StatusState};
use crate::time::Time;

/// A UE. It can be the target of one handover and the source of the next at once. Only
/// [`handle`](crate::handle) gives a changed one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ue {
    #[serde(rename = "document")]
    pub(crate) config: Config,
    /// The handover that brings it here.
    pub(crate) incoming: Option<Box<Incoming>>,
    /// The handover that takes it away.
    pub(crate) outgoing: Option<Box<Outgoing>>,
    /// Uplink flows on their way to another bearer, oldest first.
    pub(crate) remaps: Vec<Remap>,
    /// Bearers whose retained SDUs have yet to go to a new DU.
    pub(crate) resending: BTreeSet<u32>,
    /// Messages that have yet to be sent.
    pub(crate) owed: Vec<Owed>,
    /// When it was released, if only its forwarding is left.
    pub(crate) released: Option<Time>,
    /// Bearers whose spare copies have yet to go to the radio side.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) recalling: BTreeSet<u32>,
    /// Bearers whose COUNTs have yet to start again from 0.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) restarting: BTreeSet<u32>,
    /// When it was last re-established, after which it sends again what is missing.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) recovered: Option<Time>,
    /// While it is suspended: whether downlink has been announced.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) suspended: Option<bool>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) keyring: Option<Box<Keyring>>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) context: Option<Box<BearerContext>>,
}

impl Ue {
    /// A UE with no sessions yet.
    pub fn new(name: String, rat: Rat) -> Self {
        Self {
            config: Config { name, rat, sessions: Vec::new(), prepared: None, security: None },
            incoming: None,
            outgoing: None,
            remaps: Vec::new(),
            resending: BTreeSet::new(),
            owed: Vec::new(),
            released: None,
            recalling: BTreeSet::new(),
            restarting: BTreeSet::new(),
            recovered: None,
            suspended: None,
            keyring: None,
            context: None,
        }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.config.name
    }

    /// Its sessions and bearers.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Its bearer context, if a gNB-CU-CP has set it up.
    pub fn context(&self) -> Option<&BearerContext> {
        self.context.as_deref()
    }

    /// Whether it is suspended.
    pub fn is_suspended(&self) -> bool {
        self.suspended.is_some()
    }

    /// Whether it is suspended, and no downlink has been announced.
    pub fn awaits_downlink(&self) -> bool {
        self.suspended == Some(false)
    }

    /// Whether a bearer's downlink goes to its DU, under the COUNTs that it has.
    pub fn is_serving(&self, bearer: u32) -> bool {
        let is_halted = self.restarting.contains(&bearer) || self.resending.contains(&bearer);
        !is_halted && self.frozen().is_none() && !self.is_released()
    }

    /// The bearers whose COUNTs are to start again now.
    pub fn restarting(&self) -> impl Iterator<Item = u32> {
        self.restarting.iter().copied().filter(|_| !self.is_suspended())
    }

    /// The bearers whose spare copies go to the radio side.
    pub fn recalling(&self) -> impl Iterator<Item = u32> {
        self.recalling.difference(&self.restarting).copied()
    }

    /// The keys that it needs.
    pub fn keys(&self) -> impl Iterator<Item = KeyId> {
        let former = self.keyring.as_ref().and_then(|own| Some(own.former.as_ref()?.protection));
        let all = self.config.security.as_deref().copied().into_iter().chain(former);
        all.filter(|_| !self.is_released()).flat_map(|protection| protection.keys())
    }

    /// The handover that brings it here.
    pub fn incoming(&self) -> Option<&Incoming> {
        self.incoming.as_deref()
    }

    /// The handover that takes it away.
    pub fn outgoing(&self) -> Option<&Outgoing> {
        self.outgoing.as_deref()
    }

    /// The same, if the UE is frozen.
    pub fn frozen(&self) -> Option<&Outgoing> {
        self.outgoing().filter(|outgoing| outgoing.frozen.is_some())
    }

    /// The messages that have yet to be sent.
    pub fn owed(&self) -> &[Owed] {
        &self.owed
    }

    /// Whether only its forwarding is left.
    pub fn is_released(&self) -> bool {
        self.released.is_some()
    }

    /// Whether nothing at all is left.
    pub fn is_gone(&self) -> bool {
        self.is_released()
            && self.owed.is_empty()
            && self.frozen().is_none_or(|outgoing| outgoing.finished)
    }

    /// A refusal that starts with the UE's name.
    pub(crate) fn conflict(&self, problem: &str) -> Error {
        Error::Conflict(format!("UE {:?} {problem}", self.name()))
    }

    /// The refusal of an input about a session or a bearer that it does not have.
    pub(crate) fn lacks(&self, kind: &str, id: u32) -> Error {
        Error::NotFound(format!("UE {:?} has no {kind} {id}", self.name()))
    }

    fn unprepared(&self, role: &str) -> Error {
        self.conflict(&format!("has no handover prepared with role = \"{role}\""))
    }

    /// The outgoing handover, for an input that needs one.
    pub(crate) fn source(&self) -> Result<&Outgoing> {
        self.outgoing().ok_or_else(|| self.unprepared("source"))
    }

    pub(crate) fn source_mut(&mut self) -> Result<&mut Outgoing> {
        self.source()?;
        Ok(self.outgoing.as_deref_mut().expect("just seen"))
    }

    /// The incoming handover, for an input that needs one.
    pub(crate) fn target(&self) -> Result<&Incoming> {
        self.incoming().ok_or_else(|| self.unprepared("target"))
    }

    pub(crate) fn target_mut(&mut self) -> Result<&mut Incoming> {
        self.target()?;
        Ok(self.incoming.as_deref_mut().expect("just seen"))
    }

    /// How the handover is prepared in which this host has a role.
    pub fn handover(&self, role: Role) -> Option<&Handover> {
        match role {
            Role::Source => self.outgoing().map(|outgoing| &outgoing.handover),
            Role::Target => self.incoming().map(|incoming| &incoming.handover),
        }
    }

    /// The tunnels of a role in a direction, each with its session and flows.
    pub(crate) fn tunnels(
        &self,
        role: Role,
        direction: Direction,
    ) -> impl Iterator<Item = (&Tunnel, &Session, &[u8])> {
        let tunnels = self.handover(role).into_iter().flat_map(|handover| &handover.tunnels);
        tunnels.filter(move |tunnel| tunnel.direction == direction).filter_map(|tunnel| {
            self.config.flows_of(tunnel).map(|(session, flows)| (tunnel, session, flows))
        })
    }

    /// The downlink tunnel of a flow. An E-RAB has no flows, and is asked for with `None`.
    pub(crate) fn flow_tunnel(
        &self,
        role: Role,
        session: &Session,
        qfi: Option<u8>,
    ) -> Option<&Tunnel> {
        self.tunnels(role, Direction::Dl)
            .find(|(_, own, flows)| {
                own.id == session.id && qfi.is_none_or(|qfi| flows.contains(&qfi))
            })
            .map(|(tunnel, ..)| tunnel)
    }

    /// A bearer's own tunnel.
    pub fn bearer_tunnel(&self, role: Role, direction: Direction, bearer: u32) -> Option<&Tunnel> {
        self.tunnels(role, direction)
            .map(|(tunnel, ..)| tunnel)
            .find(|tunnel| tunnel.bearer == Some(bearer))
    }

    /// A PDU session's own tunnel.
    pub(crate) fn session_tunnel(
        &self,
        role: Role,
        direction: Direction,
        session: u32,
    ) -> Option<&Tunnel> {
        self.tunnels(role, direction)
            .map(|(tunnel, ..)| tunnel)
            .find(|tunnel| tunnel.session == Some(session))
    }

    /// The TEID of a tunnel into this host, unless the tunnel is over.
    pub fn still_open(&self, tunnel: &Tunnel) -> Option<u32> {
        tunnel.local_teid.filter(|teid| self.ending(*teid).is_none())
    }

    /// Target: whether it may as well be a new UE, which waits for nothing.
    pub fn is_tentative(&self) -> bool {
        self.incoming().is_some_and(|incoming| incoming.tentative)
    }

    /// Source: whether it is frozen with no tunnels, and these can still come.
    pub fn may_get_tunnels(&self) -> bool {
        let is_open = |own: &Outgoing| own.handover.tunnels.is_empty() && own.sealed.is_empty();
        self.context.is_some() && !self.is_released() && self.frozen().is_some_and(is_open)
    }

    /// Source: whether it is frozen, and what comes for it is kept in case it stays.
    pub(crate) fn may_stay(&self) -> bool {
        !self.is_released() && self.frozen().is_some_and(Outgoing::is_revocable)
    }

    /// What the incoming handover has established about a bearer.
    pub fn incoming_bearer(&self, bearer: u32) -> Option<&IncomingBearer> {
        self.incoming.as_ref()?.bearers.get(&bearer)
    }

    /// Whether a bearer cannot number or order anything until the status transfer comes.
    pub(crate) fn awaits_status(&self, bearer: &Bearer) -> bool {
        self.incoming.as_ref().is_some_and(|incoming| {
            incoming.status == StatusState::Awaited
                && !(incoming.handover.full_config || incoming.tentative)
                && bearer.mode == RlcMode::Am
        })
    }

    /// Target: whether it uses Full Configuration, so that the source's SNs mean nothing here.
    pub(crate) fn is_reconfigured(&self) -> bool {
        self.handover(Role::Target).is_some_and(|handover| handover.full_config)
    }

    /// Target: whether a bearer's downlink waits for the first delivery status of its DU.
    pub(crate) fn awaits_du(&self, bearer: &Bearer) -> bool {
        self.handover(Role::Target).is_some_and(|handover| handover.wait_for_du)
            && bearer.radio.format == RadioFormat::F1u
            && !self.incoming_bearer(bearer.id).is_some_and(|known| known.du_ready)
    }

    /// Target: whether nothing has shown yet that the UE is here.
    pub fn awaits_arrival(&self) -> bool {
        self.incoming().is_some_and(|incoming| incoming.heard.is_none())
    }

    /// Target: how the tunnel with a TEID has ended.
    pub(crate) fn ending(&self, teid: u32) -> Option<Ending> {
        self.incoming()?.ended.get(&teid).copied()
    }

    /// Target: the downlink tunnels that still bring data for a session.
    pub(crate) fn open_tunnels(&self, session: u32) -> impl Iterator<Item = u32> {
        let tunnels = self.tunnels(Role::Target, Direction::Dl);
        let tunnels = tunnels.filter(move |(_, own, _)| own.id == session && !self.is_tentative());
        tunnels.filter_map(|(tunnel, ..)| self.still_open(tunnel))
    }

    /// Source: the COUNT of the first SDU that a bearer has forwarded early.
    pub fn first_early(&self, bearer: u32) -> Option<u32> {
        self.outgoing()?.first_early(bearer)
    }

    /// Source: whether a bearer's SDUs with an SN have yet to be forwarded.
    pub(crate) fn is_handing_back(&self, bearer: u32) -> bool {
        self.frozen().is_some_and(|outgoing| outgoing.handing_back.contains(&bearer))
    }

    /// Whether a bearer's downlink waits for SDUs that Baton itself has kept.
    pub fn has_backlog(&self, id: u32) -> bool {
        let radio_keeps =
            self.config.bearer(id).is_none_or(|(_, bearer)| bearer.radio.return_teid.is_some());
        let is_stopped = self.config.bearer(id).is_some_and(|(_, bearer)| bearer.stopped);
        self.resending.contains(&id) && !is_stopped || self.is_handing_back(id) && !radio_keeps
    }

    /// Source: the far ends of a session's forwarding tunnels.
    pub(crate) fn forwarding_ends(&self, session: u32) -> impl Iterator<Item = Remote> {
        let tunnels = [Direction::Dl, Direction::Ul]
            .into_iter()
            .flat_map(|direction| self.tunnels(Role::Source, direction));
        tunnels
            .filter(move |(_, own, _)| own.id == session)
            .filter_map(|(tunnel, ..)| tunnel.remote)
    }

    /// Source: the sessions whose tunnels can end, once this host has sent on what it holds of them.
    pub fn sealable(&self) -> impl Iterator<Item = &Session> {
        self.config.sessions.iter().filter(|session| {
            self.frozen().is_some_and(|outgoing| {
                let complete = outgoing.core_ended.contains_key(&session.id)
                    && !session.bearers.iter().any(|bearer| self.is_handing_back(bearer.id))
                    && self.open_tunnels(session.id).next().is_none();
                let pointless = self.is_released() && self.forwarding_ends(session.id).count() == 0;
                !outgoing.sealed.contains(&session.id) && (complete || pointless)
            })
        })
    }

    /// The far end of every tunnel that it has.
    pub fn remotes(&self) -> impl Iterator<Item = Remote> {
        let cores = self.config.sessions.iter().map(|session| session.core.remote);
        let radios = self.config.bearers().map(|(_, bearer)| bearer.radio.endpoint.remote);
        let tunnels = self.handover(Role::Source).into_iter().flat_map(|own| &own.tunnels);
        cores.chain(radios).chain(tunnels.map(|tunnel| tunnel.remote)).flatten()
    }

    /// Every path that its packets may take.
    pub fn peers(&self) -> impl Iterator<Item = Peer> {
        let owed = self.owed.iter().filter_map(|owed| match owed {
            Owed::EndMarker { peer, .. } => Some(*peer),
            Owed::StatusReport { .. } | Owed::Recovery { .. } => None,
        });
        self.remotes().map(|remote| remote.peer()).chain(owed)
    }
}
