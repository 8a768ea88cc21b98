//! How a handover moves on: the freeze, End Markers, and its end.

use super::{Ending, Outgoing, Owed, Peer, StatusState, Time, Ue, retains};
use crate::model::{Bearer, Direction, Pdu, RadioFormat, Role, Session};

impl Ue {
    /// Source: stops serving the UE, with this status (TS 38.300 9.2.3.2.1). The End Markers
    /// that the `strays` among its sessions have had are forgotten.
    pub(crate) fn freeze(&mut self, status: Pdu, strays: &[u32]) {
        let Some(outgoing) = &self.outgoing else { return };
        let mut handing_back = Vec::new();
        for (session, bearer) in self.document.bearers() {
            let has_sdus = bearer.radio.return_teid.is_some()
                || retains(bearer)
                || outgoing.first_early(bearer.id).is_some();
            if has_sdus && self.numbered_exit(session, bearer).peer.is_some() {
                handing_back.push(bearer.id);
            }
            if bearer.radio.format == RadioFormat::Sdu {
                self.owed.push(Owed::EndMarker {
                    peer: Peer::of(&bearer.radio.endpoint()),
                    teid: bearer.radio.peer_teid,
                });
            }
        }
        self.resending.clear();
        if let Some(outgoing) = &mut self.outgoing {
            outgoing.handing_back.extend(handing_back);
            outgoing.core_ended.retain(|session, _| !strays.contains(session));
            outgoing.frozen = Some(status);
        }
    }

    /// Source: whether a bearer's SDUs with an SN have yet to be forwarded.
    pub(crate) fn is_handing_back(&self, bearer: u32) -> bool {
        self.frozen().is_some_and(|outgoing| outgoing.handing_back.contains(&bearer))
    }

    /// Source: lets a bearer's SDUs without an SN follow.
    pub(crate) fn end_hand_back(&mut self, bearer: u32) {
        if let Some(outgoing) = &mut self.outgoing {
            outgoing.handing_back.remove(&bearer);
        }
    }

    /// Whether a bearer's downlink waits for SDUs that Baton itself has kept.
    pub(crate) fn has_backlog(&self, id: u32) -> bool {
        let hands_back =
            self.document.bearer(id).is_none_or(|(_, bearer)| bearer.radio.return_teid.is_some());
        self.resending.contains(&id) || self.is_handing_back(id) && !hands_back
    }

    /// Source: takes it that the core will send nothing more on a session's old path.
    pub(crate) fn end_core(&mut self, session: u32, now: Time) {
        if let Some(outgoing) = &mut self.outgoing {
            outgoing.core_ended.entry(session).or_insert(now);
        }
    }

    /// The same for every session.
    pub(crate) fn end_all_cores(&mut self, now: Time) {
        for session in self.session_ids() {
            self.end_core(session, now);
        }
    }

    fn session_ids(&self) -> Vec<u32> {
        self.document.sessions.iter().map(|session| session.id).collect()
    }

    /// Source: stops waiting for anything that could still be forwarded.
    pub(crate) fn stop_waiting(&mut self, now: Time) {
        self.end_all_cores(now);
        if let Some(incoming) = &mut self.incoming {
            for teid in incoming.table.tunnels.iter().filter_map(|tunnel| tunnel.local_teid) {
                incoming.ended.entry(teid).or_insert(Ending::GivenUp);
            }
        }
        // What Baton itself has retained needs no waiting for.
        let document = &self.document;
        if let Some(outgoing) = &mut self.outgoing {
            outgoing.handing_back.retain(|id| {
                document.bearer(*id).is_some_and(|(_, b)| b.radio.return_teid.is_none())
            });
        }
    }

    /// The downlink tunnels of an earlier handover that still bring data for a session.
    pub(crate) fn open_tunnels(&self, session: u32) -> impl Iterator<Item = u32> {
        let tunnels =
            self.tunnels(Role::Target, Direction::Dl).filter(move |(_, own, _)| own.id == session);
        tunnels.filter_map(|(tunnel, ..)| self.still_open(tunnel))
    }

    /// Source: whether all that a session's tunnels can still get is already at this host.
    pub(crate) fn may_seal(&self, session: &Session) -> bool {
        self.frozen().is_some_and(|outgoing| {
            let complete = outgoing.core_ended.contains_key(&session.id)
                && !session.bearers.iter().any(|bearer| outgoing.handing_back.contains(&bearer.id))
                && self.open_tunnels(session.id).next().is_none();
            let pointless = self.released.is_some() && self.markers(session.id).is_empty();
            !outgoing.sealed.contains(&session.id) && (complete || pointless)
        })
    }

    fn markers(&self, session: u32) -> Vec<Owed> {
        let tunnels = [Direction::Dl, Direction::Ul]
            .into_iter()
            .flat_map(|direction| self.tunnels(Role::Source, direction));
        let ends = tunnels
            .filter(|(_, own, _)| own.id == session)
            .filter_map(|(tunnel, ..)| Peer::of_tunnel(tunnel));
        ends.map(|(peer, teid)| Owed::EndMarker { peer, teid }).collect()
    }

    /// Source: ends each of a session's tunnels with an End Marker (TS 38.300 9.2.3.2.3).
    pub(crate) fn seal(&mut self, session: u32) {
        if self.outgoing.as_mut().is_some_and(|outgoing| outgoing.sealed.insert(session)) {
            self.owed.extend(self.markers(session));
        }
    }

