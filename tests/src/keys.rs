//! Where a UE's keys are, and all the places where they are not.

use std::cell::RefCell;
use std::fs;
use std::os::unix::fs::PermissionsExt;

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp};
use serde_json::{Value, json};

use crate::support::Rig;
use crate::support::du::{Du, ciphering, f1u_ue, with_integrity};
use crate::support::keystream::Keystream;

#[test]
fn no_key_shows_in_a_dump_log_trace_event_error_or_answer() -> Result<()> {
    let rig = Rig::new()?;
    let node = rig.node();
    node.stop()?;
    node.start_with(&["--log-level", "trace"])?;
    node.cli(&["log", "on"])?.success()?;
    let (ue, keys) = (f1u_ue(1, 18), with_integrity(1));
    let (du, shown) = (Du::of(&ue).with(keys), RefCell::new(String::new()));
    let note = |text: &dyn std::fmt::Display| *shown.borrow_mut() += &format!("{text}\n");
    let run = |arguments: &[&str], input: &str| {
        let outcome = node.cli_with_input(arguments, input)?;
        note(&(outcome.stdout + &outcome.stderr));
        anyhow::Ok(outcome.code)
    };
    let (mut events, mut trace) = (node.events()?, node.trace()?);
    let document = du.secure(rig.source_document(&ue));
    assert_eq!(run(&["ue", "apply", "-", "--json"], &document.to_string())?, 0);
    note(&node.apply(&document)?);
    let forged = du.with(ciphering(2)).uplink(1);
    rig.send([du.flow.plain(CoreDown, 0), du.uplink(0), forged])?;
    du.expect(&rig, [0])?;
    rig.expect([du.flow.plain(CoreUp, 0)])?;

    let key = hex::encode(keys.ciphering.unwrap());
    let with = |name: &str, value: Value| {
        let mut wrong = document.clone();
        wrong["security"][name] = value;
        wrong.to_string()
    };
    for wrong in [
        with("ciphering_key", json!(key[1..])),
        with("ciphering_key", json!([key])),
        with("ciphering", json!(key)),
        with("key", json!(key)),
        with(&key, json!(1)),
        document.to_string().replace(&format!("{key}\""), &key),
        json!({ "ue": "ue", "rat": "nr", "sessions": [], "security": key }).to_string(),
        format!("[security]\nciphering_key = {key}\n"),
        format!("[security]\nciphering_key = 0x{key}\n"),
        format!("[security]\nciphering_key = \"{key}\n"),
        format!("[security]\nciphering-key: {key}\n"),
    ] {
        assert_eq!(run(&["ue", "apply", "-"], &wrong)?, 2, "{wrong}");
        let (status, answer) = node.request("POST", "/v1/ues", wrong.as_bytes())?;
        assert!((400..500).contains(&status), "{answer}");
        note(&answer);
    }
    let maps = node.cli(&["map", "list", "--json"])?.json()?;
    let dumps = maps.as_array().unwrap().iter();
    let dumps = dumps.map(|map| vec!["map", "dump", map["name"].as_str().unwrap(), "--json"]);
    let name = ue.name();
    let views =
        [vec!["ue", "show", &name, "--json"], vec!["ue", "list", "--json"], vec!["metrics"]];
    for command in dumps.chain(views).chain([vec!["status", "--json"], vec!["top", "--json"]]) {
        assert_eq!(run(&command, "")?, 0, "{command:?}");
    }
    note(&fs::read_to_string(node.host.namespace.path("/run/baton/state.jsonl"))?);
    node.release(&ue)?;
    for (stream, last) in [(&mut trace, "integrity_failed"), (&mut events, "released")] {
        stream.find(|record| {
            note(record);
            record.to_string().contains(last)
        })?;
    }
    note(&node.log());

    // A part of a key is enough, in hex or as a list of numbers.
    let shown = shown.into_inner().to_lowercase().replace([' ', '\n'], "");
    for part in [keys.ciphering, keys.integrity].iter().flatten().flat_map(|key| key.windows(4)) {
        let numbers = Vec::from_iter(part.iter().map(u8::to_string)).join(",");
        assert!(!shown.contains(&hex::encode(part)) && !shown.contains(&numbers), "{shown}");
    }
    Ok(())
}

#[test]
fn keys_are_stored_for_the_controller_alone_and_wiped_with_their_keystream() -> Result<()> {
    let rig = Rig::new()?;
    let [first, second, third] = [1, 2, 3].map(ciphering);
    let stored = || [first, second, third].map(|own| rig.stores(&own.ciphering.unwrap()).unwrap());
    let ue = f1u_ue(1, 18);
    let apply = |keys| rig.node().apply(&Du::of(&ue).with(keys).secure(ue.document(&rig)));
    apply(first)?;
    let file = rig.node().host.namespace.path("/run/baton/keys");
    assert_eq!(fs::metadata(&file)?.permissions().mode() & 0o777, 0o600);
    assert_eq!(stored(), [true, false, false]);

    // Its TEIDs are taken.
    let mut refused = Du::of(&ue).with(third).secure(ue.document(&rig));
    refused["ue"] = json!("another");
    rig.node().apply(&refused).unwrap_err();
    apply(second)?;
    assert_eq!(stored(), [false, true, false]);

    let (du, keystream) = (Du::of(&ue).with(second), Keystream::of(rig.node())?);
    rig.send([du.flow.plain(CoreDown, 0)])?;
    du.expect(&rig, [0])?;
    keystream.wait_for(1, 1)?;
    rig.node().release(&ue)?;
    assert_eq!((stored(), keystream.is_wiped()?), ([false; 3], true));

    // A source goes on forwarding after the release, for which it needs no key.
    rig.node().apply(&Du::of(&ue).with(third).secure(rig.source_document(&ue)))?;
    rig.node().freeze(&ue)?;
    rig.node().release(&ue)?;
    assert_eq!(stored(), [false; 3]);

    let other = f1u_ue(2, 18);
    rig.node().apply(&Du::of(&other).with(first).secure(other.document(&rig)))?;
    rig.node().stop()?;
    rig.node().cli(&["detach"])?.success()?;
    assert!(!file.exists());
    Ok(())
}
