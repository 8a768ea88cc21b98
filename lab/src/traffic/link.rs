//! One bearer in one cell: its queue, its reports to the node, and what the UE makes of its SDUs.
//!
//! A real UE would hide disorder by sorting on COUNT. This one takes SDUs as they come, and
//! forgives just what a handover calls for: the new cell repeating what the old one delivered.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::flow::Flow;
use super::load::Outbox;
use crate::wire::{Gtpu, count_near, f1u};
use crate::{Bearer, Leg, Ue};

/// The last SDUs that a cell delivers are not acknowledged yet, so the next cell repeats them.
const ACKNOWLEDGEMENT_LAG: usize = 3;
/// A DU reports after this many PDUs even if it is not polled.
const REPORT_EVERY: usize = 16;
/// One in this many of a DU's reports is lost.
const REPORT_LOSS: usize = 3;
/// OCUDU's DU instead reports each change within this time.
const REPORT_WITHIN: Duration = Duration::from_millis(5);

#[derive(Clone, Debug)]
struct Sdu {
    sn: u32,
    /// On F1-U, the whole PDU.
    bytes: Vec<u8>,
}

#[derive(Debug)]
pub(super) struct Link {
    node: IpAddr,
    pub(super) ue: Ue,
    pub(super) bearer: Bearer,
    /// Whether the UE is in reach. If not, SDUs pile up in `queue`.
    pub(super) in_reach: bool,
    queue: VecDeque<Sdu>,
    /// The SDUs delivered last, and the SN of the one before them.
    unacknowledged: VecDeque<Sdu>,
    acknowledged: Option<u32>,
    /// The SN that was sent over the air last, and since when the node has not been told all.
    transmitted: Option<u32>,
    unreported_since: Option<Instant>,
    last_count: Option<u32>,
    /// The highest COUNT delivered here, and how many SDUs were not above those before them.
    highest: Option<u32>,
    pub(super) repeats: u64,
    pdus: usize,
    reports: usize,
    /// Whether the node's End Marker has come.
    pub(super) ended: bool,
}

impl Link {
    /// A link that the UE has yet to reach.
    pub(super) fn new(node: IpAddr, ue: &Ue, bearer: &Bearer) -> Self {
        Self {
            node,
            ue: ue.clone(),
            bearer: bearer.clone(),
            in_reach: false,
            queue: VecDeque::new(),
            unacknowledged: VecDeque::new(),
            acknowledged: None,
            transmitted: None,
            unreported_since: None,
            last_count: None,
            highest: None,
            repeats: 0,
            pdus: 0,
            reports: 0,
            ended: false,
        }
    }

    pub(super) fn teid(&self, leg: Leg) -> u32 {
        self.ue.teid(leg, self.bearer.id)
    }

    pub(super) fn queued(&self) -> usize {
        self.queue.len()
    }

    /// Takes a message from the node.
    pub(super) fn receive(&mut self, message: &Gtpu, outbox: &mut Outbox) -> Result<()> {
        let sn = match message.kind {
            Gtpu::G_PDU if self.ue.f1u => self.take_pdu(message, outbox)?,
            Gtpu::G_PDU => Some(message.sn().with_context(|| format!("no SN in {message:?}"))?),
            Gtpu::END_MARKER => {
                self.hand_back(outbox);
                None
            }
            _ => None,
        };
        self.queue.extend(sn.map(|sn| Sdu { sn, bytes: message.payload.clone() }));
        Ok(())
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

    /// Takes a G-PDU as a DU does (TS 38.425 5.4.2), and returns its SN if it has user data.
    /// OCUDU's answers a poll at once. The other's reports are late and sometimes lost.
    fn take_pdu(&mut self, message: &Gtpu, outbox: &mut Outbox) -> Result<Option<u32>> {
        let is_polled = f1u::UserData::of(message)?.polling;
        self.pdus += 1;
        if self.ue.e1 {
            if is_polled {
                self.report(outbox);
            }
        } else if is_polled || self.pdus.is_multiple_of(REPORT_EVERY) {
            self.reports += 1;
            if self.in_reach && !self.reports.is_multiple_of(REPORT_LOSS) {
                self.report(outbox);
            }
        }
        if message.payload.is_empty() {
            return Ok(None);
        }
        Ok(f1u::parse_pdu(&message.payload, self.bearer.sn_bits)?.map(|(sn, _)| sn))
    }

    /// Sends a delivery status by itself.
    pub(super) fn report(&mut self, outbox: &mut Outbox) {
        let teid = self.teid(Leg::RadioUp);
        let status = match self.ue.e1 {
            true => self.with_status(Gtpu::data(teid, [])),
            false => f1u::delivery_status(teid, self.acknowledged),
        };
        outbox.push((self.node, status));
    }

    /// Adds the delivery status of OCUDU's DU to a G-PDU.
    pub(super) fn with_status(&mut self, message: Gtpu) -> Gtpu {
        self.unreported_since = None;
        let delivered = self.acknowledged.filter(|_| !self.bearer.um);
        f1u::with_du_status(message, delivered, self.transmitted)
    }

    /// OCUDU's DU reports a change that no uplink PDU has carried.
    pub(super) fn report_if_due(&mut self, now: Instant, outbox: &mut Outbox) {
        if self.ue.e1 && self.unreported_since.is_some_and(|since| since + REPORT_WITHIN <= now) {
            self.report(outbox);
        }
    }

    /// The UE acknowledges all but the `last` SDUs that it has.
    pub(super) fn acknowledge_all_but(&mut self, last: usize) {
        while self.unacknowledged.len() > last {
            self.acknowledged = self.unacknowledged.pop_front().map(|sdu| sdu.sn);
        }
    }

    /// Gives the queue to the UE, whose PDCP entity expects the COUNT `next`.
    pub(super) fn deliver(
        &mut self,
        next: &mut u32,
        skipped: &mut u64,
        flows: &mut [Flow],
    ) -> Result<()> {
        while let Some(sdu) = self.queue.pop_front() {
            let count = count_near(*next, sdu.sn, self.bearer.sn_bits);
            let (flow, number, packet) = self.read(count, &sdu, flows).with_context(|| {
                format!("downlink COUNT {count} on TEID {:#x}", self.teid(Leg::RadioDown))
            })?;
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
                flow.record(number, &packet)?;
            } else if !rising {
                flow.record(number, &packet)?;
            }
            // Otherwise PDCP discards it: a repeat, or else a packet lost to a COUNT used twice.

            self.transmitted = Some(sdu.sn);
            self.unreported_since.get_or_insert_with(Instant::now);
            self.unacknowledged.push_back(sdu);
            self.acknowledge_all_but(ACKNOWLEDGEMENT_LAG);
        }
        Ok(())
    }

    /// The flow of an SDU's packet, its number there, and the packet. Another key or COUNT shows as damage.
    fn read<'a>(
        &self,
        count: u32,
        sdu: &Sdu,
        flows: &'a mut [Flow],
    ) -> Result<(&'a mut Flow, u32, Vec<u8>)> {
        let bytes = match self.ue.f1u {
            true => self.ue.protected(&self.bearer, true).sdu(count, &sdu.bytes)?,
            false => sdu.bytes.clone(),
        };
        let packet = bytes.get(usize::from(self.bearer.sdap)..).unwrap_or_default();
        let (flow, number) = Flow::of(flows, packet)?;
        ensure!(bytes == self.bearer.downlink_sdu(flow.qfi, packet), "wrong SDAP: {bytes:x?}");
        Ok((flow, number, packet.to_vec()))
    }
}
