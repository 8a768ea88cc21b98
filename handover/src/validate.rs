//! Checks on what Baton is given. An error names the field as a document has it.

use alloc::vec::Vec;
use core::fmt::Display;

use baton_ebpf::count::SnBits;

use crate::config::{Bearer, Config, Handover, Relay, Session, Tunnel};
use crate::error::{Error, Result};
use crate::keywords::{Direction, RadioFormat, Rat, Role};
use crate::require;
use crate::rules::{self, LocalTeids};

/// Checks a UE's sessions and bearers, and one of its handovers.
pub fn ue(config: &Config, handover: Option<&Handover>) -> Result<()> {
    rules::name("ue", &config.name)?;
    let mut check = Check { ue: config, teids: LocalTeids::default(), bearer_ids: Vec::new() };
    for index in 0..config.sessions.len() {
        check.session(index)?;
    }
    handover.map_or(Ok(()), |handover| check.handover(handover))
}

/// Checks that no part of a UE is empty, which only a gNB-CU-CP may leave it.
pub fn complete(config: &Config) -> Result<()> {
    require!(!config.sessions.is_empty(), "sessions", "a UE needs at least one");
    for (index, Session { bearers, .. }) in config.sessions.iter().enumerate() {
        let at = format_args!("sessions[{index}]");
        require!(!bearers.is_empty(), key(at, "bearers"), "a session needs at least one bearer");
        // One bearer may be without flows: that is what a remap leaves behind.
        let has_flows = |b: &Bearer| !(b.qfis.is_empty() && b.flows(Direction::Ul).is_empty());
        require!(
            config.rat == Rat::Lte || bearers.iter().any(has_flows),
            key(at, "bearers[0].qfis"),
            "a PDU session needs at least one QoS flow"
        );
    }
    Ok(())
}

/// Checks a relay.
pub fn relay(relay: &Relay) -> Result<()> {
    rules::name("relay", &relay.name)?;
    require!(!relay.tunnels.is_empty(), "tunnels", "a relay needs at least one");
    let mut teids = LocalTeids::default();
    let mut tunnels = relay.tunnels.iter().enumerate();
    tunnels.try_for_each(|(index, tunnel)| teids.endpoint(format_args!("tunnels[{index}]"), tunnel))
}

/// The refusal of a forwarding tunnel that has other ends than its role gives it.
pub fn wrong_ends(at: impl Display, role: Role) -> Error {
    let rule = match role {
        Role::Target => {
            "a target receives, so its tunnel has local_teid and no peer, peer_port, peer_teid or local"
        }
        Role::Source => "a source sends, so its tunnel has peer and peer_teid and no local_teid",
    };
    Error::field(at, rule)
}

/// One pass over a UE, with what it has seen so far.
struct Check<'a> {
    ue: &'a Config,
    teids: LocalTeids,
    bearer_ids: Vec<u32>,
}

