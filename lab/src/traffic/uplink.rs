//! The UE's PDCP transmitter, and the air that loses some of what it sends.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::flow::Flow;
use super::load::Outbox;
use crate::wire::Gtpu;
use crate::{Bearer, Leg, Ue};

/// What becomes of an SDU on the air.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// It is lost, and leaves a gap at the node.
    Lost,
    /// The node gets it but the UE does not hear so, and sends it again in the next cell.
    Unconfirmed,
    /// The node gets it and the UE forgets it. If it waits behind a gap, only forwarding saves it.
    Confirmed,
}

#[derive(Debug)]
struct Sdu {
    bearer: u8,
    count: u32,
    bytes: Vec<u8>,
}

/// A packet, after its session and its flow.
type Waiting = (u8, Option<u8>, Vec<u8>);

/// The uplink of one UE.
#[derive(Debug)]
pub(super) struct Uplink {
    node: IpAddr,
    /// The stay that it has reached last.
    pub(super) ue: Ue,
    /// The next COUNT, by bearer.
    pub(super) next: BTreeMap<u8, u32>,
    /// The fate of an SDU for which none is given.
    usual: Fate,
    unconfirmed: Vec<Sdu>,
    /// While the UE is in no cell: the packets that wait for a COUNT.
    waiting: Option<Vec<Waiting>>,
    pub(super) outbox: Outbox,
}

impl Uplink {
    pub(super) fn new(ue: &Ue, node: IpAddr) -> Self {
        Self {
            node,
            ue: ue.clone(),
            next: ue.bearers.iter().map(|bearer| (bearer.id, bearer.ul_count)).collect(),
            usual: Fate::Confirmed,
            unconfirmed: Vec::new(),
            waiting: None,
            outbox: Outbox::new(),
        }
    }

    /// The bearer that a flow is mapped to.
    pub(super) fn bearer_of(&self, session: u8, qfi: Option<u8>) -> &Bearer {
        let carries = |bearer: &&Bearer| qfi.is_none_or(|qfi| bearer.qfis.contains(&qfi));
        self.ue.bearers_of(session).find(carries).expect("every stay maps every flow")
    }

    pub(super) fn send(&mut self, flow: &Flow, packet: Vec<u8>, fate: Option<Fate>) {
        match &mut self.waiting {
            Some(waiting) => waiting.push((flow.session, flow.qfi, packet)),
            None => self.map(flow.session, flow.qfi, packet, fate.unwrap_or(self.usual)),
        }
    }

    fn map(&mut self, session: u8, qfi: Option<u8>, packet: Vec<u8>, fate: Fate) {
        let bearer = self.bearer_of(session, qfi);
        self.number(bearer.id, bearer.uplink_sdu(qfi, packet), fate);
    }

    /// Takes a new mapping, and ends each moved flow on its old bearer (TS 37.324 5.3.1).
    pub(super) fn remap(&mut self, ue: &Ue, marker: Fate) {
        for old in std::mem::replace(&mut self.ue, ue.clone()).bearers {
            let new = ue.bearers.iter().find(|new| new.id == old.id);
            for qfi in old.qfis.iter().filter(|qfi| new.is_some_and(|new| !new.qfis.contains(qfi)))
            {
                self.number(old.id, vec![*qfi], marker);
            }
        }
    }

    /// From now on the UE hears no acknowledgements.
    pub(super) fn fade(&mut self) {
        self.usual = Fate::Unconfirmed;
    }

    /// From now on it sends nothing.
    pub(super) fn leave(&mut self) {
        self.waiting.get_or_insert_default();
    }

    /// In a new cell the UE first repeats what was not confirmed, under the new keys
    /// (TS 38.323 5.1.2). `successors` has the new id of each bearer whose COUNTs go on.
    pub(super) fn arrive(&mut self, ue: &Ue, node: IpAddr, successors: &BTreeMap<u8, u8>) {
        (self.ue, self.node, self.usual) = (ue.clone(), node, Fate::Confirmed);
        for sdu in std::mem::take(&mut self.unconfirmed) {
            if let Some(&bearer) = successors.get(&sdu.bearer) {
                self.transmit(&Sdu { bearer, ..sdu });
            }
        }
        for (session, qfi, packet) in self.waiting.take().into_iter().flatten() {
            self.map(session, qfi, packet, Fate::Confirmed);
        }
    }

    fn number(&mut self, bearer: u8, bytes: Vec<u8>, fate: Fate) {
        let next = self.next.entry(bearer).or_default();
        let sdu = Sdu { bearer, count: *next, bytes };
        *next = next.wrapping_add(1);
        if fate != Fate::Lost {
            self.transmit(&sdu);
        }
        if fate != Fate::Confirmed {
            self.unconfirmed.push(sdu);
        }
    }

    fn transmit(&mut self, sdu: &Sdu) {
        let bearer = self.ue.bearers.iter().find(|bearer| bearer.id == sdu.bearer);
        let bearer = bearer.expect("an SDU is numbered on a bearer of this stay");
        let teid = self.ue.teid(Leg::RadioUp, bearer.id);
        let message = match self.ue.f1u {
            true => Gtpu::data(teid, self.ue.protected(bearer, false).pdu(sdu.count, &sdu.bytes)),
            false => Gtpu::data(teid, sdu.bytes.clone()).with_sn(sdu.count, bearer.sn_bits),
        };
        self.outbox.push((self.node, message));
    }
}
