//! What an E1AP message says of a UE's tunnels and COUNTs. Its keys are left behind.

use baton_signalling::Endpoint;
use baton_signalling::e1ap::{self, Forwarding, PdcpCount, SnStatus, System, UpParameters};

use super::call_flow::Purpose;
use crate::audit::report::Direction::{self, Dl, Ul};

/// The interface that a tunnel of a gNB-CU-UP is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interface {
    NgU,
    F1U,
    /// One on which it takes forwarded packets.
    XnU,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Procedure {
    Setup,
    Modification,
    Release,
}

/// A message about a bearer context.
pub(crate) struct Message {
    pub name: &'static str,
    pub procedure: Procedure,
    pub is_from_cu_up: bool,
    pub cu_cp_id: u32,
    pub cu_up_id: Option<u32>,
    pub tunnels: Vec<(Interface, Purpose, Endpoint)>,
    /// By DRB, the SN lengths of uplink and downlink.
    pub sn_bits: Vec<(u8, [u8; 2])>,
    /// By DRB, the COUNTs of uplink and downlink.
    pub status: Vec<(u8, [PdcpCount; 2])>,
}

impl Message {
    /// `None` for a message that is about no bearer context, or changes nothing of one.
    pub(crate) fn read(message: &e1ap::Message) -> Option<Self> {
        use Procedure::*;
        use e1ap::Message::*;

        let new = |procedure, is_from_cu_up, cu_cp_id, cu_up_id| {
            let (name, (tunnels, sn_bits, status)) = (message.name(), Default::default());
            Self { name, procedure, is_from_cu_up, cu_cp_id, cu_up_id, tunnels, sn_bits, status }
        };
        Some(match message {
            BearerContextSetupRequest(request) => {
                let mut read = new(Setup, false, request.cu_cp_ue_id, None);
                read.sessions_to_set_up(&ng_ran(Some(&request.system))?.sessions_to_setup);
                read
            }
            BearerContextSetupResponse(response) => {
                let mut read = new(Setup, true, response.cu_cp_ue_id, Some(response.cu_up_ue_id));
                read.sessions_set_up(&ng_ran(response.system.as_ref())?.sessions_setup);
                read
            }
            BearerContextModificationRequest(request) => {
                let mut read =
                    new(Modification, false, request.cu_cp_ue_id, Some(request.cu_up_ue_id));
                let asked = ng_ran(request.system.as_ref())?;
                read.sessions_to_set_up(&asked.sessions_to_setup);
                asked.sessions_to_modify.iter().for_each(|session| read.session_to_modify(session));
                read
            }
            BearerContextModificationResponse(response) => {
                let mut read =
                    new(Modification, true, response.cu_cp_ue_id, Some(response.cu_up_ue_id));
                let done = ng_ran(response.system.as_ref())?;
                read.sessions_set_up(&done.sessions_setup);
                done.sessions_modified.iter().for_each(|session| read.session_modified(session));
                read
            }
            BearerContextReleaseCommand(command) => {
                new(Release, false, command.cu_cp_ue_id, Some(command.cu_up_ue_id))
            }
            _ => return None,
        })
    }

    fn sessions_to_set_up(&mut self, sessions: &[e1ap::SessionToSetup]) {
        for session in sessions {
            self.tunnel(Interface::NgU, Ul, (session.id, None), Some(session.uplink));
            self.drbs_to_set_up(&session.drbs_to_setup);
        }
    }

    fn session_to_modify(&mut self, session: &e1ap::SessionToModify) {
        self.tunnel(Interface::NgU, Ul, (session.id, None), session.uplink);
        self.drbs_to_set_up(&session.drbs_to_setup);
        for drb in &session.drbs_to_modify {
            self.f1u(Dl, (session.id, drb.id), &drb.dl_tunnels);
            self.pdcp(drb.id, drb.pdcp, drb.sn_status.as_ref());
        }
    }

    fn drbs_to_set_up(&mut self, drbs: &[e1ap::DrbToSetup]) {
        drbs.iter().for_each(|drb| self.pdcp(drb.id, Some(drb.pdcp), drb.sn_status.as_ref()));
    }

    fn sessions_set_up(&mut self, sessions: &[e1ap::SessionSetup]) {
        for session in sessions {
            self.tunnel(Interface::NgU, Dl, (session.id, None), Some(session.downlink));
            self.forwarding((session.id, None), session.forwarding.as_ref());
            self.drbs_set_up(session.id, &session.drbs_setup);
        }
    }

    fn session_modified(&mut self, session: &e1ap::SessionModified) {
        self.tunnel(Interface::NgU, Dl, (session.id, None), session.downlink);
        self.forwarding((session.id, None), session.forwarding.as_ref());
        self.drbs_set_up(session.id, &session.drbs_setup);
        for drb in &session.drbs_modified {
            self.f1u(Ul, (session.id, drb.id), &drb.ul_tunnels);
            self.pdcp(drb.id, None, drb.sn_status.as_ref());
        }
    }

    fn drbs_set_up(&mut self, session: u8, drbs: &[e1ap::DrbSetup]) {
        for drb in drbs {
            self.f1u(Ul, (session, drb.id), &drb.ul_tunnels);
            self.forwarding((session, Some(drb.id)), drb.forwarding.as_ref());
        }
    }

    fn pdcp(&mut self, drb: u8, pdcp: Option<e1ap::PdcpConfiguration>, status: Option<&SnStatus>) {
        self.sn_bits.extend(pdcp.map(|pdcp| (drb, [pdcp.ul_sn_bits, pdcp.dl_sn_bits])));
        self.status.extend(status.map(|status| (drb, [status.ul.count, status.dl])));
    }

    fn f1u(&mut self, direction: Direction, (session, drb): (u8, u8), tunnels: &[UpParameters]) {
        let first = tunnels.first().map(|parameters| parameters.tunnel);
        self.tunnel(Interface::F1U, direction, (session, Some(drb)), first);
    }

    fn forwarding(&mut self, of: (u8, Option<u8>), forwarding: Option<&Forwarding>) {
        self.tunnel(Interface::XnU, Dl, of, forwarding.and_then(|forwarding| forwarding.dl));
        self.tunnel(Interface::XnU, Ul, of, forwarding.and_then(|forwarding| forwarding.ul));
    }

    /// OCUDU answers for a tunnel that has not changed with the unspecified address.
    fn tunnel(
        &mut self,
        interface: Interface,
        direction: Direction,
        (session, bearer): (u8, Option<u8>),
        endpoint: Option<Endpoint>,
    ) {
        let endpoint = endpoint.filter(|end| end.addresses().any(|ip| !ip.is_unspecified()));
        let purpose = Purpose { direction, session, bearer };
        self.tunnels.extend(endpoint.map(|endpoint| (interface, purpose, endpoint)));
    }
}

fn ng_ran<T>(system: Option<&System<T>>) -> Option<&T> {
    match system? {
        System::NgRan(resources) => Some(resources),
        System::Eutran(_) => None,
    }
}
