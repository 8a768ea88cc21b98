//! The stories that the demo tells (TS 38.300 9.2.3.2, TS 36.300 10.1.2).

use anyhow::Result;

use super::handover::{Handover, Stay};
use super::options::{Options, Scenario};
use super::show::Show;
use super::steps::Stage;
use crate::traffic::{Fate, Report};
use crate::{Bearer, Forwarding, Lab, Leg, Ue};

/// How many packets of each flow are forwarded early.
const EARLY_PACKETS: u32 = 24;
/// How many of a bearer's packets in the fade come before its SN wraps.
const BEFORE_WRAP: u32 = 3;

impl Scenario {
    /// The UE at its first node.
    fn ue(self, options: &Options) -> Ue {
        let ue = Ue { f1u: options.f1u, ..Ue::new(options.protocol, options.sn_bits()) };
        match self {
            Self::SessionTunnel => mapped(&ue, &[&[1], &[2, 3]]),
            Self::Remap => mapped(&ue, &[&[1, 2], &[3]]),
            _ => ue,
        }
    }

    /// How many flows carry uplink.
    fn uplink_flows(self) -> u32 {
        match self {
            Self::SessionTunnel => 2,
            Self::Remap => 3,
            _ => 1,
        }
    }
}

/// `ue` with one DRB for each list of flows.
fn mapped(ue: &Ue, flows: &[&[u8]]) -> Ue {
    let drb = |(id, qfis): (u8, &&[u8])| Bearer::drb(id, qfis, ue.bearers[0].sn_bits);
    Ue { bearers: (1..).zip(flows).map(drb).collect(), ..*ue }
}

/// Plays a scenario from the first packet to the last.
pub(super) fn play(lab: &Lab, show: &Show) -> Result<Report> {
    let options = show.options;
    let total = options.packets.div_ceil(options.scenario.uplink_flows());
    let half = total / 2;

    // Numbering starts so that the first bearer's SN wraps in the middle of the handover.
    let mut ue = options.scenario.ue(options);
    let first = &mut ue.bearers[0];
    let before =
        if options.interactive { 0 } else { half } * first.qfis.len().max(1) as u32 + BEFORE_WRAP;
    let start =
        |hfn: u32| before.next_multiple_of(1 << first.sn_bits) + (hfn << first.sn_bits) - before;
    (first.dl_count, first.ul_count) = (start(7), start(3));

    let source = Stay { ue, node: &lab.nodes[0], name: "Node A" };
    let stage = Stage::new(lab, show, &source)?;
    let mut story = Story { lab, stage, half, total };
    let mut handover = story.onward(source, 1);
    if !options.forwarding {
        handover.tunnels.clear();
    }
    match options.scenario {
        Scenario::Basic => story.basic(&handover, half),
        Scenario::SessionTunnel => story.session_tunnel(handover),
        Scenario::Remap => story.remap(handover),
        Scenario::Cancel => story.cancel(&handover),
        Scenario::Chain => story.chain(&handover),
        Scenario::Early => story.early(Handover { early: true, ..handover }),
    }?;
    story.stage.finish(total)
}

struct Story<'a> {
    lab: &'a Lab,
    stage: Stage<'a>,
    /// The packet of each flow at which the action starts.
    half: u32,
    total: u32,
}

