//! A key and a COUNT protect one SDU only (TS 33.501 6.9.4.1, TS 38.323 5.8 and 5.9).
//!
//! Within a bearer's life its COUNT only rises. Whatever starts it again *spends* the UE's keys for
//! that DRB id, and the bearer is refused until it has others.

use alloc::vec::Vec;
use core::net::IpAddr;

use baton_ebpf::count::{Count, Sn};
use baton_ebpf::maps::rule::Options;

use crate::config::{Bearer, Protection, Session};
use crate::effect::Effect;
use crate::error::{Error, Result};
use crate::keywords::Direction;
use crate::state::{Former, OldDu};
use crate::time::{MILLISECOND, Time};
use crate::transition::Transition;
use crate::ue::Ue;

/// How long before a change of DU its uplink may come from the new one, and after it from the old.
pub const CHANGE_OF_DU: Time = 500 * MILLISECOND;
/// How many keys of a UE are remembered.
const REMEMBERED: usize = 16;

/// What the rule of a lane has for the PDUs of a session's bearer.
pub(crate) fn options(
    ue: &Ue,
    session: &Session,
    bearer: &Bearer,
    direction: Direction,
) -> Options {
    let protection = ue.config.protection(session);
    let has_old_du = direction == Direction::Ul && old_du(ue, bearer.id).is_some();
    match protection.ciphering {
        _ if protection.integrity.is_some() || has_old_du => Options::GUARD,
        Some(_) => Options::CIPHER,
        None => Options::empty(),
    }
}

fn old_du(ue: &Ue, bearer: u32) -> Option<(&Former, &OldDu)> {
    let former = ue.keyring.as_ref()?.former.as_ref()?;
    former.dus.iter().find(|du| du.bearer == bearer).map(|du| (former, du))
}

fn address(bearer: &Bearer) -> Option<IpAddr> {
    bearer.radio.endpoint.remote.map(|du| du.address)
}

/// The address of a bearer's DU, if it has just taken the place of another.
pub fn new_du(ue: &Ue, bearer: u32) -> Option<IpAddr> {
    old_du(ue, bearer).and_then(|_| address(ue.config.bearer(bearer)?.1))
}

/// Who has sent a bearer's uplink PDU, which decides its keys.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sender {
    /// Its DU, or anyone while it has none.
    Du,
    /// The DU that it has just had. TS 38.323 5.1.2: what that still delivers has the protection from
    /// before, unless the COUNTs have started again and it is of no use.
    OldDu(Option<Protection>),
    /// Perhaps its next DU, which may have the UE before the new keys are told.
    Unknown,
}

/// Who sends a bearer's uplink from an address.
pub fn sender(ue: &Ue, bearer: u32, from: IpAddr) -> Sender {
    let Some((session, own)) = ue.config.bearer(bearer) else { return Sender::Unknown };
    match old_du(ue, bearer).filter(|(_, du)| du.address == from) {
        _ if address(own) == Some(from) => Sender::Du,
        Some((former, du)) => {
            Sender::OldDu((!du.has_restarted).then(|| former.protection.without(session.exempt)))
        }
        None => address(own).map_or(Sender::Du, |_| Sender::Unknown),
    }
}

/// The COUNT under which a forwarded SDU may be protected, if any: one that this host neither has
/// given nor will. `marked` is the COUNT that its SN stands for on its tunnel.
pub fn forwarded_count(ue: &Ue, bearer: &Bearer, sn: Sn, marked: Count) -> Option<Count> {
    let (known, bits) = (ue.incoming_bearer(bearer.id)?, bearer.sn_length(Direction::Dl));
    let count = match (known.first, known.numbers_from) {
        (Some(_), _) => marked,
        (None, own) => Count(own?).nearest(sn, bits),
    };
    // An NR COUNT does not wrap, so these compare as integers.
    let unused = known.unused_from.unwrap_or(0)..known.numbers_from.unwrap_or(u32::MAX);
    unused.contains(&count.0).then_some(count)
}

/// If a bearer is protected: the lowest COUNT from which it can number, whatever a status says.
pub(crate) fn first_unused(
    next: &Transition<'_>,
    session: &Session,
    bearer: &Bearer,
) -> Option<u32> {
    let (ue, own) = (next.before, &next.snapshot[&bearer.id]);
    let known = ue.incoming_bearer(bearer.id);
    let copies = known.and_then(|known| known.first).map(|_| own.mark.0.plus(1).0);
    let running = (!ue.awaits_status(bearer)).then_some(own.downlink.0);
    let used = [copies, running, known.and_then(|known| known.unused_from)].into_iter().max();
    ue.config.protection(session).is_some().then(|| used.flatten().unwrap_or(0))
}

