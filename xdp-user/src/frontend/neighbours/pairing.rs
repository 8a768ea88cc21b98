//! Keeping each paired handover in step with its other end.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use baton_handover::config::Arranger;
use baton_handover::{Error, EventKind, Input, MILLISECOND, Role, Time, Ue};
use baton_signalling::{Body, Cause, Message, Protocol};

use super::note::{Note, Pair, Uplink};
use super::search::{Outcome, Search};
use super::source;
use super::target::{self, Offer};
use crate::controller::{Attempt, Controller, Id};
use crate::frontend::e1::{self, Site, contexts};

/// For how long after its setup a bearer context can be paired, unless it would wait longer for its
/// status.
const PAIRABLE_MS: u32 = 5000;
const CAUSE: Cause = Cause::unspecified(Protocol::Xnap);

/// A pair that this controller has seen.
#[derive(Clone, Copy)]
struct Known {
    pair: Pair,
    /// Whether the neighbour has been told that the UE has left the source, or is at the target.
    has_moved: bool,
}

/// The front end for the neighbours. A method that is busy can be called again.
pub(crate) struct Pairing {
    site: Site,
    neighbours: BTreeSet<IpAddr>,
    up: BTreeSet<IpAddr>,
    /// By E1AP id, as are the next two.
    searches: BTreeMap<u32, Search>,
    outgoing: BTreeMap<u32, Known>,
    incoming: BTreeMap<u32, Known>,
    outbox: Vec<(IpAddr, Note)>,
}

impl Pairing {
    pub(crate) fn new(site: Site, neighbours: BTreeSet<IpAddr>) -> Self {
        let (up, searches, outgoing, incoming, outbox) = Default::default();
        Self { site, neighbours, up, searches, outgoing, incoming, outbox }
    }

    /// The notes to send. One that is lost with its link is made again when that comes back.
    pub(crate) fn take_notes(&mut self) -> Vec<(IpAddr, Note)> {
        std::mem::take(&mut self.outbox)
    }

    /// Notes that a link has come up or gone down. Gives the contexts that have to be followed.
    pub(crate) fn set_link(
        &mut self,
        controller: &Controller,
        neighbour: IpAddr,
        is_up: bool,
    ) -> Vec<u32> {
        self.up.remove(&neighbour);
        if !is_up {
            return self.searches.keys().copied().collect();
        }
        self.up.insert(neighbour);
        for known in [&mut self.outgoing, &mut self.incoming] {
            known.retain(|_, known| known.pair.neighbour != neighbour);
        }
        for (&id, search) in
            self.searches.iter().filter(|(_, own)| own.is_open() && own.silent.contains(&neighbour))
        {
            let ue = controller
                .registry()
                .ues()
                .get(&contexts::name(id))
                .and_then(|own| contexts::get(controller, *own));
            self.outbox.extend(ue.map(|ue| (neighbour, query(controller, id, ue, search.since))));
        }
        self.concerned(controller)
    }

    /// The contexts that are paired, or still can be.
    pub(crate) fn concerned(&self, controller: &Controller) -> Vec<u32> {
        let is_concerned = |ue: &Ue| {
            [Role::Source, Role::Target].iter().any(|role| Pair::of(ue, *role).is_some())
                || self.since_if_young(controller, ue).is_some()
        };
        let all = contexts::all(controller);
        all.filter(|(_, own)| contexts::get(controller, *own).is_some_and(is_concerned))
            .map(|(id, _)| id)
            .collect()
    }

    fn pairable(&self) -> Time {
        Time::from(PAIRABLE_MS.max(self.site.config.status_timeout_ms)) * MILLISECOND
    }

    /// When a context was set up, if it can still be paired.
    fn since_if_young(&self, controller: &Controller, ue: &Ue) -> Option<Time> {
        let now = controller.tables().ledger.now();
        Some(ue.context()?.since).filter(|since| now < since + self.pairable())
    }

    /// When a search next stops waiting, and for which context.
    pub(crate) fn deadline(&mut self, now: Time) -> Option<(Time, u32)> {
        let pairable = self.pairable();
        self.searches.retain(|_, search| now < search.since + pairable);
        let waiting = self.searches.iter().filter(|(_, search)| search.outcome.is_none());
        waiting.map(|(id, search)| (search.deadline, *id)).min()
    }

    /// Ends the search for a context that could not take what was found.
    pub(crate) fn give_up(&mut self, id: u32) {
        self.searches.entry(id).and_modify(|search| search.outcome = Some(Outcome::NoMatch));
    }

