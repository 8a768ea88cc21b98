//! The link between the two nodes. It breaks with either controller, and loses what is on it.

use std::collections::VecDeque;

use baton_handover::{MILLISECOND, Time};

use crate::frontend::e1::{Site, contexts};
use crate::frontend::neighbours::{Note, Pairing};
use crate::simulation::narrate;
use crate::simulation::network::{FarEnds, Network, SIDES};
use crate::simulation::scenario::Side;

/// One end of the link.
struct End {
    pairing: Pairing,
    /// The deaths of its node before its controller.
    deaths: u32,
    /// The contexts that it has yet to follow.
    due: Vec<u32>,
    /// The notes on their way to it, each with its time of arrival.
    inbox: VecDeque<(Time, Note)>,
}

pub(super) struct Link {
    sites: [Site; 2],
    ends: [End; 2],
    /// While it is down: when it can come up.
    down_until: Option<Time>,
    /// Whether no note arrives for now.
    pub(super) is_slow: bool,
}

impl End {
    fn new(sites: &[Site; 2], side: Side, deaths: u32) -> Self {
        let pairing = Pairing::new(sites[side as usize].clone(), [side.other().address()].into());
        Self { pairing, deaths, due: Vec::new(), inbox: VecDeque::new() }
    }
}

impl Link {
    pub(super) fn new(sites: [Site; 2]) -> Self {
        Self {
            ends: SIDES.map(|side| End::new(&sites, side, 0)),
            sites,
            down_until: Some(0),
            is_slow: false,
        }
    }

    /// Lets both ends do all that is due.
    pub(super) fn tend(&mut self, world: &mut impl FarEnds) {
        for side in SIDES {
            self.follow_controllers(world.network());
            if world.network().nodes[side as usize].is_alive() {
                self.serve(world, side);
            }
        }
    }

    fn follow_controllers(&mut self, network: &mut Network) {
        let (now, was_up) = (network.clock.now(), self.down_until.is_none());
        for side in SIDES {
            let deaths = network.nodes[side as usize].deaths;
            if self.ends[side as usize].deaths != deaths {
                self.ends[side as usize] = End::new(&self.sites, side, deaths);
                self.down_until = Some(now + network.rng.u64(..5 * MILLISECOND));
            }
        }
        let are_alive = network.nodes.iter().all(|node| node.is_alive());
        self.down_until = self.down_until.filter(|until| now < *until || !are_alive);
        let is_up = self.down_until.is_none();
        for side in SIDES.into_iter().filter(|_| is_up != was_up) {
            let (end, peer) = (&mut self.ends[side as usize], side.other().address());
            end.inbox.clear();
            let controller = network.nodes[side as usize].controller();
            end.due.extend(
                controller.into_iter().flat_map(|own| end.pairing.set_link(own, peer, is_up)),
            );
        }
    }

    /// Gives one end its notes and events, unless its controller dies meanwhile.
    fn serve(&mut self, world: &mut impl FarEnds, side: Side) -> Option<()> {
        let (end, peer, now) =
            (&mut self.ends[side as usize], side.other().address(), world.network().clock.now());
        while let Some((_, note)) =
            end.inbox.pop_front_if(|(time, _)| *time <= now && !self.is_slow)
        {
            narrate(format_args!("{peer} tells {note:?}"));
            end.due.extend(world.attempt(side, |own| end.pairing.take(own, peer, &note))?.unwrap());
        }
        let changed = std::mem::take(&mut world.network().nodes[side as usize].changed);
        end.due.extend(changed.iter().filter_map(|name| contexts::id_of(name)));
        end.due
            .extend(end.pairing.deadline(now).filter(|(time, _)| *time <= now).map(|(_, id)| id));
        end.due.dedup();
        for id in std::mem::take(&mut end.due) {
            world.attempt(side, |own| end.pairing.follow(own, id))?.unwrap();
        }
        let notes = end.pairing.take_notes().into_iter().filter(|_| self.down_until.is_none());
        let arrival = now + world.network().rng.u64(..2 * MILLISECOND);
        self.ends[side.other() as usize].inbox.extend(notes.map(|(_, note)| (arrival, note)));
        Some(())
    }
}
