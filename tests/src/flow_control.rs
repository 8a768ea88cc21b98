//! Sending a DU no more than it asks for, and acting on what it reports (TS 38.425 5.4.2).

use std::collections::VecDeque;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use baton_lab::Leg::{CoreDown, CoreUp, RadioDown};
use baton_lab::wire::Gtpu;
use baton_lab::wire::f1u::UserData;
use baton_lab::{Endpoint, PATIENCE, Plan, Ue};
use serde_json::{Value, json};

use crate::support::du::{Du, Report, at_second_du, ciphering, f1u_ue, next_pdu, with_integrity};
use crate::support::forwarding::{dump, mapped, set_on_bearers};
use crate::support::keystream::Keystream;
use crate::support::{Flow, Rig, WRAP, plan, starting_at};

/// A DU with OCUDU's queue. It asks for a fixed size, drops what is beyond that, answers a poll at
/// once, and reports each change.
struct Queueing<'a> {
    rig: &'a Rig,
    endpoint: &'a Endpoint,
    du: Du,
    queue: VecDeque<Vec<u8>>,
    octets: usize,
    /// The first COUNT that the UE lacks.
    next: u32,
}

impl<'a> Queueing<'a> {
    const SIZE: usize = 6_172_672;

    /// It reports as soon as it has the bearer.
    fn new(rig: &'a Rig, endpoint: &'a Endpoint, du: &Du, next: u32) -> Result<Self> {
        let report = du.report(Report { desired: Self::SIZE as u32, ..Report::default() });
        endpoint.send_all(rig.node(), [report])?;
        Ok(Self { rig, endpoint, du: du.clone(), queue: VecDeque::new(), octets: 0, next })
    }

    fn report(&self) -> Result<()> {
        let (desired, last) = (Self::SIZE as u32, self.next.checked_sub(1));
        let report = Report { desired, delivered: last, transmitted: last, lost: &[] };
        self.endpoint.send(self.rig.node(), &self.du.report(report))
    }

    /// Takes what has come, and more until it has so many PDUs.
    fn fill(&mut self, least: usize) -> Result<()> {
        let start = Instant::now();
        loop {
            let left = PATIENCE.saturating_sub(start.elapsed());
            let patience = if self.queue.len() < least { left } else { Duration::ZERO };
            let Some((_, message)) = self.endpoint.poll(patience)? else { break };
            if UserData::of(&message)?.polling {
                self.report()?;
            }
            self.octets += message.payload.len();
            ensure!(self.octets <= Self::SIZE, "the DU drops PDU {}", self.queue.len());
            self.queue.extend(Some(message.payload).filter(|pdu| !pdu.is_empty()));
        }
        ensure!(self.queue.len() >= least, "the DU has only {} PDUs", self.queue.len());
        Ok(())
    }

    /// Has the core send some packets, of which none reaches the UE.
    fn fade(&mut self, counts: std::ops::Range<u32>) -> Result<()> {
        for first in counts.clone().step_by(100) {
            self.rig.send(self.du.flow.plains(CoreDown, first..counts.end.min(first + 100)))?;
            self.fill(0)?;
        }
        Ok(())
    }

    /// Gives the UE all before a COUNT, each once and in order.
    fn deliver(&mut self, end: u32) -> Result<()> {
        while self.next < end {
            self.fill(1)?;
            for pdu in self.queue.drain(..self.queue.len().min(100).min((end - self.next) as _)) {
                assert!(pdu == self.du.downlink(self.next), "COUNT {} is wrong", self.next);
                (self.octets, self.next) = (self.octets - pdu.len(), self.next + 1);
            }
            self.report()?;
        }
        Ok(())
    }
}

/// A node with the default pool, and a ciphered UE whose packets have 1,400 octets.
fn with_long_packets() -> Result<(Rig, Ue, Du)> {
    let config = "[limits]\nues = 16\nbearers = 16\npaths = 16\n".into();
    let (rig, ue) = (Rig::with(&Plan { config, ..plan() })?, f1u_ue(1, 18));
    let mut du = Du::of(&ue).with(ciphering(1));
    du.flow.length = 1400;
    Ok((rig, ue, du))
}

fn with(mut document: Value, key: &str, value: impl Into<Value>) -> Value {
    set_on_bearers(&mut document, key, &value.into());
    document
}

/// The status that asks for room for so many of a DU's PDUs, beyond one that it has delivered.
fn room_for(du: &Du, pdus: u32, delivered: impl Into<Option<u32>>) -> Gtpu {
    let desired = pdus * du.downlink(0).len() as u32;
    du.report(Report { desired, delivered: delivered.into(), ..Report::default() })
}

