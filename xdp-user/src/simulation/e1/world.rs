//! The gNB-CU-CPs and the UPF, and the judgement of what both far ends got.

use std::collections::BTreeMap;
use std::net::IpAddr;

use baton_handover::{MILLISECOND, Time};
use baton_lab::cu_cp::{Answer, BearerContext};
use baton_lab::wire::Gtpu;
use baton_lab::{Leg, Ue};
use baton_signalling::e1ap::Message;

use super::air::{Air, flow};
use super::neighbours::Link;
use crate::frontend::e1::{self, Site, contexts};
use crate::model::{Config, Document};
use crate::simulation::ends::{self, read_user_packet, user_packet};
use crate::simulation::narrate;
use crate::simulation::network::{FarEnds, Network, SIDES};
use crate::simulation::scenario::{CORE, Flow, RADIO, Side};
use crate::simulation::world::assert_in_order;

pub(super) struct World {
    pub(super) network: Network,
    pub(super) air: Air,
    sites: [Site; 2],
    link: Option<Link>,
    serial: u64,
    /// Where the UPF sends to.
    anchor: Option<(Side, BearerContext)>,
    downlink_sent: BTreeMap<Flow, u32>,
    uplink_got: BTreeMap<Flow, Vec<u32>>,
}

impl FarEnds for World {
    fn network(&mut self) -> &mut Network {
        &mut self.network
    }

    fn receive(&mut self, from: Side, to: IpAddr, message: Gtpu) {
        if to == RADIO {
            let status = self.air.hear(from, message);
            self.send_all(status);
        } else {
            let (flow, number) = read_user_packet(&message.payload);
            assert_eq!((message.teid & 0xff, message.qfi()), flow);
            self.uplink_got.entry(flow).or_default().push(number);
        }
    }
}

impl World {
    pub(super) fn new(network: Network, ue: &Ue, are_neighbours: bool) -> Self {
        let table = Config::parse(b"e1 = { cu_cp = 'unix:e1', id = 1, plmns = ['00101'] }");
        let config = table.unwrap().e1.unwrap();
        let sites = SIDES.map(|side| Site {
            config: config.clone(),
            ng_u: side.address(),
            f1_u: side.address(),
        });
        let (link, (downlink_sent, uplink_got)) =
            (are_neighbours.then(|| Link::new(sites.clone())), Default::default());
        Self {
            network,
            air: Air::new(ue),
            sites,
            link,
            serial: 0,
            anchor: None,
            downlink_sent,
            uplink_got,
        }
    }

    /// Makes a request that must be granted whole. The next controller finds it still on the socket.
    pub(super) fn ask<M: Into<Message>>(
        &mut self,
        side: Side,
        context: &mut BearerContext,
        request: impl FnOnce(&BearerContext) -> M,
    ) -> Answer {
        self.serial += 1;
        let (site, serial, request) =
            (self.sites[side as usize].clone(), self.serial, request(context).into());
        narrate(format_args!("{side:?} is asked {request:?}"));
        let answer = self.call(side, |own| e1::answer(&site, own, serial, &request));
        context.learn(&answer.unwrap()).unwrap()
    }

    pub(super) fn set_up(&mut self, side: Side, context: &mut BearerContext) {
        self.ask(side, context, BearerContext::setup);
        self.ask(side, context, BearerContext::dl_tunnels);
    }

    /// Has the UE reach the cell of a context.
    pub(super) fn attach(&mut self, side: Side, context: &BearerContext) {
        let messages = self.air.arrive(side, context);
        self.send_all(messages);
    }

    pub(super) fn switch_path(&mut self, side: Side, context: &BearerContext) {
        let Some((old, context)) = self.anchor.replace((side, context.clone())) else { return };
        for session in context.ue.sessions() {
            let teid = context.tunnels[&(Leg::CoreDown, session)].teid;
            self.network.post(CORE, old.address(), Gtpu::end_marker(teid));
        }
    }

    pub(super) fn hold_notes(&mut self, is_slow: bool) {
        self.link.iter_mut().for_each(|link| link.is_slow = is_slow);
    }

    fn send_all(&mut self, messages: impl IntoIterator<Item = ends::Message>) {
        messages
            .into_iter()
            .for_each(|(side, message)| self.network.post(RADIO, side.address(), message));
    }

    /// Lets time pass, in which the neighbours talk.
    pub(super) fn pass(&mut self, duration: Time) {
        let steps = duration.div_ceil(MILLISECOND).min(20);
        for _ in 0..steps {
            self.run_for(duration / steps);
            if let Some(mut link) = self.link.take() {
                link.tend(self);
                self.link = Some(link);
            }
        }
    }

    /// Sends traffic both ways for some milliseconds.
    pub(super) fn talk(&mut self, milliseconds: u64) {
        for _ in 0..4 * milliseconds {
            let (side, context) = self.anchor.as_ref().unwrap();
            let bearer = self.network.rng.choice(self.air.bearers()).unwrap();
            let (flow, teid) =
                (flow(bearer), context.tunnels[&(Leg::CoreDown, bearer.session)].teid);
            let number =
                *self.downlink_sent.entry(flow).and_modify(|sent| *sent += 1).or_insert(1) - 1;
            self.network.post(
                CORE,
                side.address(),
                Gtpu::data(teid, user_packet(flow, number)).with_dl_qfi(flow.1),
            );
            let spoken = self.air.speak(&mut self.network.rng);
            self.send_all(spoken);
            self.pass(MILLISECOND / 4);
        }
    }

    /// The same, until something holds of a context.
    pub(super) fn talk_until(
        &mut self,
        side: Side,
        context: &BearerContext,
        holds: fn(&baton_handover::Ue) -> bool,
    ) {
        for _ in 0..200 {
            let controller = self.network.nodes[side as usize].controller();
            let ue = controller
                .and_then(|own| contexts::get(own, *own.registry().ues().get(&context.name())?));
            if ue.is_some_and(holds) {
                return;
            }
            self.talk(1);
        }
        panic!("{} at {side:?} has not come to what was waited for", context.name());
    }

    /// Fails if anything came twice or out of order, or if an AM bearer has lost anything.
    pub(super) fn judge(&self) {
        self.network.assert_nothing_held();
        for bearer in self.air.bearers() {
            let sent = [
                self.downlink_sent.get(&flow(bearer)).copied().unwrap_or(0),
                self.air.sent(bearer),
            ];
            let [downlink, uplink] = sent.map(|sent| (!bearer.um).then_some(sent));
            assert_in_order(
                &self.air.downlink(bearer),
                downlink,
                &format!("downlink {bearer:?}"),
                true,
            );
            let got = self.uplink_got.get(&flow(bearer)).map_or(&[][..], Vec::as_slice);
            assert_in_order(got, uplink, &format!("uplink {bearer:?}"), true);
        }
    }
}