    fn seal_all(&mut self) {
        self.session_ids().into_iter().for_each(|session| self.seal(session));
    }

    /// Whether every session is sealed.
    fn is_sealed(&self, outgoing: &Outgoing) -> bool {
        self.document.sessions.iter().all(|session| outgoing.sealed.contains(&session.id))
    }

    /// Source: goes on serving the UE.
    pub(crate) fn cancel(&mut self) {
        if self.outgoing.as_deref().is_some_and(Outgoing::is_forwarding) {
            self.seal_all();
        }
        (self.outgoing, self.document.handover) = (None, None);
    }

    /// Lets the UE go. Only forwarding that has begun goes on.
    pub(crate) fn release(&mut self, now: Time) {
        self.released = Some(now);
        if self.frozen().is_none() {
            self.seal_all();
        }
    }

    /// Whether nothing is left of a released UE.
    pub(crate) fn is_gone(&self) -> bool {
        self.released.is_some()
            && self.owed.is_empty()
            && self.frozen().is_none_or(|outgoing| outgoing.finished)
    }

    /// Target: how a tunnel has ended.
    pub(crate) fn ending(&self, teid: u32) -> Option<Ending> {
        self.incoming.as_ref()?.ended.get(&teid).copied()
    }

    /// Target: whether a tunnel takes nothing more.
    pub(crate) fn is_shut(&self, teid: u32) -> bool {
        self.ending(teid) == Some(Ending::Marker)
            && self.incoming.iter().all(|incoming| !incoming.lingering.contains_key(&teid))
    }

    /// Target: notes the end of a tunnel.
    pub(crate) fn end_tunnel(&mut self, teid: u32, ending: Ending, now: Time) {
        if let Some(incoming) = &mut self.incoming {
            incoming.ended.insert(teid, ending);
            incoming.lingering.extend((ending == Ending::Marker).then_some((teid, now)));
        }
        self.retire_remaps();
    }

    /// Notes the SDAP End-Marker of a flow on a bearer.
    pub(crate) fn mark_flow(&mut self, bearer: u32, qfi: u8) {
        if let Some(remap) =
            self.remaps.iter_mut().find(|r| r.from == bearer && r.qfi == qfi && !r.marked)
        {
            remap.marked = true;
        }
        self.retire_remaps();
    }

    /// Forgets the remaps before whose new data nothing more can come.
    fn retire_remaps(&mut self) {
        let mut remaps = std::mem::take(&mut self.remaps);
        remaps.retain(|remap| {
            let tunnel = self.session_tunnel(Role::Target, Direction::Ul, remap.session);
            !remap.marked
                || remap.inherited && tunnel.and_then(|tunnel| self.still_open(tunnel)).is_some()
        });
        self.remaps = remaps;
    }

    /// Target: whether a bearer's downlink waits for the first word from its DU.
    pub(crate) fn awaits_du(&self, bearer: &Bearer) -> bool {
        self.table(Role::Target).is_some_and(|table| table.wait_for_du)
            && bearer.radio.format == RadioFormat::F1u
            && !self.incoming_bearer(bearer.id).is_some_and(|known| known.du_ready)
    }

    /// Target: stops waiting for a bearer's DU, which can now take the status report.
    pub(crate) fn hear_du(&mut self, bearer: u32) {
        let Some(known) = self.incoming.as_mut().map(|incoming| incoming.bearer_mut(bearer)) else {
            return;
        };
        known.du_ready = true;
        self.owed.extend(known.status_report.as_ref().map(|_| Owed::StatusReport { bearer }));
    }

    /// Target: whether nothing has shown yet that the UE is here.
    pub(crate) fn is_awaited(&self) -> bool {
        self.incoming.as_ref().is_some_and(|incoming| !incoming.arrived && incoming.heard.is_none())
    }

    /// Target: notes uplink that has come from the UE itself.
    pub(crate) fn hear(&mut self, now: Time) {
        self.incoming.iter_mut().for_each(|incoming| incoming.heard = Some(now));
    }

    /// Target: notes that a wait was cut short.
    pub(crate) fn hurry(&mut self) {
        self.incoming.iter_mut().for_each(|incoming| incoming.hurried = true);
    }

    /// Marks a handover that has just come to its end. Returns this host's role in it, and whether
    /// a wait was cut short.
    pub(crate) fn note_finished(&mut self) -> Option<(Role, bool)> {
        if self.may_finish_incoming() {
            let incoming = self.incoming.as_mut()?;
            incoming.finished = true;
            return Some((Role::Target, incoming.hurried));
        }
        self.frozen().filter(|outgoing| !outgoing.finished && self.is_sealed(outgoing))?;
        self.outgoing.as_mut()?.finished = true;
        Some((Role::Source, false))
    }

    /// Target: whether the handover has just got all that it waited for.
    fn may_finish_incoming(&self) -> bool {
        self.incoming.as_deref().is_some_and(|incoming| {
            let begun = incoming.status != StatusState::Awaited
                || incoming.arrived
                || !incoming.ended.is_empty();
            !incoming.finished
                && begun
                && !self.document.bearers().any(|(_, bearer)| self.awaits_status(bearer))
                && self
                    .tunnels(Role::Target, Direction::Dl)
                    .all(|(tunnel, ..)| self.still_open(tunnel).is_none())
        })
    }
}
