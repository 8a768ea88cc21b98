//! The two ends of a demo's handover.

use baton_signalling::UeIds;

use crate::traffic::Fate;
use crate::{Forwarding, Leg, Node, Ue};

/// The UE at one node.
#[derive(Clone)]
pub(super) struct Stay<'a> {
    pub(super) ue: Ue,
    pub(super) node: &'a Node,
    pub(super) name: &'static str,
}

/// What source and target agree on.
pub(super) struct Handover<'a> {
    pub(super) from: Stay<'a>,
    pub(super) to: Stay<'a>,
    pub(super) tunnels: Vec<Forwarding>,
    pub(super) early: bool,
}

impl Handover<'_> {
    /// The UE's ids at the source, and at the target.
    pub(super) fn ids(&self) -> (UeIds, UeIds) {
        (self.from.ue.ids_as_source(), self.to.ue.ids_as_target())
    }

    /// The fate of an uplink SDU that reaches the source behind a gap. The UE may forget it only
    /// if the source can forward it.
    pub(super) fn fate_behind_gap(&self, bearer: u8) -> Fate {
        let forwarded = self.tunnels.contains(&Forwarding::new(Leg::ForwardUp, bearer));
        if forwarded { Fate::Confirmed } else { Fate::Unconfirmed }
    }
}
