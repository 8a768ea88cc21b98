//! Ciphering and integrity protection of F1-U bearers: the PDUs, and where they are made.

use std::path::Path;
use std::{env, fs};

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp};
use baton_lab::wire::f1u::data_pdu;
use baton_lab::wire::{Gtpu, Keys};
use baton_lab::{Bearer, Plan, Ue, wait_for};
use serde_json::{Value, json};

use crate::support::du::{Du, ciphering, f1u_ue, next_pdu, with_integrity};
use crate::support::keystream::Keystream;
use crate::support::outer::on_family;
use crate::support::{Rig, WRAP, plan, starting_at};

/// How many packets the kernel has sent by itself, in both directions.
fn in_kernel(rig: &Rig) -> Result<u64> {
    Ok(rig.node().counter("kernel/downlink/packets")?
        + rig.node().counter("kernel/uplink/packets")?)
}

/// Gives the node one of an SDU and its PDU, and returns what it makes of that.
fn convert(rig: &Rig, du: &Du, is_downlink: bool, octets: &[u8]) -> Result<Vec<u8>> {
    if is_downlink {
        rig.send([Gtpu { payload: octets.to_vec(), ..du.flow.plain(CoreDown, 0) }])?;
        Ok(next_pdu(&rig.radio)?.payload)
    } else {
        rig.send([du.carrying(octets)])?;
        Ok(rig.core.receive()?.payload)
    }
}

/// OCUDU has made the downlink PDUs, with NEA2 and NIA2. Without the MAC-I at its end, a PDU is
/// that of NEA2 alone, which the kernel makes.
#[test]
fn the_recorded_sdus_and_keys_give_the_recorded_pdus() -> Result<()> {
    let Some(corpus) = env::var_os("BATON_CORPUS") else { return Ok(()) };
    let (rig, mut checked) = (Rig::new()?, 0);
    let keystream = Keystream::of(rig.node())?;
    for folder in fs::read_dir(Path::new(&corpus).join("e1"))? {
        let Ok(text) = fs::read(folder?.path().join("pdcp.json")) else { continue };
        let recording: Value = serde_json::from_slice(&text)?;
        let bits = if recording["note"].as_str().unwrap().contains("18-bit") { 18 } else { 12 };
        let mut pdus = recording["pdus"].as_array().unwrap().clone();
        pdus.sort_by_key(|pdu| (pdu["dir"] == "dl", pdu["keys"].as_u64()));
        let runs = pdus.chunk_by(|a, b| (&a["dir"], &a["keys"]) == (&b["dir"], &b["keys"]));
        for (run, has_mac) in runs.flat_map(|run| [(run, true), (run, false)]) {
            let octets = |value: &Value| hex::decode(value.as_str().unwrap()).unwrap();
            let keys = &recording["keys"][run[0]["keys"].as_u64().unwrap() as usize];
            let [ciphering, integrity] =
                ["k_up_enc", "k_up_int"].map(|name| octets(&keys[name]).try_into().ok());
            let first = run[0]["count"].as_u64().unwrap() as u32;
            let mut ue = starting_at(first, f1u_ue(1, bits));
            ue.bearers[0].sdap = false;
            let du = Du::of(&ue).with(Keys { ciphering, integrity: integrity.filter(|_| has_mac) });
            rig.node().apply(&du.secure(ue.document(&rig)))?;
            let before = in_kernel(&rig)?;
            for (index, recorded) in run.iter().enumerate() {
                let (sdu, mut pdu) = (octets(&recorded["sdu"]), octets(&recorded["pdu"]));
                pdu.truncate(pdu.len() - if has_mac { 0 } else { 4 });
                let is_downlink = recorded["dir"] == "dl";
                let (given, wanted) = if is_downlink { (sdu, pdu) } else { (pdu, sdu) };
                assert_eq!(convert(&rig, &du, is_downlink, &given)?, wanted, "{recorded}");
                if index == 0 && !has_mac {
                    keystream.wait_for(first + run.len() as u32, 1)?;
                }
            }
            assert_eq!(in_kernel(&rig)? - before, if has_mac { 0 } else { run.len() as u64 - 1 });
            rig.node().release(&ue)?;
            checked += run.len();
        }
    }
    assert!(checked > 0, "the corpus has no pdcp.json");
    rig.expect_settled(&[])
}

