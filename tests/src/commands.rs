//! The command line against a real controller: what it prints, and how it exits.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use anyhow::Result;
use baton_lab::Leg::{CoreDown, RadioDown};
use baton_lab::{Lab, Plan, Ue};
use serde_json::{Value, json};

use crate::support::{Flow, Rig, any_ue, plan, starting_at};

const UE_IN_TOML: &str = r#"
ue = "ue1"
rat = "nr"

[[sessions]]
id = 1
core = { local_teid = 0x10101, peer = "192.0.2.1", peer_teid = 0x10201 }

[[sessions.bearers]]
id = 1
qfis = [1]
sn_bits = 18
sdap_dl = true
dl_count = 0x1c0005
radio = { local_teid = 0x10401, peer = "192.0.2.2", peer_teid = 0x10301 }
"#;

#[test]
fn a_ue_is_applied_listed_shown_and_released() -> Result<()> {
    let rig = Rig::new()?;
    let (node, flow) = (rig.node(), Flow::of(&any_ue()));
    node.write("/run/ue1.toml", UE_IN_TOML)?;
    node.cli(&["ue", "apply", "/run/ue1.toml"])?.success()?;
    rig.send([flow.plain(CoreDown, 0x1c_0005)])?;
    rig.expect([flow.numbered(RadioDown, 0x1c_0005)])?;

    assert!(node.cli(&["ue", "list"])?.success()?.contains("ue1"));
    let view = node.cli(&["ue", "show", "ue1", "--json"])?.json()?;
    assert_eq!(
        view["bearers"][0]["dl"],
        json!({ "sn_bits": 18, "hfn": 7, "sn": 6, "count": 0x1c_0006 })
    );
    assert_eq!(node.cli(&["status", "--json"])?.json()?["ues"], 1);

    node.cli(&["ue", "release", "ue1"])?.success()?;
    assert_eq!(node.status()?["ues"], 0);
    rig.send([flow.plain(CoreDown, 0)])?;
    rig.expect_counter("drops/unknown_teid", 1)?;
    rig.radio.expect_silence()
}

#[test]
fn the_printed_pdu_of_a_freeze_drives_another_node() -> Result<()> {
    let rig = Rig::with(&Plan { nodes: 2, ..plan() })?;
    let [source, target] = &rig.nodes[..] else { unreachable!() };
    let ue = starting_at(300_000, any_ue());
    source
        .cli_with_input(&["ue", "apply", "-"], rig.source_document(&ue).to_string())?
        .success()?;
    target.apply(&rig.target_document(&ue.next()))?;

    let pdu = source.cli(&["handover", "freeze", "ue1"])?.success()?;
    assert_eq!(source.cli(&["handover", "freeze", "ue1", "--json"])?.json()?["hex"], pdu.trim());
    let decoded = source.cli(&["decode", "--json", "--protocol", "xnap", pdu.trim()])?.json()?;
    assert_eq!(decoded["bearers"][0]["dl"]["count"], 300_000);

    target.cli_with_input(&["signal", "--protocol", "xnap", "-"], &pdu)?.success()?;
    assert_eq!(target.show(&ue)?["bearers"][0]["dl"]["count"], 300_000);
    Ok(())
}

#[test]
fn a_bad_document_names_its_field_exits_2_and_changes_nothing() -> Result<()> {
    let rig = Rig::new()?;
    let (first, second) = (any_ue(), Ue { number: 2, ..any_ue() });
    let flows = [rig.serve(&first)?, rig.serve(&second)?];
    let before = rig.node().cli(&["ue", "list", "--json"])?.success()?;

    for (key, value, named) in [
        ("sn_bits", json!(15), "sn_bits"),
        ("qfis", json!([64]), "qfis"),
        ("colour", json!("red"), "colour"),
        ("radio", second.document(&rig)["sessions"][0]["bearers"][0]["radio"].take(), "ue2"),
    ] {
        // The rest of the document is a valid change, which must not happen either.
        let mut document = first.next().document(&rig);
        document["sessions"][0]["bearers"][0][key] = value;
        let outcome = rig.node().cli_with_input(&["ue", "apply", "-"], document.to_string())?;
        assert!(outcome.code == 2 && outcome.stderr.contains(named), "{outcome:?}");
    }
    assert_eq!(rig.node().cli(&["ue", "list", "--json"])?.success()?, before);
    rig.send(flows.each_ref().map(|flow| flow.plain(CoreDown, 0)))?;
    rig.expect_by_tunnel(flows.each_ref().map(|flow| flow.numbered(RadioDown, 0)))
}

