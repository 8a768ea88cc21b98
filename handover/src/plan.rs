//! What each lane of a UE has to do in the UE's present state.

use alloc::vec::Vec;

use baton_ebpf::maps::counters::{Drop, Way};
use baton_ebpf::maps::lane::Key;
use baton_ebpf::maps::rule::{Action, Form, Options};

use crate::config::{Arranger, Bearer, Endpoint, Relay, Session, Tunnel};
use crate::egress::{self, Egress, flow_set};
use crate::keywords::{Direction, RadioFormat, Rat, RlcMode, Role};
use crate::security;
use crate::state::{Ending, Incoming, Outgoing, StatusState};
use crate::ue::Ue;

/// Where a lane's packets come from. Lanes are served in this order, which is the order that
/// their packets have on a bearer (TS 38.300 9.2.3.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Origin {
    /// Copies: of what was sent to the radio side during early forwarding, or spares for that side.
    Copies,
    /// The radio side, handing back.
    HandBack,
    /// A downlink forwarding tunnel.
    ForwardedDownlink,
    /// The core.
    Core,
    /// An uplink forwarding tunnel.
    ForwardedUplink,
    /// The radio side.
    Radio,
    /// A tunnel that is relayed.
    Relay,
}

impl Origin {
    /// Which way its packets go.
    pub fn direction(self) -> Direction {
        if matches!(self, Self::ForwardedUplink | Self::Radio) {
            Direction::Ul
        } else {
            Direction::Dl
        }
    }
}

/// What a lane's packets wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Wait {
    /// The status transfer.
    Status,
    /// The UE, to which SDUs were forwarded early.
    Arrival,
    /// The first delivery status of a bearer's DU.
    Du(u32),
    /// The End Marker of the tunnel with this TEID.
    EndMarker(u32),
    /// The end of a bearer's SDUs that have an SN.
    HandBack(u32),
    /// The SDAP End-Marker of a session's flow.
    SdapEndMarker(u32, u8),
    /// The resending of retained SDUs to a new DU.
    Resend,
    /// The first uplink SDU, whose SN stands in for a status that never came.
    FirstUplink,
    /// The far end of the tunnel that they leave by.
    Endpoint,
    /// The control plane, which has suspended the UE or stopped the bearer.
    Resume,
    /// The bearer's COUNTs, which are starting again.
    Restart,
    /// The outcome of a handover that may yet be cancelled, or be given its tunnels.
    Frozen,
    /// Nothing, but the first packet of a tentative handover decides what that is.
    FirstPacket,
}

impl Wait {
    /// Whether only order is at stake, so that a full hold may end the wait.
    pub fn is_for_order(self) -> bool {
        matches!(
            self,
            Self::Arrival | Self::EndMarker(_) | Self::HandBack(_) | Self::SdapEndMarker(..)
        )
    }

    /// The word for it in views and dumps.
    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// What one lane has to do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LanePlan {
    /// What the lane is found by.
    pub key: Key,
    /// Where its packets come from.
    pub origin: Origin,
    /// The session that they belong to.
    pub session: u32,
    /// The bearer whose share of the pool its packets take.
    pub bearer: Option<u32>,
    /// What becomes of them.
    pub egress: Egress,
    /// What they wait for first.
    pub wait: Option<Wait>,
}

impl LanePlan {
    /// Whether the wait is for the packets that the rule names, and not for all.
    pub fn waits_by_rule(&self) -> bool {
        self.egress.rule.without_sn == Action::Wait && self.egress.peer.is_some()
    }

    /// Whether the kernel may pass this lane's packets when none is held.
    pub fn is_open(&self) -> bool {
        // Forwarded uplink joins a sequence that the radio lane also feeds, perhaps on another
        // CPU. Only the controller can keep the two in order on the wire.
        let merges =
            self.origin == Origin::ForwardedUplink && self.egress.rule.with_sn == Action::Order;
        !merges && (self.wait.is_none() || self.waits_by_rule())
    }
}

