//! A target's search for the source of a new bearer context.

use std::collections::BTreeSet;
use std::net::IpAddr;

use baton_handover::{MILLISECOND, Time};
use strum::{EnumIter, IntoStaticStr};

use super::target::Offer;

/// How long the answers are waited for. One that comes later still pairs, if it is the only offer.
const PATIENCE: Time = 100 * MILLISECOND;

/// Whether a neighbour forwards for a new bearer context, or else why none does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Outcome {
    Paired,
    /// No neighbour serves its tunnel to the UPF.
    NoMatch,
    /// Several UEs have that tunnel.
    Ambiguous,
    /// One could not be asked.
    NeighbourDown,
    /// One has not answered in time.
    NeighbourSlow,
    /// The gNB-CU-CP has asked for tunnels itself.
    CuCpForwards,
    /// It has been served without a handover.
    NewUe,
}

/// What the neighbours have said of one context.
pub(super) struct Search {
    /// When the context was set up, which tells it from an earlier one with its id.
    pub(super) since: Time,
    pub(super) deadline: Time,
    /// The neighbours that have not answered.
    pub(super) silent: BTreeSet<IpAddr>,
    offers: Vec<Offer>,
    is_ambiguous: bool,
    /// What has been announced.
    pub(super) outcome: Option<Outcome>,
}

impl Search {
    pub(super) fn new(since: Time, now: Time, silent: BTreeSet<IpAddr>) -> Self {
        Self {
            since,
            deadline: now + PATIENCE,
            silent,
            offers: Vec::new(),
            is_ambiguous: false,
            outcome: None,
        }
    }

    /// Takes a neighbour's answer, which may have an offer, or say that it has several matches.
    pub(super) fn take(&mut self, neighbour: IpAddr, offer: Option<Offer>, is_ambiguous: bool) {
        if self.silent.remove(&neighbour) {
            self.offers.extend(offer);
            self.is_ambiguous |= is_ambiguous;
        }
    }

    /// Whether an offer could still change its outcome.
    pub(super) fn is_open(&self) -> bool {
        matches!(self.outcome, None | Some(Outcome::NeighbourDown | Outcome::NeighbourSlow))
    }

    /// The one offer or the reason for none, once there is news. Only the neighbours that are `up`
    /// are waited for.
    pub(super) fn verdict(
        &self,
        up: &BTreeSet<IpAddr>,
        now: Time,
    ) -> Option<Result<&Offer, Outcome>> {
        let is_awaited = !self.silent.is_disjoint(up);
        let verdict = match &self.offers[..] {
            _ if !self.is_open() || is_awaited && now < self.deadline => return None,
            offers if self.is_ambiguous || offers.len() > 1 => Err(Outcome::Ambiguous),
            [offer] => Ok(offer),
            _ if is_awaited => Err(Outcome::NeighbourSlow),
            _ if self.silent.is_empty() => Err(Outcome::NoMatch),
            _ => Err(Outcome::NeighbourDown),
        };
        (verdict.is_ok() || self.outcome.is_none()).then_some(verdict)
    }
}
