//! The requests about a bearer context, with the IEs that OCUDU's gNB-CU-CP puts in them.

use std::collections::BTreeMap;

use baton_signalling::Endpoint;
use baton_signalling::e1ap::*;

use super::context::BearerContext;
use crate::{Bearer, Leg, Protection};

type Modification = BearerContextModificationRequest;

/// The longest that E1AP has, so that on the busiest machine only a fault lets it expire. For the
/// same reason the discard timer is infinite.
const T_REORDERING_MS: u16 = 3000;

impl BearerContext {
    /// Bearer Context Setup, with all sessions. The DU's tunnels come later.
    pub fn setup(&self) -> BearerContextSetupRequest {
        let sessions_to_setup = self.ue.sessions().into_iter().map(|id| self.session(id)).collect();
        BearerContextSetupRequest {
            cu_cp_ue_id: self.cu_cp_ue_id,
            security: self.security(),
            dl_ambr: 1_000_000_000,
            dl_max_integrity_rate: None,
            serving_plmn: Some(Plmn([0x00, 0xf1, 0x10])),
            activity_level: ActivityLevel::Ue,
            inactivity_timer_s: Some(7200),
            status_change: None,
            system: System::NgRan(ResourcesToSetup { sessions_to_setup }),
            ran_ue_id: None,
            du_id: None,
            nid: None,
            conditional_handover: false,
            discard_forwarded_sns: false,
            direct_forwarding: None,
            cu_up_ue_id: None,
            ltm: false,
        }
    }

    /// A Modification that changes nothing.
    pub fn modification(&self) -> Modification {
        let Self { cu_cp_ue_id, cu_up_ue_id, .. } = *self;
        Modification { cu_cp_ue_id, cu_up_ue_id, ..Modification::default() }
    }

    /// A Modification of these resources.
    pub fn modify(&self, resources: ResourcesToModify) -> Modification {
        Modification { system: Some(System::NgRan(resources)), ..self.modification() }
    }

    /// A Modification of the DRBs for which `change` has one. It need not set their ids.
    pub fn modify_drbs(&self, change: impl Fn(&Bearer) -> Option<DrbToModify>) -> Modification {
        self.modify_sessions(|_| SessionToModify::default(), change)
    }

    /// A Modification of the sessions and DRBs for which there is a change.
    fn modify_sessions(
        &self,
        session: impl Fn(u8) -> SessionToModify,
        drb: impl Fn(&Bearer) -> Option<DrbToModify>,
    ) -> Modification {
        let changes = self.ue.sessions().into_iter().filter_map(|id| {
            let drbs = self.ue.bearers_of(id);
            let drbs = drbs.filter_map(|own| Some(DrbToModify { id: own.id, ..drb(own)? }));
            let change = SessionToModify { drbs_to_modify: drbs.collect(), ..session(id) };
            (change != SessionToModify::default()).then_some(SessionToModify { id, ..change })
        });
        self.modify(ResourcesToModify { sessions_to_modify: changes.collect(), ..default() })
    }

    /// Sets up one more of the UE's sessions.
    pub fn add_session(&self, id: u8) -> Modification {
        self.modify(ResourcesToModify { sessions_to_setup: vec![self.session(id)], ..default() })
    }

    /// Gives each DRB the DU's end of its tunnel.
    pub fn dl_tunnels(&self) -> Modification {
        self.modify_drbs(|bearer| Some(self.dl_tunnel(bearer)))
    }

    /// Gives each session the UPF's end of its tunnel, as after a path switch.
    pub fn core_tunnels(&self) -> Modification {
        let session = |id| SessionToModify { uplink: Some(self.upf_end(id)), ..default() };
        self.modify_sessions(session, |_| None)
    }

    /// Asks a source for the SN status of each AM bearer.
    pub fn status_request(&self) -> Modification {
        let request = || DrbToModify { sn_status_requested: true, ..default() };
        self.modify_drbs(|bearer| (!bearer.um).then(request))
    }

