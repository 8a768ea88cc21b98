//! Two CPUs run the XDP program on one bearer while the controller changes its gate.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::thread;

use anyhow::Result;
use baton_lab::Leg::{CoreDown, ForwardDown};
use baton_lab::net::{Wiring, cpus, pin_to_cpu};
use baton_lab::wire::{Gtpu, UserPacket};
use baton_lab::{Forwarding, Mode, Plan, Ue, wait_for};

use crate::support::{Flow, Rig, any_ue, counts_in, plan, starting_at};

const ROUNDS: u16 = 15;
/// What a sender has under way at a time.
const BATCH: u32 = 32;
/// The most that one sender sends in a round, however long the controller takes.
const MOST: u32 = 100 * BATCH;
const FIRST_COUNT: u32 = 1000;

fn parallel_rig(mode: Mode) -> Result<Rig> {
    let wiring = Wiring { parallel: true, ..Wiring::default() };
    Rig::with(&Plan { mode: Some(mode), wiring, ..plan() })
}

/// Does `action` while two CPUs send downlink, and says how many packets each of them sent.
fn under_fire<T>(
    rig: &Rig,
    flow: &Flow,
    action: impl FnOnce() -> Result<T>,
) -> Result<(T, Vec<u32>)> {
    let cpus = cpus()?;
    assert!(cpus.len() >= 2, "a race needs two CPUs");
    let (started, done) = (AtomicU32::new(0), AtomicBool::new(false));
    let sender = |label: u32| {
        pin_to_cpu(cpus[label as usize])?;
        let mut flow = flow.clone();
        flow.label = label;
        let mut sent = 0;
        loop {
            let last_batch = done.load(SeqCst) || sent >= MOST;
            rig.core.send_all(rig.node(), flow.plains(CoreDown, sent..sent + BATCH))?;
            started.fetch_or(1 << label, SeqCst);
            sent += BATCH;
            if last_batch {
                return Ok(sent);
            }
        }
    };
    thread::scope(|scope| {
        let senders = [0, 1].map(|label| scope.spawn(move || sender(label)));
        let result =
            wait_for("both senders", || Ok(started.load(SeqCst) == 0b11)).and_then(|()| action());
        done.store(true, SeqCst);
        let sent = senders.into_iter().map(|sender| sender.join().unwrap()).collect::<Result<_>>();
        Ok((result?, sent?))
    })
}

/// The packets in the order of their SNs, which must run on from the first COUNT with no gap.
fn in_order_of_count(flow: &Flow, messages: &[Gtpu]) -> Vec<UserPacket> {
    let by_sn: BTreeMap<_, _> =
        messages.iter().map(|message| (message.sn().unwrap(), flow.packet_in(message))).collect();
    assert_eq!(by_sn.len(), messages.len(), "a COUNT was given twice");
    assert!(
        by_sn.keys().copied().eq(FIRST_COUNT..FIRST_COUNT + by_sn.len() as u32),
        "a COUNT was skipped"
    );
    by_sn.into_values().collect()
}

fn assert_each_senders_order(packets: &[UserPacket], sent: &[u32]) {
    for (label, sent) in (0..).zip(sent) {
        let numbers =
            packets.iter().filter(|packet| packet.flow == label).map(|packet| packet.number);
        let misplaced = numbers.clone().zip(0..).find(|(number, place)| number != place);
        assert_eq!((misplaced, numbers.count() as u32), (None, *sent), "sender {label}");
    }
}

fn race_the_freeze(mode: Mode) -> Result<()> {
    let rig = parallel_rig(mode)?;
    for number in 1..=ROUNDS {
        let ue = starting_at(FIRST_COUNT, Ue { number, ..any_ue() });
        let (here, there) = (Flow::of(&ue), Flow::of(&ue.next()));
        let mut document =
            ue.as_source(&rig, rig.peer.address(), &[Forwarding::new(ForwardDown, 1)]);
        document["sessions"][0]["bearers"][0]["radio"]["return_teid"].take();
        rig.node().apply(&document)?;

        let (pdu, sent) = under_fire(&rig, &here, || rig.node().freeze(&ue))?;
        rig.send([here.marker(CoreDown)])?;

        // The status says exactly how many were numbered, and each marker comes last.
        let numbered = counts_in(&ue, &pdu)?.0 - FIRST_COUNT;
        let served = rig.radio.receive_many(numbered as usize)?;
        rig.expect([here.marker(baton_lab::Leg::RadioDown)])?;
        let forwarded = rig.peer.receive_many((sent.iter().sum::<u32>() - numbered) as usize)?;
        rig.expect([there.marker(ForwardDown)])?;

        assert!(forwarded.iter().all(|message| message.sn().is_none()));
        let mut packets = in_order_of_count(&here, &served);
        packets.extend(forwarded.iter().map(|message| there.packet_in(message)));
        assert_each_senders_order(&packets, &sent);
    }
    rig.expect_settled(&[])
}

fn race_the_release(mode: Mode) -> Result<()> {
    let rig = parallel_rig(mode)?;
    for number in 1..=ROUNDS {
        let ue = Ue { number, ..any_ue() }.next();
        let flow = rig.target(&ue)?;
        rig.status(&ue, FIRST_COUNT, 0, &[])?;

        let ((), sent) = under_fire(&rig, &flow, || {
            rig.send([flow.marker(ForwardDown)])?;
            wait_for("the gate to open", || {
                Ok(rig.node().show(&ue)?["bearers"][0]["dl_gate"] == "open")
            })
        })?;

        // No packet overtakes a held one of its sender, in COUNT or on the wire.
        let served = rig.radio.receive_many(sent.iter().sum::<u32>() as usize)?;
        assert_each_senders_order(&in_order_of_count(&flow, &served), &sent);
        let on_the_wire: Vec<_> = served.iter().map(|message| flow.packet_in(message)).collect();
        assert_each_senders_order(&on_the_wire, &sent);
    }
    rig.expect_settled(&[])
}

#[test]
fn no_count_is_doubled_or_skipped_across_the_freeze() -> Result<()> {
    [Mode::Native, Mode::Generic].into_iter().try_for_each(race_the_freeze)
}

#[test]
fn no_packet_overtakes_a_held_one_as_the_gate_opens() -> Result<()> {
    [Mode::Native, Mode::Generic].into_iter().try_for_each(race_the_release)
}
