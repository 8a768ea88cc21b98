//! A UE at one gNB, and the procedures that keep it there (TS 38.401 8.9).

use anyhow::{Result, ensure};
use baton_signalling::e1ap::Message;
use serde_json::Value;

use super::gnbs::Ran;
use crate::cu_cp::{Answer, BearerContext, CuCp};
use crate::traffic::{Call, Fate, Report};
use crate::{Leg, Node, Ue};

/// A UE's bearer context at one node.
#[derive(Clone, Debug)]
pub struct Stay<'a> {
    /// The RAN.
    pub ran: &'a Ran<'a>,
    /// The index of the node.
    pub index: usize,
    /// What its gNB-CU-CP knows.
    pub context: BearerContext,
}

impl<'a> Stay<'a> {
    /// How many packets each flow sends in a fade, both ways.
    pub const FADE: u32 = 12;

    /// A stay of which the node has yet to hear.
    pub fn new(ran: &'a Ran<'a>, index: usize, ue: &Ue) -> Self {
        Self { ran, index, context: BearerContext::new(ran.lab, ue) }
    }

    /// Connects a UE, with COUNTs from 0 and silent flows. Its sessions are set up one by one.
    pub fn attach(ran: &'a Ran<'a>, index: usize, ue: &Ue) -> Result<Self> {
        let mut stay = Self::new(ran, index, ue);
        let first = ue.bearers[0].session;
        stay.context.ue.bearers.retain(|bearer| bearer.session == first);
        stay.ask(BearerContext::setup)?;
        stay.context.ue.bearers.clone_from(&ue.bearers);
        for session in ue.sessions().into_iter().filter(|session| *session != first) {
            stay.ask(|context| context.add_session(session))?;
        }
        ran.traffic.attach_with(stay.ue(), stay.node(), &stay.context.tunnels)?;
        stay.ask(BearerContext::dl_tunnels)?;
        Ok(stay)
    }

    /// The UE.
    pub fn ue(&self) -> &Ue {
        &self.context.ue
    }

