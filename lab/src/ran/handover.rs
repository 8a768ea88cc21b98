//! A handover between two gNBs, in the order of OCUDU's gNB-CU-CPs (TS 38.401 8.9.4).

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use baton_signalling::Bitmap;
use baton_signalling::e1ap::SnStatus;

use super::stay::Stay;
use crate::cu_cp::BearerContext;
use crate::traffic::{Call, Fate};
use crate::{Bearer, wait_for};

/// The packets that each flow may send beside a step, so that traffic races it.
const RACE: u32 = 24;
/// The packets that each flow sends down the new path, ahead of the End Markers on the old one.
const AHEAD: u32 = 12;

/// A step of a handover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// The target sets the UE up, and any forwarding tunnels are made known.
    Prepare,
    /// The source begins to forward copies, if the handover has early forwarding.
    ForwardEarly,
    /// The signal fades: downlink piles up, and uplink gets gaps.
    Fade,
    /// The source gives its SN status.
    Freeze,
    /// The target gets it.
    Status,
    /// The UE reaches the target.
    Arrive,
    /// The core sends to the target.
    SwitchPath,
    /// The core sends its End Markers.
    EndOldPath,
    /// The source releases the UE.
    Release,
}

impl Step {
    /// The steps of an Xn handover.
    pub const XN: [Self; 9] = {
        use Step::*;
        [Prepare, ForwardEarly, Fade, Freeze, Status, Arrive, SwitchPath, EndOldPath, Release]
    };
    /// The steps of an N2 handover. The status and the End Markers take longer through the core.
    pub const N2: [Self; 9] = {
        use Step::*;
        [Prepare, ForwardEarly, Fade, Freeze, Arrive, Status, SwitchPath, Release, EndOldPath]
    };
}

/// A handover that is driven by E1AP alone. It is over N2 if the UE's protocol is NGAP, else over Xn.
///
/// Like OCUDU's, the gNB-CU-CPs arrange no forwarding and drop the receive status, unless the
/// target's context [asks for forwarding](BearerContext::asks_for_forwarding).
#[derive(Debug)]
pub struct Handover<'a> {
    /// The UE at the source.
    pub from: Stay<'a>,
    /// The UE at the target, which may be changed until it is prepared.
    pub to: Stay<'a>,
    /// Whether the nodes are to pair as neighbours. The preparation then waits until they have.
    pub pairs: bool,
    /// Whether gNB-CU-CPs that arrange forwarding have it begin early.
    pub early: bool,
    /// Whether the fade leaves gaps in the uplink.
    pub uplink_gaps: bool,
    /// The source's SN status, by the target's DRB ids.
    pub statuses: BTreeMap<u8, SnStatus>,
    /// How many steps have been taken.
    taken: usize,
}

impl<'a> Handover<'a> {
    /// A handover to the node with an index, which keeps the UE's bearers as they are.
    pub fn new(from: Stay<'a>, index: usize) -> Self {
        let (to, pairs) = (Stay::new(from.ran, index, &from.ue().next()), from.ran.neighbours);
        Self {
            from,
            to,
            pairs,
            early: false,
            uplink_gaps: true,
            statuses: BTreeMap::new(),
            taken: 0,
        }
    }

    /// Has the gNB-CU-CPs arrange forwarding themselves.
    pub fn arranged_by_cu_cp(mut self) -> Self {
        (self.to.context.asks_for_forwarding, self.pairs) = (true, false);
        self
    }

    /// Its steps, in order.
    pub fn steps(&self) -> [Step; 9] {
        if self.from.ue().protocol.via_core() { Step::N2 } else { Step::XN }
    }

    /// Takes the steps that are left, up to and with `last`.
    pub fn advance(&mut self, last: Step) -> Result<()> {
        while !self.steps()[..self.taken].contains(&last) {
            let step = self.steps()[self.taken];
            self.take(step).with_context(|| format!("at {step:?}"))?;
            self.taken += 1;
        }
        Ok(())
    }

