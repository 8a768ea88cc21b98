//! The radio side's downlink: a cell's queue for each bearer, and the UE's PDCP receiver.
//!
//! A real UE would hide disorder by sorting on COUNT. This one takes SDUs as they come, and
//! forgives just what a handover calls for: the new cell repeating what the old one delivered.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use anyhow::{Context, Result, ensure};

use super::load::Outbox;
use super::tally::Flow;
use crate::wire::{Gtpu, UserPacket, count_near, f1u};
use crate::{Bearer, Leg, Ue};

/// The last SDUs that a cell delivers are not acknowledged yet, so the next cell repeats them.
const ACKNOWLEDGEMENT_LAG: usize = 3;
/// A DU reports after this many PDUs even if it is not polled.
const REPORT_EVERY: usize = 16;
/// One in this many of a DU's reports is lost.
const REPORT_LOSS: usize = 3;

#[derive(Clone, Debug)]
struct Sdu {
    sn: u32,
    bytes: Vec<u8>,
}

/// One bearer in one cell.
#[derive(Debug)]
struct Link {
    node: IpAddr,
    ue: Ue,
    bearer: Bearer,
    /// Whether the UE is in reach. If not, SDUs pile up in `queue`.
    in_reach: bool,
    queue: VecDeque<Sdu>,
    /// The SDUs delivered last, and the SN of the one before them.
    unacknowledged: VecDeque<Sdu>,
    acknowledged: Option<u32>,
    last_count: Option<u32>,
    /// The highest COUNT delivered here, and how many SDUs were not above those before them.
    highest: Option<u32>,
    repeats: u64,
    pdus: usize,
    reports: usize,
    ended: bool,
}

impl Link {
    fn teid(&self, leg: Leg) -> u32 {
        self.ue.teid(leg, self.bearer.id)
    }

    /// Answers the source's End Marker with all that the UE has not acknowledged.
    fn hand_back(&mut self, outbox: &mut Outbox) {
        self.ended = true;
        if self.ue.f1u {
            return;
        }
        let teid = self.teid(Leg::Return);
        // A UE that is still in reach has had the time to acknowledge everything.
        let delivered = self.unacknowledged.iter().filter(|_| !self.in_reach);
        let sdus = delivered
            .chain(&self.queue)
            .map(|sdu| Gtpu::data(teid, sdu.bytes.clone()).with_sn(sdu.sn, self.bearer.sn_bits));
        outbox.extend(sdus.chain([Gtpu::end_marker(teid)]).map(|message| (self.node, message)));
    }

    /// Takes a G-PDU as a DU does, whose reports are late and sometimes lost (TS 38.425 5.4.2).
    fn take_pdu(&mut self, message: &Gtpu, outbox: &mut Outbox) -> Result<Option<Sdu>> {
        self.pdus += 1;
        if f1u::UserData::of(message)?.polling || self.pdus.is_multiple_of(REPORT_EVERY) {
            self.reports += 1;
            if self.in_reach && !self.reports.is_multiple_of(REPORT_LOSS) {
                self.report(outbox);
            }
        }
        let sdu = f1u::parse_pdu(&message.payload, self.bearer.sn_bits)?;
        Ok(sdu.map(|(sn, bytes)| Sdu { sn, bytes: bytes.to_vec() }))
    }

    fn report(&self, outbox: &mut Outbox) {
        outbox.push((self.node, f1u::delivery_status(self.teid(Leg::RadioUp), self.acknowledged)));
    }

