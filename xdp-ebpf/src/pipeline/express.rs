//! A short cut for the commonest packets: untagged G-PDUs with at most one extension header,
//! whose lane is open and asks for nothing unusual.
//!
//! It takes the steps of the full path, with the same code. But it branches early on what decides
//! the headers, so that in each branch the compiler knows the offsets and drops most tests. At
//! the first doubt it leaves the frame, which it has not changed, to the full path.

use super::{
    cpu_state::CpuState,
    emit::{self, Headers},
    flow_control,
    sdu::Sdu,
    subprogram::{Callable, Subprogram},
    tunnel,
    verdict::Verdict,
};
use crate::{
    frame::{Frame, Writable},
    maps::{
        Maps,
        counters::{Drop, Outcome},
        lane::{Key, Lane},
        path::{Reach, Route},
        rule::{
            Action::{self, KeepSn, Number, Order, Pass},
            Form::{self, Downlink, F1u, Uplink, Verbatim},
            Options, Rule,
        },
        ticks,
    },
    wire::{
        gtpu::{Header, extension, message},
        ip::{self, Datagram, ETHERNET_HEADER},
    },
};

/// The rules that are left to the full path.
const INVOLVED: Options = Options::F1U_IN
    .union(Options::CHECK_SDAP)
    .union(Options::COPY)
    .union(Options::SKIP_RECEIVED)
    .union(Options::REMAPPING)
    .union(Options::PROTECTED);

/// Sends a frame with this version of IP on, or gives `None`. Only a G-PDU asks for the `state`.
#[inline(always)]
pub fn process<'s, const IPV6: bool>(
    maps: &impl Maps,
    frame: &mut impl Callable,
    state: impl FnOnce() -> Option<&'s mut CpuState>,
) -> Option<Verdict> {
    let (head, start) = (head::<IPV6>(frame)?, ip::plain_length(IPV6));
    let datagram = Datagram::plain(head, IPV6)?;
    let (udp, header, end) = (datagram.udp(head)?, Header::mandatory(head, start), datagram.end);
    require(maps.has_port(udp.destination_port))?;
    require(header.message == message::G_PDU && u32::from(header.end) == end)?;
    require(u32::from(datagram.transport) + u32::from(udp.length) == end)?;
    require(frame.first_length() == end as usize)?;

    // A lookup takes most registers, so what is needed after one is read from the frame again.
    let state = state()?;
    require(maps.is_local(datagram.destination(head)?))?;
    let settings = maps.settings()?;
    require(!maps.is_observed(settings) && !settings.filter_peers.get())?;
    let header = Header::mandatory(head, start);
    let key = match header.with_only(head, extension::PDU_SESSION) {
        Some(header) => Key::flow(header.teid, header.qfi()?),
        None => Key::tunnel(header.teid),
    };
    let lane;
    (state.lane, lane) = maps.find_lane(key, settings.lanes.get())?;
    // What only the controller can send does not enter, since that costs a fence.
    require(!lane.rule.view().has(Options::GUARD) && lane.enter(key, state.cpu))?;
    let path = maps.path(lane.rule.view().path.into())?;
    require(path.reach.get() == Reach::Redirect)?;
    let route = &*path.route.view();
    require(usize::from(route.link_length) == ETHERNET_HEADER && route.ipv6 == IPV6)?;
    Passage::<_, _, IPV6> { maps, frame, state, lane, route }.choose()
}

#[inline(always)]
fn require(holds: bool) -> Option<()> {
    holds.then_some(())
}

/// The start of a frame, if it is so long that under any new headers it still has [`ROOM`] octets.
#[inline(always)]
fn head<const IPV6: bool>(frame: &impl Frame) -> Option<&[u8]> {
    Some(if IPV6 { frame.view::<100>(0)? } else { frame.view::<80>(0)? })
}

/// Longer frames are left to the full path.
const LONGEST: usize = 1 << 14;
/// The length of the longest headers that are written here over IPv4.
const ROOM: usize = 66;

/// A frame that has passed its lane's gate.
struct Passage<'a, M, F, const IPV6: bool> {
    maps: &'a M,
    frame: &'a mut F,
    state: &'a mut CpuState,
    lane: &'a Lane,
    route: &'a Route,
}

