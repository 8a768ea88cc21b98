//! New keys, with a new DU or at a new node. A key and a COUNT protect one SDU only.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, ForwardUp};
use baton_lab::Plan;
use baton_lab::net::{Wiring, cpus, pin_to_cpu};
use baton_lab::wire::f1u::parse_pdu;
use baton_lab::wire::{Gtpu, UserPacket};
use serde_json::json;

use crate::support::du::{Du, at_second_du, ciphering, f1u_ue, next_pdu, with_integrity};
use crate::support::keystream::Keystream;
use crate::support::{Flow, Rig, WRAP, counts_in, plan, starting_at};

/// TS 38.323 5.1.2. The keystream that was made ahead under the old key must not be used.
#[test]
fn what_a_du_has_not_delivered_is_protected_anew_for_the_next() -> Result<()> {
    let rig = Rig::new()?;
    for (number, keys) in (1..).zip([ciphering, with_integrity]) {
        let ue = starting_at(WRAP - 5, f1u_ue(number, 12));
        let [old, new] = [1, 2].map(|own| Du::of(&ue).with(keys(own)));
        rig.node().apply(&old.secure(ue.document(&rig)))?;
        for count in WRAP - 5..WRAP + 5 {
            rig.send([old.flow.plain(CoreDown, count)])?;
            old.expect(&rig, [count])?;
        }
        rig.send([old.delivered(WRAP - 3)])?;

        rig.node().apply(&at_second_du(&rig, new.secure(ue.document(&rig))))?;
        new.expect_at(&rig.peer, WRAP - 2..WRAP + 5)?;
        for count in WRAP + 5..WRAP + 15 {
            rig.send([new.flow.plain(CoreDown, count)])?;
            new.expect_at(&rig.peer, [count])?;
        }
        rig.peer.send_all(rig.node(), [new.delivered(WRAP + 14)])?;
    }
    rig.expect_settled(&[])
}

/// TS 38.300 9.2.3.2.3.
#[test]
fn a_source_forwards_plain_sdus_both_ways() -> Result<()> {
    let rig = Rig::new()?;
    for (number, keys) in [(1, ciphering(1)), (2, with_integrity(1))] {
        let ue = f1u_ue(number, 18);
        let (du, far) = (Du::of(&ue).with(keys), Flow::of(&ue.next()));
        rig.node().apply(&du.secure(rig.source_document(&ue)))?;
        for count in 0..6 {
            rig.send([du.flow.plain(CoreDown, count)])?;
            du.expect(&rig, [count])?;
        }
        rig.send([du.delivered(1), du.uplink(0), du.uplink(2)])?;
        rig.expect([du.flow.plain(CoreUp, 0)])?;

        assert_eq!(counts_in(&ue, &rig.node().freeze(&ue)?)?, (6, 1, vec![1]));
        rig.send([du.uplink(3), du.flow.plain(CoreDown, 6), du.flow.marker(CoreDown)])?;
        let ends = vec![far.plain(ForwardDown, 6), far.marker(ForwardDown), far.marker(ForwardUp)];
        rig.expect_by_tunnel(
            [far.sdus(ForwardDown, 2..6), far.sdus(ForwardUp, 2..4), ends].concat(),
        )?;
        rig.node().release(&ue)?;
    }
    rig.expect_settled(&[])
}

/// A forwarded SN has no HFN until the status comes. One that is forwarded twice, or that the target
/// numbers itself, would put two SDUs under one COUNT.
#[test]
fn a_target_protects_forwarded_sdus_under_their_counts_and_each_count_once() -> Result<()> {
    let rig = Rig::new()?;
    for (number, keys) in [(1, ciphering(2)), (2, with_integrity(2))] {
        let ue = f1u_ue(number, 12).next();
        let du = Du::of(&ue).with(keys);
        let (flow, first) = (&du.flow, WRAP - 2);
        let impostor = |count| flow.plain(ForwardDown, 7).with_sn(count, 12);
        rig.node().apply(&du.secure(rig.target_document(&ue)))?;
        rig.send(flow.sdus(ForwardDown, first..WRAP + 1))?;
        rig.send([flow.numbered(ForwardUp, WRAP + 1), du.uplink(WRAP + 2), du.uplink(WRAP)])?;
        rig.expect_silence()?;

        rig.status(&ue, WRAP + 2, WRAP, &[1])?;
        du.expect(&rig, first..WRAP + 1)?;
        rig.expect(flow.plains(CoreUp, WRAP..WRAP + 3))?;
        rig.send([impostor(first), impostor(WRAP + 2)])?;
        rig.expect_counter("drops/count_used", 3 * u64::from(number) - 1)?;
        rig.node().kill()?;
        rig.send([impostor(WRAP), flow.numbered(ForwardDown, WRAP + 1)])?;
        rig.node().start()?;
        rig.send([flow.plain(ForwardDown, WRAP + 2), flow.marker(ForwardDown)])?;
        rig.send([flow.plain(CoreDown, WRAP + 3)])?;
        du.expect(&rig, WRAP + 1..WRAP + 4)?;
        rig.send([du.delivered(WRAP + 3)])?;
    }
    rig.expect_settled(&[("count_used", 6)])
}

