//! The ways out of this host: to the radio side, to the core, and into forwarding tunnels.

use baton_ebpf::count::{Count, SnBits};
use baton_ebpf::maps::counters::{Drop, Way};
use baton_ebpf::maps::rule::{Action, Form, Options, Rule};

use super::{Peer, Ue, retains};
use crate::model::{Bearer, Direction, RadioFormat, Rat, RlcMode, Role, Session, Tunnel};

/// A rule, and the peer whose place in the `paths` map it still lacks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Exit {
    pub(crate) rule: Rule,
    pub(crate) peer: Option<Peer>,
}

impl Exit {
    /// Drops everything.
    pub(crate) fn drop(reason: Drop) -> Self {
        Self { rule: Rule { reason, ..Rule::default() }, peer: None }
    }

    /// Sets what becomes of SDUs with an SN, and of those without.
    pub(super) fn doing(mut self, with_sn: Action, without_sn: Action) -> Self {
        (self.rule.with_sn, self.rule.without_sn) = (with_sn, without_sn);
        self
    }

    pub(super) fn with(mut self, options: Options, wanted: bool) -> Self {
        self.rule.options.set(options, wanted);
        self
    }

    /// Drops the SDUs with an SN from a COUNT on.
    fn skipping_from(mut self, first: u32, reason: Drop) -> Self {
        (self.rule.skip_from, self.rule.reason) = (Count(first), reason);
        self.with(Options::SKIP, true)
    }

    /// Drops the SDUs with an SN below a COUNT.
    pub(super) fn skipping_below(self, floor: u32, reason: Drop) -> Self {
        self.skipping_from(floor ^ 1 << 31, reason)
    }
}

/// A list of QFIs as a set.
pub(super) fn flow_set(qfis: impl IntoIterator<Item = u8>) -> u64 {
    qfis.into_iter().fold(0, |set, qfi| set | 1 << qfi)
}

impl Ue {
    /// What every rule of a bearer has.
    fn base(&self, bearer: &Bearer, direction: Direction) -> Rule {
        let left = self.remaps.iter().find(|remap| remap.from == bearer.id).map(|remap| remap.qfi);
        Rule {
            bearer: self.places[&bearer.id],
            sn_bits: SnBits(if direction == Direction::Dl {
                bearer.sn_bits
            } else {
                bearer.uplink_sn_bits()
            }),
            qfi: bearer.flows(direction).first().copied().or(left).unwrap_or_default(),
            ..Rule::default()
        }
    }

    /// Numbers SDUs and sends them to the radio side.
    pub(crate) fn radio_exit(&self, bearer: &Bearer) -> Exit {
        let form = if bearer.radio.format == RadioFormat::F1u { Form::F1u } else { Form::Sdu };
        let rule = Rule {
            teid: bearer.radio.peer_teid,
            way: Way::Downlink,
            form,
            ..self.base(bearer, Direction::Dl)
        };
        Exit { rule, peer: Some(Peer::of(&bearer.radio.endpoint())) }
            .doing(Action::Number, Action::Number)
            .with(Options::SDAP_OUT, bearer.sdap_dl)
            .with(Options::RETAIN, retains(bearer))
            .with(Options::NO_WRAP, self.document.rat == Rat::Nr)
            .with(
                Options::COPY,
                self.outgoing.as_ref().is_some_and(|o| o.first_early(bearer.id).is_some()),
            )
    }

    /// Sends SDUs that are already in order to the core.
    pub(crate) fn core_exit(&self, session: &Session, bearer: &Bearer) -> Exit {
        let form = if self.document.rat == Rat::Nr { Form::Uplink } else { Form::Sdu };
        let rule = Rule {
            teid: session.core.peer_teid,
            way: Way::Uplink,
            form,
            ..self.base(bearer, Direction::Ul)
        };
        Exit { rule, peer: Some(Peer::of(&session.core)) }.doing(Action::Pass, Action::Pass)
    }

