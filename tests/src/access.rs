//! Who may control Baton and send into its tunnels, and names that try to be more than text.

use std::collections::BTreeSet;
use std::fs;

use anyhow::Result;
use baton_lab::Leg::{CoreDown, ForwardDown, RadioDown};
use baton_lab::wire::Gtpu;
use baton_lab::{Outcome, Ue};
use serde_json::{Value, json};

use crate::support::outer::{Frame, configured, on_family};
use crate::support::{Rig, any_ue, baton};

#[test]
fn the_socket_admits_root_and_its_group_and_nobody_else() -> Result<()> {
    for (keys, members) in [("", false), ("socket_group = '4242'", true)] {
        let rig = Rig::with(&configured(keys))?;
        let is_admitted = |user: &str, group: &str| {
            let mut call = rig.node().host.namespace.command("setpriv");
            call.args(["--reuid", user, "--regid", group, "--clear-groups", "curl", "--fail"]);
            call.args(["--unix-socket", "/run/baton/baton.sock", "http://localhost/v1/status"]);
            Outcome::of(&mut call, &[]).unwrap().code == 0
        };
        let callers = [("0", "0"), ("4242", "4242"), ("4242", "4243")];
        assert_eq!(callers.map(|(user, group)| is_admitted(user, group)), [true, members, false]);
    }
    Ok(())
}

#[test]
fn a_stranger_gets_no_data_and_no_marker_into_a_tunnel_and_no_answer() -> Result<()> {
    // The core and the radio side are hosts 1 and 2, and the stranger is host 3.
    let peers = "peers = ['192.0.2.0/31', '192.0.2.2', '2001:db8::/127', '2001:db8::2']";
    for ipv6 in [false, true] {
        let rig = Rig::with(&on_family(ipv6, configured(peers)))?;
        let ue = any_ue().next();
        let flow = rig.target(&ue)?;
        rig.status(&ue, 0, 0, &[])?;
        rig.send([flow.plain(CoreDown, 1)])?;
        let (data, marker) = (flow.plain(ForwardDown, 9), flow.marker(ForwardDown));
        rig.send_frames(&rig.peer, &Frame::of(&rig, &rig.peer, &data).fragments(64, 1))?;
        rig.peer.send_all(
            rig.node(),
            [data, marker.clone(), Gtpu::new(1, 0, []), Gtpu::data(9, [1])],
        )?;
        rig.expect_silence()?;

        rig.core.send_all(rig.node(), [flow.plain(ForwardDown, 0), marker])?;
        rig.expect(flow.sdus(RadioDown, 0..2))?;
        rig.expect_settled(&[("unlisted_peer", 5), ("fragments_lost", 1)])?;
    }
    Ok(())
}

#[test]
fn names_stay_text_in_output_logs_and_files() -> Result<()> {
    const ESCAPE: char = '\u{1b}';
    let names =
        ["../../x", "..", "a/b?c#d%2f", "\u{1b}[2J", "a\nforged line", "\"} 1", "<b>é", "0x10"];
    let rig = Rig::new()?;
    let node = rig.node();
    let files = || -> Result<BTreeSet<_>> {
        let folders = ["/run", "/run/baton", "/sys/fs/bpf/baton"];
        let folders = folders.map(|folder| fs::read_dir(node.host.namespace.path(folder)).unwrap());
        folders.into_iter().flatten().map(|entry| Ok(entry?.path())).collect()
    };
    let before = files()?;
    for (number, name) in (1..).zip(names) {
        let mut document = rig.source_document(&Ue { number, ..any_ue() });
        document["ue"] = json!(name);
        node.apply(&document)?;
    }
    node.kill()?;
    let mut printed = node.cli(&["map", "dump", "lanes"])?.success()?;
    node.start()?;
    assert_eq!(files()?, before);

    printed += &node.cli(&["ue", "list"])?.success()?;
    for name in names {
        assert_eq!(node.cli(&["--json", "ue", "show", name])?.json()?["ue"], name);
        printed += &node.cli(&["handover", "freeze", name])?.success()?;
        printed += &node.cli(&["ue", "show", name])?.success()?;
        printed += &node.cli(&["ue", "release", "--now", name])?.success()?;
        printed += &node.cli(&["ue", "show", name])?.stderr;
    }
    assert_eq!(node.call("GET", "/v1/ues", &Value::Null)?, json!([]));
    printed += &(node.cli(&["metrics"])?.success()? + &node.log());
    assert!(!printed.contains(ESCAPE) && !printed.contains("\nforged"), "{printed}");
    Ok(())
}

#[test]
fn a_user_who_may_not_open_the_maps_is_told_to_use_sudo() -> Result<()> {
    let rig = Rig::new()?;
    let run = |line: &str| {
        let mut shell = rig.node().host.namespace.command("sh");
        Outcome::of(shell.args(["-ec", line]), &[])
    };
    run(&format!("install {} /run/program", baton().canonicalize()?.display()))?.success()?;
    // First the maps alone are closed to the user, and then their folder too.
    for mode in ["755", "700"] {
        run(&format!("chmod {mode} /sys/fs/bpf"))?.success()?;
        for command in ["map list", "map dump lanes"] {
            let user = "setpriv --reuid 65534 --regid 65534 --clear-groups";
            let Outcome { code, stderr, .. } = run(&format!("{user} /run/program {command}"))?;
            assert!(code == 1 && stderr.contains("sudo") && !stderr.contains("detach"), "{stderr}");
        }
    }
    Ok(())
}