impl<'a> Story<'a> {
    /// A handover to the node with this index, with both tunnels for each bearer.
    fn onward(&self, from: Stay<'a>, node: usize) -> Handover<'a> {
        let name = ["Node A", "Node B", "Node C"][node];
        let to = Stay { ue: from.ue.next(), node: &self.lab.nodes[node], name };
        Handover { tunnels: from.ue.bearer_tunnels(), from, to, early: false }
    }

    /// Prepares under traffic, which runs to the packet `at`.
    fn lead_up(&mut self, handover: &Handover, at: u32) -> Result<()> {
        self.stage.call(|call| call.allow(at))?;
        self.stage.prepare(handover)?;
        self.stage.run_to(at)
    }

    fn fade(&self, handover: &Handover) -> Result<()> {
        self.stage.fade(&handover.from, |bearer| handover.fate_behind_gap(bearer))
    }

    /// From the freeze to the release, with the traffic racing every step.
    fn execute(&mut self, handover: &Handover) -> Result<()> {
        self.stage.call(|call| call.allow(self.total))?;
        self.stage.freeze(handover)?;
        self.stage.arrive(&handover.to)?;
        self.stage.switch_path(&handover.to)?;
        self.stage.end_old_path()?;
        self.stage.release(handover)
    }

    fn basic(&mut self, handover: &Handover, at: u32) -> Result<()> {
        self.lead_up(handover, at)?;
        self.fade(handover)?;
        self.execute(handover)
    }

    fn session_tunnel(&mut self, mut handover: Handover) -> Result<()> {
        handover.to.ue = mapped(&handover.to.ue, &[&[1], &[2], &[3]]);
        handover.tunnels.retain(|tunnel| tunnel.id == 1);
        handover.tunnels.push(Forwarding { leg: Leg::SessionDown, id: 1, qfis: vec![2, 3] });
        // Uplink that changes its bearer in a handover has no COUNT by which to save it.
        self.stage.call(|call| call.silence_uplink(3))?;
        (self.stage.narrate)("Node B will give QoS flow 3 a bearer of its own, apart from flow 2");
        (self.stage.narrate)(
            "So flow 1 takes its bearer's tunnel, and flows 2 and 3 the session's",
        );
        self.basic(&handover, self.half)
    }

    fn remap(&mut self, mut handover: Handover) -> Result<()> {
        // Downlink moves a little earlier, so that none of it is left on the old bearer to forward.
        self.stage.run_to(self.half - self.stage.burst)?;
        for stay in [&mut handover.from, &mut handover.to] {
            stay.ue.bearers[0].qfis = vec![1];
            stay.ue.bearers[1].qfis = vec![2, 3];
        }
        let from = &handover.from;
        from.node.apply(&from.ue.document(self.lab))?;
        (self.stage.narrate)("Node A moved QoS flow 2 from bearer 1 to bearer 2");
        handover.tunnels.push(Forwarding::new(Leg::SessionUp, 1));
        self.lead_up(&handover, self.half)?;

        self.fade(&handover)?;
        self.stage.call(|call| {
            call.remap(&from.ue, Fate::Lost);
            call.burst_uplink(self.stage.burst, |_, _| Fate::Confirmed);
        })?;
        self.stage.settle(from)?;
        (self.stage.narrate)("The UE's SDAP End-Marker is lost, so flow 2 waits on bearer 2");
        self.execute(&handover)
    }

    fn cancel(&mut self, handover: &Handover) -> Result<()> {
        self.lead_up(handover, self.half)?;
        // What the source forwards dies with the target's UE, so the UE must keep its own copies,
        // and the core is silent until the cancel.
        self.stage.fade(&handover.from, |_| Fate::Unconfirmed)?;
        self.stage.freeze(handover)?;
        self.stage.cancel(handover)?;
        self.stage.arrive(&handover.from)?;
        let later = self.half + self.half / 2;
        self.stage.run_to(later)?;
        self.basic(handover, later)
    }

    fn chain(&mut self, first: &Handover<'a>) -> Result<()> {
        self.lead_up(first, self.half)?;
        self.fade(first)?;
        self.stage.freeze(first)?;
        self.stage.arrive(&first.to)?;
        (self.stage.narrate)(
            "The path switch is slow, so all downlink takes the forwarding tunnel",
        );
        self.stage.run_to(self.half + self.half / 4)?;

        let second = self.onward(first.to.clone(), 2);
        self.fade(&second)?;
        self.stage.switch_path(&first.to)?;
        self.stage.release(first)?;
        self.stage.prepare(&second)?;
        self.stage.call(|call| call.allow(self.total))?;
        self.stage.freeze(&second)?;
        self.stage.arrive(&second.to)?;
        self.stage.end_old_path()?;
        self.stage.switch_path(&second.to)?;
        self.stage.end_old_path()?;
        self.stage.release(&second)
    }

    fn early(&mut self, handover: Handover) -> Result<()> {
        let Stay { ue, node, name } = &handover.from;
        let first_copy = self.half.saturating_sub(EARLY_PACKETS);
        self.lead_up(&handover, first_copy)?;
        let pdu = node.early(ue)?;
        (self.stage.narrate)(&format!("{name} goes on serving, and forwards numbered copies"));
        self.stage.transfer(&handover, &pdu)?;
        self.stage.run_to(self.half)?;

        let bearer = &ue.bearers[0];
        let count = bearer.dl_count + first_copy.midpoint(self.half);
        let pdu = node.discard(ue, bearer.id, count)?;
        (self.stage.narrate)(&format!("{name} takes back the copies below COUNT {count}"));
        self.stage.transfer(&handover, &pdu)?;

        self.fade(&handover)?;
        self.stage.succeed(&handover)?;
        self.execute(&handover)
    }
}
