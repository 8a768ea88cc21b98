//! What an operator and a control plane meet first: the curl example, and the service manager.

use std::os::unix::net::UnixDatagram;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::Result;
use baton_lab::net::Wiring;
use baton_lab::{Lab, Outcome, Plan, wait_for};

use crate::support::{Rig, plan};

#[test]
fn the_curl_example_hands_a_ue_over() -> Result<()> {
    let wiring = Wiring { split: true, ..Wiring::default() };
    let rig = Rig::with(&Plan { nodes: 2, wiring, ..plan() })?;
    let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/handover.sh"));
    script.args(rig.nodes.iter().map(|node| node.host.namespace.path("/run/baton/baton.sock")));

    let at_target = Outcome::of(&mut script, b"")?.json()?;
    assert_eq!(at_target["bearers"][0]["dl"]["count"], 4711);
    wait_for("the handover to complete", || Ok(rig.nodes[1].counter("handovers/completed")? == 1))
}

#[test]
fn the_controller_serves_as_soon_as_it_has_told_the_service_manager_so() -> Result<()> {
    const NOTIFY_SOCKET: &str = "/run/notify";
    let lab = Lab::wire(&plan())?;
    let node = lab.node();
    let manager = UnixDatagram::bind(node.host.namespace.path(NOTIFY_SOCKET))?;
    manager.set_read_timeout(Some(Duration::from_secs(60)))?;

    let mut run = node.command();
    run.env("NOTIFY_SOCKET", NOTIFY_SOCKET).stderr(Stdio::null());
    let mut controller = run.args(["run", "--iface"]).args(node.host.interfaces()).spawn()?;
    let mut message = [0; 64];
    let (length, status) = (manager.recv(&mut message), node.status());
    controller.kill()?;
    controller.wait()?;

    assert_eq!(&message[..length?], b"READY=1\n");
    status.map(drop)
}
