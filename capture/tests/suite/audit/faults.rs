//! Ways to spoil a handover, as networks have been seen to, and the check that must name each.

use baton_capture::audit::Check;
use baton_signalling::{Body, Cause, Kind, Protocol, context};

use super::scene::{
    CORE, FROZEN, Form, Leg, Note, Options, Packet, Radio, SOURCE, Scene, TARGET, teid,
};
use super::{check, finding};

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumIter)]
pub(crate) enum Fault {
    RelayLosesOne,
    RelayPassesNothing,
    RelayRefusesAll,
    RelayStripsSns,
    RelayStripsQfis,
    SourceForwardsNothing,
    SourceForwardsElsewhere,
    CommandGivesUplink,
    CommandLacksTunnel,
    OldPathGoesOn,
    OldPathGoesOnAfterMarker,
    NewTeidAtOldAddress,
    DownlinkToUnknownTeid,
    TargetRefusesDownlink,
    TargetDropsForwarded,
    StatusToSource,
    SwitchAnswerToSource,
    PreparationEndsInError,
    UnconfirmedStayBehind,
    NoStatus,
    NoEndMarker,
    Duplicate,
    Swap,
}

use Fault::*;

impl Fault {
    /// Whether a handover of this sort can have it.
    pub(crate) fn fits(self, protocol: Protocol, options: Options) -> bool {
        !options.cancelled
            && match self {
                RelayLosesOne | RelayPassesNothing | RelayRefusesAll | CommandGivesUplink => {
                    options.indirect
                }
                RelayStripsSns => options.indirect && !options.by_session,
                RelayStripsQfis => options.indirect && options.by_session,
                CommandLacksTunnel => protocol.via_core(),
                StatusToSource => protocol.via_core() && !options.by_session,
                SwitchAnswerToSource => !protocol.via_core(),
                UnconfirmedStayBehind => !options.by_session && !options.early,
                TargetDropsForwarded => options.radio != Radio::CipheredF1u,
                NoStatus => !options.by_session,
                _ => true,
            }
    }

    /// The check that names it, words of its finding, and the checks that may fail as a result.
    pub(crate) fn finding(self) -> (Check, &'static str, &'static [Check]) {
        use Check::*;
        match self {
            RelayLosesOne => (Loss, "1 packet lost: through the relay", &[]),
            RelayPassesNothing => (Relay, "passed on none of the", &[Loss]),
            RelayRefusesAll => {
                (ErrorIndication, "Error Indications for DL forwarding", &[Loss, Relay])
            }
            RelayStripsSns => (Relay, "strips the PDCP SN", &[]),
            RelayStripsQfis => (Relay, "strips the QFI of 40 packets", &[]),
            SourceForwardsNothing => (Loss, "packets lost", &[]),
            SourceForwardsElsewhere => {
                (ForwardingEndpoint, "the source forwards to", &[Loss, EndMarker])
            }
            CommandGivesUplink => (ForwardingEndpoint, "is the session's uplink endpoint", &[Loss]),
            CommandLacksTunnel => (ForwardingEndpoint, "the core dropped", &[Loss]),
            OldPathGoesOn => (PathSwitch, "stayed on the old path", &[Loss]),
            OldPathGoesOnAfterMarker => {
                (DataAfterEndMarker, "90 packets after", &[Loss, PathSwitch])
            }
            NewTeidAtOldAddress => (PathSwitch, "the target's TEID at the source's address", &[]),
            DownlinkToUnknownTeid => (PathSwitch, "90 packets went to", &[]),
            TargetDropsForwarded => (Loss, "40 packets lost: downlink to radio", &[]),
            TargetRefusesDownlink => (ErrorIndication, "for DL core to target", &[Loss]),
            StatusToSource => (Addressee, "to the source", &[StatusTransfer]),
            SwitchAnswerToSource => {
                (Addressee, "PathSwitchRequestAcknowledge went to the wrong", &[])
            }
            PreparationEndsInError => (ErrorIndication, "with cause semantic-error", &[]),
            UnconfirmedStayBehind => (Loss, "12 packets lost", &[]),
            NoStatus => (StatusTransfer, "no status transfer", &[]),
            NoEndMarker => (EndMarker, "no End Marker on", &[]),
            Duplicate => (Duplicates, "1 packet duplicated", &[]),
            Swap => (Reordering, "1 packet out of order", &[]),
        }
    }

