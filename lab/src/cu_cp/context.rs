//! What a gNB-CU-CP knows of one UE at one gNB-CU-UP.

use std::net::IpAddr;

use anyhow::{Result, ensure};
use baton_signalling::e1ap::Message;

use super::answer::{Answer, Tunnels};
use super::association::CuCp;
use crate::{Lab, Ue};

/// A bearer context. Its methods build the requests, which a caller may change before it asks.
#[derive(Clone, Debug)]
pub struct BearerContext {
    /// The UE. Its next stay in the same context has new keys and new tunnels to the DU.
    pub ue: Ue,
    /// The gNB-CU-CP's id of the UE.
    pub cu_cp_ue_id: u32,
    /// The gNB-CU-UP's id, once it has answered.
    pub cu_up_ue_id: u32,
    /// The gNB-CU-UP's ends of the tunnels.
    pub tunnels: Tunnels,
    /// Whether the gNB-CU-CP asks a target for forwarding tunnels. OCUDU's never does.
    pub asks_for_forwarding: bool,
    pub(super) upf: IpAddr,
    pub(super) dus: [IpAddr; 2],
}

impl BearerContext {
    /// A context that is yet to be set up.
    pub fn new(lab: &Lab, ue: &Ue) -> Self {
        Self::between(lab.core.address(), [lab.radio.address(), lab.peer.address()], ue)
    }

    /// The same without a lab, between a UPF and two DUs.
    pub fn between(upf: IpAddr, dus: [IpAddr; 2], ue: &Ue) -> Self {
        Self {
            ue: Ue { f1u: true, e1: true, ..ue.clone() },
            cu_cp_ue_id: ue.node_id() as u32,
            cu_up_ue_id: 0,
            tunnels: Tunnels::new(),
            asks_for_forwarding: false,
            upf,
            dus,
        }
    }

    /// The UE's name in Baton's commands.
    pub fn name(&self) -> String {
        format!("e1-{}", self.cu_cp_ue_id)
    }

    /// Makes a request that must be granted whole, and learns from the answer.
    pub fn ask(&mut self, cu_cp: &CuCp, request: impl Into<Message>) -> Result<Answer> {
        let request = request.into();
        let code = request.procedure().code;
        let message = cu_cp.request(request)?;
        let answer = self.learn(&message)?;
        ensure!(message.procedure().code == code, "the answer to another request: {message:?}");
        Ok(answer)
    }

    /// Takes the id and the tunnels from an answer that grants a request whole.
    pub fn learn(&mut self, message: &Message) -> Result<Answer> {
        let answer = Answer::of(message)?;
        ensure!(answer.cu_cp_ue_id == self.cu_cp_ue_id, "the answer for another UE: {message:?}");
        // OCUDU's gNB-CU-CP aborts on these.
        let is_unasked = answer.offers_forwarding() && !self.asks_for_forwarding;
        ensure!(!is_unasked, "forwarding tunnels that nobody asked for: {message:?}");
        self.cu_up_ue_id = answer.cu_up_ue_id;
        self.tunnels.extend(&answer.tunnels);
        Ok(answer)
    }
}