/// The lanes of a relay.
pub fn relay(relay: &Relay) -> Vec<LanePlan> {
    let lane = |tunnel: &Endpoint| {
        let egress = Egress::default().to(tunnel.remote, Way::Relay, Form::Verbatim);
        LanePlan {
            key: Key::tunnel(tunnel.local_teid),
            origin: Origin::Relay,
            session: 0,
            bearer: None,
            egress: egress.doing(Action::Pass, Action::Pass),
            wait: tunnel.remote.is_none().then_some(Wait::Endpoint),
        }
    };
    relay.tunnels.iter().map(lane).collect()
}

/// The lanes of a UE, in the order in which they are served.
pub fn lanes(ue: &Ue) -> Vec<LanePlan> {
    let mut lanes = Vec::new();
    if ue.released.is_some() && ue.frozen().is_none() {
        return lanes;
    }
    for session in &ue.config.sessions {
        let mut planner = Planner { ue, session, lanes: &mut lanes };
        planner.core();
        session.bearers.iter().for_each(|bearer| planner.radio(bearer));
        for direction in [Direction::Dl, Direction::Ul] {
            for (tunnel, ..) in
                ue.tunnels(Role::Target, direction).filter(|(_, own, _)| own.id == session.id)
            {
                planner.forwarded(tunnel);
            }
        }
    }
    lanes.sort_by_key(|lane| lane.origin);
    lanes
}

/// Plans the lanes of one session.
struct Planner<'a> {
    ue: &'a Ue,
    session: &'a Session,
    lanes: &'a mut Vec<LanePlan>,
}

/// What a lane does, and what it waits for first.
type Duty = (Egress, Option<Wait>);