impl Check<'_> {
    fn session(&mut self, index: usize) -> Result<()> {
        let at = format_args!("sessions[{index}]");
        let session = &self.ue.sessions[index];
        let id = session.id;
        let (kind, highest) = match self.ue.rat {
            Rat::Lte => ("an E-RAB", 15),
            Rat::Nr => ("a PDU session", 255),
        };
        require!(id <= highest, key(at, "id"), "{kind} id is 0 to {highest}, not {id}");
        let earlier = &self.ue.sessions[..index];
        require!(earlier.iter().all(|s| s.id != id), key(at, "id"), "session {id} is listed twice");
        self.teids.endpoint(key(at, "core"), &session.core)?;

        let count = session.bearers.len();
        require!(
            self.ue.rat == Rat::Nr || count <= 1,
            key(at, "bearers"),
            "an E-RAB has one bearer, not {count}; give each its own session"
        );
        for (index, bearer) in session.bearers.iter().enumerate() {
            self.bearer(format_args!("{at}.bearers[{index}]"), session, bearer)?;
        }
        Ok(())
    }

    fn bearer(
        &mut self,
        at: impl Display + Copy,
        session: &Session,
        bearer: &Bearer,
    ) -> Result<()> {
        let id = bearer.id;
        require!(!self.bearer_ids.contains(&id), key(at, "id"), "bearer {id} is listed twice");
        self.bearer_ids.push(id);
        match self.ue.rat {
            Rat::Lte => lte_bearer(at, session, bearer)?,
            Rat::Nr => nr_bearer(at, session, bearer)?,
        }

        // TS 36.323 6.3.2 and TS 38.323 6.3.2.
        let (lengths, allowed): (&[u8], _) = match self.ue.rat {
            Rat::Lte => (&[12, 15, 18], "an LTE SN has 12, 15 or 18 bits"),
            Rat::Nr => (&[12, 18], "an NR SN has 12 or 18 bits"),
        };
        for (name, direction) in [("sn_bits", Direction::Dl), ("ul_sn_bits", Direction::Ul)] {
            let SnBits(bits) = bearer.sn_length(direction);
            require!(lengths.contains(&bits), key(at, name), "{allowed}, not {bits}");
        }

        self.teids.endpoint(key(at, "radio"), &bearer.radio.endpoint)?;
        let is_f1u = bearer.radio.format == RadioFormat::F1u;
        require!(
            is_f1u || self.ue.security.is_none(),
            key(at, "radio.format"),
            "must be \"f1u\" with [security], since a tunnel of SDUs leaves that to the radio side"
        );
        match bearer.discard_timer_ms {
            Some(0) => return Err(Error::field(key(at, "discard_timer_ms"), "must be at least 1")),
            Some(_) => require!(is_f1u, key(at, "discard_timer_ms"), "this is for F1-U only"),
            None => {}
        }
        if let Some(teid) = bearer.radio.return_teid {
            let at = key(at, "radio.return_teid");
            require!(
                bearer.radio.format == RadioFormat::Sdu,
                at,
                "a DU hands nothing back, as Baton keeps unconfirmed F1-U PDUs itself; remove it"
            );
            self.teids.claim(at, teid)?;
        }
        Ok(())
    }

    fn handover(&mut self, handover: &Handover) -> Result<()> {
        // X2AP and S1AP speak of E-RABs, XnAP and NGAP of PDU sessions, whatever the radio is.
        require!(
            handover.protocol.is_lte() == (self.ue.rat == Rat::Lte),
            "handover.protocol",
            "rat = \"lte\" goes with x2ap or s1ap, and rat = \"nr\" with xnap or ngap"
        );
        let ids = handover.ue_ids.validate(handover.protocol);
        ids.map_err(|error| Error::Invalid(format!("handover.{error}")))?;
        if let Some(peer) = handover.peer {
            rules::host_address("handover.peer", peer)?;
        }
        for (name, set) in [("early", handover.early), ("wait_for_du", handover.wait_for_du)] {
            require!(
                !set || handover.role == Role::Target,
                key("handover", name),
                "only a target has this setting; remove it"
            );
        }
        require!(
            !handover.wait_for_du
                || self.ue.bearers().any(|(_, b)| b.radio.format == RadioFormat::F1u),
            "handover.wait_for_du",
            "no bearer has radio.format = \"f1u\", so there is no DU to wait for"
        );
        for (index, tunnel) in handover.tunnels.iter().enumerate() {
            let at = format_args!("handover.tunnels[{index}]");
            self.tunnel_ends(at, handover.role, tunnel)?;
            self.tunnel_load(at, tunnel, &handover.tunnels[..index])?;
        }
        Ok(())
    }

    fn tunnel_ends(&mut self, at: impl Display + Copy, role: Role, tunnel: &Tunnel) -> Result<()> {
        let remote = match (role, tunnel.local_teid, &tunnel.remote) {
            (Role::Target, Some(teid), None) => {
                return self.teids.claim(key(at, "local_teid"), teid);
            }
            (Role::Source, None, Some(remote)) => remote,
            _ => return Err(wrong_ends(at, role)),
        };
        // Downlink that went there would leave the UPF as if the UE had sent it.
        let (peer, teid) = (remote.address, remote.teid);
        for Session { id, core, .. } in &self.ue.sessions {
            require!(
                core.remote.is_none_or(|uplink| (uplink.address, uplink.teid) != (peer, teid)),
                at,
                "TEID {teid:#x} at {peer} is the uplink endpoint of session {id}, and no forwarding \
                 tunnel; check what the target or the core has answered"
            );
        }
        rules::remote(at, remote)
    }

    /// What a tunnel carries, and that none of the `earlier` ones carries it too.
    fn tunnel_load(
        &self,
        at: impl Display + Copy,
        tunnel: &Tunnel,
        earlier: &[Tunnel],
    ) -> Result<()> {
        let (kind, id) = match (tunnel.bearer, tunnel.session) {
            (Some(id), None) => ("bearer", id),
            (None, Some(id)) => ("session", id),
            _ => return Err(Error::field(at, "a tunnel has either bearer or session")),
        };
        require!(
            self.ue.rat == Rat::Nr || tunnel.session.is_none(),
            key(at, "session"),
            "LTE has no PDU session tunnels; write bearer = {id}"
        );
        let Some((session, flows)) = self.ue.flows_of(tunnel) else {
            return Err(Error::field(key(at, kind), format_args!("the UE has no {kind} {id}")));
        };
        let qfis = key(at, "qfis");
        rules::flows(&qfis, &tunnel.qfis)?;
        for &qfi in &tunnel.qfis {
            let known = session.bearer_of(tunnel.direction, qfi).is_some();
            require!(known, qfis, "session {} has no QoS flow {qfi}", session.id);
        }
        let downlink = tunnel.direction == Direction::Dl;
        require!(
            !(downlink && tunnel.session.is_some() && flows.is_empty()),
            qfis,
            "a downlink session tunnel must list the flows that it carries"
        );

        let same_way = earlier.iter().enumerate().filter(|(_, t)| t.direction == tunnel.direction);
        for (index, other) in same_way {
            require!(
                (other.bearer, other.session) != (tunnel.bearer, tunnel.session),
                at,
                "{kind} {id} already has a tunnel in this direction, tunnels[{index}]"
            );
            // A flow keeps to one tunnel, or its order is lost (TS 38.300 9.2.3.2.3).
            if downlink
                && let Some((other_session, other_flows)) = self.ue.flows_of(other)
                && other_session.id == session.id
                && let Some(qfi) = flows.iter().find(|qfi| other_flows.contains(qfi))
            {
                return Err(Error::field(
                    at,
                    format_args!(
                        "QoS flow {qfi} is also in tunnels[{index}], and a flow has one downlink \
                         tunnel; a bearer tunnel without qfis carries all the bearer's flows"
                    ),
                ));
            }
        }
        Ok(())
    }
}