    /// Gives a target the SN status of these DRBs, and re-establishes them.
    pub fn status_information(&self, statuses: &BTreeMap<u8, SnStatus>) -> Modification {
        self.modify_drbs(|bearer| {
            let sn_status = Some(statuses.get(&bearer.id)?.clone());
            Some(DrbToModify { sn_status, pdcp: Some(reestablished(bearer)), ..default() })
        })
    }

    /// Gives a source the tunnels that a target with the same DRBs has offered.
    pub fn forward_to(&self, target: &Self) -> Modification {
        let ends = |legs: [Leg; 2], id| {
            let [dl, ul] = legs.map(|leg| target.tunnels.get(&(leg, id)).copied());
            dl.or(ul).map(|_| Forwarding { dl, ul, flows: Vec::new() })
        };
        let session = |id| SessionToModify {
            forwarding: ends([Leg::SessionDown, Leg::SessionUp], id),
            ..default()
        };
        self.modify_sessions(session, |bearer| {
            let forwarding = Some(ends([Leg::ForwardDown, Leg::ForwardUp], bearer.id)?);
            Some(DrbToModify { forwarding, ..default() })
        })
    }

    /// Has a source forward each AM bearer early, and asks for the first COUNTs.
    pub fn early_count_request(&self) -> Modification {
        let early_count_request = Some(EarlyCountRequest::FirstDlCount);
        let request = || DrbToModify { early_count_request, ..default() };
        self.modify_drbs(|bearer| (!bearer.um).then(request))
    }

    /// Gives a target the COUNTs of early forwarding.
    pub fn early_counts(&self, counts: &BTreeMap<u8, EarlyCountInformation>) -> Modification {
        self.modify_drbs(|bearer| {
            Some(DrbToModify { early_count: Some(*counts.get(&bearer.id)?), ..default() })
        })
    }

    /// Asks for new ends of the uplink F1-U tunnels, which begins an RRC re-establishment.
    pub fn new_ul_tunnels(&self) -> Modification {
        Modification { new_ul_tunnels_required: true, ..self.modify_drbs(|_| Some(default())) }
    }

    /// New keys, the DU's new tunnels and PDCP re-establishment: all of a change of DU.
    pub fn reestablishment(&self) -> Modification {
        let drbs = self.modify_drbs(|bearer| {
            Some(DrbToModify { pdcp: Some(reestablished(bearer)), ..self.dl_tunnel(bearer) })
        });
        Modification { security: Some(self.security()), ..drbs }
    }

    /// Suspends the context.
    pub fn suspend(&self) -> Modification {
        Modification { status_change: Some(StatusChange::Suspend), ..self.modification() }
    }

    /// Resumes it, with new keys and tunnels.
    pub fn resume(&self) -> Modification {
        Modification { status_change: Some(StatusChange::Resume), ..self.reestablishment() }
    }

    /// Bearer Context Release.
    pub fn release(&self) -> BearerContextReleaseCommand {
        let Self { cu_cp_ue_id, cu_up_ue_id, .. } = *self;
        let cause = Some(Cause::RadioNetwork(RadioNetworkCause::NormalRelease));
        BearerContextReleaseCommand { cu_cp_ue_id, cu_up_ue_id, cause }
    }

    /// All 256 bits of each derivation are sent, of which the last 128 are the key.
    fn security(&self) -> SecurityInformation {
        let [ciphering, integrity] =
            self.ue.derived_keys().map(|key| Key::new(&[[0xa5; 16], key].concat()));
        let algorithms = SecurityAlgorithms {
            ciphering: match self.ue.protection {
                Protection::Null => CipheringAlgorithm::Nea0,
                _ => CipheringAlgorithm::Nea2,
            },
            integrity: Some(IntegrityAlgorithm::Nia2),
        };
        let keys = SecurityKeys { ciphering, integrity: Some(integrity) };
        SecurityInformation { algorithms, keys }
    }

