//! What a gNB-CU-CP says of a DRB, as a bearer.

use baton_handover::config::{Bearer, Endpoint, Radio, Session};
use baton_handover::{Direction, RadioFormat, RlcMode, rules};
use baton_signalling::e1ap::RadioNetworkCause::{
    InvalidQosCombination, MultipleQosFlowIdInstances, PdcpConfigurationNotSupported,
};
use baton_signalling::e1ap::{
    self, CellGroup, Directions, DlTxStop, DrbToModify, DrbToSetup, FlowDirection, FlowToSetup,
    Limit, PdcpConfiguration, SdapConfiguration, SnStatus,
};
use baton_signalling::{BearerStatus, Count};

use super::cause::{NO_TRANSPORT, SENSELESS, Verdict, demand};
use super::site::Site;

/// t-Reordering where none is given. That means infinity, but every wait ends.
const LONGEST_REORDERING_MS: u32 = 3000;

fn support(holds: bool) -> Verdict<()> {
    demand(holds, PdcpConfigurationNotSupported)
}

/// A new bearer, which has no flows and no DU yet.
pub(super) fn new(drb: &DrbToSetup, local_teid: u32) -> Verdict<Bearer> {
    support(drb.cell_groups.len() == 1 && !drb.sdt)?;
    demand(!drb.ignore_mapping_rule, InvalidQosCombination)?;
    let endpoint = Endpoint { local_teid, remote: None };
    let mut bearer = Bearer {
        id: drb.id.into(),
        qfis: Vec::new(),
        ul_qfis: None,
        sn_bits: drb.pdcp.dl_sn_bits,
        ul_sn_bits: Some(drb.pdcp.ul_sn_bits).filter(|bits| *bits != drb.pdcp.dl_sn_bits),
        radio: Radio { endpoint, return_teid: None, format: RadioFormat::F1u },
        mode: mode(&drb.pdcp)?,
        sdap_dl: false,
        sdap_ul: false,
        dl_count: 0,
        ul_count: 0,
        t_reordering_ms: LONGEST_REORDERING_MS,
        status_report: false,
        discard_timer_ms: None,
        default_drb: false,
        stopped: tx_stop(&drb.cell_groups) == Some(DlTxStop::Stop),
    };
    set_sdap(&mut bearer, drb.sdap);
    set_pdcp(&mut bearer, &drb.pdcp)?;
    drb.sn_status.as_ref().map(|given| status(&bearer, given)).transpose()?;
    Ok(bearer)
}

/// Changes all of a bearer but its flows. One that is `frozen` sends nothing, and is not stopped.
pub(super) fn modify(
    site: &Site,
    bearer: &mut Bearer,
    drb: &DrbToModify,
    frozen: bool,
) -> Verdict<()> {
    let is_split = drb.cell_groups_to_add.len() > drb.cell_groups_to_remove.len();
    support(!is_split && drb.dl_tunnels.len() <= 1 && drb.sdt != Some(true))?;
    drb.sdap.into_iter().for_each(|sdap| set_sdap(bearer, sdap));
    drb.pdcp.iter().try_for_each(|pdcp| set_pdcp(bearer, pdcp))?;
    if let Some(given) = drb.dl_tunnels.first() {
        let du = site.du(&given.tunnel).filter(|_| given.qos_mapping.is_none());
        bearer.radio.endpoint.remote = Some(du.ok_or(NO_TRANSPORT)?);
    }
    match tx_stop(&drb.cell_groups_to_modify) {
        Some(DlTxStop::Stop) => bearer.stopped |= !frozen,
        Some(DlTxStop::Resume) => bearer.stopped = false,
        None => {}
    }
    drb.sn_status.as_ref().map_or(Ok(()), |given| status(bearer, given).map(drop))
}

/// Whether downlink is to stop, or to go on.
pub(super) fn tx_stop(cell_groups: &[CellGroup]) -> Option<DlTxStop> {
    cell_groups.iter().find_map(|group| group.dl_tx_stop)
}

fn mode(pdcp: &PdcpConfiguration) -> Verdict<RlcMode> {
    support(pdcp.rlc_mode != e1ap::RlcMode::Tm)?;
    Ok(if pdcp.rlc_mode == e1ap::RlcMode::Am { RlcMode::Am } else { RlcMode::Um })
}