    pub(crate) fn spoil(self, scene: &mut Scene) {
        let Options { by_session, indirect, ue, .. } = scene.options;
        let last_hop = if by_session { Leg::SessionForwarding } else { Leg::Forwarding };
        let first_hop = match (indirect, by_session) {
            (false, _) => last_hop,
            (true, false) => Leg::ToRelay,
            (true, true) => Leg::SessionToRelay,
        };
        let (forwarded, fresh) = (scene.unacknowledged()..100, 100..1000);
        match self {
            RelayLosesOne => scene.lose(&[last_hop], 80..81),
            RelayPassesNothing | RelayRefusesAll => {
                scene.lose(&[last_hop], forwarded);
                scene.packets.retain(|packet| packet.leg != last_hop);
                if self == RelayRefusesAll {
                    scene.refuse(first_hop);
                }
            }
            RelayStripsSns => scene.on(last_hop).for_each(|packet| packet.count = None),
            RelayStripsQfis => scene.on(last_hop).for_each(|packet| packet.form = Form::WithoutQfi),
            SourceForwardsNothing => scene.lose(&[first_hop, last_hop], forwarded),
            SourceForwardsElsewhere | CommandGivesUplink => {
                let uplink = scene.endpoint(Leg::CoreUplink);
                let teid = if self == CommandGivesUplink {
                    teid(ue, Leg::CoreUplink)
                } else {
                    0xbad00 + u32::from(ue)
                };
                scene.lose(&[], forwarded);
                scene.packets.retain(|packet| packet.leg != last_hop || !indirect);
                scene.on(first_hop).for_each(|packet| packet.astray = Some((CORE, teid)));
                if self == CommandGivesUplink {
                    let session = scene.commanded();
                    *session
                        .bearers
                        .first_mut()
                        .map_or(&mut session.dl_forwarding, |b| &mut b.dl_forwarding) = uplink;
                }
            }
            CommandLacksTunnel => {
                let session = scene.commanded();
                session.dl_forwarding = None;
                session.bearers.iter_mut().for_each(|bearer| bearer.dl_forwarding = None);
                scene.lose(&[], forwarded);
                scene
                    .packets
                    .retain(|p| ![first_hop, last_hop, Leg::SessionForwarding].contains(&p.leg));
            }
            OldPathGoesOn | OldPathGoesOnAfterMarker | NewTeidAtOldAddress => {
                scene.lose(&[], fresh);
                let teid =
                    teid(ue, if self == NewTeidAtOldAddress { Leg::NewCore } else { Leg::OldCore });
                scene.on(Leg::NewCore).for_each(|packet| packet.astray = Some((SOURCE, teid)));
                scene
                    .packets
                    .retain(|p| self != OldPathGoesOn || (p.leg, p.number) != (Leg::OldCore, None));
            }
            DownlinkToUnknownTeid => {
                scene.lose(&[], fresh);
                scene.on(Leg::NewCore).for_each(|packet| packet.astray = Some((TARGET, 0xbad)));
            }
            TargetDropsForwarded => scene.lose(&[], FROZEN..100),
            TargetRefusesDownlink => {
                scene.lose(&[], fresh);
                scene.refuse(Leg::NewCore);
            }
            StatusToSource => scene.signal_of(Kind::StatusTransfer).to = SOURCE,
            SwitchAnswerToSource => scene.signal_of(Kind::PathSwitchAcknowledge).to = SOURCE,
            PreparationEndsInError => {
                scene.packets.retain(|packet| packet.ms < 44.0);
                scene.signals.truncate(1);
                let (protocol, asked) = (scene.protocol, &scene.signals[0]);
                let body =
                    context::Body::ErrorIndication(Some(Cause { group: "protocol", value: 4 }));
                let message = context::Message {
                    protocol,
                    name: "ErrorIndication",
                    ue_ids: asked.message.ue_ids,
                    body,
                };
                scene.notes.push(Note { ms: 51.0, from: asked.to, to: asked.from, message });
            }
            UnconfirmedStayBehind => scene.lose(&[first_hop, last_hop], 48..FROZEN),
            NoStatus => scene.signals.retain(|s| s.message.body.kind() != Kind::StatusTransfer),
            NoEndMarker => scene.packets.retain(|p| (p.leg, p.number) != (last_hop, None)),
            Duplicate => {
                let copy = scene.packet(last_hop, 80).clone();
                scene.packets.push(copy);
            }
            Swap => scene.packet(last_hop, 80).ms = scene.packet(last_hop, 81).ms + 0.01,
        }
    }
}

impl Scene {
    fn on(&mut self, leg: Leg) -> impl Iterator<Item = &mut Packet> {
        self.packets.iter_mut().filter(move |packet| packet.leg == leg)
    }

    /// Takes these packets off some legs, and so off the target's radio tunnel and its DU's reports.
    fn lose(&mut self, legs: &[Leg], numbers: std::ops::Range<u32>) {
        let is_behind =
            |leg| legs.contains(&leg) || [Leg::TargetRadio, Leg::TargetUplink].contains(&leg);
        self.packets
            .retain(|p| !(is_behind(p.leg) && p.number.is_some_and(|n| numbers.contains(&n))));
    }

    fn refuse(&mut self, leg: Leg) {
        let data = self.on(leg).filter(|packet| packet.number.is_some());
        let refusals = Vec::from_iter(data.map(|p| Packet {
            ms: p.ms + 0.03,
            form: Form::Refusal,
            ..p.clone()
        }));
        self.packets.extend(refusals);
    }

    fn commanded(&mut self) -> &mut baton_signalling::Session {
        let Body::Command(command) = &mut self.signal_of(Kind::Command).message.body else {
            unreachable!()
        };
        &mut command.sessions[0]
    }
}

#[test]
fn unconfirmed_sdus_are_found_on_f1u_by_their_sns_and_what_was_never_numbered_by_its_count() {
    for radio in [Radio::F1u, Radio::CipheredF1u] {
        let mut scene =
            Scene::new(Protocol::Xnap, Options { radio, long: true, ..Options::default() });
        let Body::Acknowledge(offer) = &mut scene.signal_of(Kind::Acknowledge).message.body else {
            unreachable!()
        };
        offer.sessions[0].bearers.clear();
        offer.sessions[0].dl_forwarding = None;
        scene.lose(&[], 48..100);
        scene.packets.retain(|p| p.leg.ends() != (SOURCE, TARGET));
        // The target numbers what it gets from the DL COUNT on.
        for packet in scene.packets.iter_mut().filter(|p| {
            p.leg == Leg::TargetRadio || p.leg == Leg::TargetUplink && p.form == Form::Report
        }) {
            packet.count = packet.count.map(|count| count - 40);
        }
        let report = check(&scene.pcap());
        let expected = "52 packets lost: downlink to radio (40); never confirmed by the DU and not forwarded (12)";
        assert_eq!(finding(&report, Check::Loss).detail, expected, "\n{report}");
    }
}
