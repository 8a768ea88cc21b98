//! On one interface, two stations' captures of their X2 or Xn repeat each message after a steady
//! lag. That tells how far their clocks differ, and other signs must tell whose is ahead.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use super::call_flow::CallFlow;
use super::copies::Copies;
use super::differences::{Differences, around, group, ordered, usual};
use super::joining::leeway;
use super::signal::Side;
use crate::audit::time::Offset;

/// Lags that differ by less show nothing of the way between the stations.
const LEAST_WAY: Duration = Duration::from_micros(10);
/// An End Marker may be this much behind the answer to the path switch.
const MARKER_LAG: Duration = Duration::from_millis(1);

/// When an End Marker was captured, and where it went.
pub(super) type Marker = (Duration, IpAddr);

/// A half whose messages are all repeated.
pub(super) struct Echo {
    pub half: usize,
    pub lag: Offset,
    /// The way adds to the lag of the messages to the station that is ahead, and takes from others.
    is_target_ahead: Option<bool>,
}

pub(super) fn find(halves: &[CallFlow<'_>], copies: &[Copies]) -> Vec<Echo> {
    let on_one_view = copies.iter().filter(|copy| copy.first.view == copy.second.view);
    let lags =
        HashMap::<_, _>::from_iter(on_one_view.map(|copy| (copy.first.at.frame, copy.lag())));
    let direct = halves.iter().enumerate().filter(|(_, half)| !half.protocol.via_core());
    let echoes = direct.filter_map(|(index, half)| {
        let (mut there, mut back) = (Vec::new(), Vec::new());
        for (_, signal) in &half.steps {
            let way = if signal.is_from_station() { &mut there } else { &mut back };
            way.push(*lags.get(&signal.at.frame)?);
        }
        let exceed = |these: &[Offset], those: &[Offset]| {
            let bounds = these.iter().min().zip(those.iter().max());
            bounds.is_some_and(|(&least, &most)| least - most >= LEAST_WAY.into())
        };
        let is_target_ahead = either(exceed(&there, &back), exceed(&back, &there));
        Some(Echo { half: index, lag: usual([there, back].concat())?, is_target_ahead })
    });
    echoes.filter(|echo| echo.lag != Offset::ZERO).collect()
}

/// The answer, if the signs are for only one.
fn either(yes: bool, no: bool) -> Option<bool> {
    (yes != no).then_some(yes)
}

/// The differences that the capture tells, and those that are guessed. The path switch, which only
/// the target has, often fits only one of the two. The `markers` are in order of time.
pub(super) fn differences(
    halves: &[CallFlow<'_>],
    echoes: &[Echo],
    markers: &[Marker],
) -> (Differences<IpAddr>, Differences<IpAddr>) {
    let switches = (0..halves.len()).filter(|&n| halves[n].opening().0 == Side::Switch);
    let switches = group(switches, |&switch| halves[switch].old_core_id());
    let (mut told, mut guessed) = (Differences::new(), Differences::new());
    for &Echo { half, lag, is_target_ahead } in echoes {
        let direct = &halves[half];
        let Some((source, target)) = direct.source().zip(direct.target()) else { continue };
        let alike = direct.old_core_id().and_then(|id| switches.get(&id));
        let mut candidates = alike.into_iter().flat_map(|list| around(list, half));
        let found = candidates.find_map(|&switch| {
            let (switch, release) = (&halves[switch], direct.release());
            let (range, _) = leeway(direct, switch)?;
            // The direct half has the stamps of the clock that is behind.
            let fits = |is_ahead| range.contains(&if is_ahead { -lag } else { Offset::ZERO });
            let seems_ahead = match release {
                Some(release) => switch.end() > release.at,
                None => switch.start().since(direct.end()) > lag.size(),
            };
            let is_open = fits(true) && fits(false) && !(seems_ahead && release.is_some());
            let by_marker =
                || either(has_marker(switch, -lag, markers), has_marker(switch, lag, markers));
            let known =
                if is_open { is_target_ahead.or_else(by_marker) } else { Some(seems_ahead) };
            let is_ahead = known.unwrap_or(seems_ahead);
            let station = switch.target().filter(|&station| station != source)?;
            fits(is_ahead).then_some((station, if is_ahead { -lag } else { lag }, known.is_some()))
        });
        if let Some((station, offset, is_known)) = found {
            let differences = if is_known { &mut told } else { &mut guessed };
            differences
                .extend([target, station].map(|node| ordered(source.ip(), node.ip(), offset)));
        }
    }
    (told, guessed)
}

/// Whether an old path ends during a path switch whose times are moved by `offset`.
fn has_marker(switch: &CallFlow<'_>, offset: Offset, markers: &[Marker]) -> bool {
    let [from, to] = [switch.start(), switch.end()].map(|at| offset.applied_to(at.time));
    let new = switch.opening().1.sessions().iter().filter_map(|session| session.downlink);
    let at_target = Vec::from_iter(new.flat_map(|endpoint| endpoint.addresses()));
    let later = markers[markers.partition_point(|marker| marker.0 < from)..].iter();
    let mut during = later.take_while(|marker| marker.0 <= to + MARKER_LAG);
    during.any(|marker| !at_target.contains(&marker.1))
}