#[test]
fn a_wrong_call_exits_2_and_a_failure_exits_1() -> Result<()> {
    let lab = Lab::wire(&plan())?;
    let node = lab.node();
    let exits = |line: &str, code: i32| {
        let outcome = node.cli(&line.split(' ').collect::<Vec<_>>())?;
        assert!(outcome.code == code && !outcome.stderr.is_empty(), "baton {line}: {outcome:?}");
        anyhow::Ok(())
    };
    exits("status", 1)?;
    exits("ue list", 1)?;

    node.start()?;
    node.cli(&["status"])?.success()?;
    node.apply(&any_ue().document(&lab))?;
    exits("juggle", 2)?;
    exits("ue apply /run/missing.toml", 2)?;
    exits("signal --protocol gtp 00", 2)?;
    exits("signal --protocol xnap 0g", 2)?;
    exits("map dump nothing", 2)?;
    exits("ue show nobody", 1)?;
    exits("handover freeze ue1", 1)?;
    exits("run --iface eth0", 1)
}

#[test]
fn maps_are_dumped_in_words_with_the_controller_down() -> Result<()> {
    let rig = Rig::new()?;
    let node = rig.node();
    rig.serve(&starting_at(7 << 18 | 54_321, any_ue()))?;
    node.kill()?;

    let mut dumps = String::new();
    for line in node.cli(&["map", "list", "--json"])?.success()?.lines() {
        let listed: Value = serde_json::from_str(line)?;
        for map in listed.as_array().cloned().unwrap_or_else(|| vec![listed]) {
            let name = map["name"].as_str().unwrap();
            node.cli(&["map", "dump", name, "--json"])?.success()?;
            dumps += &node.cli(&["map", "dump", name])?.success()?;
        }
    }
    for word in ["ue1", "192.0.2.2", "54321"] {
        assert!(dumps.contains(word), "no {word} in:\n{dumps}");
    }
    Ok(())
}

#[test]
fn events_tell_the_radio_side_the_counts() -> Result<()> {
    let rig = Rig::new()?;
    let mut command = rig.node().command();
    command.args(["events", "--json"]).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut follower = command.spawn()?;
    // It says on standard error when it has subscribed.
    BufReader::new(follower.stderr.as_mut().unwrap()).read_line(&mut String::new())?;
    let mut events = rig.node().events()?;

    rig.target(&any_ue().next())?;
    rig.status(&any_ue().next(), 123_456, 789, &[])?;
    let event = events.find(|event| event["event"] == "status_applied")?;
    let bearer = &event["bearers"][0];
    assert_eq!([&bearer["dl"]["count"], &bearer["ul"]["count"]], [123_456, 789]);

    let mut printed = BufReader::new(follower.stdout.take().unwrap()).lines();
    let line = printed.find(|line| line.as_ref().is_ok_and(|line| line.contains("status_applied")));
    follower.kill()?;
    follower.wait()?;
    assert_eq!(serde_json::from_str::<Value>(&line.expect("the command prints it")?)?, event);
    Ok(())
}

#[test]
fn detach_removes_the_program_and_all_state() -> Result<()> {
    let rig = Rig::new()?;
    let (node, namespace) = (rig.node(), &rig.node().host.namespace);
    let flow = rig.serve(&any_ue())?;
    assert!(node.stop()?.success());
    assert!(namespace.ip("link show eth0")?.contains("xdp"));

    node.cli(&["detach"])?.success()?;
    assert!(!namespace.ip("link show eth0")?.contains("xdp"));
    assert_eq!(fs::read_dir(namespace.path("/sys/fs/bpf/baton")).map_or(0, Iterator::count), 0);
    rig.send([flow.plain(CoreDown, 0)])?;
    rig.expect_silence()?;

    node.start()?;
    assert_eq!(node.status()?["ues"], 0);
    Ok(())
}