impl Planner<'_> {
    fn add(&mut self, key: Key, origin: Origin, bearer: Option<&Bearer>, (egress, wait): Duty) {
        // A timer that a packet on this lane restarts has to learn of it.
        let timed = match origin {
            Origin::HandBack | Origin::ForwardedDownlink | Origin::ForwardedUplink => true,
            Origin::Core => self.ue.released.is_some(),
            _ => false,
        };
        // UM uplink begins at 0 whether or not the UE has moved.
        let says_nothing = origin == Origin::Radio
            && bearer.is_some_and(|own| own.mode == RlcMode::Um)
            && self.ue.config.has_am_bearer();
        let (egress, bearer) = (egress.with(Options::STAMP, timed), bearer.map(|bearer| bearer.id));
        let wait = wait.or((egress.sends() && egress.peer.is_none()).then_some(Wait::Endpoint));
        let is_first = egress.sends() && self.ue.is_tentative() && !says_nothing;
        let wait = if is_first { Some(Wait::FirstPacket) } else { wait };
        self.lanes.push(LanePlan { key, origin, session: self.session.id, bearer, egress, wait });
    }

    /// Adds a lane for each flow of a tunnel whose packets show their QFI, and the tunnel's own.
    fn add_flows(
        &mut self,
        teid: u32,
        origin: Origin,
        qfis: &[u8],
        duty: impl Fn(&Self, &Bearer, u8) -> Duty,
    ) {
        let mut own = (None, (Egress::drop(Drop::UnknownFlow), None));
        for (qfi, bearer) in qfis
            .iter()
            .filter_map(|&qfi| Some((qfi, self.session.bearer_of(origin.direction(), qfi)?)))
        {
            let (mut egress, wait) = duty(self, bearer, qfi);
            (egress.rule.qfi, egress.rule.flows) = (qfi, flow_set([qfi]));
            let duty = (egress.with(Options::CHECK_FLOW, true), wait);
            self.add(Key::flow(teid, qfi), origin, Some(bearer), duty);
            // With one flow there is no doubt about a packet that lacks its container.
            if qfis.len() == 1 {
                own = (Some(bearer), duty);
            }
        }
        // TS 37.324 5.2.1: the default DRB takes the flows that are mapped to none.
        let default = self.session.bearers.iter().find(|bearer| bearer.default_drb);
        if let Some((bearer, qfi)) = default.and_then(|own| Some((own, *own.qfis.first()?)))
            && origin.direction() == Direction::Dl
            && qfis.contains(&qfi)
        {
            let (mut egress, wait) = duty(self, bearer, qfi);
            let others = flow_set(self.session.flows(Direction::Dl)) & !flow_set(qfis.to_vec());
            (egress.rule.qfi, egress.rule.flows) = (qfi, !others);
            own = (Some(bearer), (egress.with(Options::CHECK_FLOW, true), wait));
        }
        self.add(Key::tunnel(teid), origin, own.0, own.1);
    }

    /// TS 38.300 9.2.3.2.3: a flow's packets from the core wait for the End Marker of its tunnel.
    fn core(&mut self) {
        let duty = |planner: &Self, bearer: &Bearer, qfi: Option<u8>| {
            let (egress, wait) = planner.fresh(bearer, qfi);
            let tunnel = planner
                .ue
                .flow_tunnel(Role::Target, planner.session, qfi)
                .filter(|_| egress.sends());
            (
                egress,
                wait.or(tunnel
                    .and_then(|tunnel| planner.ue.still_open(tunnel))
                    .map(Wait::EndMarker)),
            )
        };
        let (teid, flows) = (self.session.core.local_teid, self.session.flows(Direction::Dl));
        match &self.session.bearers[..] {
            [erab] if self.ue.config.rat == Rat::Lte => {
                self.add(Key::tunnel(teid), Origin::Core, Some(erab), duty(self, erab, None))
            }
            _ => self.add_flows(teid, Origin::Core, &flows, |planner, bearer, qfi| {
                duty(planner, bearer, Some(qfi))
            }),
        }
    }

    /// What becomes of downlink that has no SN yet. TS 38.300 9.2.3.2.3: after the freeze it is
    /// forwarded if its flow was accepted, behind the SDUs that have one.
    fn fresh(&self, bearer: &Bearer, qfi: Option<u8>) -> Duty {
        if self.ue.frozen().is_none() {
            let status = self.ue.awaits_status(bearer).then_some(Wait::Status);
            return (self.to_radio(bearer), self.radio_wait(bearer).or(status));
        }
        match self.ue.flow_tunnel(Role::Source, self.session, qfi) {
            Some(tunnel) => {
                let egress = egress::tunnel(self.ue, self.session, bearer, tunnel);
                (egress.with(Options::COPY, self.keeps_spares(bearer)), self.hand_back_wait(bearer))
            }
            None if self.ue.may_stay() || self.ue.may_get_tunnels() => {
                (self.to_radio(bearer), Some(Wait::Frozen))
            }
            None => (Egress::drop(Drop::NotForwarded), None),
        }
    }

    fn to_radio(&self, bearer: &Bearer) -> Egress {
        egress::radio(self.ue, self.session, bearer)
    }

    /// Whether a bearer keeps a copy of what it forwards without an SN, for the UE if it stays.
    fn keeps_spares(&self, bearer: &Bearer) -> bool {
        self.ue.may_stay() && self.ue.first_early(bearer.id).is_none()
    }

    fn hand_back_wait(&self, bearer: &Bearer) -> Option<Wait> {
        self.ue.is_handing_back(bearer.id).then_some(Wait::HandBack(bearer.id))
    }

    /// What keeps all downlink from a bearer's radio tunnel.
    fn radio_wait(&self, bearer: &Bearer) -> Option<Wait> {
        let early = |i: &Incoming| {
            i.handover.early && !i.copies_released && i.status == StatusState::Awaited
        };
        if let Some(wait) = self.halt(bearer) {
            Some(wait)
        } else if self.ue.incoming.as_deref().is_some_and(early) {
            Some(Wait::Arrival)
        } else if self.ue.awaits_du(bearer) {
            Some(Wait::Du(bearer.id))
        } else {
            self.ue.recalling.contains(&bearer.id).then_some(Wait::Resend)
        }
    }

    /// What keeps even a bearer's spare copies from it.
    fn halt(&self, bearer: &Bearer) -> Option<Wait> {
        if self.ue.is_suspended() || bearer.stopped {
            Some(Wait::Resume)
        } else if self.ue.restarting.contains(&bearer.id) {
            Some(Wait::Restart)
        } else {
            self.ue.resending.contains(&bearer.id).then_some(Wait::Resend)
        }
    }

    /// The duty of a bearer's lane of copies, if it has one.
    fn copies(&self, bearer: &Bearer) -> Option<Duty> {
        let ue = self.ue;
        if ue.first_early(bearer.id).is_some() {
            Some((egress::numbered(ue, self.session, bearer), None))
        } else if self.keeps_spares(bearer) {
            Some((self.to_radio(bearer), Some(Wait::Frozen)))
        } else if ue.recalling.contains(&bearer.id) && ue.frozen().is_none() {
            Some((self.to_radio(bearer), self.halt(bearer)))
        } else {
            None
        }
    }

    fn uplink(&self, bearer: &Bearer) -> Duty {
        let unanchored = self.ue.frozen().is_none()
            && self.ue.incoming_bearer(bearer.id).is_some_and(|b| b.unanchored);
        let wait = self
            .ue
            .awaits_status(bearer)
            .then_some(Wait::Status)
            .or(unanchored.then_some(Wait::FirstUplink));
        (egress::uplink(self.ue, self.session, bearer), wait)
    }

    fn radio(&mut self, bearer: &Bearer) {
        let (ue, teid) = (self.ue, bearer.radio.endpoint.local_teid);
        let (mut egress, mut wait) = self.uplink(bearer);
        let is_paired = |own: &Outgoing| own.handover.arranger == Arranger::Neighbours;
        let has_no_way = !egress.sends() || ue.frozen().is_some_and(is_paired);
        // Uplink stays here until the UE is known to be gone, as only one node may deliver it.
        if ue.may_stay() && has_no_way || ue.may_get_tunnels() {
            egress = egress::core(ue, self.session, bearer).doing(Action::Order, Action::Drop);
            (egress, wait) = (egress.with(Options::SDAP_IN, bearer.sdap_ul), Some(Wait::Frozen));
        } else if ue.restarting().any(|id| id == bearer.id) {
            wait = Some(Wait::Restart);
        }
        egress = egress.with(security::options(ue, self.session, bearer, Direction::Ul), true);
        egress.rule.dl_sn_bits = bearer.sn_length(Direction::Dl);
        let egress = egress.with(Options::F1U_IN, bearer.radio.format == RadioFormat::F1u);
        self.add(
            Key::tunnel(teid),
            Origin::Radio,
            Some(bearer),
            (egress.with(Options::AWAIT_DU, ue.awaits_du(bearer)), wait),
        );
        if let Some(teid) = bearer.radio.return_teid {
            let egress = match ue.frozen() {
                Some(_) => egress::hand_back(ue, self.session, bearer),
                None => Egress::drop(Drop::UnexpectedHandBack),
            };
            self.add(Key::tunnel(teid), Origin::HandBack, Some(bearer), (egress, None));
        }
        if let Some(duty) = self.copies(bearer) {
            self.add(Key::copies(teid), Origin::Copies, Some(bearer), duty);
        }
    }

    fn forwarded(&mut self, tunnel: &Tunnel) {
        let Some(teid) = tunnel.local_teid else { return };
        let (ue, session, key) = (self.ue, self.session, Key::tunnel(teid));
        let downlink = tunnel.direction == Direction::Dl;
        let origin = if downlink { Origin::ForwardedDownlink } else { Origin::ForwardedUplink };
        // TS 29.281 7.3.2 lets data after the End Marker be dropped. For a while it is not.
        let lingers = ue.incoming().is_some_and(|incoming| incoming.lingering.contains_key(&teid));
        if ue.ending(teid) == Some(Ending::Marker) && !lingers {
            return self.add(key, origin, None, (Egress::drop(Drop::AfterEndMarker), None));
        }
        match tunnel.bearer.and_then(|id| ue.config.bearer(id)) {
            Some((_, bearer)) if downlink => {
                self.add(key, origin, Some(bearer), self.forwarded_sdus(bearer))
            }
            Some((_, bearer)) => self.add(key, origin, Some(bearer), self.forwarded_uplink(bearer)),
            None if downlink => {
                self.add_flows(teid, origin, &tunnel.qfis, |planner, bearer, qfi| {
                    planner.fresh(bearer, Some(qfi))
                })
            }
            // What the source held on a flow's new DRB follows the flow's last data on its old one.
            None => {
                self.add_flows(teid, origin, &session.flows(Direction::Ul), |_, bearer, qfi| {
                    let remapped = ue.remaps.iter().any(|r| {
                        r.session == session.id && r.qfi == qfi && r.inherited && !r.marked
                    });
                    let marker = (remapped && ue.frozen().is_none())
                        .then_some(Wait::SdapEndMarker(session.id, qfi));
                    (
                        egress::core(ue, session, bearer),
                        ue.awaits_status(bearer).then_some(Wait::Status).or(marker),
                    )
                })
            }
        }
    }

    /// Whether a bearer's numbering has started anew, so that the source's SNs mean nothing here.
    fn has_restarted(&self, bearer: &Bearer) -> bool {
        bearer.mode == RlcMode::Um
            || self.ue.incoming_bearer(bearer.id).is_some_and(|known| known.unlisted)
    }

    /// What becomes of PDCP SDUs from a bearer's uplink tunnel. An SN of the old numbering would
    /// move the window past the UE's own SDUs.
    fn forwarded_uplink(&self, bearer: &Bearer) -> Duty {
        if self.ue.is_reconfigured() {
            (Egress::drop(Drop::FullConfig), None)
        } else if self.has_restarted(bearer) {
            (Egress::drop(Drop::UplinkNotForwarded), None)
        } else {
            self.uplink(bearer)
        }
    }

    /// What becomes of PDCP SDUs from a bearer's downlink tunnel (TS 38.300 9.2.3.2.2).
    fn forwarded_sdus(&self, bearer: &Bearer) -> Duty {
        let (ue, known) = (self.ue, self.ue.incoming_bearer(bearer.id));
        let (mut egress, mut wait) = match ue.frozen() {
            Some(_) => (egress::numbered(ue, self.session, bearer), self.hand_back_wait(bearer)),
            None => (
                self.to_radio(bearer).doing(Action::KeepSn, Action::Number),
                self.radio_wait(bearer),
            ),
        };
        if ue.is_reconfigured() && egress.sends() {
            (egress.rule.with_sn, egress.rule.reason) = (Action::Drop, Drop::FullConfig);
        } else if self.has_restarted(bearer) {
            egress.rule.with_sn = egress.rule.without_sn;
        } else if let Some(known) = known.filter(|_| egress.sends())
            && let Some(count) = known.discard_below
        {
            egress = egress
                .skipping_below(count, Drop::AlreadyReceived)
                .with(Options::SKIP_RECEIVED, !known.reported.is_empty());
        }
        if wait.is_none() && ue.awaits_status(bearer) {
            // An SDU with an SN can go at once, unless it is protected and its HFN is not known.
            if !egress.rule.has(Options::PROTECTED) || known.is_some_and(|own| own.first.is_some())
            {
                egress.rule.without_sn = Action::Wait;
            }
            wait = Some(Wait::Status);
        }
        (egress.with(Options::SDAP_IN, bearer.sdap_dl), wait)
    }
}