#[test]
fn a_du_with_ocudus_queue_loses_nothing_in_a_fade() -> Result<()> {
    let (rig, ue, du) = with_long_packets()?;
    rig.node().apply(&with(du.secure(ue.document(&rig)), "discard_timer_ms", 60_000))?;
    let mut queueing = Queueing::new(&rig, &rig.radio, &du, 0)?;
    queueing.fade(0..6000)?;
    let room = Queueing::SIZE / du.downlink(0).len();
    queueing.fill(room)?;
    rig.expect_counter("held", 6000 - room as u64)?;
    queueing.deliver(6000)?;
    assert_eq!(
        rig.node().status()?["counters"]["copies_lost"],
        json!({"evicted": 0, "no_room": 0})
    );
    rig.expect_settled(&[])
}

#[test]
fn a_change_of_du_with_3500_pdus_queued_loses_nothing() -> Result<()> {
    let (rig, ue, du) = with_long_packets()?;
    rig.node().apply(&du.secure(ue.document(&rig)))?;
    let mut old = Queueing::new(&rig, &rig.radio, &du, 0)?;
    old.fade(0..100)?;
    old.deliver(100)?;
    old.fade(100..3600)?;
    old.fill(3500)?;

    let du = du.with(ciphering(2));
    let mut new = Queueing::new(&rig, &rig.peer, &du, 100)?;
    rig.node().apply(&at_second_du(&rig, du.secure(ue.document(&rig))))?;
    new.fade(3600..4700)?;
    new.deliver(4700)?;
    rig.expect_counter("sent/retained_resent", 3500)?;
    rig.expect_settled(&[])
}

/// The size counts from what was delivered with RLC-AM, and from what was transmitted with UM.
#[test]
fn what_is_beyond_the_desired_buffer_size_waits_even_through_a_crash() -> Result<()> {
    let rig = Rig::new()?;
    for (number, mode, keys) in [(1, "am", with_integrity(1)), (2, "um", Default::default())] {
        let ue = starting_at(WRAP - 5, f1u_ue(number, 12));
        let du = Du::of(&ue).with(keys);
        rig.node().apply(&with(du.secure(ue.document(&rig)), "mode", mode))?;
        let report = |pdus: u32, last| {
            let (delivered, transmitted) =
                if mode == "am" { (Some(last), Some(last + 1)) } else { (None, Some(last)) };
            let desired = pdus * du.downlink(0).len() as u32 + pdus.min(1);
            rig.send([du.report(Report { desired, delivered, transmitted, lost: &[] })])
        };
        rig.send([room_for(&du, 4, None)])?;
        rig.send(du.flow.plains(CoreDown, WRAP - 5..WRAP + 15))?;
        du.expect(&rig, WRAP - 5..WRAP - 1)?;
        rig.expect_counter("held", 16)?;
        report(4, WRAP - 4)?;
        du.expect(&rig, WRAP - 1..WRAP + 1)?;
        rig.expect_counter("held", 14)?;
        report(0, WRAP)?;
        rig.node().kill()?;
        rig.node().start()?;
        assert_eq!(rig.node().counter("held")?, 14);
        report(14, WRAP)?;
        du.expect(&rig, WRAP + 1..WRAP + 15)?;
        report(14, WRAP + 14)?;
    }
    rig.expect_settled(&[])
}

#[test]
fn ciphered_traffic_that_its_du_keeps_up_with_stays_in_the_kernel() -> Result<()> {
    const BURST: u32 = 50;
    let rig = Rig::new()?;
    let (ue, keystream) = (f1u_ue(1, 18), Keystream::of(rig.node())?);
    let du = Du::of(&ue).with(ciphering(1));
    rig.node().apply(&du.secure(ue.document(&rig)))?;
    // At first it has not kept up.
    rig.send([vec![room_for(&du, 1, None)], du.flow.plains(CoreDown, 0..BURST)].concat())?;
    du.expect(&rig, [0])?;
    rig.send([room_for(&du, BURST, 0)])?;
    du.expect(&rig, 1..BURST)?;
    for first in (BURST..11 * BURST).step_by(BURST as usize) {
        keystream.wait_for(first + BURST, 1)?;
        rig.send([room_for(&du, BURST, first - 1)])?;
        rig.send(du.flow.plains(CoreDown, first..first + BURST))?;
        du.expect(&rig, first..first + BURST)?;
    }
    rig.expect_counter("kernel/downlink/packets", (10 * BURST).into())?;
    let size = BURST * du.downlink(0).len() as u32;
    let window = json!({ "ue": ue.name(), "bearer": 1, "desired": size, "queued": size });
    assert_eq!(dump(rig.node(), "windows")?, [window]);
    Ok(())
}