    /// Its gNB-CU-UP.
    pub fn node(&self) -> &'a Node {
        &self.ran.lab.nodes[self.index]
    }

    /// Its gNB-CU-CP.
    pub fn cu_cp(&self) -> &'a CuCp {
        &self.ran.cu_cps[self.index]
    }

    /// Builds a request and makes it. It must be granted whole.
    pub fn ask<T: Into<Message>>(
        &mut self,
        request: impl FnOnce(&BearerContext) -> T,
    ) -> Result<Answer> {
        let (cu_cp, request) = (self.cu_cp(), request(&self.context));
        self.context.ask(cu_cp, request)
    }

    /// What `baton ue show --json` prints.
    pub fn show(&self) -> Result<Value> {
        self.node().call("GET", &format!("/v1/ues/{}", self.context.name()), &Value::Null)
    }

    /// Does something to the UE's traffic.
    pub fn call<T>(&self, action: impl FnOnce(&mut Call) -> T) -> Result<T> {
        self.ran.traffic.with(self.ue(), action)
    }

    /// Waits until something is true of the UE's traffic.
    pub fn wait(&self, what: &str, happened: impl Fn(&Call) -> bool) -> Result<()> {
        self.ran.traffic.wait(self.ue(), what, happened)
    }

    /// Lets each flow send `packets` more, and [drains](Self::drain) them.
    pub fn run(&self, packets: u32) -> Result<Report> {
        self.call(|call| call.allow_more(packets))?;
        self.drain()
    }

    /// Waits for the last packet of each flow, and counts.
    pub fn drain(&self) -> Result<Report> {
        self.wait("the last packet of each flow", Call::is_drained)?;
        self.call(|call| call.report())
    }

    /// Returns once the node has seen all that the far ends have sent.
    pub fn settle(&self) -> Result<()> {
        let lab = self.ran.lab;
        lab.core.flush(self.node())?;
        if self.ue().second_du { &lab.peer } else { &lab.radio }.flush(self.node())
    }

    /// The signal fades on the AM bearers, as in [`Call::fade_under_load`]. What a UM bearer loses
    /// on the air nothing can save, so those get through.
    pub fn fade(&self, behind_gap: impl Fn(u8) -> Fate) -> Result<()> {
        self.fade_by(|call, bearers| call.fade_under_load(bearers, Self::FADE, behind_gap))
    }

    /// As [`Self::fade`], but all uplink gets through, and only its acknowledgements do not.
    pub fn fade_without_gaps(&self) -> Result<()> {
        self.fade_by(|call, bearers| {
            call.fade(bearers);
            call.burst_downlink(Self::FADE);
            call.burst_uplink(Self::FADE, |_, _| Fate::Unconfirmed);
        })
    }

    fn fade_by(&self, fade: impl FnOnce(&mut Call, &[u8])) -> Result<()> {
        let bearers = self.ue().bearers.iter().filter(|bearer| !bearer.um);
        let bearers: Vec<_> = bearers.map(|bearer| bearer.id).collect();
        self.call(|call| fade(call, &bearers))?;
        self.wait("the downlink of the UM bearers", Call::has_delivered_um)?;
        self.settle()
    }

    /// The DU sets up the stay's bearers, and reports on them at once.
    pub fn prepare_du(&self) -> Result<()> {
        self.call(|call| {
            call.learn(self.ue(), &self.context.tunnels);
            call.prepare(self.ue(), self.node());
        })
    }

    /// The UE comes within reach of the stay's DU.
    pub fn arrive(&self) -> Result<()> {
        self.call(|call| call.arrive(self.ue(), self.node()))?
    }

    /// The UE moves to the other DU. The gNB-CU-UP hears of it only then, in one Modification.
    pub fn change_du(&mut self) -> Result<()> {
        self.leave()?;
        self.context.ue.second_du ^= true;
        self.prepare_du()?;
        self.ask(BearerContext::reestablishment)?;
        self.arrive()
    }

    /// The UE loses its radio link, and re-establishes it at the same DU.
    pub fn reestablish(&mut self) -> Result<()> {
        self.leave()?;
        let answer = self.ask(BearerContext::new_ul_tunnels)?;
        self.expect_uplink_tunnels(&answer)?;
        self.prepare_du()?;
        let answer = self.ask(BearerContext::reestablishment)?;
        self.expect_uplink_tunnels(&answer)?;
        self.arrive()
    }

    /// The UE, which has all its downlink, becomes inactive.
    pub fn suspend(&mut self) -> Result<()> {
        self.call(Call::acknowledge)?;
        self.leave()?;
        self.ask(BearerContext::suspend).map(drop)
    }

    /// The UE resumes.
    pub fn resume(&mut self) -> Result<()> {
        self.prepare_du()?;
        self.ask(BearerContext::resume)?;
        self.call(|call| call.resume(self.ue(), self.node()))?
    }

    /// Ends the context.
    pub fn release(&mut self) -> Result<()> {
        self.ask(BearerContext::release).map(drop)
    }

    /// The UE leaves its cell, and will come back with new keys and tunnels.
    fn leave(&mut self) -> Result<()> {
        self.call(Call::leave)?;
        self.settle()?;
        self.context.ue = self.ue().next();
        Ok(())
    }

    /// OCUDU's gNB-CU-CP needs one for each DRB, in both answers of a re-establishment.
    fn expect_uplink_tunnels(&self, answer: &Answer) -> Result<()> {
        let is_named = |id| answer.tunnels.contains_key(&(Leg::RadioUp, id));
        let are_named = self.ue().bearers.iter().all(|bearer| is_named(bearer.id));
        ensure!(are_named, "a DRB has no uplink tunnel in {answer:?}");
        Ok(())
    }
}