    /// Acts on a neighbour's note. Gives the context that has to be followed then.
    pub(crate) fn take(
        &mut self,
        controller: &mut Controller,
        from: IpAddr,
        note: &Note,
    ) -> Attempt<Option<u32>> {
        let mut answered = |target, offer, is_ambiguous| {
            let search = self.searches.get_mut(&target);
            Ok(search.map(|search| search.take(from, offer, is_ambiguous)).map(|()| target))
        };
        match note {
            Note::NoMatch { target } => return answered(*target, None, false),
            Note::Ambiguous { target } => return answered(*target, None, true),
            Note::Offer { target, request, formats } => {
                return answered(
                    *target,
                    Some(Offer::read(from, *target, request, formats.clone())?),
                    false,
                );
            }
            Note::Query { target, age, uplinks } => {
                self.outbox.push((from, source::answer(controller, *target, *age, uplinks)?));
            }
            Note::Admit { acknowledge, uplinks, is_repeated } => {
                let refused =
                    self.take_tunnels(controller, from, acknowledge.message()?, uplinks)?;
                let refusal = refused
                    .map(|Pair { source, target, .. }| (from, Note::Refuse { source, target }));
                self.outbox.extend(refusal.filter(|_| !is_repeated));
            }
            &Note::Refuse { source, target } => {
                if let Some((context, ue)) = contexts::find(controller, target)?
                    && Pair::of(&ue, Role::Target) == Some(Pair { neighbour: from, source, target })
                {
                    controller.submit(context, &Input::Dissolve)?;
                }
            }
            &Note::Check { source, target }
                if is_given_up(contexts::find(controller, target)?.as_ref().map(|(_, ue)| ue)) =>
            {
                self.signal(
                    Pair { neighbour: from, source, target },
                    Body::ConditionalCancel(CAUSE),
                )?;
            }
            Note::Signal { pdu } => take_signal(controller, from, pdu.message()?)?,
            Note::Check { .. } | Note::Unknown => {}
        }
        Ok(None)
    }

    /// Gives the pair if it cannot take them.
    fn take_tunnels(
        &self,
        controller: &mut Controller,
        from: IpAddr,
        message: Message,
        uplinks: &[Uplink],
    ) -> Attempt<Option<Pair>> {
        let (Some(pair), Body::Acknowledge(tunnels)) =
            (Pair::new(from, message.ue_ids), message.body)
        else {
            return Err(Error::Invalid(format!("an admission has a {}", message.name)).into());
        };
        match contexts::find(controller, pair.source)? {
            Some((_, ue)) if Pair::of(&ue, Role::Source) == Some(pair) => Ok(None),
            Some((context, ue))
                if let Ok(input) = source::accept(&self.site, &ue, pair, tunnels, uplinks) =>
            {
                controller.submit(context, &input).map(|_| None)
            }
            _ => Ok(Some(pair)),
        }
    }

    /// Does and tells what the present state of a context calls for, also if it has gone.
    pub(crate) fn follow(&mut self, controller: &mut Controller, id: u32) -> Attempt<()> {
        match contexts::find(controller, id)? {
            Some((context, ue)) => {
                self.search(controller, context, &ue)?;
                if Pair::of(&ue, Role::Source).is_some() && source::is_leaving(&ue) {
                    controller.freeze(context)?;
                }
            }
            None => _ = self.searches.remove(&id),
        }
        let ue = contexts::find(controller, id)?.map(|(_, ue)| ue);
        self.follow_outgoing(id, ue.as_ref())?;
        self.follow_incoming(id, ue.as_ref())
    }

    /// Asks for the source of a new context, and admits the one that is found.
    fn search(&mut self, controller: &mut Controller, context: Id, ue: &Ue) -> Attempt<()> {
        let (Some(own), Some(since)) = (ue.context(), self.since_if_young(controller, ue)) else {
            return Ok(());
        };
        let (id, now) = (own.id, controller.tables().ledger.now());
        let is_paired = Pair::of(ue, Role::Target).is_some();
        let is_arranged = ue
            .handover(Role::Target)
            .is_some_and(|own| own.arranger == Arranger::CuCp && !own.tunnels.is_empty());
        if self.searches.get(&id).is_none_or(|search| search.since != since) {
            let mut search = Search::new(since, now, self.neighbours.clone());
            search.outcome = is_paired.then_some(Outcome::Paired);
            self.searches.insert(id, search);
            let asked = self.up.iter().filter(|_| !is_paired && !is_arranged);
            self.outbox
                .extend(asked.map(|neighbour| (*neighbour, query(controller, id, ue, since))));
        }
        let search = self.searches.get_mut(&id).expect("just seen");
        let outcome = match search.verdict(&self.up, now) {
            _ if is_arranged && search.outcome != Some(Outcome::CuCpForwards) => {
                Outcome::CuCpForwards
            }
            None => return Ok(()),
            Some(Err(outcome)) => outcome,
            Some(Ok(_)) if !target::is_untouched(controller, context, ue) => Outcome::NewUe,
            Some(Ok(offer)) => match offer.admit(&self.site, ue, || controller.new_teid()) {
                Some(input) => {
                    let pair @ Pair { neighbour, .. } = offer.pair;
                    controller.submit(context, &input)?;
                    if let Some(ue) = contexts::get(controller, context) {
                        self.outbox
                            .push((neighbour, target::acknowledge(&self.site, ue, pair, false)?));
                    }
                    self.incoming.insert(id, Known { pair, has_moved: false });
                    announce(controller, id, EventKind::Paired { neighbour });
                    Outcome::Paired
                }
                None => Outcome::NoMatch,
            },
        };
        search.outcome = Some(outcome);
        if outcome != Outcome::Paired {
            announce(controller, id, EventKind::Unpaired { reason: <&str>::from(outcome).into() });
        }
        Ok(())
    }

