//! Giving the pairing what happens to the links and the UEs, and sending what it has to say.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use baton_handover::EventKind;
use strum::IntoEnumIterator;
use tokio::sync::broadcast::Receiver;
use tokio::sync::mpsc;
use tokio::time::sleep;
use tracing::warn;

use super::channel::Refusal;
use super::connections::{BACKLOG, Happening, Network};
use crate::frontend::e1::{Site, contexts};
use crate::frontend::neighbours::{Note, Outcome, Pairing};
use crate::host::clock;
use crate::model::{Event, LinkKind};
use crate::service::board::Board;
use crate::service::shared::Shared;

/// The two connections of a link.
#[derive(Default)]
struct Link {
    dialled: Option<mpsc::Sender<Note>>,
    accepted: Option<u64>,
}

/// The pairing, with all that it is connected to.
pub(in crate::service) struct Exchange {
    shared: Arc<Shared>,
    board: Arc<Board>,
    events: Receiver<Event>,
    pairing: Pairing,
    links: BTreeMap<IpAddr, Link>,
}

impl Exchange {
    pub(in crate::service) fn new(
        site: Site,
        network: &Network,
        shared: Arc<Shared>,
        board: Arc<Board>,
    ) -> Self {
        network.peers.iter().for_each(|peer| board.add_link(LinkKind::Neighbour, peer));
        board.add_counters(|all| &mut all.pairings, Outcome::iter());
        board.add_counters(|all| &mut all.link_refusals, Refusal::iter());
        let (events, pairing) = (shared.events(), Pairing::new(site, network.peers.clone()));
        Self { shared, board, events, pairing, links: BTreeMap::new() }
    }

    /// Serves until the process ends.
    pub(in crate::service) async fn run(mut self, network: Network) -> io::Result<()> {
        let (sender, mut happenings) = mpsc::channel(BACKLOG);
        network.start(&sender)?;
        self.follow_all();
        loop {
            let now = clock::now();
            let (deadline, due) = self.pairing.deadline(now).unzip();
            let pause = Duration::from_nanos(deadline.unwrap_or_default().saturating_sub(now));
            tokio::select! {
                // An answer that is already here is not late.
                biased;
                Some((peer, happening)) = happenings.recv() => self.take(peer, happening),
                event = self.events.recv() => match event {
                    Ok(event) => self.follow_event(event),
                    Err(_) => self.follow_all(),
                },
                () = sleep(pause), if due.is_some() => self.follow(due),
            }
            self.send();
            tokio::task::yield_now().await;
        }
    }

    fn take(&mut self, peer: IpAddr, happening: Happening) {
        if let Happening::Refused(refusal) = happening {
            return self.board.count(|all| &mut all.link_refusals, refusal.into());
        }
        let link = self.links.entry(peer).or_default();
        let reason = match happening {
            Happening::Received(number, note) if link.accepted == Some(number) => {
                return self.take_note(peer, &note);
            }
            Happening::Dialled(sender) => link.dialled.replace(sender).and(None),
            Happening::Accepted(number) => link.accepted.replace(number).and(None),
            Happening::DialEnded(reason) => {
                link.dialled = None;
                Some(reason)
            }
            Happening::AcceptEnded(number, reason) if link.accepted == Some(number) => {
                // A host that has lost its power takes what is sent to it for many minutes.
                *link = Link::default();
                Some(reason)
            }
            _ => return,
        };
        let state = match (&link.dialled, link.accepted) {
            (Some(_), Some(_)) => Ok(()),
            (Some(_), None) => Err("it has not connected to this host".into()),
            (None, _) => Err(reason.unwrap_or_else(|| "this host has not connected to it".into())),
        };
        let concerned = self
            .shared
            .with(|controller, _| self.pairing.set_link(controller, peer, state.is_ok()));
        self.follow(concerned);
        self.board.set_link(peer, state);
    }

    fn take_note(&mut self, peer: IpAddr, note: &Note) {
        match self.shared.request(|controller, _| self.pairing.take(controller, peer, note)) {
            Ok(concerned) => self.follow(concerned),
            Err(error) => warn!("a note of {peer} cannot be acted on: {error}"),
        }
    }

    fn follow_event(&mut self, Event { ue, kind, .. }: Event) {
        match &kind {
            EventKind::Paired { .. } => {
                self.board.count(|all| &mut all.pairings, Outcome::Paired.into())
            }
            EventKind::Unpaired { reason } => self.board.count(|all| &mut all.pairings, reason),
            _ => {}
        }
        self.follow(ue.as_deref().and_then(contexts::id_of));
    }

    fn follow_all(&mut self) {
        self.follow(self.shared.with(|controller, _| self.pairing.concerned(controller)));
    }

    fn follow(&mut self, ids: impl IntoIterator<Item = u32>) {
        for id in ids {
            if let Err(error) =
                self.shared.request(|controller, _| self.pairing.follow(controller, id))
            {
                warn!(ue = contexts::name(id), "it cannot be paired: {error}");
                self.pairing.give_up(id);
            }
        }
    }

    /// A neighbour that has fallen too far behind is dialled anew, and then told all again.
    fn send(&mut self) {
        for (peer, note) in self.pairing.take_notes() {
            if let Some(link) = self.links.get_mut(&peer) {
                link.dialled = link.dialled.take().filter(|sender| sender.try_send(note).is_ok());
            }
        }
    }
}
