//! Sessions and their tunnels: in preparation and path switch, and when they are set up.

use super::items::{id_of, ids, item, qfis};
use crate::schema::{Record, Slot, Tunnel};
use crate::{Bearer, Bitmap, Endpoint, Kind, Protocol, Resources, Session};

/// The values of XnAP's RRC Config Indication (TS 38.423 9.2.3.72).
const FULL_CONFIG: u64 = 0;
const DELTA_CONFIG: u64 = 1;
/// The values of the QoS Flow Mapping Indication (TS 38.423 9.2.3.79, TS 38.413 9.3.1.99).
const UL_ONLY: u64 = 0;
const DL_ONLY: u64 = 1;

pub(super) fn read(protocol: Protocol, record: &Record) -> Resources {
    let items = merged_sessions(record);
    let direct = |record: &Record| record.has(Slot::DirectForwarding);
    Resources {
        sessions: items.iter().map(|item| read_session(protocol, item)).collect(),
        not_admitted: ids(record, Slot::NotAdmitted),
        core_ue_id: record.number(Slot::CoreUeId),
        full_config: record.number(Slot::RrcConfig).map(|config| config == FULL_CONFIG),
        direct_forwarding: direct(record) || items.iter().any(direct),
    }
}

/// The message's sessions, each with what the source's transparent container adds. The core may
/// have dropped sessions, so the container's list is used only if the message has none of its own.
fn merged_sessions(record: &Record) -> Vec<Record> {
    let described = record.list(Slot::SourceSessions);
    if !record.has(Slot::Sessions) {
        return described.to_vec();
    }
    let mut items = record.list(Slot::Sessions).to_vec();
    for item in &mut items {
        if let Some(more) = described.iter().find(|more| id_of(more) == id_of(item)) {
            item.extend(more.clone());
        }
    }
    items
}

fn read_session(protocol: Protocol, item: &Record) -> Session {
    let session = Session {
        id: id_of(item),
        uplink: read_endpoint(item, Tunnel::Uplink),
        downlink: read_endpoint(item, Tunnel::Downlink),
        forwarding_not_possible: item.has(Slot::ForwardingNotPossible),
        ..Session::default()
    };
    if protocol.is_lte() {
        let dl_forwarding_proposed = item.has(Slot::DlForwardingWanted);
        return Session { dl_forwarding_proposed, bearers: vec![read_bearer(item)], ..session };
    }
    // Some messages list the forwarded flows apart, and others mark them in a list of all.
    let lists = [Slot::ForwardedFlows, Slot::Flows, Slot::SourceFlows].map(|slot| item.list(slot));
    let marked = |mark| lists.into_iter().flatten().filter(move |flow| flow.has(mark)).map(id_of);
    let listed = ids(item, Slot::ForwardedFlows).into_iter();
    Session {
        qos_flows: ids(item, if item.has(Slot::Flows) { Slot::Flows } else { Slot::SourceFlows }),
        forwarded_qos_flows: listed.chain(marked(Slot::DlForwardingWanted)).collect(),
        ul_proposed_qos_flows: marked(Slot::UlForwardingWanted).collect(),
        not_admitted_qos_flows: ids(item, Slot::NotAdmittedFlows),
        dl_forwarding: read_endpoint(item, Tunnel::DlForwarding),
        ul_forwarding: read_endpoint(item, Tunnel::UlForwarding),
        bearers: item.list(Slot::Bearers).iter().map(read_bearer).collect(),
        ..session
    }
}

/// Each session's id and the ends of its first tunnel.
pub(crate) fn read_tunnels(record: &Record) -> Vec<Session> {
    let session = |item: &Record| {
        let tunnel = item.list(Slot::Tunnels).first().unwrap_or(item);
        let [uplink, downlink] =
            [Tunnel::Uplink, Tunnel::Downlink].map(|end| read_endpoint(tunnel, end));
        Session { id: id_of(item), uplink, downlink, ..Session::default() }
    };
    record.list(Slot::Sessions).iter().map(session).collect()
}

fn read_bearer(item: &Record) -> Bearer {
    Bearer {
        id: id_of(item),
        qos_flows: ids(item, Slot::Flows),
        dl_only_qos_flows: one_way_flows(item, DL_ONLY),
        ul_only_qos_flows: one_way_flows(item, UL_ONLY),
        daps_requested: item.has(Slot::Daps),
        dl_forwarding: read_endpoint(item, Tunnel::DlForwarding),
        ul_forwarding: read_endpoint(item, Tunnel::UlForwarding),
    }
}

/// The flows of a DRB that are mapped to it in `direction` only. A flow that is listed once for
/// each direction is mapped in both.
fn one_way_flows(bearer: &Record, direction: u64) -> Vec<u8> {
    let is_one_way = |flow: &&Record| flow.number(Slot::MappedDirection) == Some(direction);
    let (one_way, others): (Vec<_>, Vec<_>) = bearer.list(Slot::Flows).iter().partition(is_one_way);
    let is_among_others = |qfi| others.iter().any(|flow| id_of(flow) == qfi);
    one_way.into_iter().map(id_of).filter(|&qfi| !is_among_others(qfi)).collect()
}

