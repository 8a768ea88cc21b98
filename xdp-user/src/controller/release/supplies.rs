//! Keeping keystream ready for the bearers that are busy, and for no others.

use std::collections::{BTreeMap, BTreeSet};

use baton_handover::{Direction, MILLISECOND, Time};

use super::lane::Lane;
use super::protection::Protected;
use super::round::Round;
use crate::controller::subject::Subject;
use crate::datapath::{Custody, Tables};
use crate::host::clock::Busy;

/// A bearer whose COUNT has stood still for this long gives its ring up.
const IDLE: Time = 2000 * MILLISECOND;

/// The keystream of a UE, by bearer and direction.
#[derive(Default)]
pub(super) struct Supplies {
    /// Those that have a ring, each with the bearer's index.
    rings: BTreeMap<(u32, Direction), u32>,
    /// Those for which the kernel has had none. Their packets may take several steps to leave.
    pub(super) wanted: BTreeSet<(u32, Direction)>,
}

impl Supplies {
    /// Gives a ring to each that is `lacking` keystream, fills the rings, and frees the idle ones.
    pub(super) fn tend(
        &mut self,
        subject: &Subject,
        lacking: &[(u32, Direction)],
        (all, custody): (&[Lane], &mut Custody),
        protected: &Protected,
        Tables { lanes, vault, keystream, .. }: &mut Tables,
        round: &mut Round,
    ) -> Result<(), Busy> {
        let (Some(ue), now) = (subject.ue(), round.now) else { return Ok(()) };
        let others = self.rings.keys().filter(|own| !lacking.contains(own));
        for own @ (id, direction) in Vec::from_iter(others.chain(lacking).copied()) {
            let Some((session, bearer)) = ue.config().bearer(id) else { continue };
            let (index, is_lacking) = (subject.indexes()[&id], lacking.contains(&own));
            let stream = (index, direction);
            let is_idle = keystream.idle_since(stream).is_some_and(|since| since + IDLE <= now);

            let needed = all.iter().filter(|lane| lane.stream() == Some(own)).map(|own| own.index);
            let taken = (is_lacking || is_idle).then(|| lanes.take(custody, needed)).transpose()?;
            match &taken {
                Some(taken) if is_lacking => {
                    keystream.open(taken, stream, (ue.config().protection(session), id));
                    if direction == Direction::Ul {
                        keystream.set_sender(taken, index, protected.sender(bearer));
                    }
                }
                Some(taken) => keystream.close(taken, stream),
                None => {}
            }
            keystream.fill(stream, vault, taken.as_ref());
            if is_lacking {
                self.wanted.remove(&own);
            }
            self.rings.remove(&own);
            if let Some(since) = keystream.idle_since(stream) {
                round.wake_at(since + IDLE);
                self.rings.insert(own, index);
            }
        }
        Ok(())
    }

    /// Frees the keystream of some bearers, whose lanes are taken.
    pub(super) fn close(&mut self, tables: &mut Tables, is_meant: impl Fn(u32) -> bool) {
        self.wanted.retain(|(id, _)| !is_meant(*id));
        let closed = self.rings.extract_if(.., |(id, _), _| is_meant(*id));
        for ((_, direction), index) in closed {
            tables.keystream.close(&tables.lanes.take_now([]), (index, direction));
        }
    }
}
