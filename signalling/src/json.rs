//! The JSON form of a message, which docs/signalling.md describes.

use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::{
    Bearer, BearerStatus, Body, Count, EarlyCount, Kind, Message, Protocol, Session, UplinkStatus,
};

impl Serialize for Message {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("protocol", &self.protocol)?;
        map.serialize_entry("message", self.name)?;
        map.serialize_entry("ue_ids", &self.ue_ids)?;
        map.serialize_entry("unknown_ies", &self.unknown_ies)?;
        match &self.body {
            Body::StatusTransfer(bearers) => map.serialize_entry("bearers", bearers)?,
            Body::EarlyStatus(status) => {
                map.serialize_entry("first_dl_count", &status.first)?;
                map.serialize_entry("dl_discarding", &status.discard)?;
            }
            _ => {}
        }
        if let Some(resources) = self.body.resources() {
            let key = if self.protocol.is_lte() { "erabs" } else { "sessions" };
            map.serialize_entry(key, &within(self, &resources.sessions))?;
        }
        map.end()
    }
}

impl Message {
    /// The JSON form with more keys, where the message has them: `cause`, `not_admitted`,
    /// `core_ue_id`, `full_config`, `direct_forwarding` and `one_way_flows`.
    pub fn detailed(&self) -> impl Serialize + '_ {
        let resources = self.body.resources();
        Detailed {
            message: self,
            cause: self.body.cause(),
            not_admitted: resources.map_or(&[], |r| &r.not_admitted),
            core_ue_id: resources.and_then(|r| r.core_ue_id),
            full_config: resources.and_then(|r| r.full_config),
            direct_forwarding: resources.is_some_and(|r| r.direct_forwarding),
            one_way_flows: one_way_flows(resources.map_or(&[], |r| &r.sessions)),
        }
    }
}

#[derive(serde::Serialize)]
struct Detailed<'a> {
    #[serde(flatten)]
    message: &'a Message,
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<crate::Cause>,
    #[serde(skip_serializing_if = "<[u8]>::is_empty")]
    not_admitted: &'a [u8],
    #[serde(skip_serializing_if = "Option::is_none")]
    core_ue_id: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    full_config: Option<bool>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    direct_forwarding: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    one_way_flows: Vec<OneWayFlow>,
}

/// A QoS flow of which only one direction is mapped to a DRB.
#[derive(serde::Serialize)]
struct OneWayFlow {
    session: u8,
    drb: u8,
    qfi: u8,
    direction: &'static str,
}

fn one_way_flows(sessions: &[Session]) -> Vec<OneWayFlow> {
    let mut flows = Vec::new();
    for session in sessions {
        for bearer in &session.bearers {
            let (session, drb) = (session.id, bearer.id);
            let lists = [("dl", &bearer.dl_only_qos_flows), ("ul", &bearer.ul_only_qos_flows)];
            for (direction, qfis) in lists {
                flows.extend(qfis.iter().map(|&qfi| OneWayFlow { session, drb, qfi, direction }));
            }
        }
    }
    flows
}

impl Serialize for Count {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (hfn, sn, sn_bits) = (self.hfn(), self.sn(), self.sn_bits.into());
        serializer.collect_map([
            ("hfn", hfn),
            ("sn", sn),
            ("count", self.value),
            ("sn_bits", sn_bits),
        ])
    }
}

/// A bearer's COUNTs in one SN length.
#[derive(serde::Serialize)]
struct Form {
    #[serde(skip_serializing_if = "Option::is_none")]
    ul: Option<Count>,
    dl: Option<Count>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ul_received: Option<Vec<u32>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ul_bitmap_bits: Option<usize>,
}

impl Form {
    fn new(ul: Option<&UplinkStatus>, dl: Option<Count>) -> Self {
        Self {
            ul: ul.map(|ul| ul.count),
            dl,
            ul_received: ul.map(|ul| ul.received.positions().collect()),
            ul_bitmap_bits: ul.map(|ul| ul.received.len()),
        }
    }
}