    /// Gives the queue to the UE, whose PDCP entity expects the COUNT `next`.
    fn deliver(&mut self, next: &mut u32, skipped: &mut u64, flows: &mut [Flow]) -> Result<()> {
        while let Some(sdu) = self.queue.pop_front() {
            let bytes = sdu.bytes.get(usize::from(self.bearer.sdap)..).unwrap_or_default();
            let packet = UserPacket::parse(bytes)?;
            let flow = Flow::of(flows, packet)?;
            ensure!(
                sdu.bytes == self.bearer.downlink_sdu(flow.qfi, packet),
                "wrong SDAP: {sdu:x?}"
            );

            let count = count_near(*next, sdu.sn, self.bearer.sn_bits);
            let ahead = count.wrapping_sub(*next).cast_signed();
            let previous = self.last_count.replace(count);
            let rising = previous.is_none_or(|last| count.wrapping_sub(last).cast_signed() > 0);
            match self.highest {
                Some(highest) if count.wrapping_sub(highest).cast_signed() <= 0 => {
                    self.repeats += 1
                }
                _ => self.highest = Some(count),
            }
            if ahead >= 0 {
                *skipped += u64::from(ahead.cast_unsigned());
                *next = count.wrapping_add(1);
                flow.record(packet);
            } else if !rising {
                flow.record(packet);
            }
            // Otherwise PDCP discards it: a repeat, or else a packet lost to a COUNT used twice.

            self.unacknowledged.push_back(sdu);
            if self.unacknowledged.len() > ACKNOWLEDGEMENT_LAG {
                self.acknowledged = self.unacknowledged.pop_front().map(|sdu| sdu.sn);
            }
        }
        Ok(())
    }
}

/// The downlink of one UE, in every cell that knows it.
#[derive(Debug, Default)]
pub(super) struct Downlink {
    /// By the TEID on which each receives.
    links: BTreeMap<u32, Link>,
    /// The COUNT that the UE expects next, by bearer.
    next: BTreeMap<u8, u32>,
    pub(super) skipped_counts: u64,
    pub(super) outbox: Outbox,
}

impl Downlink {
    /// Sets up the bearers of a cell that the UE has yet to reach.
    pub(super) fn prepare(&mut self, ue: &Ue, node: IpAddr) {
        for bearer in &ue.bearers {
            self.next.entry(bearer.id).or_insert(bearer.dl_count);
            let teid = ue.teid(Leg::RadioDown, bearer.id);
            let link = Link {
                node,
                ue: ue.clone(),
                bearer: bearer.clone(),
                in_reach: false,
                queue: VecDeque::new(),
                unacknowledged: VecDeque::new(),
                acknowledged: None,
                last_count: None,
                highest: None,
                repeats: self.links.get(&teid).map_or(0, |earlier| earlier.repeats),
                pdus: 0,
                reports: 0,
                ended: false,
            };
            self.links.insert(teid, link);
        }
    }

    /// The UE comes within reach of a cell, and gets what has piled up there.
    pub(super) fn arrive(&mut self, ue: &Ue, flows: &mut [Flow]) -> Result<()> {
        for link in self.links.values_mut().filter(|link| link.ue.stay == ue.stay) {
            (link.in_reach, link.ended) = (true, false);
            if ue.f1u {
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

    /// How many SDUs wait in a cell.
    pub(super) fn queued(&self, ue: &Ue) -> usize {
        self.cell(ue).map(|link| link.queue.len()).sum()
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
        let sdu = match message.kind {
            Gtpu::G_PDU if link.ue.f1u => link.take_pdu(message, &mut self.outbox)?,
            Gtpu::G_PDU => {
                let sn = message.sn().with_context(|| format!("no SN in {message:?}"))?;
                Some(Sdu { sn, bytes: message.payload.clone() })
            }
            Gtpu::END_MARKER => {
                link.hand_back(&mut self.outbox);
                None
            }
            _ => None,
        };
        link.queue.extend(sdu);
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
        let packets = [(); 3].map(|()| flows[0].next());
        let mut downlink = Downlink::default();
        let cell = |stay| Ue { stay, ..Ue::new(Protocol::X2ap, 12) };
        for stay in [0, 1] {
            downlink.prepare(&cell(stay), IpAddr::from([192, 0, 2, 11 + stay]));
            downlink.arrive(&cell(stay), &mut flows).unwrap();
        }
        for &(stay, sn, number) in sdus {
            let message = Gtpu::data(cell(stay).teid(Leg::RadioDown, 5), packets[number]);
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
