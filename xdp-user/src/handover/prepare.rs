//! What a UE document does to a UE.

use super::{Incoming, Outgoing, Remap, Ue, retains};
use crate::model::{Bearer, Direction, Error, Handover, Result, Role, UeDocument};

impl Ue {
    /// A UE as its first document describes it. Its bearers have no places yet.
    pub(crate) fn new(document: UeDocument) -> Self {
        let table = |role| document.handover.clone().filter(|table| table.role == role);
        Self {
            incoming: table(Role::Target).map(|table| Box::new(Incoming::new(table))),
            outgoing: table(Role::Source).map(|table| Box::new(Outgoing::new(table))),
            document,
            places: Default::default(),
            remaps: Vec::new(),
            resending: Default::default(),
            owed: Vec::new(),
            released: None,
        }
    }

    /// Whether a document brings back a UE that has left. It then describes a new context, and
    /// this one only finishes forwarding.
    pub(crate) fn is_superseded_by(&self, document: &UeDocument) -> bool {
        self.frozen().is_some()
            && document.handover.as_ref().is_some_and(|table| table.role == Role::Target)
    }

    /// The UE after a later document.
    pub(crate) fn updated(&self, mut document: UeDocument) -> Result<Self> {
        self.check_update(&document)?;
        let mut ue = self.clone();
        let given = document.handover.take();
        document.handover = given.clone().or(self.document.handover.clone());
        ue.document = document;
        ue.follow_bearers(self);
        let is_target = given.as_ref().is_some_and(|table| table.role == Role::Target);
        if !is_target && ue.incoming.as_deref().is_some_and(Incoming::is_over) {
            ue.incoming = None;
        }
        match given.filter(|table| self.document.handover.as_ref() != Some(table)) {
            Some(table) if is_target => ue.prepare_incoming(table)?,
            Some(table) => ue.prepare_outgoing(table)?,
            None => {}
        }
        Ok(ue)
    }

    fn check_update(&self, document: &UeDocument) -> Result<()> {
        if document.rat != self.document.rat {
            return Err(Error::field("rat", "it cannot change; release the UE first"));
        }
        for (_, new) in document.bearers() {
            let lengths = |bearer: &Bearer| (bearer.sn_bits, bearer.uplink_sn_bits());
            if self.document.bearer(new.id).is_some_and(|(_, old)| lengths(old) != lengths(new)) {
                let problem =
                    "the SN length of a running bearer cannot change; remove the bearer first";
                return Err(Error::field(format_args!("sn_bits of bearer {}", new.id), problem));
            }
        }
        if self.frozen().is_some() && document.sessions != self.document.sessions {
            return Err(self
                .conflict("is frozen, so its sessions cannot change; cancel the handover first"));
        }
        Ok(())
    }

    /// Notes the flows that have moved to another bearer, and the bearers that have a new DU.
    fn follow_bearers(&mut self, old: &Self) {
        let document = &self.document;
        let exists = |id: &u32| document.bearer(*id).is_some();
        self.places.retain(|id, _| exists(id));
        self.resending.retain(exists);
        let is_in = |session, id| document.bearer(id).is_some_and(|(own, _)| own.id == session);
        self.remaps
            .retain(|remap| is_in(remap.session, remap.from) && is_in(remap.session, remap.to));
        let mut moved = Vec::new();
        for (session, before) in old.document.bearers() {
            moved.extend(
                before.flows(Direction::Ul).iter().map(|&qfi| (session.id, qfi, before.id)),
            );
            if let Some((_, now)) = document.bearer(before.id)
                && retains(now)
                && (now.radio.peer, now.radio.peer_port, now.radio.peer_teid)
                    != (before.radio.peer, before.radio.peer_port, before.radio.peer_teid)
            {
                self.resending.insert(now.id);
            }
        }
        moved
            .into_iter()
            .for_each(|(session, qfi, from)| self.note_flow(session, qfi, from, false));
    }

