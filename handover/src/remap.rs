//! Keeping an uplink flow in order when it moves to another bearer (TS 37.324 5.3.1).
//!
//! The UE ends the flow on its old bearer with an SDAP End-Marker. Until that has come, the flow's
//! data on the new bearer waits.

use crate::config::{Bearer, Session};
use crate::egress::{self, Egress};
use crate::event::EventKind;
use crate::keywords::{Direction, Role};
use crate::state::Remap;
use crate::transition::Transition;
use crate::ue::Ue;

/// Notes that a flow's uplink was on a bearer. If it is on another now, the UE will send an
/// End-Marker on the old one, provided that this has an SDAP header.
pub(crate) fn begin(ue: &mut Ue, session: u32, qfi: u8, from: u32, inherited: bool) {
    let to = ue.config.session(session).and_then(|own| own.bearer_of(Direction::Ul, qfi));
    let marks = ue.config.bearer(from).is_some_and(|(own, old)| own.id == session && old.sdap_ul);
    let Some(to) = to.map(|to| to.id).filter(|to| *to != from && marks) else { return };
    let remap = Remap { session, qfi, from, to, marked: false, inherited };
    if !ue.remaps.contains(&remap) {
        ue.remaps.push(remap);
    }
}

/// Takes the SDAP End-Marker of a flow on a bearer.
pub(crate) fn take_marker(next: &mut Transition<'_>, bearer: u32, qfi: u8) {
    let mut remaps = next.ue.remaps.iter_mut();
    if let Some(remap) = remaps.find(|own| own.from == bearer && own.qfi == qfi && !own.marked) {
        remap.marked = true;
        retire(&mut next.ue);
        next.announce(EventKind::SdapEndMarker { bearer, qfi });
    }
}

/// Forgets the remaps before whose new data nothing more can come. After its marker, that is only
/// what the source forwards through the session's uplink tunnel.
pub(crate) fn retire(ue: &mut Ue) {
    let mut remaps = core::mem::take(&mut ue.remaps);
    remaps.retain(|remap| {
        let tunnel = ue.session_tunnel(Role::Target, Direction::Ul, remap.session);
        !remap.marked || remap.inherited && tunnel.and_then(|own| ue.still_open(own)).is_some()
    });
    ue.remaps = remaps;
}

/// Whether a flow's uplink on a bearer is kept from the core, since an older bearer may have more.
///
/// After the freeze it is kept only if it can be [forwarded](forwarding). Otherwise it goes to the
/// core, since the UE will not send it again.
pub fn holds_back(ue: &Ue, session: &Session, bearer: &Bearer, qfi: u8) -> bool {
    // A flow that left this bearer and came back has old data here, until its first marker.
    let concerns = |own: &&Remap| own.to == bearer.id || own.from == bearer.id && !own.marked;
    let oldest = ue.remaps.iter().filter(|remap| remap.qfi == qfi).find(concerns);
    oldest.is_some_and(|remap| remap.to == bearer.id)
        && (ue.frozen().is_none() || forwarding(ue, session, bearer).is_some())
}

/// TS 38.300 9.2.3.2.3: after the freeze, what is held back goes to the target through the
/// session's uplink tunnel, and waits on there.
pub fn forwarding(ue: &Ue, session: &Session, bearer: &Bearer) -> Option<Egress> {
    let tunnel = ue.frozen().and(ue.session_tunnel(Role::Source, Direction::Ul, session.id))?;
    Some(egress::tunnel(ue, session, bearer, tunnel))
}
