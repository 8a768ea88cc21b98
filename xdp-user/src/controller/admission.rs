//! Installing a target's decision on forwarding.

use super::engine::Engine;
use super::request::Attempt;
use crate::handover::{Peer, admit};
use crate::model::{Admission, AdmitRequest, Error, Handover, Role, Tunnel, UeDocument};

impl Engine {
    /// Decides on a proposal, and installs the UE with the tunnels that follow from it.
    pub(super) fn admit(
        &mut self,
        AdmitRequest { mut document, proposal, lossless, address }: AdmitRequest,
    ) -> Attempt<Admission> {
        let mut admission = admit::decide(&document, &proposal, lossless);
        let address = match (address, document.handover.as_ref().and_then(|table| table.peer)) {
            (Some(address), _) => Ok(address),
            (None, Some(address)) => self.data.source_toward(Peer::new(address, None, None)),
            (None, None) => self.data.source_toward(Peer::of(&document.sessions[0].core)),
        };
        let address = address.map_err(|cause| {
            Error::field("address", format_args!("give the one to forward to, since {cause}"))
        })?;
        // Asked again, it gives the same answer.
        let known = self
            .index
            .ues
            .get(&document.ue)
            .map(|id| self.contexts[id].known_ue())
            .filter(|ue| ue.frozen().is_none());
        let same_ue = |known: &&Handover| {
            document.handover.as_ref().is_some_and(|table| table.ue_ids == known.ue_ids)
        };
        let earlier = known
            .and_then(|ue| ue.table(Role::Target))
            .filter(same_ue)
            .map(|table| table.tunnels.clone())
            .unwrap_or_default();
        let mut own = Vec::new();
        for tunnel in &mut admission.tunnels {
            let purpose = |tunnel: &Tunnel| (tunnel.direction, tunnel.bearer, tunnel.session);
            let known = earlier
                .iter()
                .find(|earlier| purpose(earlier) == purpose(tunnel))
                .and_then(|earlier| earlier.local_teid);
            let teid = known.unwrap_or_else(|| self.unused_teid(&document));
            own.push(Tunnel { local_teid: Some(teid), ..tunnel.clone() });
            (tunnel.peer, tunnel.peer_teid) = (Some(address), Some(teid));
        }
        document.handover.iter_mut().for_each(|table| table.tunnels = own.clone());
        self.apply(document, |ue| ue.take_proposal(proposal))?;
        Ok(admission)
    }

    /// A TEID from the upper half, which neither this host nor a document has.
    fn unused_teid(&mut self, document: &UeDocument) -> u32 {
        loop {
            self.next_teid = self.next_teid.wrapping_add(1) | 1 << 31;
            let teid = self.next_teid;
            let mut own = document.bearers().flat_map(|(session, b)| {
                [Some(session.core.local_teid), Some(b.radio.local_teid), b.radio.return_teid]
            });
            if !self.index.teids.contains_key(&teid)
                && !self.quiet.has(teid, self.now())
                && !own.any(|own| own == Some(teid))
            {
                return teid;
            }
        }
    }
}
