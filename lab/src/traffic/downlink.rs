//! The radio side's downlink: the cells' links, and the COUNTs that the UE expects.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Instant;

use anyhow::{Context, Result};

use super::flow::Flow;
use super::link::Link;
use super::load::Outbox;
use crate::wire::Gtpu;
use crate::{Leg, Ue};

/// The downlink of one UE, in every cell that knows it.
#[derive(Debug, Default)]
pub(super) struct Downlink {
    /// By the TEID on which each receives.
    links: BTreeMap<u32, Link>,
    /// The COUNT that the UE expects next, by bearer.
    pub(super) next: BTreeMap<u8, u32>,
    pub(super) skipped_counts: u64,
    pub(super) outbox: Outbox,
}

impl Downlink {
    /// Sets up the bearers of a cell that the UE has yet to reach.
    pub(super) fn prepare(&mut self, ue: &Ue, node: IpAddr) {
        for bearer in &ue.bearers {
            let mut link = Link::new(node, ue, bearer);
            let teid = link.teid(Leg::RadioDown);
            link.repeats = self.links.get(&teid).map_or(0, |earlier| earlier.repeats);
            // OCUDU's DU reports before the UE is there, and before the node knows the tunnel.
            if ue.e1 {
                link.report(&mut self.outbox);
            }
            self.links.insert(teid, link);
        }
    }

    /// The UE comes within reach of a cell, and gets what has piled up there.
    pub(super) fn arrive(&mut self, ue: &Ue, flows: &mut [Flow]) -> Result<()> {
        for link in self.links.values_mut().filter(|link| link.ue.stay == ue.stay) {
            (link.in_reach, link.ended) = (true, false);
            if ue.f1u && !ue.e1 {
                link.report(&mut self.outbox);
            }
            let next = self.next.entry(link.bearer.id).or_default();
            link.deliver(next, &mut self.skipped_counts, flows)?;
        }
        Ok(())
    }

    /// Nothing more gets through on these bearers.
    pub(super) fn fade(&mut self, bearers: &[u8]) {
        for link in self.links.values_mut().filter(|link| bearers.contains(&link.bearer.id)) {
            link.in_reach = false;
        }
    }

    /// The UE acknowledges all that it has, and the DUs in reach report that.
    pub(super) fn acknowledge(&mut self) {
        for link in self.links.values_mut().filter(|link| link.in_reach) {
            link.acknowledge_all_but(0);
            if link.ue.f1u || link.ue.e1 {
                link.report(&mut self.outbox);
            }
        }
    }

    pub(super) fn report_what_is_due(&mut self, now: Instant) {
        self.links.values_mut().for_each(|link| link.report_if_due(now, &mut self.outbox));
    }

    /// An uplink G-PDU as its DU sends it. OCUDU's adds a delivery status to each.
    pub(super) fn pass_up(&mut self, message: Gtpu) -> Gtpu {
        let carries = |link: &&mut Link| link.ue.e1 && link.teid(Leg::RadioUp) == message.teid;
        match self.links.values_mut().find(carries) {
            Some(link) => link.with_status(message),
            None => message,
        }
    }

    /// How many SDUs wait in a cell.
    pub(super) fn queued(&self, ue: &Ue) -> usize {
        self.cell(ue).map(|link| link.queued()).sum()
    }

    /// How many SDUs a cell has delivered once more, in all cells.
    pub(super) fn repeats(&self) -> u64 {
        self.links.values().map(|link| link.repeats).sum::<u64>()
    }

    /// Whether a cell has had the End Marker of each bearer.
    pub(super) fn has_ended(&self, ue: &Ue) -> bool {
        self.cell(ue).all(|link| link.ended)
    }

    fn cell(&self, ue: &Ue) -> impl Iterator<Item = &Link> {
        self.links.values().filter(|link| link.ue.stay == ue.stay)
    }

    pub(super) fn receive(&mut self, message: &Gtpu, flows: &mut [Flow]) -> Result<()> {
        let link = self.links.get_mut(&message.teid);
        let link = link.with_context(|| format!("no radio tunnel for {message:?}"))?;
        link.receive(message, &mut self.outbox)?;
        if link.in_reach {
            let next = self.next.entry(link.bearer.id).or_default();
            link.deliver(next, &mut self.skipped_counts, flows)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use baton_signalling::Protocol;

    use super::*;

    /// Lost, duplicated, reordered and skipped, when cells send these (stay, SN, packet number).
    fn verdict(sdus: &[(u8, u32, usize)]) -> (u64, u64, u64, u64) {
        let mut flows = [Flow::new(1, 5, None, false)];
        let packets = [(); 3].map(|()| flows[0].next().unwrap());
        let mut downlink = Downlink::default();
        let cell = |stay| Ue { stay, ..Ue::new(Protocol::X2ap, 12) };
        for stay in [0, 1] {
            downlink.prepare(&cell(stay), IpAddr::from([192, 0, 2, 11 + stay]));
            downlink.arrive(&cell(stay), &mut flows).unwrap();
        }
        for &(stay, sn, number) in sdus {
            let message = Gtpu::data(cell(stay).teid(Leg::RadioDown, 5), &packets[number][..]);
            downlink.receive(&message.with_sn(sn, 12), &mut flows).unwrap();
        }
        let tally = flows[0].tally();
        (tally.lost, tally.duplicated, tally.reordered, downlink.skipped_counts)
    }

    #[test]
    fn only_a_repeat_by_the_new_cell_is_forgiven() {
        assert_eq!(verdict(&[(0, 0, 0), (0, 1, 1), (1, 1, 1), (1, 2, 2)]), (0, 0, 0, 0));
        assert_eq!(verdict(&[(0, 0, 0), (1, 1, 1), (1, 1, 1), (1, 2, 2)]), (0, 1, 0, 0));
        assert_eq!(verdict(&[(0, 0, 0), (0, 1, 1), (1, 2, 1), (1, 3, 2)]), (0, 1, 0, 0));
        assert_eq!(verdict(&[(0, 0, 0), (1, 0, 1), (1, 1, 2)]), (1, 0, 0, 0));
        assert_eq!(verdict(&[(0, 0, 0), (1, 2, 2), (1, 1, 1)]), (0, 0, 1, 1));
        assert_eq!(verdict(&[(0, 0, 0), (1, 2, 1), (1, 3, 2)]), (0, 0, 0, 1));
    }
}