fn lte_bearer(at: impl Display + Copy, session: &Session, bearer: &Bearer) -> Result<()> {
    require!(
        bearer.id == session.id,
        key(at, "id"),
        "an LTE bearer has the id of its E-RAB, {}, not {}",
        session.id,
        bearer.id
    );
    for (name, set) in [
        ("qfis", !bearer.qfis.is_empty()),
        ("ul_qfis", bearer.ul_qfis.is_some()),
        ("sdap_dl", bearer.sdap_dl),
        ("sdap_ul", bearer.sdap_ul),
        ("default_drb", bearer.default_drb),
        ("radio.format", bearer.radio.format == RadioFormat::F1u),
    ] {
        require!(!set, key(at, name), "this is for NR only; remove it, or set rat = \"nr\"");
    }
    Ok(())
}

fn nr_bearer(at: impl Display + Copy, session: &Session, bearer: &Bearer) -> Result<()> {
    let id = bearer.id;
    require!((1..=32).contains(&id), key(at, "id"), "a DRB id is 1 to 32, not {id}");
    for (direction, name) in [(Direction::Dl, "qfis"), (Direction::Ul, "ul_qfis")] {
        rules::flows(key(at, name), bearer.flows(direction))?;
        for &qfi in bearer.flows(direction) {
            let first = session.bearer_of(direction, qfi).map_or(id, |first| first.id);
            require!(first == id, key(at, name), "QoS flow {qfi} is also mapped to bearer {first}");
        }
    }
    if bearer.default_drb {
        let first = session.bearers.iter().find(|own| own.default_drb).map_or(id, |own| own.id);
        require!(first == id, key(at, "default_drb"), "bearer {first} is the default DRB too");
        require!(!bearer.qfis.is_empty(), key(at, "default_drb"), "it needs a flow in qfis");
    }
    require!(
        bearer.sdap_ul || bearer.flows(Direction::Ul).len() <= 1,
        key(at, "sdap_ul"),
        "must be true with several qfis, or nothing tells an uplink packet's flow"
    );
    Ok(())
}

/// The path of a key inside the table at `at`.
fn key(at: impl Display, name: &str) -> impl Display {
    core::fmt::from_fn(move |f| write!(f, "{at}.{name}"))
}
