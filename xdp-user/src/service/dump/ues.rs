//! The entries of the maps that belong to UEs and relays.

use std::net::IpAddr;

use anyhow::Result;
use baton_ebpf::maps::bearer::{Bearer, ReceivedKey};
use baton_ebpf::maps::lane::{Key, Lane};
use baton_ebpf::maps::pool::{Label, Slot, Stage};
use baton_ebpf::maps::rule::{Action, Options};
use baton_ebpf::pipeline;
use baton_ebpf::wire::gtpu::{Header, message};
use baton_ebpf::wire::ip::Datagram;
use baton_handover::{MILLISECOND, Time};
use serde_json::{Value, json};

use super::host::Rows;
use super::owners::Owners;
use crate::datapath::Arrays;
use crate::datapath::linux::Received;
use crate::datapath::pins::Pins;
use crate::host::clock;
use crate::model::CountView;

pub(super) fn lanes<'a>(arrays: &'a Arrays, owners: &'a Owners) -> Rows<'a> {
    let all = arrays.lanes.iter().map(|lane| (lane.key(), lane));
    let mut wanted =
        Vec::from_iter(all.filter(|(key, _)| key.is_used() && owners.wants_lane(*key)));
    wanted.sort_unstable_by_key(|(key, _)| *key);
    // A slow reader can see a lane go before its turn.
    let still = wanted.into_iter().filter(|(key, own)| own.key() == *key);
    Box::new(still.map(|(_, own)| lane(own, arrays, owners)))
}

fn lane(lane: &Lane, arrays: &Arrays, owners: &Owners) -> Value {
    let (rule, known) = (lane.rule.get(), owners.lane(lane.key()));
    let sends = [rule.with_sn, rule.without_sn] != [Action::Drop; 2];
    let wait = known.and_then(|(_, own)| own.wait).map(|wait| wait.name());
    json!({
        "teid": lane.key().teid(),
        "qfi": lane.key().qfi(),
        "ue": known.map(|(name, _)| name),
        "bearer": known.and_then(|(_, own)| own.bearer),
        "from": known.map(|(_, own)| <&str>::from(own.origin)),
        "gate": wait.unwrap_or(if lane.gate.is_closed() { "closed" } else { "open" }),
        "held": lane.gate.held(),
        "with_sn": <&str>::from(rule.with_sn),
        "without_sn": <&str>::from(rule.without_sn),
        "drop_reason": (!sends || rule.has(Options::SKIP)).then(|| <&str>::from(rule.reason)),
        "form": sends.then(|| <&str>::from(rule.form)),
        "peer": sends.then(|| IpAddr::from(arrays.paths[u32::from(rule.path)].peer.get())),
        "peer_teid": sends.then_some(rule.teid),
        "options": Vec::from_iter(rule.options.iter_names().map(|(name, _)| name.to_lowercase())),
    })
}

pub(super) fn bearers<'a>(arrays: &'a Arrays, owners: &'a Owners) -> Rows<'a> {
    Box::new(owners.bearers().map(|(ue, bearer)| {
        let entry = &arrays.bearers[bearer.index];
        json!({
            "ue": ue,
            "bearer": bearer.id,
            "qfis": bearer.qfis,
            "dl": CountView::new(Bearer::count(entry.downlink.load()).0, bearer.dl_sn_bits),
            "ul": CountView::new(Bearer::count(entry.uplink.load()).0, bearer.ul_sn_bits),
            "retained": entry.retained.count(),
        })
    }))
}

pub(super) fn windows<'a>(arrays: &'a Arrays, owners: &'a Owners) -> Rows<'a> {
    Box::new(owners.bearers().filter_map(|(ue, bearer)| {
        let window = arrays.windows.get(bearer.index as usize)?;
        let (desired, queued) = (window.desired()?, window.queued());
        Some(json!({"ue": ue, "bearer": bearer.id, "desired": desired, "queued": queued}))
    }))
}

