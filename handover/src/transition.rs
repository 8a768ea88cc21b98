//! A UE on its way from one state to the next.

use alloc::vec::Vec;

use crate::config::Bearer;
use crate::effect::Effect;
use crate::event::EventKind;
use crate::keywords::Direction;
use crate::pdu::{CountView, PduBearer};
use crate::snapshot::Snapshot;
use crate::time::Time;
use crate::ue::Ue;

/// What the rules work on. If one of them fails, all of this is thrown away.
pub(crate) struct Transition<'a> {
    /// The UE before the input.
    pub(crate) before: &'a Ue,
    /// The UE as the input has changed it so far.
    pub(crate) ue: Ue,
    pub(crate) snapshot: &'a Snapshot,
    pub(crate) now: Time,
    pub(crate) effects: Vec<Effect>,
}

impl Transition<'_> {
    pub(crate) fn announce(&mut self, event: EventKind) {
        self.effects.push(Effect::Announce(event));
    }

    /// The COUNTs that a bearer has in the snapshot.
    pub(crate) fn counts(&self, bearer: &Bearer) -> PduBearer {
        let (own, uplink_bits) = (&self.snapshot[&bearer.id], bearer.sn_length(Direction::Ul));
        PduBearer {
            id: bearer.id,
            dl: CountView::new(own.downlink.0, bearer.sn_bits),
            ul: Some(CountView::new(own.uplink.0, uplink_bits.0)),
            ul_received: Vec::new(),
        }
    }
}
