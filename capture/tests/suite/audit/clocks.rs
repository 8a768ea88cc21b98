//! Captures whose clocks differ, where little or nothing shows by how much.

use std::time::Duration;

use baton_capture::audit::{Check, Report, Verdict};
use baton_capture::craft::Link;
use baton_signalling::{Body, Endpoint, Kind, Protocol, context};

use super::faults::Fault;
use super::frames::{Sent, record};
use super::recording::{Layout, Recording};
use super::scene::{Leg, Options, RADIO, Radio, SOURCE, Scene, TARGET};
use super::{check_all, faults, verdict};

fn long(protocol: Protocol) -> Scene {
    Scene::new(protocol, Options { long: true, ..Options::default() })
}

/// The report on the two base stations' captures, of which the target's is `skew` seconds ahead.
fn recorded(sent: &[Sent], layout: Layout, skew: f64) -> Report {
    let recording =
        Recording { layout, skew, wrappings: vec![], link: Link::Ethernet, compression: 0 };
    check_all(&recording.files(sent), &Default::default())
}

#[test]
fn a_du_that_serves_both_nodes_is_on_neithers_clock() {
    let options = Options { long: true, radio: Radio::CipheredF1u, ..Options::default() };
    let mut scene = Scene::new(Protocol::Ngap, options);
    Fault::UnconfirmedStayBehind.spoil(&mut scene);
    // Any endpoint at the DU will do for the one that E1AP gives.
    let at_du = |teid| Some(Endpoint::new(RADIO, teid));
    let context::Body::FromStation(sessions) = &mut scene.notes[1].message.body else {
        unreachable!()
    };
    sessions[0].downlink = at_du(1);
    let mut other = scene.notes[1].clone();
    other.message.ue_ids = baton_signalling::UeIds::pair(Protocol::Ngap, 900, 900);
    scene.notes[1] = long(Protocol::Ngap).notes.remove(1);
    scene.notes.extend([SOURCE, TARGET].map(|from| super::scene::Note { from, ..other.clone() }));
    let report = recorded(&scene.sent(), Layout::Merged, 3.0);
    let mut tunnels = report.handovers[0].tunnels.iter();
    let reports = tunnels.find(|t| t.teid == super::scene::teid(0, Leg::SourceUplink));
    assert!(reports.is_some() && report.handovers[0].lost_packets == Some(12), "{report}");
}
