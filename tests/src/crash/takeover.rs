//! A new controller on what an earlier one has left, and `baton detach`.

use std::fs;
use std::time::Duration;

use anyhow::Result;
use baton_ebpf::maps::FORMAT;
use baton_ebpf::maps::settings::Settings;
use baton_lab::Leg::{CoreDown, CoreUp, RadioDown, RadioUp};
use baton_lab::traffic::{Load, Traffic};
use baton_lab::{Mode, Node, Plan};

use super::{PIN_DIR, STATE_LOG};
use crate::support::bpf::{program_id, with_array};
use crate::support::{Rig, any_ue, plan};

#[test]
fn the_program_is_replaced_under_traffic_and_nothing_is_lost() -> Result<()> {
    for mode in [Mode::Native, Mode::Generic] {
        let (rig, ue) = (Rig::with(&Plan { mode: Some(mode), ..plan() })?, any_ue());
        let node = rig.node();
        rig.serve(&ue)?;
        let traffic =
            Traffic::start(&rig, Load { window: 48, interval: Duration::from_micros(200) });
        traffic.attach(&ue, node)?;
        traffic.with(&ue, |call| call.allow(1_000_000))?;
        let flows = || {
            let so_far = traffic.with(&ue, |call| call.report().uplink.delivered)?;
            traffic.wait(&ue, "more traffic", |call| call.report().uplink.delivered > so_far + 100)
        };
        for _ in 0..2 {
            flows()?;
            let old = program_id(node)?;
            assert!(node.stop()?.success());
            flows()?;
            node.start()?;
            assert!(program_id(node)?.is_some_and(|new| Some(new) != old));
        }
        flows()?;
        traffic.with(&ue, |call| call.pause())?;
        traffic.drain()?;
        let report = traffic.finish()?;
        assert!(report.is_lossless(), "{mode:?}: {report:?}");
        rig.expect_settled(&[])?;
    }
    Ok(())
}

/// The names of all that is in the pin folder and the state folder, with the files' content.
fn traces(node: &Node) -> Result<Vec<(String, Option<Vec<u8>>)>> {
    let mut found = Vec::new();
    for folder in [PIN_DIR, "/run/baton"] {
        for entry in fs::read_dir(node.host.namespace.path(folder)).into_iter().flatten() {
            let entry = entry?;
            let content = (folder != PIN_DIR).then(|| fs::read(entry.path()).ok()).flatten();
            found.push((entry.file_name().display().to_string(), content));
        }
    }
    found.sort();
    Ok(found)
}

/// `baton run` has to fail with all these words, and to leave everything as it was.
#[track_caller]
fn expect_refusal(node: &Node, arguments: &[&str], words: &[&str]) -> Result<()> {
    let before = (program_id(node)?, traces(node)?);
    let run = node.cli(&[&["run", "--iface", "eth0"], arguments].concat())?;
    assert!(run.code != 0 && words.iter().all(|word| run.stderr.contains(word)), "{run:?}");
    assert_eq!((program_id(node)?, traces(node)?), before);
    Ok(())
}

#[test]
fn what_cannot_be_taken_over_is_refused_before_anything_changes() -> Result<()> {
    let rig = Rig::new()?;
    let (node, flow) = (rig.node(), rig.serve(&any_ue())?);
    rig.send([flow.plain(CoreDown, 0), flow.numbered(RadioUp, 1)])?;
    rig.expect([flow.numbered(RadioDown, 0)])?;

    let (own_state, own_pins) = (["--state-dir", "/run/other"], ["--pin-dir", "/sys/fs/bpf/other"]);
    let pid = format!("pid {}", node.pid().unwrap());
    for arguments in [&[][..], &own_state, &own_pins] {
        let detach = node.cli(&[&["detach"], arguments].concat())?;
        assert!(detach.code != 0 && detach.stderr.contains(&pid), "{detach:?}");
        expect_refusal(node, arguments, &["another controller", &pid])?;
    }

    // To a controller with folders of its own, the program on the interface is another's.
    let id = format!("\"baton\" (id {})", program_id(node)?.unwrap());
    expect_refusal(node, &[own_state, own_pins].concat(), &["eth0", &id])?;
    let pins = fs::read_dir(node.host.namespace.path(own_pins[1]));
    assert_eq!(pins.into_iter().flatten().count(), 0);

    node.kill()?;
    expect_refusal(node, &own_state, &["/run/other does not describe"])?;
    let log = fs::read_to_string(node.host.namespace.path(STATE_LOG))?;
    let (_, lines) = log.split_once('\n').unwrap();
    for (spoilt, words) in [
        (format!("{{\"format\":1,\"instance\":7}}\n{lines}"), "does not describe"),
        (format!("{{\"format\":99,\"instance\":7}}\n{lines}"), "format 99"),
        (format!("{log}nonsense\n"), "line 3"),
        (String::new(), "does not describe"),
    ] {
        node.write(STATE_LOG, spoilt)?;
        expect_refusal(node, &[], &[words, "baton detach"])?;
    }
    node.write(STATE_LOG, log)?;

    let set_format = |format| {
        let set = |settings: &[Settings]| settings[0].format.set(format);
        // SAFETY: that is the map's type.
        unsafe { with_array(node, &format!("{PIN_DIR}/settings"), set) }
    };
    set_format(FORMAT + 1)?;
    expect_refusal(node, &[], &[&format!("have format {}", FORMAT + 1), "baton detach"])?;
    set_format(FORMAT)?;

    rig.send([flow.plain(CoreDown, 1)])?;
    rig.expect([flow.numbered(RadioDown, 1)])?;
    node.start()?;
    rig.send([flow.numbered(RadioUp, 0)])?;
    rig.expect(flow.plains(CoreUp, 0..2))?;
    rig.expect_settled(&[])
}

#[test]
fn detach_leaves_nothing_after_a_stop_or_a_crash() -> Result<()> {
    let rig = Rig::new()?;
    let node = rig.node();
    for crash in [false, true] {
        rig.send([rig.serve(&any_ue())?.numbered(RadioUp, 1)])?;
        if crash { node.kill() } else { node.stop().map(drop) }?;
        for _ in 0..2 {
            node.cli(&["detach"])?.success()?;
            assert_eq!((program_id(node)?, traces(node)?), (None, Vec::new()));
            assert!(!node.host.namespace.path(PIN_DIR).exists());
        }
        node.start()?;
        let status = node.status()?;
        assert_eq!([&status["ues"], &status["pool"]["used"]], [0, 0]);
    }
    Ok(())
}

/// A reboot takes the maps, and may leave the state folder.
#[test]
fn the_state_of_maps_that_are_gone_is_discarded() -> Result<()> {
    let rig = Rig::new()?;
    rig.serve(&any_ue())?;
    rig.node().kill()?;
    rig.node().cli(&["detach", "--state-dir", "/run/other"])?.success()?;
    assert!(rig.node().host.namespace.path(STATE_LOG).exists());
    rig.node().start()?;
    assert_eq!(rig.node().status()?["ues"], 0);
    Ok(())
}