/// The first DU's report of room is lost, and it has only short-lived packets to be polled for. All
/// that the second was sent is lost, so it has nothing to deliver. The third has gone.
#[test]
fn a_full_du_is_polled_and_not_waited_for_for_ever() -> Result<()> {
    let rig = Rig::new()?;
    let ues = [1, 2, 3].map(|number| f1u_ue(number, 18));
    let [first, second, third] = ues.each_ref().map(Du::of);
    rig.node().apply(&at_second_du(&rig, with(ues[0].document(&rig), "discard_timer_ms", 20)))?;
    for (ue, du) in [(&ues[1], &second), (&ues[2], &third)] {
        rig.serve(ue)?;
        rig.send([vec![room_for(du, 1, None)], du.flow.plains(CoreDown, 0..2)].concat())?;
        du.expect(&rig, [0])?;
    }

    rig.peer.send_all(rig.node(), [room_for(&first, 0, None)])?;
    let mut tries = 0..30;
    let poll = loop {
        ensure!(tries.next().is_some(), "the DU is never polled");
        rig.send([first.flow.plain(CoreDown, 0)])?;
        sleep(Duration::from_millis(100));
        rig.peer.send(rig.node(), &first.uplink(2))?;
        if let Some((_, poll)) = rig.peer.poll(Duration::from_millis(100))? {
            break poll;
        }
    };
    assert!(poll.payload.is_empty() && UserData::of(&poll)?.polling, "{poll:?}");

    let (start, mut sent) = (Instant::now(), Vec::new());
    while sent.len() < 2 {
        ensure!(start.elapsed() < PATIENCE, "only these were sent: {sent:?}");
        let message = rig.radio.receive()?;
        if !message.payload.is_empty() {
            sent.push(message);
        } else if message.teid == second.flow.teid(RadioDown) {
            rig.send([room_for(&second, 1, None)])?;
        }
    }
    sent.sort_by_key(|message| message.teid);
    let sent = Vec::from_iter(sent.into_iter().map(|message| message.payload));
    assert_eq!(sent, [second.downlink(1), third.downlink(1)]);
    rig.expect_counter("timers/du", 2)
}

/// A frame that is lost twice has another NR-U number the second time. What a later status confirms
/// beyond a loss is freed only after the loss has been made good.
#[test]
fn what_a_du_reports_as_lost_is_sent_again() -> Result<()> {
    let rig = Rig::new()?;
    let ue = starting_at(WRAP - 3, f1u_ue(1, 18));
    let du = Du::of(&ue).with(ciphering(1));
    rig.node().apply(&du.secure(ue.document(&rig)))?;
    let losing = |lost| du.report(Report { desired: 1 << 20, lost, ..Report::default() });
    rig.send(du.flow.plains(CoreDown, WRAP - 3..WRAP + 7))?;
    du.expect(&rig, WRAP - 3..WRAP + 7)?;

    rig.send([Gtpu { payload: du.uplink(WRAP - 3).payload, ..losing(&[[2, 3], [7, 7]]) }])?;
    let frames = du.expect(&rig, [WRAP - 1, WRAP, WRAP + 4])?;
    assert!(frames.iter().map(|frame| frame.sequence).eq(10..13), "{frames:?}");
    rig.expect([du.flow.plain(CoreUp, WRAP - 3)])?;
    rig.send([losing(&[[11, 11], [500, 600]]), du.delivered(WRAP + 6)])?;
    du.expect(&rig, [WRAP])?;
    rig.expect_counter("sent/lost_resent", 4)?;
    rig.expect_settled(&[])
}

/// TS 38.323 5.3. A packet that is discarded before it is numbered leaves no gap.
#[test]
fn the_discard_timer_ends_the_wait_for_a_du_and_the_worth_of_a_copy() -> Result<()> {
    let rig = Rig::new()?;
    let ue = f1u_ue(1, 18);
    let (du, document) = (Du::of(&ue), with(ue.document(&rig), "discard_timer_ms", 300));
    rig.node().apply(&document)?;
    let start = Instant::now();
    rig.send([vec![room_for(&du, 2, None)], du.flow.plains(CoreDown, 0..5)].concat())?;
    du.expect(&rig, 0..2)?;
    let copied = Instant::now();
    rig.expect_counter("drops/discarded", 3)?;
    assert!(start.elapsed() >= Duration::from_millis(300));
    sleep(Duration::from_millis(300).saturating_sub(copied.elapsed()));

    rig.node().apply(&at_second_du(&rig, document))?;
    rig.send([du.flow.plain(CoreDown, 5)])?;
    assert_eq!(next_pdu(&rig.peer)?.payload, du.downlink_of(5, 2));
    rig.peer.send_all(rig.node(), [du.delivered(2)])?;
    rig.expect_settled(&[("discarded", 3)])
}

