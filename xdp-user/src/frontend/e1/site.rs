//! What this gNB-CU-UP is, as far as its bearer contexts depend on that.

use std::net::IpAddr;

use baton_handover::config::{Arranger, Handover, Remote, arrival_timeout_ms};
use baton_handover::{Role, admission};
use baton_signalling::{Endpoint, Protocol, UeIds, e1ap};

use crate::model::{E1, Slice};

/// How much silence of the core ends the forwarding of a UE that has been released. The release
/// follows the path switch, so only packets that were under way can still come.
const CORE_SILENCE_MS: u32 = 100;
/// The Slice Differentiator that stands for none (TS 23.003 28.4.2).
const NO_SD: u32 = 0xff_ffff;

/// The `[e1]` table, with the addresses that it leaves open.
#[derive(Clone, Debug)]
pub(crate) struct Site {
    pub(crate) config: E1,
    pub(crate) ng_u: IpAddr,
    pub(crate) f1_u: IpAddr,
}

impl Site {
    pub(super) fn serves(&self, slice: e1ap::Slice) -> bool {
        let is_it = |own: &Slice| {
            (own.sst, own.sd.unwrap_or(NO_SD)) == (slice.sst, slice.sd.unwrap_or(NO_SD))
        };
        self.config.slices.is_empty() || self.config.slices.iter().any(is_it)
    }

    /// The far end of a tunnel to the UPF.
    pub(super) fn upf(&self, endpoint: &Endpoint) -> Option<Remote> {
        remote(endpoint, self.ng_u)
    }

    /// The far end of a tunnel to a DU.
    pub(super) fn du(&self, endpoint: &Endpoint) -> Option<Remote> {
        remote(endpoint, self.f1_u).map(|remote| Remote { port: self.config.du_port, ..remote })
    }

    /// A handover that has no tunnels yet. Its UE ids are E1AP's, and its PDUs XnAP's.
    pub(crate) fn handover(&self, role: Role, arranger: Arranger, ue_ids: UeIds) -> Handover {
        Handover {
            role,
            protocol: Protocol::Xnap,
            ue_ids,
            peer: None,
            full_config: false,
            early: false,
            wait_for_du: false,
            status_timeout_ms: self.config.status_timeout_ms,
            arrival_timeout_ms: arrival_timeout_ms(),
            end_marker_timeout_ms: match role {
                Role::Source => self.config.end_marker_timeout_ms.min(CORE_SILENCE_MS),
                Role::Target => self.config.end_marker_timeout_ms,
            },
            hand_back_timeout_ms: self.config.end_marker_timeout_ms,
            tunnels: Vec::new(),
            arranger,
        }
    }
}

/// A far end that is sent to from `local`, if it has an address of that family.
fn remote(endpoint: &Endpoint, local: IpAddr) -> Option<Remote> {
    let like = Remote { address: local, port: None, teid: 0, local: None };
    let remote = admission::remote(endpoint, Some(like))?;
    let local = Some(local).filter(|local| local.is_ipv4() == remote.address.is_ipv4());
    Some(Remote { local, ..remote })
}