    fn session(&self, id: u8) -> SessionToSetup {
        let integrity = match self.ue.protection {
            Protection::Full => ProtectionNeed::Required,
            _ => ProtectionNeed::NotNeeded,
        };
        let ciphering = ProtectionNeed::Required;
        let security_indication =
            SecurityIndication { integrity, ciphering, max_integrity_rate: None };
        // What has no status to preserve goes through the session's tunnel (TS 38.300 9.2.3.2.3).
        let unpreserved = self.ue.bearers_of(id).filter(|bearer| bearer.um);
        SessionToSetup {
            id,
            session_type: SessionType::Ipv4,
            slice: Slice { sst: 1, sd: None },
            security_indication,
            dl_ambr: None,
            uplink: self.upf_end(id),
            forwarding_request: self.forwarding_request(Directions::Dl, unpreserved),
            inactivity_timer_s: None,
            existing_downlink: None,
            network_instance: None,
            drbs_to_setup: self.ue.bearers_of(id).map(|bearer| self.drb(bearer)).collect(),
        }
    }

    fn drb(&self, bearer: &Bearer) -> DrbToSetup {
        let default_drb = *bearer == self.ue.bearers[0];
        DrbToSetup {
            id: bearer.id,
            sdap: SdapConfiguration { default_drb, ul_header: bearer.sdap, dl_header: bearer.sdap },
            pdcp: pdcp(bearer),
            cell_groups: vec![CellGroup::default()],
            flows: bearer.qfis.iter().map(|qfi| flow(*qfi, bearer)).collect(),
            forwarding_request: self
                .forwarding_request(Directions::Both, [bearer].into_iter().filter(|own| !own.um)),
            inactivity_timer_s: None,
            sn_status: None,
            qos: None,
            daps_requested: false,
            ignore_mapping_rule: false,
            sdt: false,
        }
    }

    /// Asks for tunnels for the flows of some bearers, if there are any and this gNB-CU-CP does.
    fn forwarding_request<'a>(
        &self,
        directions: Directions,
        bearers: impl Iterator<Item = &'a Bearer>,
    ) -> Option<ForwardingRequest> {
        let qfis = bearers.flat_map(|bearer| &bearer.qfis);
        let flows: Vec<_> = qfis.map(|&qfi| MappedFlow { qfi, direction: None }).collect();
        (self.asks_for_forwarding && !flows.is_empty())
            .then_some(ForwardingRequest { directions, flows })
    }

    fn upf_end(&self, session: u8) -> Endpoint {
        Endpoint::new(self.upf, self.ue.teid(Leg::CoreUp, session))
    }

    fn dl_tunnel(&self, bearer: &Bearer) -> DrbToModify {
        let du = self.dus[usize::from(self.ue.second_du)];
        let tunnel = Endpoint::new(du, self.ue.teid(Leg::RadioDown, bearer.id));
        let dl_tunnels = vec![UpParameters { tunnel, cell_group: 0, qos_mapping: None }];
        DrbToModify { dl_tunnels, ..default() }
    }
}

fn pdcp(bearer: &Bearer) -> PdcpConfiguration {
    let mode = if bearer.um { RlcMode::UmBidirectional } else { RlcMode::Am };
    PdcpConfiguration {
        t_reordering_ms: Some(T_REORDERING_MS),
        discard_timer_ms: Some(Limit::Infinite),
        ..PdcpConfiguration::new(bearer.sn_bits, mode)
    }
}

fn reestablished(bearer: &Bearer) -> PdcpConfiguration {
    PdcpConfiguration { reestablishment: true, ..pdcp(bearer) }
}

fn flow(qfi: u8, bearer: &Bearer) -> FlowToSetup {
    let five_qi = if bearer.um { 7 } else { 9 };
    let qos = QosParameters {
        characteristics: QosCharacteristics::NonDynamic(NonDynamic5qi { five_qi, ..default() }),
        arp: Arp { level: 8, may_pre_empt: false, pre_emptable: false },
        gbr: None,
        reflective_qos: false,
        more_likely: false,
        paging_policy: None,
        reflective_mapping: false,
    };
    FlowToSetup { qfi, qos, direction: None }
}

fn default<T: Default>() -> T {
    T::default()
}
