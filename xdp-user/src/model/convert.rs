//! Between the documents and the state machine's own types. Its checks are the documents' too.

use std::fmt::Display;

use baton_handover::config::{self as state, Arranger, KeyId, Protection, Remote};
use baton_handover::{Error, RadioFormat, Result, Role, validate};

use super::{
    Bearer, Document, Endpoint, Handover, Radio, RelayDocument, Session, Tunnel, UeDocument,
};

impl From<Endpoint> for state::Endpoint {
    fn from(Endpoint { local_teid, peer, peer_port, peer_teid, local }: Endpoint) -> Self {
        let remote = Remote { address: peer, port: peer_port, teid: peer_teid, local };
        Self { local_teid, remote: Some(remote) }
    }
}

/// A tunnel to the core, or of a relay, always has its far end.
impl From<state::Endpoint> for Endpoint {
    fn from(state::Endpoint { local_teid, remote }: state::Endpoint) -> Self {
        let unknown = Remote { address: [0; 4].into(), port: None, teid: 0, local: None };
        let Remote { address, port, teid, local } = remote.unwrap_or(unknown);
        Self { local_teid, peer: address, peer_port: port, peer_teid: teid, local }
    }
}

fn radio(given: Radio, at: impl Display) -> Result<state::Radio> {
    let Radio { local_teid, peer, peer_port, peer_teid, local, return_teid, format } = given;
    let remote = match (peer, peer_teid) {
        (Some(address), Some(teid)) => Some(Remote { address, port: peer_port, teid, local }),
        (None, None) if format == RadioFormat::F1u && (peer_port, local) == (None, None) => None,
        (None, _) => return Err(Error::field(at, "missing field `peer`")),
        (_, None) => return Err(Error::field(at, "missing field `peer_teid`")),
    };
    Ok(state::Radio { endpoint: state::Endpoint { local_teid, remote }, return_teid, format })
}

impl From<state::Radio> for Radio {
    fn from(state::Radio { endpoint, return_teid, format }: state::Radio) -> Self {
        let Tunnel { peer, peer_port, peer_teid, local, .. } =
            (&state::Tunnel { remote: endpoint.remote, ..state::Tunnel::default() }).into();
        let local_teid = endpoint.local_teid;
        Self { local_teid, peer, peer_port, peer_teid, local, return_teid, format }
    }
}

impl From<&state::Tunnel> for Tunnel {
    fn from(tunnel: &state::Tunnel) -> Self {
        let state::Tunnel { direction, bearer, session, qfis, local_teid, remote } = tunnel.clone();
        let (peer, peer_teid) = remote.map(|remote| (remote.address, remote.teid)).unzip();
        let (peer_port, local) = remote.map_or((None, None), |remote| (remote.port, remote.local));
        Self { direction, bearer, session, qfis, local_teid, peer, peer_port, peer_teid, local }
    }
}

fn bearer(bearer: &Bearer, at: impl Display) -> Result<state::Bearer> {
    Ok(state::Bearer {
        id: bearer.id,
        qfis: bearer.qfis.clone(),
        ul_qfis: bearer.ul_qfis.clone(),
        sn_bits: bearer.sn_bits,
        ul_sn_bits: bearer.ul_sn_bits,
        radio: radio(bearer.radio, format_args!("{at}.radio"))?,
        mode: bearer.mode,
        sdap_dl: bearer.sdap_dl,
        sdap_ul: bearer.sdap_ul,
        dl_count: bearer.dl_count,
        ul_count: bearer.ul_count,
        t_reordering_ms: bearer.t_reordering_ms,
        status_report: bearer.status_report,
        discard_timer_ms: bearer.discard_timer_ms,
        default_drb: bearer.default_drb,
        stopped: false,
    })
}

/// The tunnels of a role. One that has only a part of a far end is refused.
pub(crate) fn tunnels(given: &[Tunnel], role: Role) -> Result<Vec<state::Tunnel>> {
    let convert = |(index, tunnel): (usize, &Tunnel)| {
        let Tunnel { direction, bearer, session, local_teid, peer_port, local, .. } = *tunnel;
        let remote = match (tunnel.peer, tunnel.peer_teid) {
            (Some(address), Some(teid)) => Some(Remote { address, port: peer_port, teid, local }),
            (None, None) if peer_port.is_none() && local.is_none() => None,
            _ => return Err(validate::wrong_ends(format_args!("handover.tunnels[{index}]"), role)),
        };
        Ok(state::Tunnel {
            direction,
            bearer,
            session,
            qfis: tunnel.qfis.clone(),
            local_teid,
            remote,
        })
    };
    given.iter().enumerate().map(convert).collect()
}

fn handover(given: &Handover) -> Result<state::Handover> {
    Ok(state::Handover {
        role: given.role,
        protocol: given.protocol,
        ue_ids: given.ue_ids,
        peer: given.peer,
        full_config: given.full_config,
        early: given.early,
        wait_for_du: given.wait_for_du,
        status_timeout_ms: given.status_timeout_ms,
        arrival_timeout_ms: given.arrival_timeout_ms,
        end_marker_timeout_ms: given.end_marker_timeout_ms,
        hand_back_timeout_ms: given.hand_back_timeout_ms,
        tunnels: tunnels(&given.tunnels, given.role)?,
        arranger: Arranger::Stack,
    })
}

impl UeDocument {
    /// What the document describes, given the id of each key.
    pub(crate) fn config(&self, key_id: impl FnMut(&[u8; 16]) -> KeyId) -> Result<state::Config> {
        let session = |(index, Session { id, core, bearers }): (usize, &Session)| {
            let bearer = |(at, own)| bearer(own, format_args!("sessions[{index}].bearers[{at}]"));
            let bearers = bearers.iter().enumerate().map(bearer).collect::<Result<_>>()?;
            Ok(state::Session {
                id: *id,
                core: (*core).into(),
                bearers,
                exempt: Default::default(),
            })
        };
        let protection = self.security.as_ref().map(|own| own.protection(key_id)).transpose()?;
        Ok(state::Config {
            name: self.ue.clone(),
            rat: self.rat,
            sessions: self.sessions.iter().enumerate().map(session).collect::<Result<_>>()?,
            prepared: self.handover.as_ref().map(handover).transpose()?,
            security: protection.filter(Protection::is_some).map(Box::new),
        })
    }
}

impl Document for UeDocument {
    fn validate(&self) -> Result<()> {
        let config = self.config(|_| KeyId(0))?;
        validate::complete(&config)?;
        validate::ue(&config, config.prepared.as_ref())
    }
}

impl From<&RelayDocument> for state::Relay {
    fn from(RelayDocument { relay, tunnels }: &RelayDocument) -> Self {
        Self { name: relay.clone(), tunnels: tunnels.iter().map(|own| (*own).into()).collect() }
    }
}

impl From<&state::Relay> for RelayDocument {
    fn from(state::Relay { name, tunnels }: &state::Relay) -> Self {
        Self { relay: name.clone(), tunnels: tunnels.iter().map(|own| (*own).into()).collect() }
    }
}

impl Document for RelayDocument {
    fn validate(&self) -> Result<()> {
        validate::relay(&self.into())
    }
}