/// A bearer of a status message: its longest COUNTs, and LTE's 12-bit filler as `base`.
#[derive(serde::Serialize)]
struct Entry<'a> {
    id: u8,
    sn_bits: Option<u8>,
    #[serde(flatten)]
    form: Form,
    #[serde(skip_serializing_if = "Option::is_none")]
    old_qos_flows: Option<&'a [u8]>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    ul_discarded: Vec<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    base: Option<Form>,
}

impl Entry<'_> {
    fn new(id: u8, form: Form, base: Option<Form>) -> Self {
        let sn_bits = form.dl.map(|dl| dl.sn_bits);
        Self { id, sn_bits, form, old_qos_flows: None, ul_discarded: Vec::new(), base }
    }
}

impl Serialize for BearerStatus {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let form = Form::new(self.longest_uplink(), self.longest_downlink());
        let base = (self.ul.len() > 1 || self.dl.len() > 1)
            .then(|| Form::new(self.ul.first(), self.dl.first().copied()));
        let entry = Entry {
            old_qos_flows: Some(&self.old_qos_flows),
            ul_discarded: self.ul_discarded.positions().collect(),
            ..Entry::new(self.id, form, base)
        };
        entry.serialize(serializer)
    }
}

impl Serialize for EarlyCount {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let base = (self.dl.len() > 1).then(|| Form::new(None, self.dl.first().copied()));
        Entry::new(self.id, Form::new(None, self.longest_downlink()), base).serialize(serializer)
    }
}

/// A session or bearer with its message, which decides what keys it has.
struct Within<'a, T>(&'a Message, &'a T);

fn within<'a, T>(message: &'a Message, items: &'a [T]) -> Vec<Within<'a, T>> {
    items.iter().map(|item| Within(message, item)).collect()
}

/// Writes each listed field of a value whose condition holds.
macro_rules! entries {
    ($map:ident, $value:expr, { $($field:ident if $wanted:expr,)* }) => {
        $(if $wanted {
            $map.serialize_entry(stringify!($field), &$value.$field)?;
        })*
    };
}

impl Serialize for Within<'_, Session> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(message, session) = *self;
        let (protocol, kind) = (message.protocol, message.body.kind());
        let nr = !protocol.is_lte();
        let proposes = matches!(kind, Kind::Required | Kind::Request);
        let answers = matches!(kind, Kind::Acknowledge | Kind::Command);
        let has_downlink = match kind {
            Kind::Request => protocol == Protocol::Xnap,
            Kind::Acknowledge => protocol.via_core(),
            _ => kind == Kind::PathSwitch,
        };
        let mut map = serializer.serialize_map(None)?;
        entries!(map, session, {
            id if true,
            qos_flows if nr && !matches!(kind, Kind::Command | Kind::PathSwitchAcknowledge),
            forwarded_qos_flows if nr && (proposes || answers),
            ul_proposed_qos_flows if !session.ul_proposed_qos_flows.is_empty(),
            dl_forwarding_proposed if !nr && proposes,
            forwarding_not_possible if session.forwarding_not_possible,
            uplink if matches!(kind, Kind::Request | Kind::PathSwitchAcknowledge),
            downlink if has_downlink,
            dl_forwarding if nr && answers,
            ul_forwarding if nr && answers,
        });
        if nr && (proposes || answers) {
            map.serialize_entry("drbs", &within(message, &session.bearers))?;
        } else if let Some(bearer) = session.bearers.first() {
            bearer_entries(&mut map, message, bearer)?;
        }
        map.end()
    }
}

impl Serialize for Within<'_, Bearer> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("id", &self.1.id)?;
        bearer_entries(&mut map, self.0, self.1)?;
        map.end()
    }
}

fn bearer_entries<M: SerializeMap>(
    map: &mut M,
    message: &Message,
    bearer: &Bearer,
) -> Result<(), M::Error> {
    let answers = matches!(message.body.kind(), Kind::Acknowledge | Kind::Command);
    entries!(map, bearer, {
        qos_flows if !answers && !message.protocol.is_lte(),
        daps_requested if bearer.daps_requested,
        dl_forwarding if answers,
        ul_forwarding if answers,
    });
    Ok(())
}
