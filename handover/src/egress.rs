//! The ways out of this host: to the radio side, to the core, and into forwarding tunnels.

use baton_ebpf::count::Count;
use baton_ebpf::maps::counters::{Drop, Way};
use baton_ebpf::maps::rule::{Action, Form, Options, Rule};

use crate::config::{Bearer, Peer, Remote, Session, Tunnel};
use crate::keywords::{Direction, RadioFormat, Rat, RlcMode, Role};
use crate::security;
use crate::ue::Ue;

/// What becomes of some packets.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Egress {
    /// The rule, but for the indexes that the bearer and the peer have in their maps.
    pub rule: Rule,
    /// The bearer whose COUNTs the rule uses.
    pub bearer: Option<u32>,
    /// Where the packets go.
    pub peer: Option<Peer>,
}

impl Egress {
    /// Drops everything.
    pub(crate) fn drop(reason: Drop) -> Self {
        Self { rule: Rule { reason, ..Rule::default() }, ..Self::default() }
    }

    /// What every egress of a bearer has.
    fn of(ue: &Ue, bearer: &Bearer, direction: Direction) -> Self {
        // A bearer that a remap has emptied still carries the flow that left it.
        let left = ue.remaps.iter().find(|remap| remap.from == bearer.id).map(|remap| remap.qfi);
        let qfi = bearer.flows(direction).first().copied().or(left).unwrap_or_default();
        let rule = Rule { sn_bits: bearer.sn_length(direction), qfi, ..Rule::default() };
        Self { rule, bearer: Some(bearer.id), peer: None }
    }

    /// Sets where SDUs go, and in which form.
    pub(crate) fn to(mut self, remote: Option<Remote>, way: Way, form: Form) -> Self {
        (self.rule.way, self.rule.form) = (way, form);
        self.rule.teid = remote.map_or(0, |remote| remote.teid);
        Self { peer: remote.map(|remote| remote.peer()), ..self }
    }

    /// Sets what becomes of SDUs with an SN, and of those without.
    pub(crate) fn doing(mut self, with_sn: Action, without_sn: Action) -> Self {
        (self.rule.with_sn, self.rule.without_sn) = (with_sn, without_sn);
        self
    }

    pub(crate) fn with(mut self, options: Options, wanted: bool) -> Self {
        self.rule.options.set(options, wanted);
        self
    }

    /// Drops the SDUs with an SN from a COUNT on.
    fn skipping_from(mut self, first: u32, reason: Drop) -> Self {
        (self.rule.skip_from, self.rule.reason) = (Count(first), reason);
        self.with(Options::SKIP, true)
    }

    /// Drops the SDUs with an SN below a COUNT.
    pub(crate) fn skipping_below(self, count: u32, reason: Drop) -> Self {
        self.skipping_from(count ^ 1 << 31, reason)
    }

    /// Whether it does anything but drop.
    pub(crate) fn sends(&self) -> bool {
        [self.rule.with_sn, self.rule.without_sn] != [Action::Drop; 2]
    }
}

/// A list of QFIs as a set.
pub(crate) fn flow_set(qfis: impl IntoIterator<Item = u8>) -> u64 {
    qfis.into_iter().fold(0, |set, qfi| set | 1 << qfi)
}

/// Numbers a bearer's downlink, and sends it to the radio side.
pub fn radio(ue: &Ue, session: &Session, bearer: &Bearer) -> Egress {
    let form = if bearer.radio.format == RadioFormat::F1u { Form::F1u } else { Form::Sdu };
    Egress::of(ue, bearer, Direction::Dl)
        .to(bearer.radio.endpoint.remote, Way::Downlink, form)
        .doing(Action::Number, Action::Number)
        .with(Options::SDAP_OUT, bearer.sdap_dl)
        .with(Options::RETAIN, bearer.retains())
        .with(Options::NO_WRAP, ue.config.rat == Rat::Nr)
        .with(Options::COPY, ue.first_early(bearer.id).is_some())
        .with(security::options(ue, session, bearer, Direction::Dl), true)
}

/// Sends uplink that is already in order to the core.
pub fn core(ue: &Ue, session: &Session, bearer: &Bearer) -> Egress {
    let form = if ue.config.rat == Rat::Nr { Form::Uplink } else { Form::Sdu };
    Egress::of(ue, bearer, Direction::Ul)
        .to(session.core.remote, Way::Uplink, form)
        .doing(Action::Pass, Action::Pass)
}