/// TS 38.323 5.1.2. COUNT 2 waits behind a gap for longer than its keys and its controller last.
#[test]
fn uplink_from_the_old_du_is_taken_under_the_old_keys() -> Result<()> {
    let rig = Rig::new()?;
    for (number, keys) in (1..).zip([ciphering, with_integrity]) {
        let ue = f1u_ue(number, 18);
        let [old, new] = [1, 2].map(|own| Du::of(&ue).with(keys(own)));
        rig.node().apply(&old.secure(ue.document(&rig)))?;
        rig.send(old.uplinks([0, 2]))?;
        rig.expect([old.flow.plain(CoreUp, 0)])?;

        let late = old.uplink(3);
        rig.node().apply(&at_second_du(&rig, new.secure(ue.document(&rig))))?;
        rig.radio.send(rig.node(), &late)?;
        rig.peer.send_all(rig.node(), [new.uplink(4)])?;
        let old_key = keys(1).ciphering.unwrap();
        baton_lab::wait_for("the old keys to go", || Ok(!rig.stores(&old_key)?))?;
        rig.node().kill()?;
        rig.node().start()?;
        rig.peer.send_all(rig.node(), new.uplinks([1, 5]))?;
        rig.expect(new.flow.plains(CoreUp, 1..6))?;
    }
    rig.expect_settled(&[])
}

/// A gNB-CU-CP gives the new keys and the new tunnel only once the UE has arrived.
#[test]
fn uplink_from_a_new_du_waits_for_the_new_keys_and_holds_no_other_back() -> Result<()> {
    let rig = Rig::new()?;
    for (number, keys) in (1..).zip([ciphering, with_integrity]) {
        let ue = f1u_ue(number, 18);
        let [old, new] = [1, 2].map(|own| Du::of(&ue).with(keys(own)));
        let change = at_second_du(&rig, new.secure(ue.document(&rig)));
        rig.node().apply(&old.secure(ue.document(&rig)))?;
        rig.send([old.uplink(0)])?;
        rig.expect([old.flow.plain(CoreUp, 0)])?;
        if keys(1).integrity.is_none() {
            Keystream::of(rig.node())?.wait_for(1, 1)?;
        }

        // The UE sends 1 again, since it has missed its acknowledgement.
        rig.peer.send_all(rig.node(), new.uplinks(1..4))?;
        rig.radio.send(rig.node(), &old.uplink(1))?;
        rig.expect([old.flow.plain(CoreUp, 1)])?;
        rig.node().apply(&change)?;
        rig.peer.send_all(rig.node(), [new.uplink(4)])?;
        rig.expect(new.flow.plains(CoreUp, 2..5))?;
    }
    rig.expect_settled(&[("duplicate", 2)])
}

#[test]
fn a_du_that_sends_from_a_second_address_is_waited_for_once() -> Result<()> {
    let rig = Rig::new()?;
    let ue = f1u_ue(1, 18);
    let du = Du::of(&ue).with(ciphering(1));
    rig.node().apply(&du.secure(ue.document(&rig)))?;
    let start = Instant::now();
    rig.peer.send_all(rig.node(), [du.uplink(0)])?;
    rig.expect([du.flow.plain(CoreUp, 0)])?;
    assert!(start.elapsed() >= Duration::from_millis(500));

    Keystream::of(rig.node())?.wait_for(10, 1)?;
    rig.peer.send_all(rig.node(), du.uplinks(1..10))?;
    rig.expect(du.flow.plains(CoreUp, 1..10))?;
    rig.expect_counter("kernel/uplink/packets", 9)
}

