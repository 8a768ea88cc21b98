//! Following a UE through time, where the capture has little but the path switches.

use std::net::Ipv4Addr;

use baton_capture::audit::{Check, Path, Report, Verdict};
use baton_signalling::{
    Bearer, Body, Endpoint, Message, Protocol, Resources, Session, UeIds, context,
};

use super::scene::{BEARER, CORE, Leg, Note, Options, SOURCE, Scene, Signal, TARGET};
use super::{assert_faults, check, faults, verdict};

/// What a core sees of idle UEs that move by X2 or Xn.
struct Core(Scene);

impl Core {
    fn new(protocol: Protocol) -> Self {
        let mut scene = Scene::plain(protocol);
        (scene.signals, scene.packets) = Default::default();
        Self(scene)
    }

    fn sessions((node, teid): (Ipv4Addr, u32)) -> Vec<Session> {
        let downlink = Some(Endpoint::new(node, teid));
        vec![Session { downlink, qos_flows: vec![1], ..Session::erab(Bearer::new(BEARER)) }]
    }

    fn set_up(&mut self, ms: f64, ue: u64, name: &'static str, tunnel: (Ipv4Addr, u32)) {
        let (protocol, body) =
            (self.0.protocol, context::Body::FromStation(Self::sessions(tunnel)));
        let message =
            context::Message { protocol, name, ue_ids: UeIds::pair(protocol, ue, ue), body };
        self.0.notes.push(Note { ms, from: tunnel.0, to: CORE, message });
    }

    fn switch(&mut self, ms: f64, ue: u64, tunnel: (Ipv4Addr, u32)) {
        let protocol = self.0.protocol;
        let asked = Resources { core_ue_id: Some(ue), ..Self::sessions(tunnel).into() };
        let steps = [
            (0.0, tunnel.0, CORE, Body::PathSwitch(asked.clone())),
            (2.0, CORE, tunnel.0, Body::PathSwitchAcknowledge(asked)),
        ];
        for (delay, from, to, body) in steps {
            let message = Message::new(protocol, UeIds::pair(protocol, ue, ue), body).unwrap();
            self.0.signals.push(Signal { ms: ms + delay, from, to, message, captured: true });
        }
    }

    fn send(&mut self, ms: f64, tunnel: (Ipv4Addr, u32), number: Option<u32>) {
        self.0.send(ms, Leg::OldCore, number, false);
        self.0.packets.last_mut().unwrap().astray = Some(tunnel);
    }

    /// Asserts that the handovers have no fault, and that their old paths end at these times.
    #[track_caller]
    fn assert_markers(&self, times: &[f64]) -> Report {
        let report = assert_faults(&self.0, &[]);
        let ends = report.handovers.iter().map(|handover| {
            let old = handover.tunnels.iter().filter(|tunnel| tunnel.path == Path::OldCore);
            Vec::from_iter(old.filter_map(|tunnel| tunnel.end_marker_frame))
        });
        let expected = times.iter().map(|&ms| vec![self.0.frame_at(ms)]);
        assert_eq!(Vec::from_iter(ends), Vec::from_iter(expected), "\n{report}");
        report
    }
}

const CORES: [Protocol; 2] = [Protocol::S1ap, Protocol::Ngap];

#[test]
fn a_ue_that_goes_to_and_fro_under_the_same_teids_has_each_marker_with_its_own_handover() {
    for (protocol, is_set_up) in CORES.into_iter().flat_map(|core| [(core, true), (core, false)]) {
        let (mut core, tunnels) = (Core::new(protocol), [(SOURCE, 1), (TARGET, 1)]);
        if is_set_up {
            core.set_up(0.0, 7, "InitialContextSetupResponse", tunnels[0]);
        }
        let times = Vec::from_iter((0..40).map(|round| f64::from(101 + 10 * round)));
        for (round, &ms) in times.iter().enumerate() {
            core.switch(ms - 1.0, 7, tunnels[1 - round % 2]);
            core.send(ms, tunnels[round % 2], None);
            core.send(ms + 5.0, tunnels[1 - round % 2], Some(round as u32));
        }
        let report = core.assert_markers(&times);
        assert_eq!(verdict(&report, Check::EndMarker), Verdict::Pass);
        assert_eq!(report.handovers[1].source, Some(TARGET.into()));
    }
}

#[test]
fn markers_that_cross_go_to_the_ues_whose_tunnels_they_end() {
    for protocol in CORES {
        let mut core = Core::new(protocol);
        for ue in [1, 2] {
            core.set_up(0.0, ue, "InitialContextSetupResponse", (SOURCE, ue as u32));
            core.switch(100.0 + ue as f64 / 10.0, ue, (TARGET, ue as u32));
            core.send(105.0 - ue as f64, (SOURCE, ue as u32), None);
        }
        core.assert_markers(&[104.0, 103.0]);
    }
}