/// TS 38.300 9.2.3.2.3: a DRB's tunnel carries PDCP SDUs, and a PDU session's carries SDAP SDUs with
/// their QFI. This forwards a bearer's SDUs into either, with no SN.
pub(crate) fn tunnel(ue: &Ue, session: &Session, bearer: &Bearer, tunnel: &Tunnel) -> Egress {
    if ue.outgoing().is_some_and(|outgoing| outgoing.sealed.contains(&session.id)) {
        return Egress::drop(Drop::AfterEndMarker);
    }
    let owner = tunnel.bearer.and_then(|id| ue.config.bearer(id)).map(|(_, owner)| owner);
    let form = if owner.is_some() { Form::Sdu } else { Form::Downlink };
    let has_sdap =
        |own: &Bearer| if tunnel.direction == Direction::Dl { own.sdap_dl } else { own.sdap_ul };
    Egress::of(ue, bearer, tunnel.direction)
        .to(tunnel.remote, Way::Forward, form)
        .doing(Action::Pass, Action::Pass)
        .with(Options::SDAP_OUT, owner.is_some_and(has_sdap))
}

/// TS 38.300 9.2.3.2.3: downlink SDUs that already have an SN keep it in their bearer's own tunnel,
/// if its status is preserved. In the session's tunnel they lose it.
pub(crate) fn numbered(ue: &Ue, session: &Session, bearer: &Bearer) -> Egress {
    if let Some(own) = ue.bearer_tunnel(Role::Source, Direction::Dl, bearer.id) {
        let egress = tunnel(ue, session, bearer, own);
        let is_preserved = egress.sends() && bearer.mode == RlcMode::Am;
        return if is_preserved { egress.doing(Action::KeepSn, Action::Pass) } else { egress };
    }
    let Some(shared) = ue.session_tunnel(Role::Source, Direction::Dl, session.id) else {
        return Egress::drop(Drop::NotForwarded);
    };
    // An SDU that does not show its flow can go only where all of the bearer's flows go.
    let shows_flow = bearer.sdap_dl || bearer.retains();
    let mut accepted = bearer.qfis.iter().map(|qfi| shared.qfis.contains(qfi));
    if !(if shows_flow { accepted.any(|is| is) } else { accepted.all(|is| is) }) {
        return Egress::drop(Drop::NotForwarded);
    }
    let mut egress = tunnel(ue, session, bearer, shared);
    egress.rule.flows = flow_set(shared.qfis.iter().copied());
    egress.with(Options::CHECK_SDAP, true)
}

/// The same for the SDUs that the radio side hands back, less those that were forwarded early.
pub(crate) fn hand_back(ue: &Ue, session: &Session, bearer: &Bearer) -> Egress {
    let egress = numbered(ue, session, bearer).with(Options::SDAP_IN, bearer.sdap_dl);
    match ue.first_early(bearer.id) {
        Some(first) if egress.sends() => egress.skipping_from(first, Drop::AlreadyForwarded),
        _ => egress,
    }
}

/// Sends the SDUs that Baton has retained, with their SNs: after the freeze to the target, and
/// otherwise to a new DU.
pub fn backlog(ue: &Ue, session: &Session, bearer: &Bearer) -> Egress {
    match ue.frozen() {
        Some(_) => numbered(ue, session, bearer),
        None => radio(ue, session, bearer)
            .doing(Action::KeepSn, Action::Number)
            .with(Options::RETAIN | Options::COPY, false),
    }
}

/// Puts a bearer's uplink in order for the core. TS 38.300 9.2.3.2.3: after the freeze, what is not
/// below the UL COUNT is forwarded with its SN, or discarded if the bearer has no uplink tunnel.
pub(crate) fn uplink(ue: &Ue, session: &Session, bearer: &Bearer) -> Egress {
    let dropped = |reason| {
        let mut egress = Egress::of(ue, bearer, Direction::Ul);
        egress.rule.reason = reason;
        egress
    };
    let egress = match ue.frozen().and_then(|outgoing| outgoing.frozen.as_ref()) {
        None if ue.is_suspended() => dropped(Drop::Discarded),
        None => {
            let mut egress = core(ue, session, bearer).doing(Action::Order, Action::Drop);
            let remaps = ue.remaps.iter().filter(|r| r.from == bearer.id || r.to == bearer.id);
            egress.rule.flows =
                flow_set(remaps.clone().filter(|r| r.to == bearer.id).map(|r| r.qfi));
            egress.with(Options::REMAPPING, remaps.count() > 0)
        }
        Some(status) => {
            let listed = status.bearers.iter().find(|entry| entry.id == bearer.id);
            let own = ue.bearer_tunnel(Role::Source, Direction::Ul, bearer.id);
            match listed
                .and_then(|entry| entry.ul)
                .zip(own.map(|own| tunnel(ue, session, bearer, own)))
            {
                Some((missing, egress)) if egress.sends() => egress
                    .doing(Action::KeepSn, Action::Drop)
                    .skipping_below(missing.count, Drop::Duplicate),
                _ => dropped(Drop::UplinkNotForwarded),
            }
        }
    };
    egress.with(Options::SDAP_IN, bearer.sdap_ul)
}
