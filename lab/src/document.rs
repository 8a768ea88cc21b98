//! The documents that describe a UE to the nodes.

use std::net::IpAddr;

use baton_signalling::UeIds;
use serde_json::{Value, json};

use crate::{Bearer, Forwarding, Lab, Leg, TIMER_MS, Ue};

impl Ue {
    /// Its UE document, with no handover.
    pub fn document(&self, lab: &Lab) -> Value {
        let session = |id| {
            let bearers: Vec<_> = self.bearers_of(id).map(|each| self.bearer(lab, each)).collect();
            let core = self.tunnel(id, Leg::CoreDown, lab.core.address(), Leg::CoreUp);
            json!({ "id": id, "core": core, "bearers": bearers })
        };
        json!({
            "ue": self.name(),
            "rat": if self.protocol.is_lte() { "lte" } else { "nr" },
            "sessions": self.sessions().into_iter().map(session).collect::<Vec<_>>(),
        })
    }

    /// The document that prepares its node to hand it over, and to forward to `target`.
    pub fn as_source(&self, lab: &Lab, target: IpAddr, tunnels: &[Forwarding]) -> Value {
        let next = self.next();
        self.with_handover(
            lab,
            "source",
            self.ids_as_source(),
            tunnels,
            |leg, id| json!({ "peer": target, "peer_teid": next.teid(leg, id) }),
        )
    }

    /// The document that prepares a node for this stay.
    pub fn as_target(&self, lab: &Lab, tunnels: &[Forwarding]) -> Value {
        self.with_handover(
            lab,
            "target",
            self.ids_as_target(),
            tunnels,
            |leg, id| json!({ "local_teid": self.teid(leg, id) }),
        )
    }

    fn bearer(&self, lab: &Lab, bearer: &Bearer) -> Value {
        let mut radio = self.tunnel(bearer.id, Leg::RadioUp, lab.radio.address(), Leg::RadioDown);
        match self.f1u {
            true => radio["format"] = json!("f1u"),
            false => radio["return_teid"] = json!(self.teid(Leg::Return, bearer.id)),
        }
        json!({
            "id": bearer.id,
            "qfis": bearer.qfis,
            "sn_bits": bearer.sn_bits,
            "radio": radio,
            "sdap_dl": bearer.sdap,
            "sdap_ul": bearer.sdap,
            "dl_count": bearer.dl_count,
            "ul_count": bearer.ul_count,
            "t_reordering_ms": TIMER_MS,
        })
    }

    fn tunnel(&self, id: u8, inward: Leg, peer: IpAddr, outward: Leg) -> Value {
        let (local_teid, peer_teid) = (self.teid(inward, id), self.teid(outward, id));
        json!({ "local_teid": local_teid, "peer": peer, "peer_teid": peer_teid })
    }

    fn with_handover(
        &self,
        lab: &Lab,
        role: &str,
        ids: UeIds,
        tunnels: &[Forwarding],
        ends: impl Fn(Leg, u8) -> Value,
    ) -> Value {
        let describe = |Forwarding { leg, id, qfis }: &Forwarding| {
            let downlink = matches!(leg, Leg::ForwardDown | Leg::SessionDown);
            let of_session = matches!(leg, Leg::SessionDown | Leg::SessionUp);
            let mut tunnel = ends(*leg, *id);
            tunnel["direction"] = json!(if downlink { "dl" } else { "ul" });
            tunnel[if of_session { "session" } else { "bearer" }] = json!(id);
            tunnel["qfis"] = json!(qfis);
            tunnel
        };
        let mut document = self.document(lab);
        document["handover"] = json!({
            "role": role,
            "protocol": self.protocol,
            "ue_ids": ids,
            "status_timeout_ms": TIMER_MS,
            "end_marker_timeout_ms": TIMER_MS,
            "hand_back_timeout_ms": TIMER_MS,
            "tunnels": tunnels.iter().map(describe).collect::<Vec<_>>(),
        });
        document
    }
}
