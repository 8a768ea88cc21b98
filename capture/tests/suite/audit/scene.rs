//! A whole handover as a script of messages and packets, which a test may spoil and then record.
//!
//! The core sends a packet each millisecond. Preparation starts at 50 ms, the source freezes at
//! 60, the UE arrives at 85, and the core switches the path at 100.

use std::net::Ipv4Addr;

use baton_signalling::{
    Bearer, BearerStatus, Bitmap, Body, Cause, Count, EarlyCount, EarlyStatus, Endpoint, Kind,
    Message, Protocol, Resources, Session, UeIds, context,
};

pub(crate) const CORE: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
pub(crate) const SOURCE: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 11);
pub(crate) const TARGET: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 12);
pub(crate) const RADIO: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 2);

/// The COUNT of packet 0. The SN wraps during the handover.
pub(crate) const FIRST_COUNT: u32 = (1 << 18) - 70;
/// The first packet that the source does not number.
pub(crate) const FROZEN: u32 = 60;
pub(crate) const BEARER: u8 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Leg {
    OldCore,
    SourceRadio,
    HandBack,
    /// The first hop of indirect forwarding.
    ToRelay,
    SessionToRelay,
    Forwarding,
    SessionForwarding,
    NewCore,
    TargetRadio,
    SourceUplink,
    TargetUplink,
    UplinkForwarding,
    CoreUplink,
}