pub(super) fn pool<'a>(arrays: &'a Arrays, owners: &'a Owners) -> Rows<'a> {
    let is_wanted = |(_, label): &(Slot, &Label)| match label.stage.get() {
        Stage::Retained => owners.wants_bearer(label.owner.get()),
        _ => owners.wants_lane(label.key()),
    };
    let wanted = arrays.slots().filter(is_wanted);
    let mut wanted = Vec::from_iter(wanted.map(|(slot, label)| (label.time.get(), slot)));
    wanted.sort_unstable_by_key(|(came, slot)| (*came, slot.0));
    Box::new(wanted.into_iter().filter_map(|(came, own)| slot(own, came, arrays, owners)))
}

/// What came to a slot at a time, unless it has left since.
fn slot(slot: Slot, came: Time, arrays: &Arrays, owners: &Owners) -> Option<Value> {
    let label = arrays.label(slot);
    let stage = Some(label.stage.get()).filter(|stage| *stage != Stage::Free)?;
    let key = (stage != Stage::Retained).then(|| label.key()).filter(|key| key.is_used());
    let owner = match stage {
        Stage::Retained => owners.bearer(label.owner.get()).map(|(ue, own)| (ue, Some(own.id))),
        _ => owners.lane(label.key()).map(|(ue, own)| (ue, own.bearer)),
    };
    let (packet, sn) = match stage {
        Stage::Copy | Stage::Retained => ("sdu", Some(label.number.get())),
        _ if key.is_some_and(Key::is_of_copies) => ("sdu", None),
        _ => frame(slot, arrays),
    };
    let row = json!({
        "slot": slot.0,
        "stage": <&str>::from(stage),
        "packet": packet,
        "ue": owner.map(|(ue, _)| ue),
        "bearer": owner.and_then(|(_, bearer)| bearer),
        "teid": key.map(Key::teid),
        "count": matches!(stage, Stage::Numbered | Stage::InSequence).then(|| label.number.get()),
        "sn": sn,
        "bytes": label.length.get(),
        "age_ms": clock::now().saturating_sub(came) / MILLISECOND,
    });
    (label.time.get() == came).then_some(row)
}

/// What the frame in a slot is, and the SN in its GTP-U header.
fn frame(slot: Slot, arrays: &Arrays) -> (&'static str, Option<u32>) {
    let (mut bytes, mut datagram, mut header) =
        (Vec::new(), Datagram::default(), Header::default());
    arrays.read(slot, &mut bytes);
    datagram.parse(&bytes[..]);
    if datagram.is_fragment() {
        return ("fragment", None);
    }
    let kind = match pipeline::parse(&bytes[..], &datagram, &mut header).map(|()| header.message) {
        Ok(message::G_PDU) if header.payload == header.end && header.nr_ran != 0 => {
            "delivery_status"
        }
        Ok(message::G_PDU) => "data",
        Ok(message::END_MARKER) => "end_marker",
        Ok(message::ECHO_REQUEST) => "echo_request",
        Ok(message::ERROR_INDICATION) => "error_indication",
        _ => "other",
    };
    (kind, header.sn().map(|sn| sn.0))
}

pub(super) fn received_words(pins: &Pins) -> Result<Vec<(ReceivedKey, u64)>> {
    Ok(pins
        .open::<Received>("received")?
        .iter()
        .flatten()
        .map(|(key, bits)| (key.0, bits))
        .collect())
}

pub(super) fn received<'a>(pins: &Pins, owners: &'a Owners) -> Result<Rows<'a>> {
    let wanted =
        received_words(pins)?.into_iter().filter(|(key, _)| owners.wants_bearer(key.bearer));
    Ok(Box::new(wanted.map(|(ReceivedKey { bearer, word }, bits)| {
        let (ue, bearer) = owners.bearer(bearer).unzip();
        let counts = (0..64).filter(|bit| bits >> bit & 1 != 0).map(|bit| word * 64 + bit);
        let sn = |count| bearer.map_or(count, |own| CountView::new(count, own.dl_sn_bits).sn);
        json!({"ue": ue, "bearer": bearer.map(|own| own.id), "sns": Vec::from_iter(counts.map(sn))})
    })))
}