    fn follow_outgoing(&mut self, id: u32, ue: Option<&Ue>) -> Attempt<()> {
        let now = ue.and_then(|ue| Pair::of(ue, Role::Source));
        let known = self.outgoing.remove(&id);
        if let Some(left) = known.filter(|known| Some(known.pair) != now && !known.has_moved) {
            self.signal(left.pair, Body::Cancel(CAUSE))?;
        }
        let Some((pair, ue)) = now.zip(ue) else { return Ok(()) };
        let (known, status) = (
            known.filter(|known| known.pair == pair),
            ue.outgoing().and_then(|own| own.frozen.as_ref()),
        );
        if known.is_none() {
            self.outbox
                .push((pair.neighbour, Note::Check { source: pair.source, target: pair.target }));
        }
        let statuses =
            status.filter(|_| known.is_none_or(|known| !known.has_moved)).map(e1::statuses_in);
        if let Some(statuses) = statuses.transpose()?.filter(|own| !own.is_empty()) {
            self.signal(pair, Body::StatusTransfer(statuses))?;
        }
        self.outgoing.insert(id, Known { pair, has_moved: status.is_some() });
        Ok(())
    }

    fn follow_incoming(&mut self, id: u32, ue: Option<&Ue>) -> Attempt<()> {
        let now = ue.and_then(|ue| Pair::of(ue, Role::Target));
        let known = self.incoming.remove(&id);
        let is_over = now.is_some() || is_given_up(ue);
        if let Some(left) =
            known.filter(|known| Some(known.pair) != now && !known.has_moved && is_over)
        {
            self.signal(left.pair, Body::ConditionalCancel(CAUSE))?;
        }
        let Some((pair, ue)) = now.zip(ue) else { return Ok(()) };
        let (known, has_moved) = (known.filter(|known| known.pair == pair), !ue.awaits_arrival());
        if known.is_none() && ue.incoming().is_some_and(|own| own.ended.is_empty()) {
            self.outbox.push((pair.neighbour, target::acknowledge(&self.site, ue, pair, true)?));
        }
        if has_moved && known.is_none_or(|known| !known.has_moved) {
            self.signal(pair, Body::Success)?;
        }
        self.incoming.insert(id, Known { pair, has_moved });
        Ok(())
    }

    fn signal(&mut self, pair: Pair, body: Body) -> Attempt<()> {
        self.outbox.push((pair.neighbour, pair.signal(body)?));
        Ok(())
    }
}

/// Acts on an XnAP message, if it is about a pair that this host is in.
fn take_signal(controller: &mut Controller, from: IpAddr, message: Message) -> Attempt<()> {
    let Some(pair) = Pair::new(from, message.ue_ids) else { return Ok(()) };
    let (role, id, input) = match message.body {
        Body::StatusTransfer(statuses) => {
            (Role::Target, pair.target, Input::NeighbourStatus(statuses))
        }
        Body::Cancel(_) => (Role::Target, pair.target, Input::Dissolve),
        Body::Success => (Role::Source, pair.source, Input::Success),
        Body::ConditionalCancel(_) => {
            (Role::Source, pair.source, Input::Cancel(Some(Role::Source)))
        }
        _ => return Ok(()),
    };
    let Some((context, ue)) = contexts::find(controller, id)? else { return Ok(()) };
    // A cancel that has crossed the UE on its way counts for nothing.
    let is_late = match input {
        Input::Cancel(_) => ue.frozen().is_some_and(|own| !own.is_revocable()),
        Input::Dissolve => !ue.is_tentative(),
        _ => false,
    };
    if Pair::of(&ue, role) == Some(pair) && !is_late {
        controller.submit(context, &input)?;
        announce(controller, id, EventKind::Signalled { message: message.name.into() });
    }
    Ok(())
}

/// Whether a target has let a pair go. One that still has a prepared handover has finished it, or its
/// gNB-CU-CP has taken that over.
fn is_given_up(target: Option<&Ue>) -> bool {
    target.is_none_or(|ue| ue.config().prepared.is_none())
}

fn announce(controller: &mut Controller, id: u32, event: EventKind) {
    controller.telemetry().announce(Some(&contexts::name(id)), event);
}

fn query(controller: &Controller, target: u32, ue: &Ue, since: Time) -> Note {
    Note::Query {
        target,
        age: controller.tables().ledger.now() - since,
        uplinks: Uplink::all(ue.config()),
    }
}