fn set_sdap(bearer: &mut Bearer, sdap: SdapConfiguration) {
    (bearer.sdap_dl, bearer.sdap_ul) = (sdap.dl_header, sdap.ul_header);
    bearer.default_drb = sdap.default_drb;
}

fn set_pdcp(bearer: &mut Bearer, pdcp: &PdcpConfiguration) -> Verdict<()> {
    let compresses = pdcp.rohc.is_some() || pdcp.ehc.is_some() || pdcp.udc.is_some();
    let duplicates = pdcp.duplication || pdcp.duplication_copies.is_some();
    support(!compresses && !duplicates && !pdcp.out_of_order_delivery)?;
    // TS 38.331 lets neither the mode nor the SN lengths of a running DRB change.
    support(mode(pdcp)? == bearer.mode)?;
    for (direction, bits) in [(Direction::Dl, pdcp.dl_sn_bits), (Direction::Ul, pdcp.ul_sn_bits)] {
        support(matches!(bits, 12 | 18) && bits == bearer.sn_length(direction).0)?;
    }
    bearer.t_reordering_ms = pdcp.t_reordering_ms.map_or(LONGEST_REORDERING_MS, u32::from);
    bearer.discard_timer_ms = match (pdcp.discard_timer_us, pdcp.discard_timer_ms) {
        (Some(microseconds), _) => Some(microseconds.div_ceil(1000)),
        (None, Some(Limit::Finite(milliseconds))) => Some(milliseconds),
        (None, _) => None,
    };
    bearer.status_report = matches!(pdcp.status_report, Some(Directions::Dl | Directions::Both));
    Ok(())
}

/// Gives a bearer just these flows, and takes them from the others. It is refused if one of those
/// is `settled`, by having been given its own in the same request.
pub(super) fn map(
    session: &mut Session,
    id: u32,
    flows: &[FlowToSetup],
    settled: &[u32],
) -> Verdict<()> {
    demand(flows.iter().all(|flow| !flow.qos.reflective_mapping), InvalidQosCombination)?;
    let given = [FlowDirection::Dl, FlowDirection::Ul].map(|way| {
        let own = flows.iter().filter(|flow| flow.direction.is_none_or(|only| only == way));
        Vec::from_iter(own.map(|flow| flow.qfi))
    });
    demand(given.iter().all(|qfis| rules::flows("", qfis).is_ok()), MultipleQosFlowIdInstances)?;
    for bearer in &mut session.bearers {
        let mut own = [Direction::Dl, Direction::Ul].map(|way| bearer.flows(way).to_vec());
        for (own, given) in own.iter_mut().zip(&given) {
            let loses = own.extract_if(.., |qfi| given.contains(qfi)).count() > 0;
            demand(!(loses && settled.contains(&bearer.id)), MultipleQosFlowIdInstances)?;
        }
        let [dl, ul] = if bearer.id == id { given.clone() } else { own };
        (bearer.ul_qfis, bearer.qfis) = ((ul != dl).then_some(ul), dl);
    }
    Ok(())
}

/// Makes a session's other DRBs fit one that has just been set up or changed.
pub(super) fn harmonise(session: &mut Session, id: u32) {
    let is_default = session.bearers.iter().any(|own| own.id == id && own.default_drb);
    for bearer in &mut session.bearers {
        bearer.default_drb &= !bearer.qfis.is_empty() && (bearer.id == id || !is_default);
        // Without an SDAP header nothing tells the flows apart, so uplink counts as the first's.
        if let ([first, _, ..], false) = (bearer.flows(Direction::Ul), bearer.sdap_ul) {
            bearer.ul_qfis = Some(vec![*first]);
        }
    }
}

/// The status that is given for a bearer.
pub(super) fn status(bearer: &Bearer, SnStatus { ul, dl }: &SnStatus) -> Verdict<BearerStatus> {
    let (ul_count, dl) =
        (count(bearer, Direction::Ul, ul.count)?, count(bearer, Direction::Dl, *dl)?);
    Ok(BearerStatus::new(bearer.id as u8, ul_count, ul.received.clone(), dl))
}

/// A COUNT that is given for a bearer, if it fits its SNs.
pub(super) fn count(
    bearer: &Bearer,
    direction: Direction,
    given: e1ap::PdcpCount,
) -> Verdict<Count> {
    given.count(bearer.sn_length(direction).0).ok_or(SENSELESS)
}
