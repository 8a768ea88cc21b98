//! Keeping keystream ready for the bearers that are busy, and for no others.

use baton_ebpf::count::Count;
use baton_handover::{Direction, MILLISECOND, Time};

use super::queues::{Queues, Supply};
use super::round::Round;
use crate::controller::subject::Subject;
use crate::datapath::Tables;
use crate::host::clock::Busy;

/// A bearer whose COUNT has stood still for this long gives its ring up.
const IDLE: Time = 2000 * MILLISECOND;

/// Gives a ring to each bearer that has lacked keystream, fills the rings, and frees the idle ones.
pub(crate) fn tend(
    subject: &Subject,
    queues: &mut Queues,
    tables: &mut Tables,
    round: &mut Round,
) -> Result<(), Busy> {
    // While packets wait, the kernel has no use for any.
    let ciphered = std::mem::take(&mut round.ciphered).into_iter();
    let lacking = Vec::from_iter(ciphered.filter(|(id, way)| queues.held(*way, *id) == 0));
    let others = queues.supplies.keys().filter(|own| !lacking.contains(own));
    for own in Vec::from_iter(others.chain(&lacking).copied()) {
        tend_one(subject, own, lacking.contains(&own), queues, tables, round)?;
    }
    Ok(())
}

fn tend_one(
    subject: &Subject,
    own @ (id, direction): (u32, Direction),
    is_lacking: bool,
    queues: &mut Queues,
    Tables { lanes, bearers, vault, keystream, .. }: &mut Tables,
    round: &mut Round,
) -> Result<(), Busy> {
    let config = subject.ue().map(|ue| ue.config());
    let protection = config.and_then(|config| Some(config.protection(config.bearer(id)?.0)));
    let Some(entity) = protection.and_then(|own| vault.entity(own, id)) else { return Ok(()) };
    let (index, now) = (subject.indexes()[&id], round.now);
    let next = || -> Count { bearers.count(index, direction) };
    let supply = queues.supplies.get_mut(&own);
    let is_idle = supply.is_some_and(|supply| supply.still_since(next(), now) + IDLE <= now);

    let needed = Vec::from_iter(queues.lanes_toward(direction, id).map(|lane| lane.index));
    let taken = (is_lacking || is_idle).then(|| lanes.take(&mut queues.custody, needed));
    let taken = taken.transpose()?;
    let mut stream = queues.supplies.remove(&own).map(|supply| (supply.stream, supply.seen));
    if let Some(taken) = &taken {
        if !is_lacking {
            stream.take().into_iter().for_each(|(idle, _)| keystream.close(taken, idle));
        } else if stream.as_ref().is_none_or(|(stream, _)| stream.is_exhausted(next())) {
            let earlier = stream.take().map(|(stream, _)| stream);
            let opened = keystream.open(taken, (index, direction), next(), earlier);
            stream = opened.map(|stream| (stream, (next(), now)));
        }
    }
    if let Some((mut stream, seen)) = stream {
        keystream.fill(&mut stream, &entity, next(), taken.as_ref());
        round.wake_at(seen.1 + IDLE);
        queues.supplies.insert(own, Supply { stream, seen });
    }
    Ok(())
}
