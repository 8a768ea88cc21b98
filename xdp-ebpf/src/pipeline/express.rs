//! A short cut for the commonest packets: untagged G-PDUs with at most one extension header,
//! whose lane is open and asks for nothing unusual.
//!
//! It takes the same steps as the full path. But with each offset known it needs few bounds
//! checks, and keeps what it reads in registers. At the first doubt it leaves the frame, which it
//! has not changed, to the full path.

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
    maps::{
        Maps,
        counters::{Drop, Outcome},
        lane::Key,
        path::Reach,
        rule::{Action, Form, Options},
        ticks,
    },
    wire::{
        gtpu::Header,
        ip::{self, Datagram},
    },
};

/// The rules that are left to the full path.
const INVOLVED: Options =
    Options::F1U_IN.union(Options::COPY).union(Options::SKIP_RECEIVED).union(Options::PROTECTED);

/// Sends a frame on, or gives `None`.
#[inline(always)]
pub fn process(
    maps: &impl Maps,
    frame: &mut impl Callable,
    state: &mut CpuState,
) -> Option<Verdict> {
    // Each is as long as the longest headers that are read here.
    let start = frame.view::<62>(0)?;
    if ip::is_untagged(start, false) {
        let headers = read(maps, start, false)?;
        follow(maps, frame, state, headers)
    } else {
        let headers = read(maps, frame.view::<82>(0)?, true)?;
        follow(maps, frame, state, headers)
    }
}

#[inline(always)]
fn read(maps: &impl Maps, start: &[u8], ipv6: bool) -> Option<(Datagram, Header, ip::Address)> {
    let datagram = Datagram::plain(start, ipv6)?;
    let udp = datagram.udp(start).filter(|udp| maps.ports().has(udp.destination_port))?;
    let at = usize::from(datagram.transport);
    let limit =
        Some(at + usize::from(udp.length)).filter(|limit| *limit <= datagram.end as usize)?;
    Some((
        datagram,
        Header::common(start, at + ip::UDP_HEADER, limit)?,
        datagram.destination(start)?,
    ))
}

#[inline(always)]
fn follow(
    maps: &impl Maps,
    frame: &mut impl Callable,
    state: &mut CpuState,
    (datagram, header, destination): (Datagram, Header, ip::Address),
) -> Option<Verdict> {
    let settings = maps.settings()?;
    if maps.is_observed(settings) || settings.filter_peers.get() || !maps.is_local(destination) {
        return None;
    }
    let key = header.qfi().map_or(Key::tunnel(header.teid), |qfi| Key::flow(header.teid, qfi));
    let (index, lane) = maps.find_lane(key, settings.lanes.get())?;
    if !frame.reaches(datagram.end as usize) || !lane.enter(key, state.cpu) {
        return None;
    }
    let rule = &*lane.rule.view();
    if rule.has(INVOLVED) {
        return None;
    }
    let mut sdu = Sdu { traffic_class: datagram.traffic_class, ..Sdu::default() };
    sdu.read(frame, &header, rule).ok()?;
    let action = sdu.action(rule, header.has_short_sn()).ok()?;
    if action == Action::Order && sdu.is_sdap_end_marker(rule) {
        return None;
    }
    let (path, mut headers) = (maps.path(rule.path.into())?, Headers::default());
    if path.reach.get() != Reach::Redirect {
        return None;
    }
    let route = &*path.route.view();
    if !headers.fit(route, rule, &mut sdu, action) || route.ipv6 != datagram.ipv6 {
        return None;
    }
    if datagram.ipv6 {
        headers.sdu_sum = emit::derived_sum(frame, &datagram, &sdu)?;
    }
    if sdu.form == Form::F1u && !flow_control::has_room(maps, rule, &sdu) {
        return None;
    }
    // What this refuses it will refuse again, with no harm done meanwhile.
    state.count = tunnel::sequence(maps, &mut sdu, lane, action).ok()?;
    if rule.has(Options::STAMP) {
        lane.seen.set(ticks(maps.coarse_now()));
    }
    if sdu.form == Form::F1u {
        (state.lane, state.sdu, state.headers) = (index, sdu, headers);
        frame.call(Subprogram::Retain, maps, state);
        (sdu, headers) = (state.sdu, state.headers);
    }
    state.counters.received += 1;
    if tunnel::reframe(frame, &headers, route, rule, &sdu).is_none() {
        state.counters.count(Outcome::Dropped(Drop::SendFailed), 0);
        return Some(Verdict::Drop);
    }
    state.counters.count(Outcome::Sent(rule.way), sdu.length());
    state.ifindex = route.ifindex;
    Some(Verdict::Redirect)
}
