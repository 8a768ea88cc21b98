//! The UE's PDCP and its DUs. No COUNT gets so far that it differs from its SN.

use std::collections::{BTreeMap, HashMap};

use baton_lab::cu_cp::BearerContext;
use baton_lab::wire::Gtpu;
use baton_lab::wire::f1u::{parse_pdu, with_du_status};
use baton_lab::{Bearer, Leg, Ue};
use fastrand::Rng;

use crate::simulation::ends::{Message, read_user_packet, user_packet};
use crate::simulation::scenario::{Flow, Side};

pub(super) fn flow(bearer: &Bearer) -> Flow {
    (bearer.session.into(), Some(bearer.qfis[0]))
}

/// One bearer.
#[derive(Default)]
struct Entity {
    /// The number of each downlink packet by its COUNT. On a UM bearer the stay comes before that.
    received: BTreeMap<(u8, u32), u32>,
    /// How many uplink packets it has sent, and how many of those before its present COUNT 0.
    sent: u32,
    base: u32,
    /// The first of them that the DU has not got.
    unconfirmed: Option<u32>,
}

pub(super) struct Air {
    /// The UE as it was first set up.
    ue: Ue,
    /// Where it is.
    cell: Option<(Side, BearerContext)>,
    fading: bool,
    /// What DUs have got, and not delivered.
    queued: Vec<(Side, Gtpu)>,
    entities: BTreeMap<u8, Entity>,
    /// The packet that each stay's keys have protected with each DRB and COUNT.
    protected: HashMap<(u8, u8, u32), u32>,
}

impl Air {
    pub(super) fn new(ue: &Ue) -> Self {
        let entities = ue.bearers.iter().map(|own| (own.id, Entity::default())).collect();
        Self {
            ue: ue.clone(),
            cell: None,
            fading: false,
            queued: Vec::new(),
            entities,
            protected: HashMap::new(),
        }
    }

    pub(super) fn bearers(&self) -> &[Bearer] {
        &self.ue.bearers
    }

    /// From now on no downlink arrives, and uplink has gaps.
    pub(super) fn fade(&mut self) {
        self.fading = true;
    }

    pub(super) fn leave(&mut self) {
        self.cell = None;
    }

    /// Reaches a cell: gets what its DU has queued, and sends again from the first uplink gap.
    pub(super) fn arrive(&mut self, side: Side, context: &BearerContext) -> Vec<Message> {
        (self.cell, self.fading) = (Some((side, context.clone())), false);
        let queued = std::mem::take(&mut self.queued);
        let mut messages =
            Vec::from_iter(queued.into_iter().filter_map(|(from, own)| self.hear(from, own)));
        for bearer in &context.ue.bearers {
            let entity = self.entities.get_mut(&bearer.id).unwrap();
            let again = entity.unconfirmed.take().filter(|_| !bearer.um).unwrap_or(entity.sent)
                ..entity.sent;
            entity.base = if bearer.um { entity.sent } else { 0 };
            messages.extend(again.filter_map(|number| self.uplink(bearer, number)));
        }
        messages
    }

    fn uplink(&self, bearer: &Bearer, number: u32) -> Option<Message> {
        let (side, context) = self.cell.as_ref()?;
        let sdu = bearer.uplink_sdu(flow(bearer).1, user_packet(flow(bearer), number));
        let pdu =
            context.ue.protected(bearer, false).pdu(number - self.entities[&bearer.id].base, &sdu);
        Some((*side, Gtpu::data(context.tunnels[&(Leg::RadioUp, bearer.id)].teid, pdu)))
    }

    /// Sends the next uplink packet of a random bearer.
    pub(super) fn speak(&mut self, rng: &mut Rng) -> Option<Message> {
        let bearer = rng.choice(&self.ue.bearers).filter(|_| self.cell.is_some())?;
        let entity = self.entities.get_mut(&bearer.id).unwrap();
        let number = entity.sent;
        entity.sent += 1;
        if self.fading && rng.u8(..4) == 0 {
            entity.unconfirmed.get_or_insert(number);
            return None;
        }
        self.uplink(bearer, number)
    }

    /// Takes a G-PDU at a DU, and gives its delivery status if the UE gets it.
    pub(super) fn hear(&mut self, from: Side, message: Gtpu) -> Option<Message> {
        let bearer = self.ue.bearers.iter().find(|own| own.id == message.teid as u8).unwrap();
        let stay = Ue { stay: (message.teid >> 12 & 0xf) as u8, ..self.ue.clone() };
        let (count, _) = parse_pdu(&message.payload, bearer.sn_bits).ok()??;
        let sdu = stay.protected(bearer, true).sdu(count, &message.payload).unwrap();
        let (own, number) = read_user_packet(&sdu[bearer.sdap.into()..]);
        assert_eq!(own, flow(bearer));
        let is_here = |(side, context): &&(Side, BearerContext)| {
            *side == from && context.ue.stay == stay.stay
        };
        let earlier = self.protected.insert((stay.stay, bearer.id, count), number);
        assert!(earlier.is_none_or(|own| own == number), "COUNT {count} protects two SDUs");
        let Some((_, context)) = self.cell.as_ref().filter(is_here).filter(|_| !self.fading) else {
            self.queued.push((from, message));
            return None;
        };
        let received = &mut self.entities.get_mut(&bearer.id).unwrap().received;
        let earlier = received.insert((if bearer.um { stay.stay } else { 0 }, count), number);
        assert!(earlier.is_none_or(|own| own == number), "COUNT {count} has had two SDUs");
        let status = Gtpu::data(context.tunnels[&(Leg::RadioUp, bearer.id)].teid, []);
        Some((from, with_du_status(status, Some(count).filter(|_| !bearer.um), Some(count))))
    }

    /// A bearer's downlink in the order of its COUNTs, of which an AM bearer skips none.
    pub(super) fn downlink(&self, bearer: &Bearer) -> Vec<u32> {
        let received = &self.entities[&bearer.id].received;
        let counts = received.keys().map(|(_, count)| *count);
        assert!(
            bearer.um || counts.eq(0..received.len() as u32),
            "COUNTs are skipped: {received:?}"
        );
        received.values().copied().collect()
    }

    /// Whether the next uplink PDU of an AM bearer is its first.
    pub(super) fn is_at_zero(&self) -> bool {
        let next = |own: &Entity| own.unconfirmed.unwrap_or(own.sent);
        self.ue.bearers.iter().any(|own| !own.um && next(&self.entities[&own.id]) == 0)
    }

    /// How many uplink packets a bearer has sent.
    pub(super) fn sent(&self, bearer: &Bearer) -> u32 {
        self.entities[&bearer.id].sent
    }
}