/// Whether a bearer may have protected an SDU by the time of an input.
fn has_numbered(next: &Transition<'_>, bearer: &Bearer) -> bool {
    let has_copies = next.before.incoming_bearer(bearer.id).is_some_and(|own| own.first.is_some());
    next.snapshot[&bearer.id].downlink.0 != bearer.dl_count || has_copies
}

/// Notes that a bearer's COUNTs will be given again, and so never under the keys that it has had.
pub(crate) fn spend(next: &mut Transition<'_>, id: u32) {
    let is_used = next.before.config.bearer(id).is_some_and(|(_, own)| has_numbered(next, own));
    // Keys that came while it was halted have not been used.
    if is_used && !next.before.restarting.contains(&id) {
        let keys = next.ue.keyring.iter_mut().flat_map(|keyring| &mut keyring.spent);
        keys.for_each(|(_, bearers)| *bearers |= 1 << id);
    }
}

/// Whether a DRB id can have a protection, given the keys that a UE has spent.
pub fn allows(ue: &Ue, bearer: u32, protection: Protection) -> bool {
    let mut spent = ue.keyring.iter().flat_map(|keyring| &keyring.spent);
    !spent.any(|(key, ids)| ids >> bearer & 1 != 0 && protection.keys().any(|own| own == *key))
}

/// Follows a change of the UE's bearers, keys or handover, and refuses one that would use a COUNT
/// again.
pub(crate) fn follow(next: &mut Transition<'_>) -> Result<()> {
    let (before, mut dus) = (next.before, Vec::new());
    for (session, old) in before.config.bearers() {
        let Some((own, new)) = next.ue.config.bearer(old.id) else {
            spend(next, old.id);
            continue;
        };
        let (was, is) = (before.config.protection(session), next.ue.config.protection(own));
        let is_fresh = is.keys().all(|key| was.keys().all(|old| old != key));
        let has_restarted = next.ue.restarting.contains(&old.id);
        if (was.is_some() || is.is_some()) && address(new) != address(old) {
            dus.extend(address(old).map(|address| OldDu {
                bearer: old.id,
                address,
                has_restarted,
            }));
        }
        if next.ue.awaits_status(new) && has_numbered(next, old) {
            match is.is_some() {
                true => await_status(next, old, is_fresh)?,
                false => spend(next, old.id),
            }
        }
        // A bearer's first COUNT is what shows that it has used any.
        if was.is_some() && has_numbered(next, old) {
            let bearers = next.ue.config.sessions.iter_mut().flat_map(|own| &mut own.bearers);
            bearers.filter(|own| own.id == old.id).for_each(|own| own.dl_count = old.dl_count);
        }
    }
    let keys = Vec::from_iter(next.ue.keys());
    if !(keys.is_empty() && dus.is_empty()) {
        let keyring = next.ue.keyring.get_or_insert_default();
        let new = keys.into_iter().filter(|key| keyring.spent.iter().all(|(own, _)| own != key));
        keyring.spent.extend(Vec::from_iter(new.map(|key| (key, 0))));
        keyring.spent.drain(..keyring.spent.len().saturating_sub(REMEMBERED));
        if !dus.is_empty() {
            let protection = before.config.security.as_deref().copied().unwrap_or_default();
            // The bearers of one change of key may be given their tunnels one by one.
            let earlier =
                keyring.former.take().filter(|_| before.config.security == next.ue.config.security);
            let former = earlier.unwrap_or(Former { protection, until: next.now, dus: Vec::new() });
            let former = keyring.former.insert(former);
            former.dus.extend(dus);
        }
    }
    let ue = &next.ue;
    let mut served = ue.config.bearers().filter(|_| !ue.is_suspended());
    match served.find(|(session, own)| !allows(ue, own.id, ue.config.protection(session))) {
        Some((_, bearer)) => Err(Error::field(
            "security",
            format_args!("bearer {} would use its COUNTs again; give it new keys", bearer.id),
        )),
        None => Ok(()),
    }
}

/// A status may set the COUNT of a bearer back that has been running. Under the same keys it does
/// not get below where it was.
fn await_status(next: &mut Transition<'_>, bearer: &Bearer, has_new_keys: bool) -> Result<()> {
    if has_new_keys {
        spend(next, bearer.id);
        next.effects.push(Effect::Forget(bearer.id));
    }
    let used = (!has_new_keys).then_some(next.snapshot[&bearer.id].downlink.0);
    if has_new_keys || !next.before.awaits_status(bearer) {
        next.ue.target_mut()?.bearer_mut(bearer.id).unused_from = used;
    }
    Ok(())
}
