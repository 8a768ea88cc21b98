//! The UE with its radio side, as both nodes see it.

use std::collections::{BTreeMap, HashMap};

use baton_handover::config::{Bearer, Config};
use baton_lab::wire::Gtpu;
use fastrand::Rng;

use super::scenario::{Flow, RADIO_TEID, RETURN_TEID, Side, bearer_of, flows};
use crate::model::{Pdu, RlcMode};

/// A message for a node.
pub(super) type Message = (Side, Gtpu);

/// A user packet, which tells its flow and its number in the flow.
pub(super) fn user_packet((session, qfi): Flow, number: u32) -> Vec<u8> {
    [&[session as u8, qfi.unwrap_or(0xff)][..], &number.to_be_bytes()].concat()
}

pub(super) fn read_user_packet(bytes: &[u8]) -> (Flow, u32) {
    let [session, qfi, a, b, c, d] = *bytes else { panic!("not a user packet: {bytes:02x?}") };
    ((session.into(), Some(qfi).filter(|qfi| *qfi != 0xff)), u32::from_be_bytes([a, b, c, d]))
}

/// One downlink SDU that reached the radio side.
pub(super) struct Arrival {
    pub(super) from: Side,
    pub(super) bearer: u32,
    pub(super) sn: u32,
    pub(super) flow: Flow,
    pub(super) number: u32,
    /// Whether the UE got it, and not only the radio side.
    pub(super) heard: bool,
}

/// One bearer's uplink.
#[derive(Default)]
struct Sender {
    next: u32,
    /// Every SDU so far, with its COUNT.
    sdus: Vec<(u32, Vec<u8>)>,
}

pub(super) struct Ue {
    /// The configuration that it has now.
    document: Config,
    /// Where it is.
    at: Option<Side>,
    fading: bool,
    senders: BTreeMap<u32, Sender>,
    /// By bearer: what the source's radio side will hand back, until it has.
    unacknowledged: HashMap<u32, Option<Vec<Gtpu>>>,
    pub(super) sent: BTreeMap<Flow, u32>,
    pub(super) arrivals: Vec<Arrival>,
}

impl Ue {
    pub(super) fn new(document: &Config) -> Self {
        Self {
            document: document.clone(),
            at: Some(Side::Source),
            fading: false,
            senders: document
                .bearers()
                .map(|(_, b)| (b.id, Sender { next: b.ul_count, sdus: Vec::new() }))
                .collect(),
            unacknowledged: document
                .bearers()
                .map(|(_, bearer)| (bearer.id, Some(Vec::new())))
                .collect(),
            sent: BTreeMap::new(),
            arrivals: Vec::new(),
        }
    }

    /// From now on no downlink from the source arrives, and uplink has gaps.
    pub(super) fn fade(&mut self) {
        self.fading = true;
    }

    pub(super) fn leave(&mut self) {
        self.at = None;
    }

    fn transmit(&mut self, bearer: &Bearer, sdu: Vec<u8>) -> Option<Message> {
        let sender = self.senders.get_mut(&bearer.id).unwrap();
        sender.sdus.push((sender.next, sdu.clone()));
        sender.next = sender.next.wrapping_add(1);
        Some((self.at?, pdu(bearer, sender.sdus.last()?)))
    }

    /// Sends the next uplink packet of a random flow.
    pub(super) fn speak(&mut self, rng: &mut Rng) -> Option<Message> {
        self.at?;
        let flow = rng.choice(flows(&self.document))?;
        let number = self.sent.entry(flow).and_modify(|sent| *sent += 1).or_insert(1);
        let bearer = bearer_of(&self.document, flow).clone();
        let header = flow.1.filter(|_| bearer.sdap_ul).map(|qfi| 0x80 | qfi);
        let sdu = header.into_iter().chain(user_packet(flow, *number - 1)).collect();
        let message = self.transmit(&bearer, sdu);
        message.filter(|_| !self.fading || rng.u8(..4) != 0)
    }

    /// Takes a new mapping, and ends each flow that moves with an SDAP End-Marker.
    pub(super) fn remap(&mut self, document: &Config) -> Vec<Message> {
        let before = std::mem::replace(&mut self.document, document.clone());
        let moves = |flow: &Flow| bearer_of(&before, *flow).id != bearer_of(document, *flow).id;
        let moved: Vec<_> = flows(&before).into_iter().filter(moves).collect();
        moved
            .into_iter()
            .filter_map(|flow| self.transmit(bearer_of(&before, flow), vec![flow.1?]))
            .collect()
    }

    /// Reaches the target, and sends again what the source has not confirmed, or at times more.
    pub(super) fn arrive(
        &mut self,
        document: &Config,
        status: &Pdu,
        rng: &mut Rng,
    ) -> Vec<Message> {
        (self.at, self.fading) = (Some(Side::Target), false);
        let mut messages = Vec::new();
        for (_, bearer) in document.bearers() {
            let sender = self.senders.get_mut(&bearer.id).unwrap();
            let Some(told) = status.bearers.iter().find(|told| told.id == bearer.id) else {
                *sender = Sender::default();
                continue;
            };
            let (missing, has_report) = (told.ul.unwrap().count, rng.bool());
            let is_wanted = |count: u32| match count.wrapping_sub(missing) as i32 {
                position if has_report => {
                    position >= 0 && !told.ul_received.contains(&(position as u32))
                }
                position => position >= -3,
            };
            messages.extend(
                sender
                    .sdus
                    .iter()
                    .filter(|(count, _)| is_wanted(*count))
                    .map(|sdu| (Side::Target, pdu(bearer, sdu))),
            );
        }
        messages.extend(self.remap(document));
        messages
    }

    /// Takes a message on a radio tunnel, and gives the answers.
    pub(super) fn hear(&mut self, from: Side, message: Gtpu) -> Vec<Message> {
        let id = message.teid - RADIO_TEID;
        let (_, bearer) = self.document.bearer(id).unwrap();
        let unacknowledged = self.unacknowledged.get_mut(&id).unwrap();
        if message.kind == Gtpu::END_MARKER {
            let marker = Gtpu::end_marker(RETURN_TEID + id);
            return unacknowledged
                .take()
                .into_iter()
                .flatten()
                .chain([marker])
                .map(|message| (from, message))
                .collect();
        }
        let (header, packet) = message.payload.split_at(bearer.sdap_dl.into());
        let ((flow, number), sn) = (read_user_packet(packet), message.sn().unwrap());
        assert!(
            header.iter().all(|header| Some(*header) == flow.1),
            "wrong SDAP header in {message:?}"
        );
        let heard = from == Side::Target || !self.fading && self.at == Some(Side::Source);
        self.arrivals.push(Arrival { from, bearer: id, sn, flow, number, heard });
        if !heard {
            unacknowledged
                .as_mut()
                .expect("downlink after the radio tunnel's End Marker")
                .push(Gtpu { teid: RETURN_TEID + id, ..message });
        }
        Vec::new()
    }

    pub(super) fn is_acknowledged_mode(&self, flow: Flow) -> bool {
        bearer_of(&self.document, flow).mode == RlcMode::Am
    }
}

pub(super) fn pdu(bearer: &Bearer, (count, sdu): &(u32, Vec<u8>)) -> Gtpu {
    Gtpu::data(RADIO_TEID + bearer.id, sdu.clone()).with_sn(*count, bearer.sn_bits)
}