    /// Sends a bearer's SDUs into a forwarding tunnel, with no SN (PDCP SDUs into a DRB's, SDAP
    /// SDUs into a PDU session's: TS 38.300 9.2.3.2.3).
    pub(crate) fn tunnel_exit(&self, session: &Session, bearer: &Bearer, tunnel: &Tunnel) -> Exit {
        let sealed =
            self.outgoing.as_ref().is_some_and(|outgoing| outgoing.sealed.contains(&session.id));
        let Some((peer, teid)) = Peer::of_tunnel(tunnel).filter(|_| !sealed) else {
            return Exit::drop(Drop::AfterEndMarker);
        };
        let owner = tunnel.bearer.and_then(|id| self.document.bearer(id)).map(|(_, owner)| owner);
        let form = if owner.is_some() { Form::Sdu } else { Form::Downlink };
        let sdap = owner
            .is_some_and(|b| if tunnel.direction == Direction::Dl { b.sdap_dl } else { b.sdap_ul });
        let rule = Rule { teid, way: Way::Forward, form, ..self.base(bearer, tunnel.direction) };
        Exit { rule, peer: Some(peer) }
            .doing(Action::Pass, Action::Pass)
            .with(Options::SDAP_OUT, sdap)
    }

    /// Forwards a bearer's downlink SDUs that already have an SN. They keep it in the bearer's own
    /// tunnel, if its status is preserved.
    pub(crate) fn numbered_exit(&self, session: &Session, bearer: &Bearer) -> Exit {
        if let Some(tunnel) = self.bearer_tunnel(Role::Source, Direction::Dl, bearer.id) {
            let exit = self.tunnel_exit(session, bearer, tunnel);
            let preserved = exit.peer.is_some() && bearer.mode == RlcMode::Am;
            return if preserved { exit.doing(Action::KeepSn, Action::Pass) } else { exit };
        }
        let Some(tunnel) = self.session_tunnel(Role::Source, Direction::Dl, session.id) else {
            return Exit::drop(Drop::NotForwarded);
        };
        // An SDU that does not show its flow can go only where all of the bearer's flows go.
        let shows_flow = bearer.sdap_dl || retains(bearer);
        let mut accepted = bearer.qfis.iter().map(|qfi| tunnel.qfis.contains(qfi));
        if !(if shows_flow { accepted.any(|is| is) } else { accepted.all(|is| is) }) {
            return Exit::drop(Drop::NotForwarded);
        }
        let mut exit = self.tunnel_exit(session, bearer, tunnel);
        exit.rule.flows = flow_set(tunnel.qfis.iter().copied());
        exit.with(Options::CHECK_SDAP, true)
    }

    /// The same for SDUs that the radio side did not deliver, less those forwarded early.
    pub(crate) fn hand_back_exit(&self, session: &Session, bearer: &Bearer) -> Exit {
        let exit = self.numbered_exit(session, bearer);
        match self.outgoing.as_ref().and_then(|outgoing| outgoing.first_early(bearer.id)) {
            Some(first) if exit.peer.is_some() => exit.skipping_from(first, Drop::AlreadyForwarded),
            _ => exit,
        }
    }

    /// Takes a bearer's uplink PDCP SDUs: in order to the core, or after the freeze to the target.
    pub(crate) fn uplink_exit(&self, session: &Session, bearer: &Bearer) -> Exit {
        let exit = match self.frozen().and_then(|outgoing| outgoing.frozen.as_ref()) {
            None => {
                let mut exit = self.core_exit(session, bearer).doing(Action::Order, Action::Drop);
                let remaps =
                    self.remaps.iter().filter(|r| r.from == bearer.id || r.to == bearer.id);
                exit.rule.flows =
                    flow_set(remaps.clone().filter(|r| r.to == bearer.id).map(|r| r.qfi));
                exit.with(Options::REMAPPING, remaps.count() > 0)
            }
            Some(status) => {
                let missing = status
                    .bearers
                    .iter()
                    .find(|entry| entry.id == bearer.id)
                    .and_then(|entry| entry.ul);
                let tunnel = self.bearer_tunnel(Role::Source, Direction::Ul, bearer.id);
                match missing.zip(tunnel.map(|tunnel| self.tunnel_exit(session, bearer, tunnel))) {
                    Some((missing, exit)) if exit.peer.is_some() => exit
                        .doing(Action::KeepSn, Action::Drop)
                        .skipping_below(missing.count, Drop::Duplicate),
                    _ => {
                        let rule = Rule {
                            reason: Drop::UplinkNotForwarded,
                            ..self.base(bearer, Direction::Ul)
                        };
                        Exit { rule, peer: None }
                    }
                }
            }
        };
        exit.with(Options::SDAP_IN, bearer.sdap_ul)
    }
}