    /// Takes all steps that are left, and returns the UE at the target.
    pub fn complete(mut self) -> Result<Stay<'a>> {
        self.steps().into_iter().try_for_each(|step| self.advance(step))?;
        Ok(self.to)
    }

    /// Takes one step, whichever is next.
    pub fn take(&mut self, step: Step) -> Result<()> {
        match step {
            Step::Prepare => self.prepare(),
            Step::ForwardEarly if self.early => self.forward_early(),
            Step::ForwardEarly => Ok(()),
            Step::Fade => {
                self.from.drain()?;
                match self.uplink_gaps {
                    true => self.from.fade(|bearer| self.fate_behind_gap(bearer)),
                    false => self.from.fade_without_gaps(),
                }
            }
            Step::Freeze => self.freeze(),
            Step::Status if self.statuses.is_empty() => Ok(()),
            Step::Status => self.to.ask(|own| own.status_information(&self.statuses)).map(drop),
            Step::Arrive => self.to.arrive(),
            Step::SwitchPath => self.switch_path(),
            Step::EndOldPath => self.from.call(Call::end_old_paths),
            Step::Release => self.from.release(),
        }
    }

    /// Waits until both nodes know the same forwarding tunnels.
    pub fn wait_for_pairing(&self) -> Result<()> {
        let teids = |stay: &Stay, role: &str, key: &str| {
            let view = stay.show()?;
            let handovers = view["handovers"].as_array().into_iter().flatten();
            let tunnels = handovers.filter(|own| own["role"] == role);
            let tunnels = tunnels.flat_map(|own| own["tunnels"].as_array().into_iter().flatten());
            let mut teids: Vec<_> = tunnels.filter_map(|tunnel| tunnel[key].as_u64()).collect();
            teids.sort_unstable();
            anyhow::Ok(teids)
        };
        wait_for("the neighbours to pair", || {
            // Either node may be between two controllers.
            let known = teids(&self.from, "source", "peer_teid").unwrap_or_default();
            let offered = teids(&self.to, "target", "local_teid").unwrap_or_default();
            Ok(!known.is_empty() && known == offered)
        })
    }

    fn prepare(&mut self) -> Result<()> {
        self.from.call(|call| call.allow_more(RACE))?;
        let answer = self.to.ask(BearerContext::setup)?;
        self.to.prepare_du()?;
        self.to.ask(BearerContext::dl_tunnels)?;
        if self.to.context.asks_for_forwarding {
            ensure!(answer.offers_forwarding(), "the target offers no forwarding: {answer:?}");
            self.from.ask(|own| own.forward_to(&self.to.context))?;
        }
        if self.pairs { self.wait_for_pairing() } else { Ok(()) }
    }

    fn forward_early(&mut self) -> Result<()> {
        self.from.call(|call| call.allow_more(RACE))?;
        let counts = self.from.ask(BearerContext::early_count_request)?.early_counts;
        ensure!(!counts.is_empty(), "the source gave no COUNT of early forwarding");
        self.to.ask(|own| own.early_counts(&counts))?;
        // The UE stays long enough to acknowledge all from before the first copy. The source would
        // forward that behind the copies, and only a UE that sorts by COUNT could take it.
        self.from.call(|call| call.allow_more(RACE))
    }

    /// The UE may forget an SDU behind a gap only if the source can forward it on its DRB.
    fn fate_behind_gap(&self, id: u8) -> Fate {
        let is_kept = |new: &Bearer| {
            let old = self.to.ue().predecessor(new, self.from.ue());
            old.is_some_and(|old| old.id == id && old.qfis == new.qfis)
        };
        let is_forwarded = self.pairs || self.to.context.asks_for_forwarding;
        match is_forwarded && self.to.ue().bearers.iter().any(is_kept) {
            true => Fate::Confirmed,
            false => Fate::Unconfirmed,
        }
    }

    fn freeze(&mut self) -> Result<()> {
        // What a UM bearer has in the air when the UE leaves is lost, so none of it races.
        let bearers = &self.from.ue().bearers;
        let (has_am, has_um) = (bearers.iter().any(|b| !b.um), bearers.iter().any(|b| b.um));
        if !has_um {
            self.from.call(|call| call.allow_more(RACE))?;
        }
        let mut statuses = BTreeMap::new();
        if has_am {
            statuses = self.from.ask(BearerContext::status_request)?.statuses;
        }
        self.from.call(|call| {
            call.leave();
            call.allow_more(if has_am { RACE } else { 0 });
        })?;
        for new in &self.to.ue().bearers {
            let Some(old) = self.to.ue().predecessor(new, self.from.ue()) else { continue };
            let status = statuses.get(&old.id);
            let mut status =
                status.with_context(|| format!("no status of DRB {}", old.id))?.clone();
            if !self.to.context.asks_for_forwarding {
                status.ul.received = Bitmap::default();
            }
            self.statuses.insert(new.id, status);
        }
        Ok(())
    }

    /// Over Xn the core's answer has new uplink tunnels.
    fn switch_path(&mut self) -> Result<()> {
        let is_xn = !self.to.ue().protocol.via_core();
        if is_xn {
            self.to.context.ue.core_tunnels = (self.to.ue().core_tunnels + 1) % 16;
        }
        self.to.call(|call| {
            call.switch_path(self.to.ue(), self.to.node());
            call.burst_downlink(AHEAD);
            call.allow_more(RACE);
        })?;
        if is_xn {
            self.to.ask(BearerContext::core_tunnels)?;
        }
        Ok(())
    }
}