    /// Notes that a flow's uplink was on a bearer. If it is on another now, the UE will send an
    /// End-Marker on the old one, provided that it has an SDAP header (TS 37.324 5.3.1).
    pub(crate) fn note_flow(&mut self, session: u32, qfi: u8, from: u32, inherited: bool) {
        let to = self
            .document
            .session(session)
            .and_then(|session| session.bearer_of(Direction::Ul, qfi))
            .map(|to| to.id);
        let marks =
            self.document.bearer(from).is_some_and(|(own, old)| own.id == session && old.sdap_ul);
        let Some(to) = to.filter(|to| *to != from && marks) else { return };
        let remap = Remap { session, qfi, from, to, marked: false, inherited };
        if !self.remaps.contains(&remap) {
            self.remaps.push(remap);
        }
    }

    fn prepare_incoming(&mut self, table: Handover) -> Result<()> {
        if self.outgoing.as_deref().is_some_and(Outgoing::is_forwarding) {
            return Err(
                self.conflict("is being forwarded to another node; freeze it or cancel that first")
            );
        }
        self.outgoing = None;
        match self.incoming.as_deref_mut() {
            Some(incoming)
                if continues(&incoming.table, &table) && !incoming.is_retried_by(&table) =>
            {
                amend(&mut incoming.table, table);
                let tunnels = &incoming.table.tunnels;
                incoming.ended.retain(|teid, _| {
                    tunnels.iter().any(|tunnel| tunnel.local_teid == Some(*teid))
                });
                incoming.lingering.retain(|teid, _| incoming.ended.contains_key(teid));
            }
            _ => self.incoming = Some(Box::new(Incoming::new(table))),
        }
        Ok(())
    }

    fn prepare_outgoing(&mut self, table: Handover) -> Result<()> {
        let busy = self
            .conflict("is already being forwarded, to other tunnels; cancel that handover first");
        match self.outgoing.as_deref_mut() {
            Some(outgoing) if continues(&outgoing.table, &table) => {
                if outgoing.is_forwarding()
                    && !table.tunnels.is_empty()
                    && table.tunnels != outgoing.table.tunnels
                {
                    return Err(busy);
                }
                amend(&mut outgoing.table, table);
            }
            Some(outgoing) if outgoing.is_forwarding() => return Err(busy),
            _ => self.outgoing = Some(Box::new(Outgoing::new(table))),
        }
        Ok(())
    }

    /// A refusal that starts with the UE's name.
    pub(crate) fn conflict(&self, problem: &str) -> Error {
        Error::Conflict(format!("UE {:?} {problem}", self.name()))
    }
}

impl Incoming {
    /// Whether a table with the same ids begins anew: this handover is over, and it has other tunnels.
    fn is_retried_by(&self, table: &Handover) -> bool {
        let (old, new) = (&self.table.tunnels, &table.tunnels);
        self.finished && !old.is_empty() && !new.is_empty() && old != new
    }

    /// Whether nothing more can come through its tunnels.
    fn is_over(&self) -> bool {
        let ended = |teid: u32| self.ended.contains_key(&teid);
        self.finished && self.table.tunnels.iter().filter_map(|tunnel| tunnel.local_teid).all(ended)
    }
}

/// Whether a table is about the handover that an earlier one began.
fn continues(earlier: &Handover, table: &Handover) -> bool {
    let same_peer = earlier.peer.zip(table.peer).is_none_or(|(earlier, peer)| earlier == peer);
    let same_ue = earlier.ue_ids.is_empty()
        || table.ue_ids.is_empty()
        || earlier.ue_ids.agrees_with(&table.ue_ids);
    earlier.protocol == table.protocol && same_peer && same_ue
}

/// Takes a newer table, and keeps what it is silent on and signalling has told.
fn amend(known: &mut Handover, mut table: Handover) {
    known.ue_ids.merge(&table.ue_ids);
    table.ue_ids = known.ue_ids;
    table.peer = table.peer.or(known.peer);
    table.full_config |= known.full_config;
    table.early |= known.early;
    if table.tunnels.is_empty() {
        table.tunnels = std::mem::take(&mut known.tunnels);
    }
    *known = table;
}