#[test]
fn a_modification_moves_the_old_path_and_its_teid_may_then_serve_another_ue() {
    for (protocol, name) in
        CORES.into_iter().zip(["E-RABModificationIndication", "PDUSessionResourceModifyIndication"])
    {
        let mut core = Core::new(protocol);
        core.set_up(0.0, 1, "InitialContextSetupResponse", (SOURCE, 1));
        core.set_up(10.0, 1, name, (SOURCE, 2));
        core.send(11.0, (SOURCE, 1), None);
        core.switch(100.0, 1, (TARGET, 1));
        core.send(101.0, (SOURCE, 2), None);
        (0..40)
            .for_each(|number| core.send(f64::from(210 + 30 * number), (SOURCE, 2), Some(number)));
        assert_faults(&core.0, &[Check::DataAfterEndMarker, Check::PathSwitch]);

        core.set_up(200.0, 2, "InitialContextSetupResponse", (SOURCE, 2));
        core.assert_markers(&[101.0]);
    }
}

/// The interruption of a handover that the core alone shows, after `spoil`.
fn interruption(spoil: impl FnOnce(&mut Scene)) -> (&'static str, f64) {
    let mut scene = Scene::new(Protocol::Ngap, Options { long: true, ..Options::default() });
    scene.packets.retain(|packet| [Leg::OldCore, Leg::NewCore].contains(&packet.leg));
    spoil(&mut scene);
    let gap = check(&scene.pcap()).handovers.remove(0).interruption.unwrap();
    (gap.measured_on, gap.ms.round())
}

#[test]
fn the_interruption_is_a_stall_of_steady_traffic_or_else_the_time_that_the_ue_was_away() {
    let delay = |scene: &mut Scene, from: u32, ms| {
        scene.packets.iter_mut().filter(|p| p.number >= Some(from)).for_each(|p| p.ms += ms);
    };
    assert_eq!(interruption(|_| {}), ("signalling", 33.0));
    assert_eq!(interruption(|scene| delay(scene, 100, 3000.0)), ("core", 3001.0));
    assert_eq!(interruption(|scene| delay(scene, 105, 20_000.0)), ("core", 20_001.0));
    // A pause that begins when the handover is over has another cause.
    assert_eq!(interruption(|scene| delay(scene, 150, 3000.0)), ("signalling", 33.0));

    let wait_for_a_condition = |scene: &mut Scene| {
        scene
            .signals
            .iter_mut()
            .filter(|signal| signal.ms < 55.0)
            .for_each(|signal| signal.ms -= 10_000.0);
        scene.notes.iter_mut().for_each(|note| note.ms -= 10_000.0);
    };
    assert_eq!(interruption(wait_for_a_condition), ("signalling", 27.0));

    let uplink_alone = |scene: &mut Scene| {
        scene.packets = Scene::plain(Protocol::Ngap).packets;
        scene.packets.retain(|packet| packet.leg == Leg::CoreUplink);
    };
    assert_eq!(interruption(uplink_alone), ("uplink", 49.0));
}

#[test]
fn one_session_does_not_hide_what_befalls_another() {
    let report = |spoil: fn(&mut super::scene::Packet)| {
        let mut core = Core::new(Protocol::Ngap);
        core.set_up(0.0, 1, "InitialContextSetupResponse", (SOURCE, 1));
        core.switch(100.0, 1, (TARGET, 1));
        let second = |node| Session { id: 6, ..Core::sessions((node, 2)).remove(0) };
        let context::Body::FromStation(sessions) = &mut core.0.notes[0].message.body else {
            unreachable!()
        };
        sessions.push(second(SOURCE));
        let Body::PathSwitch(asked) = &mut core.0.signals[0].message.body else { unreachable!() };
        asked.sessions.push(second(TARGET));
        // Each session has a UE address of its own.
        for (session, number) in
            (1..=2).flat_map(|session| (1..100).map(move |number| (session, number)))
        {
            core.0.options.ue = session;
            core.send(
                f64::from(10 * number + 5),
                (if number < 10 { SOURCE } else { TARGET }, session.into()),
                Some(number),
            );
        }
        core.0.packets.iter_mut().filter(|packet| packet.ms > 100.0).for_each(spoil);
        check(&core.0.pcap())
    };
    assert_eq!(faults(&report(|_| {})), []);
    let stalled = report(|packet| packet.ms += f64::from(packet.options.ue - 1) * 3000.0);
    assert_eq!(stalled.handovers[0].interruption.as_ref().unwrap().ms.round(), 3010.0);
    let stayed = report(|packet| {
        packet.astray = packet.astray.filter(|_| packet.options.ue == 1).or(Some((SOURCE, 2)))
    });
    let swapped = report(|packet| packet.astray = Some((TARGET, 3 - u32::from(packet.options.ue))));
    assert_eq!([stayed, swapped].map(|report| faults(&report)), [[Check::PathSwitch]; 2]);
}