/// The sets have lengths in bits, so only their whole octets count. One that is longer than a row
/// of keystream would take the controller.
#[test]
fn the_kernel_passes_the_3gpp_test_sets_of_nea1_nea2_and_nea3() -> Result<()> {
    let rig = Rig::new()?;
    let (keystream, mut passed) = (Keystream::of(rig.node())?, Vec::new());
    for line in include_str!("../../xdp-user/tests/algorithms.jsonl").lines() {
        let set: Value = serde_json::from_str(line)?;
        let (algorithm, number) = (&set["algorithm"], |key: &str| set[key].as_u64().unwrap());
        if !algorithm.as_str().unwrap().starts_with("nea") {
            continue;
        }
        let [input, output] = ["input", "output"].map(|key| {
            hex::decode(&set[key].as_str().unwrap()[..number("bits") as usize / 8 * 2]).unwrap()
        });
        let (count, is_downlink) = (number("count") as u32, number("direction") == 1);
        let bearer = Bearer { sdap: false, ..Bearer::drb(number("bearer") as u8 + 1, &[1], 18) };
        let ue = starting_at(count - 1, Ue { bearers: vec![bearer], ..f1u_ue(1, 18) });
        let (du, mut document) = (Du::of(&ue), ue.document(&rig));
        document["security"] = json!({ "ciphering": algorithm, "ciphering_key": set["key"] });
        rig.node().apply(&document)?;

        // The first packet makes the bearer busy.
        convert(&rig, &du, is_downlink, &data_pdu(count - 1, 18, &[0]))?;
        keystream.wait_for(count, 1)?;
        let (before, pdu) = (in_kernel(&rig)?, data_pdu(count, 18, &output));
        let (given, wanted) = if is_downlink { (input, pdu) } else { (pdu, input) };
        assert_eq!(convert(&rig, &du, is_downlink, &given)?, wanted, "{line}");
        assert_eq!(in_kernel(&rig)?, before + 1, "{line}");
        rig.node().release(&ue)?;
        passed.push(algorithm.clone());
    }
    passed.dedup();
    assert_eq!(passed, ["nea1", "nea2", "nea3"]);
    Ok(())
}

/// TS 38.323 5.8: the SDAP header stays clear. The traffic outlasts several turns of its ring, and
/// has SDUs of every length modulo 64.
#[test]
fn steady_nea2_stays_in_the_kernel_both_ways() -> Result<()> {
    const BURST: u32 = 64;
    for (ipv6, bits, sdap) in [(false, 18, true), (true, 12, false)] {
        let rig = Rig::with(&on_family(ipv6, plan()))?;
        let (keystream, first) = (Keystream::of(rig.node())?, WRAP - 300);
        let mut ue = starting_at(first - 1, f1u_ue(1, bits));
        ue.bearers[0].sdap = sdap;
        let mut du = Du::of(&ue).with(ciphering(1));
        rig.node().apply(&du.secure(ue.document(&rig)))?;
        rig.send([du.flow.plain(CoreDown, first - 1), du.uplink(first - 1)])?;
        du.expect(&rig, [first - 1])?;
        rig.expect([du.flow.plain(CoreUp, first - 1)])?;

        for count in first..first + 10 * BURST {
            if (count - first).is_multiple_of(BURST) {
                keystream.wait_for(count + BURST, 2)?;
            }
            du.flow.length = 41 + (count as usize * 37) % 1360;
            rig.core.send(rig.node(), &du.flow.plain(CoreDown, count))?;
            du.expect(&rig, [count])?;
            let both = Gtpu { payload: du.uplink(count).payload, ..du.delivered(count) };
            rig.radio.send(rig.node(), &both)?;
            rig.expect([du.flow.plain(CoreUp, count)])?;
        }
        assert_eq!(in_kernel(&rig)?, u64::from(2 * 10 * BURST));
        rig.expect_settled(&[])?;
    }
    Ok(())
}

/// All are deciphered in the controller's first step, and the last ones leave in a later one.
#[test]
fn uplink_that_begins_with_a_long_burst_gets_its_keystream() -> Result<()> {
    const BURST: u32 = 200;
    let (rig, ue) = (Rig::warm(&plan())?, f1u_ue(1, 18));
    let du = Du::of(&ue).with(ciphering(1));
    rig.node().apply(&du.secure(ue.document(&rig)))?;
    rig.node().while_stopped(|| rig.send(du.uplinks(0..BURST)))?;
    rig.expect(du.flow.plains(CoreUp, 0..BURST))?;
    Keystream::of(rig.node())?.wait_for(BURST, 1)
}

/// The longest is cut into fragments on its way out, and so is one that only its MAC-I makes too long.
#[test]
fn sdus_that_the_kernel_cannot_protect_keep_their_place_among_the_others() -> Result<()> {
    let rig = Rig::new()?;
    for (number, keys) in [(1, ciphering(1)), (2, with_integrity(1))] {
        let mut ue = f1u_ue(number, 18);
        ue.bearers[0].sdap = true;
        let plain = Du::of(&ue).with(keys);
        rig.node().apply(&plain.secure(ue.document(&rig)))?;
        let sized =
            (0..).zip([100, 100, 1448, 100, 1537, 100, 5000, 100]).map(|(count, length)| {
                let mut du = plain.clone();
                du.flow.length = length;
                (count, du)
            });
        for (count, du) in sized.clone() {
            rig.send([du.flow.plain(CoreDown, count), du.uplink(count)])?;
        }
        for (count, du) in sized {
            du.expect(&rig, [count])?;
            rig.expect([du.flow.plain(CoreUp, count)])?;
        }
        rig.send([plain.delivered(7)])?;
    }
    rig.expect_settled(&[])
}