impl<M: Maps, F: Callable, const IPV6: bool> Passage<'_, M, F, IPV6> {
    /// Has a branch for each header. Over IPv6 each would have its own long code for the checksum,
    /// so there all share one.
    #[inline(always)]
    fn choose(self) -> Option<Verdict> {
        let head = head::<IPV6>(self.frame)?;
        let header = Header::mandatory(head, ip::plain_length(IPV6));
        // The compiler has forgotten what it knew of the length.
        require((head.len()..LONGEST).contains(&header.end.into()))?;
        if IPV6 {
            require(!self.lane.rule.view().has(INVOLVED))?;
            let header = header.common(head)?;
            self.send(&header, None)
        } else if let Some(header) = header.with_only(head, extension::PDU_SESSION) {
            self.without_sn(&header)
        } else if let Some(header) = header.with_only(head, extension::LONG_PDCP) {
            self.with_sn(&header)
        } else if let Some(header) = header.with_only(head, extension::PDCP) {
            self.with_sn(&header)
        } else {
            require(header.is_bare())?;
            self.without_sn(&header)
        }
    }

    /// Has a branch for each common action and form.
    #[inline(always)]
    fn without_sn(self, header: &Header) -> Option<Verdict> {
        let rule = &*self.lane.rule.view();
        require(!rule.has(INVOLVED | Options::SDAP_IN))?;
        match (rule.without_sn, rule.form) {
            (Number, Form::Sdu) => self.send(header, Some((Number, Form::Sdu))),
            (Pass, Form::Sdu) => self.send(header, Some((Pass, Form::Sdu))),
            (Number, F1u) => self.send(header, Some((Number, F1u))),
            (Pass, Downlink | Verbatim) => self.send(header, Some((Pass, Verbatim))),
            _ => None,
        }
    }

    /// The same for an SDU that has an SN.
    #[inline(always)]
    fn with_sn(self, header: &Header) -> Option<Verdict> {
        let rule = &*self.lane.rule.view();
        require(!rule.has(INVOLVED | Options::CHECK_FLOW))?;
        match (rule.with_sn, rule.form) {
            (Order, Uplink) => self.send(header, Some((Order, Uplink))),
            (Order, Form::Sdu) => self.send(header, Some((Order, Form::Sdu))),
            (KeepSn, Form::Sdu) => self.send(header, Some((KeepSn, Form::Sdu))),
            (Pass, Verbatim) => self.send(header, Some((Pass, Verbatim))),
            _ => None,
        }
    }

    /// Sends the frame on, unless it turns out to need another action and form than its `branch`.
    #[inline(always)]
    fn send(self, header: &Header, branch: Option<(Action, Form)>) -> Option<Verdict> {
        let Self { maps, frame, state, lane, route } = self;
        let (rule, head) = (&*lane.rule.view(), head::<IPV6>(frame)?);
        let traffic_class = ip::traffic_class(*head.view(ETHERNET_HEADER)?, IPV6);
        let (mut sdu, mut headers) = (Sdu { traffic_class, ..Sdu::default() }, Headers::default());
        sdu.read(head, header, rule).ok()?;
        let found = (sdu.action(rule, header.has_short_sn()).ok()?, sdu.form);
        let (action, form) = branch.unwrap_or(found);
        require(found == (action, form))?;
        require(action != Order || !sdu.is_sdap_end_marker(rule))?;
        sdu.form = form;
        require(headers.fit((route.mtu, IPV6), rule, &mut sdu, action))?;
        if IPV6 {
            headers.sdu_sum = emit::derived_sum(frame, &Datagram::plain(head, IPV6)?, &sdu)?;
        }
        // Retention would be one call too deep for the stack over IPv6.
        require(form != F1u || !IPV6 && flow_control::has_room(maps, rule, &sdu))?;
        // What this refuses it will refuse again, with no harm done meanwhile.
        let count = tunnel::sequence(maps, &mut sdu, lane, action).ok()?;
        if rule.has(Options::STAMP) {
            lane.seen.set(ticks(maps.coarse_now()));
        }
        if form == F1u && !IPV6 {
            (state.sdu, state.headers, state.count) = (sdu, headers, count);
            frame.call(Subprogram::Retain, maps, state);
            (sdu, headers) = (Sdu { form, pdu_set_length: 0, ..state.sdu }, state.headers);
        }
        state.counters.received += 1;
        let written = match IPV6 {
            true => tunnel::reframe(frame, &headers, route, rule, &sdu),
            false => reframe(frame, &headers, route, rule, &sdu),
        };
        if written.is_none() {
            state.counters.count(Outcome::Dropped(Drop::SendFailed), 0);
            return Some(Verdict::Drop);
        }
        state.counters.count(Outcome::Sent(rule.way), sdu.length());
        Some(Verdict::Redirect(route.ifindex))
    }
}

/// [`tunnel::reframe`] for plain IPv4, with one test of bounds for nearly all that it writes.
#[inline(always)]
fn reframe(
    frame: &mut impl Callable,
    headers: &Headers,
    route: &Route,
    rule: &Rule,
    sdu: &Sdu,
) -> Option<()> {
    let start = ip::plain_length(false);
    frame.move_start(sdu.start.into(), start + usize::from(headers.tunnel_length))?;
    let room = &mut frame.view_mut::<ROOM>(0)?[..];
    // In one piece, this would be a call of `memmove`.
    room.put(0, *route.link.view::<8>(0)?)?;
    room.put(8, *route.link.view::<8>(8)?)?;
    headers.write_tunnel(room, start, rule, sdu)?;
    headers.write_transport(room, (ETHERNET_HEADER, false), route, rule, sdu)?;
    headers.write_sdap(frame, start, rule, sdu)
}