#[test]
fn a_bearer_that_starts_again_needs_new_keys_even_after_a_crash() -> Result<()> {
    let rig = Rig::new()?;
    let ue = f1u_ue(1, 18);
    let [old, new] = [1, 2].map(|own| Du::of(&ue).with(ciphering(own)));
    let mut document = old.secure(ue.document(&rig));
    rig.node().apply(&document)?;
    rig.send([old.flow.plain(CoreDown, 0)])?;
    old.expect(&rig, [0])?;
    for (key, value) in [("dl_count", 1), ("id", 2)] {
        document["sessions"][0]["bearers"][0][key] = json!(value);
        rig.node().apply(&document)?;
    }
    rig.node().kill()?;
    rig.node().start()?;

    let refusal = rig.node().apply(&old.secure(ue.document(&rig))).unwrap_err();
    assert!(refusal.to_string().contains("give it new keys"), "{refusal}");
    rig.node().apply(&new.secure(ue.document(&rig)))?;
    rig.send([new.flow.plain(CoreDown, 9)])?;
    assert_eq!(next_pdu(&rig.radio)?.payload, new.downlink_of(9, 0));
    Ok(())
}

/// Two CPUs send, while the controller changes the keys and the DU's TEID, and is killed in that.
/// Every PDU must be sound under the keys of its TEID, and each COUNT has one SDU under any keys.
#[test]
fn no_count_protects_two_sdus_across_kills_and_changes_of_key() -> Result<()> {
    const ROUNDS: u8 = 4;
    const MOST: u32 = 1500;
    let wiring = Wiring { parallel: true, ..Wiring::default() };
    let rig = Rig::with(&Plan { wiring, ..plan() })?;
    let mut ue = f1u_ue(1, 18);
    ue.bearers[0].sdap = false;
    let du = |round: u8| Du::of(&ue).with([ciphering, with_integrity][round as usize / 3](round));
    let change = |round: u8| {
        let mut document = du(round).secure(ue.document(&rig));
        document["sessions"][0]["bearers"][0]["radio"]["peer_teid"] = json!(round);
        rig.node().apply(&document)
    };
    change(1)?;
    let (cpus, done) = (cpus()?, AtomicBool::new(false));
    let sender = |label: u32| {
        pin_to_cpu(cpus[label as usize % cpus.len()])?;
        let (mut flow, mut sent) = (Flow::of(&ue), 0);
        flow.label = label;
        while !done.load(SeqCst) && sent < MOST {
            rig.core.send_all(rig.node(), flow.plains(CoreDown, sent..sent + 10))?;
            sent += 10;
            thread::sleep(Duration::from_millis(15));
        }
        Ok(sent)
    };
    let sent: u32 = thread::scope(|scope| {
        let senders = [0, 1].map(|label| scope.spawn(move || sender(label)));
        let rounds = (2..=ROUNDS).try_for_each(|round| {
            let cut_short = scope.spawn(move || change(round).is_ok());
            thread::sleep(Duration::from_micros(fastrand::u64(..20_000)));
            rig.node().kill()?;
            cut_short.join().unwrap();
            rig.node().start().and_then(|()| change(round)).map(drop)
        });
        done.store(true, SeqCst);
        rounds.and(senders.into_iter().map(|own| own.join().unwrap()).sum::<Result<u32>>())
    })?;

    let mut packets = BTreeMap::new();
    while packets.len() < sent as usize {
        let Gtpu { teid, payload, .. } = next_pdu(&rig.radio)?;
        let (count, _) = parse_pdu(&payload, 18)?.unwrap();
        let UserPacket { flow, number, .. } =
            UserPacket::parse(&du(teid as u8).sdu(count, &payload)?)?;
        assert_eq!(*packets.entry(count).or_insert((flow, number)), (flow, number), "{count}");
    }
    assert!(packets.keys().copied().eq(0..sent), "a COUNT was skipped");
    let mut distinct = Vec::from_iter(packets.into_values());
    distinct.sort_unstable();
    assert!(distinct.windows(2).all(|pair| pair[0] != pair[1]), "a packet has had two COUNTs");
    Ok(())
}