fn read_endpoint(item: &Record, tunnel: Tunnel) -> Option<Endpoint> {
    let teid = u32::from_be_bytes(*item.bits(Slot::Teid(tunnel))?.octets().first_chunk()?);
    Endpoint::from_transport_address(item.bits(Slot::Address(tunnel))?, teid).ok()
}

pub(super) fn write(protocol: Protocol, kind: Kind, resources: &Resources, record: &mut Record) {
    let sessions = |wanted: &dyn Fn(&Session) -> bool| {
        let sessions = resources.sessions.iter().filter(|session| wanted(session));
        sessions.map(|session| write_session(protocol, resources, session)).collect::<Vec<_>>()
    };
    // S1AP acknowledges a path switch with only the E-RABs whose uplink has moved.
    let moved_only = protocol.is_lte() && kind == Kind::PathSwitchAcknowledge;
    record.put_list(Slot::Sessions, sessions(&|s| !moved_only || s.uplink.is_some()));
    record.put_list(
        Slot::SourceSessions,
        sessions(&|s| protocol.is_lte() || !s.qos_flows.is_empty()),
    );
    record.put_list(Slot::NotAdmitted, resources.not_admitted.iter().map(|&id| item(Slot::Id, id)));
    record.put_flag(Slot::DirectForwarding, resources.direct_forwarding);
    record.put_number(Slot::CoreUeId, resources.core_ue_id.unwrap_or_default());
    if let Some(full) = resources.full_config {
        record.put_number(Slot::RrcConfig, if full { FULL_CONFIG } else { DELTA_CONFIG });
    }
}

pub(super) fn write_tunnels(protocol: Protocol, sessions: &[Session], record: &mut Record) {
    let write = |session| {
        let mut item = write_session(protocol, &Resources::default(), session);
        item.put_list(Slot::Tunnels, [item.clone()]);
        item
    };
    record.put_list(Slot::Sessions, sessions.iter().map(write));
}

fn write_session(protocol: Protocol, resources: &Resources, session: &Session) -> Record {
    let mut record = item(Slot::Id, session.id);
    write_endpoint(&mut record, Tunnel::Uplink, session.uplink);
    write_endpoint(&mut record, Tunnel::Downlink, session.downlink);
    record.put_flag(Slot::ForwardingNotPossible, session.forwarding_not_possible);
    if protocol.is_lte() {
        record.put_flag(Slot::DlForwardingWanted, session.dl_forwarding_proposed);
        record.extend(session.bearers.first().map(write_bearer).unwrap_or_default());
        return record;
    }
    let flow = |&qfi: &u8| {
        let mut flow = item(Slot::Qfi, qfi);
        flow.put_flag(Slot::DlForwardingWanted, session.forwarded_qos_flows.contains(&qfi));
        flow.put_flag(Slot::UlForwardingWanted, session.ul_proposed_qos_flows.contains(&qfi));
        flow
    };
    record.put_list(Slot::Flows, session.qos_flows.iter().map(flow));
    record.put_list(Slot::SourceFlows, session.qos_flows.iter().map(flow));
    record.put_list(Slot::ForwardedFlows, session.forwarded_qos_flows.iter().map(flow));
    record.put_list(Slot::NotAdmittedFlows, qfis(&session.not_admitted_qos_flows));
    record.put_list(Slot::Bearers, session.bearers.iter().map(write_bearer));
    record.put_flag(Slot::DirectForwarding, resources.direct_forwarding);
    write_endpoint(&mut record, Tunnel::DlForwarding, session.dl_forwarding);
    write_endpoint(&mut record, Tunnel::UlForwarding, session.ul_forwarding);
    record
}

fn write_bearer(bearer: &Bearer) -> Record {
    let flow = |qfi: &u8| {
        let mut flow = item(Slot::Qfi, *qfi);
        if bearer.dl_only_qos_flows.contains(qfi) {
            flow.put_number(Slot::MappedDirection, DL_ONLY);
        } else if bearer.ul_only_qos_flows.contains(qfi) {
            flow.put_number(Slot::MappedDirection, UL_ONLY);
        }
        flow
    };
    let mut record = item(Slot::Id, bearer.id);
    record.put_list(Slot::Flows, bearer.qos_flows.iter().map(flow));
    record.put_flag(Slot::Daps, bearer.daps_requested);
    write_endpoint(&mut record, Tunnel::DlForwarding, bearer.dl_forwarding);
    write_endpoint(&mut record, Tunnel::UlForwarding, bearer.ul_forwarding);
    record
}

fn write_endpoint(record: &mut Record, tunnel: Tunnel, endpoint: Option<Endpoint>) {
    let Some(endpoint) = endpoint else { return };
    record.put_bits(Slot::Address(tunnel), endpoint.transport_address());
    record
        .put_bits(Slot::Teid(tunnel), Bitmap::from_octets(endpoint.teid.to_be_bytes().into(), 32));
}