/// There are more busy bearers than there is room for rings.
#[test]
fn keystream_is_bounded_and_an_idle_bearer_holds_none() -> Result<()> {
    let rig = Rig::with(&Plan { config: plan().config + "keystream_mib = 1\n", ..plan() })?;
    let (keystream, mut dus) = (Keystream::of(rig.node())?, Vec::new());
    for number in 1..=60 {
        let ue = f1u_ue(number.into(), 18);
        dus.push(Du::of(&ue).with(ciphering(number)));
        rig.node().apply(&dus[dus.len() - 1].secure(ue.document(&rig)))?;
    }
    assert!(keystream.size()? <= 1 << 20 && keystream.is_wiped()?);
    let used = || Ok::<_, anyhow::Error>(rig.node().status()?["keystream"]["used"].clone());
    for counts in [0..2, 2..4] {
        for du in &dus {
            rig.send(du.flow.plains(CoreDown, counts.clone()))?;
            du.expect(&rig, counts.clone())?;
        }
        assert_ne!(used()?, 0);
    }
    wait_for("the idle bearers to give their keystream up", || Ok(used()? == 0))?;
    assert!(keystream.is_wiped()?);
    rig.send([dus[0].flow.plain(CoreDown, 4)])?;
    dus[0].expect(&rig, [4]).map(drop)
}

/// TS 38.323 5.2.2.1. Had the PDU far ahead been taken, t-Reordering would give up all before it.
#[test]
fn a_pdu_with_a_bad_mac_is_counted_and_moves_no_window() -> Result<()> {
    let rig = Rig::new()?;
    let mut ue = f1u_ue(1, 12);
    ue.bearers[0].sdap = true;
    let du = Du::of(&ue).with(with_integrity(1));
    let mut document = du.secure(ue.document(&rig));
    document["sessions"][0]["bearers"][0]["t_reordering_ms"] = json!(1);
    rig.node().apply(&document)?;
    let damaged = |count, at: usize| {
        let mut message = du.uplink(count);
        message.payload[at] ^= 1;
        message
    };
    let cut = du.carrying(&du.uplink(0).payload[..6]);
    // The SN, the SDAP header, the data and the MAC-I; then other keys, no MAC-I, and no PDU at all.
    rig.send([damaged(0, 1), damaged(0, 2), damaged(0, 50), damaged(1000, 106), cut])?;
    rig.send([du.with(with_integrity(2)).uplink(0), du.with(ciphering(1)).uplink(0)])?;
    rig.send([du.flow.numbered(baton_lab::Leg::RadioUp, 0)])?;
    rig.expect_settled(&[("integrity_failed", 8)])?;

    rig.send(du.uplinks([0, 1, 0, 2]))?;
    rig.expect(du.flow.plains(CoreUp, 0..3))?;
    rig.expect_settled(&[("integrity_failed", 8), ("duplicate", 1)])
}

/// What is ciphered alone goes on while its keystream lasts.
#[test]
fn without_a_controller_protected_packets_wait() -> Result<()> {
    const PACKETS: u32 = 400;
    let rig = Rig::new()?;
    for (number, keys) in [(1, ciphering(1)), (2, with_integrity(1))] {
        let ue = f1u_ue(number, 18);
        let du = Du::of(&ue).with(keys);
        rig.node().apply(&du.secure(ue.document(&rig)))?;
        rig.send([du.flow.plain(CoreDown, 0), du.uplink(0)])?;
        du.expect(&rig, [0])?;
        rig.expect([du.flow.plain(CoreUp, 0)])?;
        rig.expect_counter("held", 0)?;
        let ready = if keys.integrity.is_some() { 0 } else { 256 };
        if ready > 0 {
            Keystream::of(rig.node())?.wait_for(ready, 2)?;
        }
        rig.node().kill()?;

        rig.send([du.flow.plains(CoreDown, 1..PACKETS), du.uplinks(1..PACKETS)].concat())?;
        for counts in [1..ready + 1, ready + 1..PACKETS] {
            du.expect(&rig, counts.clone())?;
            rig.expect(du.flow.plains(CoreUp, counts))?;
            rig.expect_silence()?;
            rig.node().pid().map_or_else(|| rig.node().start(), |_| Ok(()))?;
        }
        rig.send([du.delivered(PACKETS - 1)])?;
    }
    rig.expect_settled(&[])
}