/// TS 38.323 5.2.1: no more than half of the SNs are under way. If all of those have expired, the
/// UE's window has to be moved on by the last.
#[test]
fn a_bearer_whose_whole_window_has_expired_goes_on_at_a_new_du() -> Result<()> {
    let rig = Rig::new()?;
    let ue = f1u_ue(1, 12);
    let (du, document) = (Du::of(&ue), with(ue.document(&rig), "discard_timer_ms", 50));
    rig.node().apply(&document)?;
    rig.send([vec![du.delivered(None)], du.flow.plains(CoreDown, 0..2050)].concat())?;
    du.expect(&rig, 0..2048)?;
    sleep(Duration::from_millis(50));
    rig.expect_counter("drops/discarded", 2)?;

    rig.node().apply(&at_second_du(&rig, document))?;
    du.expect_at(&rig.peer, [2047])?;
    rig.peer.send_all(rig.node(), [du.delivered(2047)])?;
    rig.send([du.flow.plain(CoreDown, 2048)])?;
    du.expect_at(&rig.peer, [2048]).map(drop)
}

/// TS 37.324 5.2.1.
#[test]
fn the_default_drb_takes_the_flows_that_are_mapped_to_none() -> Result<()> {
    let rig = Rig::new()?;
    let mut ue = Ue { f1u: true, ..mapped(&[&[1], &[2]]) };
    ue.bearers.iter_mut().for_each(|bearer| bearer.sdap = true);
    let mut document = with(ue.document(&rig), "mode", "um");
    rig.node().apply(&document)?;
    let of_flow = |qfi| {
        let packet = Flow::of(&ue).plain(CoreDown, 0);
        Gtpu::data(packet.teid, packet.payload).with_dl_qfi(qfi)
    };
    rig.send([of_flow(9)])?;
    rig.expect_counter("drops/unknown_flow", 1)?;

    document["sessions"][0]["bearers"][1]["default_drb"] = json!(true);
    rig.node().apply(&document)?;
    for (qfi, drb, sn) in [(9, 2, 0), (1, 1, 0), (2, 2, 1), (63, 2, 2)] {
        rig.send([of_flow(qfi)])?;
        let got = rig.radio.receive()?;
        let pdu = [&[0x80, 0, sn, qfi][..], &of_flow(qfi).payload].concat();
        assert_eq!((got.teid, got.payload), (ue.teid(RadioDown, drb), pdu));
    }
    rig.expect_settled(&[("unknown_flow", 1)])
}

/// OCUDU's DU reports before the CU-UP is told of its tunnel, and does not report again.
#[test]
fn a_status_from_before_its_tunnel_counts_and_downlink_waits_for_the_tunnel() -> Result<()> {
    let rig = Rig::new()?;
    for (number, is_target) in [(1, false), (2, true)] {
        let ue = f1u_ue(number, 18).next();
        let du = Du::of(&ue).with(ciphering(1));
        let mut whole =
            du.secure(if is_target { ue.as_target(&rig, &[]) } else { ue.document(&rig) });
        if is_target {
            whole["handover"]["wait_for_du"] = json!(true);
        }
        let radio = json!({ "format": "f1u", "local_teid": du.delivered(None).teid });
        rig.node().apply(&with(whole.clone(), "radio", radio))?;
        if is_target {
            rig.status(&ue, 0, 0, &[])?;
        }
        rig.send([vec![room_for(&du, 3, None)], du.flow.plains(CoreDown, 0..5)].concat())?;
        rig.expect_silence()?;
        assert_eq!(rig.node().show(&ue)?["bearers"][0]["dl_gate"], "endpoint");

        rig.node().apply(&whole)?;
        du.expect(&rig, 0..3)?;
        rig.expect_counter("held", 2)?;
        rig.send([room_for(&du, 3, 2)])?;
        du.expect(&rig, 3..5)?;
        rig.send([du.delivered(4)])?;
    }
    assert_eq!(rig.node().counter("timers/du")?, 0);
    rig.expect_settled(&[])
}
