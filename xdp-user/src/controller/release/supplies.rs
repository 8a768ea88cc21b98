//! Keeping keystream ready for the bearers that are busy, and for no others.

use std::collections::BTreeMap;

use baton_ebpf::count::Count;
use baton_handover::{Direction, MILLISECOND, Time};

use super::lane::Lane;
use super::protection::Protected;
use super::round::Round;
use crate::controller::subject::Subject;
use crate::datapath::{Custody, Stream, Tables};
use crate::host::clock::Busy;

/// A bearer whose COUNT has stood still for this long gives its ring up.
const IDLE: Time = 2000 * MILLISECOND;

/// The keystream of a bearer in one direction.
struct Supply {
    stream: Stream,
    /// The COUNT at the last look, and when that was first seen.
    seen: (Count, Time),
}

impl Supply {
    fn is_idle(&mut self, count: Count, now: Time) -> bool {
        if count != self.seen.0 {
            self.seen = (count, now);
        }
        self.seen.1 + IDLE <= now
    }
}

/// The keystream of a UE, by bearer and direction.
#[derive(Default)]
pub(super) struct Supplies(BTreeMap<(u32, Direction), Supply>);

impl Supplies {
    /// Gives a ring to each that is `lacking` keystream, fills the rings, and frees the idle ones.
    pub(super) fn tend(
        &mut self,
        subject: &Subject,
        lacking: &[(u32, Direction)],
        (all, custody): (&[Lane], &mut Custody),
        protected: &Protected,
        Tables { lanes, bearers, vault, keystream, .. }: &mut Tables,
        round: &mut Round,
    ) -> Result<(), Busy> {
        let (Some(ue), now) = (subject.ue(), round.now) else { return Ok(()) };
        let others = self.0.keys().filter(|own| !lacking.contains(own));
        for own @ (id, direction) in Vec::from_iter(others.chain(lacking).copied()) {
            let Some((session, bearer)) = ue.config().bearer(id) else { continue };
            let Some(entity) = vault.entity(ue.config().protection(session), id) else { continue };
            let (index, is_lacking) = (subject.indexes()[&id], lacking.contains(&own));
            let next = || bearers.count(index, direction);
            let is_idle = self.0.get_mut(&own).is_some_and(|supply| supply.is_idle(next(), now));

            let needed = all.iter().filter(|lane| lane.stream() == Some(own)).map(|own| own.index);
            let taken = (is_lacking || is_idle).then(|| lanes.take(custody, needed)).transpose()?;
            let mut supply = self.0.remove(&own);
            match &taken {
                Some(taken) if is_lacking => {
                    if supply.as_ref().is_none_or(|own| own.stream.is_exhausted(next())) {
                        let earlier = supply.map(|own| own.stream);
                        let stream = keystream.open(taken, (index, direction), next(), earlier);
                        supply = stream.map(|stream| Supply { stream, seen: (next(), now) });
                    }
                    if direction == Direction::Ul {
                        keystream.set_sender(taken, index, protected.sender(bearer));
                    }
                }
                Some(taken) => {
                    supply.take().into_iter().for_each(|idle| keystream.close(taken, idle.stream))
                }
                None => {}
            }
            if let Some(mut supply) = supply {
                keystream.fill(&mut supply.stream, &entity, next(), taken.as_ref());
                round.wake_at(supply.seen.1 + IDLE);
                self.0.insert(own, supply);
            }
        }
        Ok(())
    }

    /// Frees the keystream of some bearers, whose lanes are taken.
    pub(super) fn close(&mut self, tables: &mut Tables, is_meant: impl Fn(u32) -> bool) {
        let closed = self.0.extract_if(.., |(id, _), _| is_meant(*id));
        closed.for_each(|(_, own)| tables.keystream.close(&tables.lanes.take_now([]), own.stream));
    }
}