impl Leg {
    pub(crate) fn ends(self) -> (Ipv4Addr, Ipv4Addr) {
        match self {
            Self::OldCore => (CORE, SOURCE),
            Self::SourceRadio => (SOURCE, RADIO),
            Self::HandBack | Self::SourceUplink => (RADIO, SOURCE),
            Self::ToRelay | Self::SessionToRelay | Self::CoreUplink => (SOURCE, CORE),
            Self::Forwarding | Self::SessionForwarding | Self::UplinkForwarding => (SOURCE, TARGET),
            Self::NewCore => (CORE, TARGET),
            Self::TargetRadio => (TARGET, RADIO),
            Self::TargetUplink => (RADIO, TARGET),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Packet {
    pub ms: f64,
    pub leg: Leg,
    /// `None` for an End Marker. Uplink is numbered from 1000.
    pub number: Option<u32>,
    pub count: Option<u32>,
    /// Where it goes, if not to the leg's endpoint.
    pub astray: Option<(Ipv4Addr, u32)>,
    pub form: Form,
    pub options: Options,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Plain,
    WithoutQfi,
    /// A DU's report that it has delivered all up to `count`.
    Report,
    /// The Error Indication that answers the packet.
    Refusal,
}

/// What the radio tunnels carry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Radio {
    #[default]
    Sdus,
    F1u,
    CipheredF1u,
}

/// A message that sets up the UE's tunnels, or an Error Indication.
#[derive(Clone)]
pub(crate) struct Note {
    pub ms: f64,
    pub from: Ipv4Addr,
    pub to: Ipv4Addr,
    pub message: context::Message,
}

#[derive(Clone)]
pub(crate) struct Signal {
    pub ms: f64,
    pub from: Ipv4Addr,
    pub to: Ipv4Addr,
    pub message: Message,
    /// Unset for a message that was sent, and that the capture missed.
    pub captured: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Options {
    pub early: bool,
    pub indirect: bool,
    /// NR: forward on the PDU session tunnel, with no status and no SNs.
    pub by_session: bool,
    pub cancelled: bool,
    pub radio: Radio,
    /// Whether the capture begins with the UE's set-up, and goes on for over a second.
    pub long: bool,
    /// Tells the ids, TEIDs and packets of several UEs apart.
    pub ue: u8,
}

#[derive(Clone)]
pub(crate) struct Scene {
    pub protocol: Protocol,
    pub options: Options,
    pub notes: Vec<Note>,
    pub signals: Vec<Signal>,
    pub packets: Vec<Packet>,
    /// Whether the SDUs on DRB tunnels start with the SDAP octet.
    pub has_sdap: bool,
}

impl Scene {
    pub(crate) fn new(protocol: Protocol, options: Options) -> Self {
        let (notes, signals, packets) = Default::default();
        let mut scene =
            Self { protocol, options, notes, signals, packets, has_sdap: !protocol.is_lte() };
        scene.prepare();
        if options.cancelled {
            scene.cancel();
        } else {
            scene.execute();
            scene.downlink();
            scene.uplink();
        }
        if options.long {
            scene.lengthen();
        }
        if options.radio != Radio::Sdus {
            scene.add_du();
        }
        scene
    }

    pub(crate) fn plain(protocol: Protocol) -> Self {
        Self::new(protocol, Options::default())
    }

    pub(crate) fn sn_bits(&self) -> u8 {
        if self.protocol.is_lte() { 12 } else { 18 }
    }

    /// The packet with this number on a leg.
    pub(crate) fn packet(&mut self, leg: Leg, number: u32) -> &mut Packet {
        self.packets.iter_mut().find(|p| (p.leg, p.number) == (leg, Some(number))).unwrap()
    }

    pub(crate) fn statuses(&mut self) -> impl Iterator<Item = &mut Signal> {
        self.signals.iter_mut().filter(|signal| signal.message.body.kind() == Kind::StatusTransfer)
    }

    pub(crate) fn send(&mut self, ms: f64, leg: Leg, number: Option<u32>, numbered: bool) {
        let count = number.filter(|_| numbered).map(|number| self.count(number));
        let (astray, form, options) = (None, Form::Plain, self.options);
        self.packets.push(Packet { ms, leg, number, count, astray, form, options });
    }

    /// Takes in another UE's handover, which begins `ms` later.
    pub(crate) fn absorb(&mut self, other: Self, ms: f64) {
        self.notes.extend(other.notes.into_iter().map(|note| Note { ms: note.ms + ms, ..note }));
        self.signals.extend(other.signals.into_iter().map(|s| Signal { ms: s.ms + ms, ..s }));
        self.packets.extend(other.packets.into_iter().map(|p| Packet { ms: p.ms + ms, ..p }));
    }

    pub(crate) fn signal_of(&mut self, kind: Kind) -> &mut Signal {
        self.signals.iter_mut().rfind(|signal| signal.message.body.kind() == kind).unwrap()
    }

    pub(crate) fn core_protocol(&self) -> Protocol {
        if self.protocol.is_lte() { Protocol::S1ap } else { Protocol::Ngap }
    }

    fn count(&self, number: u32) -> u32 {
        FIRST_COUNT + 300 * u32::from(self.options.ue) + number
    }

    fn lengthen(&mut self) {
        let (protocol, ue) = (self.core_protocol(), u64::from(self.options.ue));
        let ue_ids = if self.protocol.via_core() {
            self.ids(SOURCE)
        } else {
            UeIds::pair(protocol, 40 + ue, 7 + ue)
        };
        let session = Session {
            downlink: self.endpoint(Leg::OldCore),
            ..self.resources(Bearer::new(BEARER)).sessions.remove(0)
        };
        let mut note = |ms, from, to, name, body| {
            self.notes.push(Note {
                ms,
                from,
                to,
                message: context::Message { protocol, name, ue_ids, body },
            });
        };
        note(
            -20.0,
            CORE,
            SOURCE,
            "InitialContextSetupRequest",
            context::Body::FromCore(vec![session.clone()]),
        );
        note(
            -10.0,
            SOURCE,
            CORE,
            "InitialContextSetupResponse",
            context::Body::FromStation(vec![session]),
        );
        let legs = if self.options.cancelled {
            [Leg::OldCore, Leg::SourceRadio]
        } else {
            [Leg::NewCore, Leg::TargetRadio]
        };
        for number in 160..190 {
            let ms = f64::from(160 + (number - 160) * 40);
            self.send(ms, legs[0], Some(number), false);
            self.send(ms + 0.2, legs[1], Some(number), true);
        }
    }

    /// A DU reports what it has delivered. It gets no End Marker, and hands nothing back.
    fn add_du(&mut self) {
        self.packets
            .retain(|p| p.leg != Leg::HandBack && (p.leg, p.number) != (Leg::SourceRadio, None));
        let unconfirmed = if self.options.cancelled { u32::MAX } else { self.unacknowledged() };
        let sent = self.packets.iter().filter_map(|packet| match (packet.leg, packet.number?) {
            (Leg::SourceRadio, number)
                if number < unconfirmed && number % 4 == (unconfirmed - 1) % 4 =>
            {
                Some((Leg::SourceUplink, packet))
            }
            (Leg::TargetRadio, number) if number % 8 == 0 => Some((Leg::TargetUplink, packet)),
            _ => None,
        });
        let reports = Vec::from_iter(sent.map(|(leg, p)| Packet {
            ms: p.ms + 0.2,
            leg,
            form: Form::Report,
            ..p.clone()
        }));
        self.packets.extend(reports);
    }

    /// The first packet that the UE does not acknowledge to the source.
    pub(crate) fn unacknowledged(&self) -> u32 {
        match self.options {
            Options { by_session: true, .. } => FROZEN,
            Options { early: true, .. } => 55,
            _ => 48,
        }
    }

    pub(crate) fn endpoint(&self, leg: Leg) -> Option<Endpoint> {
        Some(Endpoint::new(leg.ends().1, teid(self.options.ue, leg)))
    }

    pub(crate) fn ids(&self, node: Ipv4Addr) -> UeIds {
        let first = if self.protocol.via_core() && node == TARGET { 200 } else { 100 };
        UeIds::pair(
            self.protocol,
            first + u64::from(self.options.ue),
            7 + u64::from(self.options.ue),
        )
    }

    fn signal(&mut self, ms: f64, from: Ipv4Addr, to: Ipv4Addr, message: Message) {
        self.signals.push(Signal { ms, from, to, message, captured: true });
    }

    fn say(&mut self, ms: f64, from: Ipv4Addr, to: Ipv4Addr, body: Body) {
        let mut ids = self.ids(if from == CORE { to } else { from });
        if body.kind() == Kind::Request {
            (ids.new, ids.enb, ids.target, ids.ran) = (None, None, None, None);
        }
        self.signal(ms, from, to, Message::new(self.protocol, ids, body).unwrap());
    }

    /// Sends a status to the target, through the core if need be.
    fn transfer(&mut self, ms: f64, body: Body) {
        let message = Message::new(self.protocol, self.ids(SOURCE), body).unwrap();
        if self.protocol.via_core() {
            self.signal(ms, SOURCE, CORE, message.clone());
            self.signal(ms + 0.4, CORE, TARGET, message.relayed(self.ids(TARGET)));
        } else {
            self.signal(ms, SOURCE, TARGET, message);
        }
    }

    fn resources(&self, bearer: Bearer) -> Resources {
        let flows = if self.protocol.is_lte() { vec![] } else { vec![1] };
        let session = Session {
            uplink: self.endpoint(Leg::CoreUplink),
            qos_flows: flows.clone(),
            forwarded_qos_flows: flows.clone(),
            ..Session::erab(Bearer { qos_flows: flows, ..bearer })
        };
        Resources { core_ue_id: Some(40 + u64::from(self.options.ue)), ..vec![session].into() }
    }

    fn offer(&self, first_hop: Leg) -> Resources {
        let (dl_forwarding, ul_forwarding) =
            (self.endpoint(first_hop), self.endpoint(Leg::UplinkForwarding));
        let mut offer =
            self.resources(Bearer { dl_forwarding, ul_forwarding, ..Bearer::new(BEARER) });
        let session = &mut offer.sessions[0];
        session.downlink = self.endpoint(Leg::NewCore);
        if !self.protocol.is_lte() {
            let is_relayed = first_hop == Leg::ToRelay && self.options.by_session;
            session.dl_forwarding = self.endpoint(if is_relayed {
                Leg::SessionToRelay
            } else {
                Leg::SessionForwarding
            });
        }
        if self.options.by_session {
            session.bearers.clear();
        }
        offer
    }

    fn prepare(&mut self) {
        let (request, offer) = (self.resources(Bearer::new(BEARER)), self.offer(Leg::Forwarding));
        if self.protocol.via_core() {
            let first_hop = if self.options.indirect { Leg::ToRelay } else { Leg::Forwarding };
            self.say(50.0, SOURCE, CORE, Body::Required(request.clone()));
            self.say(50.5, CORE, TARGET, Body::Request(request));
            self.say(53.0, TARGET, CORE, Body::Acknowledge(offer));
            self.say(53.5, CORE, SOURCE, Body::Command(self.offer(first_hop)));
        } else {
            self.say(50.0, SOURCE, TARGET, Body::Request(request));
            self.say(53.0, TARGET, SOURCE, Body::Acknowledge(offer));
        }
        if self.options.early {
            let first = vec![EarlyCount::new(BEARER, Count::new(self.sn_bits(), self.count(55)))];
            self.transfer(54.5, Body::EarlyStatus(EarlyStatus { first, discard: vec![] }));
        }
    }

    /// The source goes on serving the UE, after forwarding a little if it does so early.
    fn cancel(&mut self) {
        let to = if self.protocol.via_core() { CORE } else { TARGET };
        self.say(70.0, SOURCE, to, Body::Cancel(Cause::unspecified(self.protocol)));
        for number in 0..160 {
            let ms = f64::from(number);
            self.send(ms, Leg::OldCore, Some(number), false);
            self.send(ms + 0.1, Leg::SourceRadio, Some(number), true);
            if self.options.early && (55..70).contains(&number) {
                self.forward(ms + 0.05, Some(number), true);
            }
        }
    }

    fn execute(&mut self) {
        let count = |number| Count::new(self.sn_bits(), self.count(number));
        let status = BearerStatus::new(BEARER, count(1011), Bitmap::default(), count(FROZEN));
        if !self.options.by_session {
            self.transfer(59.5, Body::StatusTransfer(vec![status]));
        }
        if self.protocol.via_core() {
            self.say(86.0, TARGET, CORE, Body::Notify);
            self.say(115.0, CORE, SOURCE, Body::UeContextRelease(Some(Cause::SUCCESSFUL_HANDOVER)));
        } else {
            let core = self.core_protocol();
            let ids =
                UeIds::pair(core, 40 + u64::from(self.options.ue), 9 + u64::from(self.options.ue));
            let message = |body| Message::new(core, ids, body).unwrap();
            let switch = self.offer(Leg::Forwarding);
            self.signal(86.0, TARGET, CORE, message(Body::PathSwitch(switch.clone())));
            self.signal(101.5, CORE, TARGET, message(Body::PathSwitchAcknowledge(switch)));
            self.say(115.0, TARGET, SOURCE, Body::UeContextRelease(None));
        }
    }

    fn forward(&mut self, ms: f64, number: Option<u32>, numbered: bool) {
        let (first_hop, last_hop) = match self.options.by_session {
            true => (Leg::SessionToRelay, Leg::SessionForwarding),
            false => (Leg::ToRelay, Leg::Forwarding),
        };
        let numbered = numbered && !self.options.by_session;
        if self.options.indirect {
            self.send(ms, first_hop, number, numbered);
        }
        self.send(ms + 0.02, last_hop, number, numbered);
    }

    fn downlink(&mut self) {
        let Options { early, by_session, .. } = self.options;
        let unacknowledged = self.unacknowledged();
        let mut radio_free: f64 = 85.0;
        for number in 0..160 {
            let (mut ms, packet) = (f64::from(number), Some(number));
            self.send(ms, if number < 100 { Leg::OldCore } else { Leg::NewCore }, packet, false);
            if number < FROZEN {
                self.send(ms + 0.1, Leg::SourceRadio, packet, true);
            }
            if number < unacknowledged {
                continue;
            } else if number < FROZEN && early {
                self.forward(ms + 0.05, packet, true);
            } else if number < FROZEN {
                ms = 62.0 + f64::from(number - unacknowledged) * 0.2;
                self.send(ms, Leg::HandBack, packet, true);
                self.forward(ms + 0.1, packet, true);
            } else if number < 100 {
                ms = (ms + 5.0).max(65.0);
                self.forward(ms, packet, false);
            } else {
                ms = ms.max(107.0);
            }
            radio_free = (radio_free + 0.3).max(ms + 0.2);
            self.send(radio_free, Leg::TargetRadio, packet, true);
        }
        self.send(59.4, Leg::SourceRadio, None, false);
        self.send(99.5, Leg::OldCore, None, false);
        self.forward(106.0, None, false);
        if !self.protocol.is_lte() && !by_session {
            self.send(106.1, Leg::SessionForwarding, None, false);
        }
    }

    /// The source misses SDU 1011 and forwards 1012. The UE sends both again to the target.
    fn uplink(&mut self) {
        for number in 1000..1020 {
            let (ms, packet) = (f64::from(number - 1000) * 4.0, Some(number));
            if number < 1013 && number != 1011 {
                self.send(ms, Leg::SourceUplink, packet, true);
            }
            if number == 1012 && !self.options.by_session {
                self.send(61.0, Leg::UplinkForwarding, packet, true);
            }
            let delay = if number < 1011 { 0.0 } else { 45.0 };
            if number >= 1011 {
                self.send(ms + delay, Leg::TargetUplink, packet, true);
            }
            self.send(ms + delay + 0.1, Leg::CoreUplink, packet, false);
        }
    }
}

pub(crate) fn teid(ue: u8, leg: Leg) -> u32 {
    (u32::from(ue) + 1) << 8 | leg as u32
}
