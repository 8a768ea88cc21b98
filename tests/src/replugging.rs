//! Interfaces that are deleted, renamed and made again while Baton serves.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, RadioDown};
use baton_lab::net::{Network, Sctp};
use baton_lab::wait_for;
use serde_json::{Value, json};

use crate::support::outer::{configured, set_offloads};
use crate::support::{Rig, any_ue};

/// Gives the node a new `eth0` in the place of one that was deleted.
fn replug(rig: &Rig) -> Result<()> {
    let (host, pid) = (&rig.node().host, rig.node().pid().unwrap());
    let mac = host.mac(Network::Core).map(|octet| format!("{octet:02x}")).join(":");
    rig.switch.ip(&format!(
        "link add spare index 99 up master br0 type veth peer name eth0 address {mac} netns {pid}"
    ))?;
    set_offloads(&rig.switch, "spare", "gro on tso off tx off")?;
    let address = host.address(Network::Core);
    host.namespace.ip(&format!("address add {address}/24 dev eth0\nlink set eth0 up")).map(drop)
}

/// Waits until `status` shows just these interfaces, and just one warning for each of `warnings`.
fn expect_status(rig: &Rig, interfaces: Value, warnings: &[&str]) -> Result<()> {
    wait_for(&format!("the interfaces {interfaces} and the warnings {warnings:?}"), || {
        let status = rig.node().status()?;
        let given = status["warnings"].as_array().unwrap();
        let is_given = |words: &&str| given.iter().any(|text| text.to_string().contains(words));
        Ok(status["interfaces"] == interfaces
            && given.len() == warnings.len()
            && warnings.iter().all(is_given))
    })
}

fn native(name: &str) -> Value {
    json!([{ "name": name, "mode": "native" }])
}

#[test]
fn an_interface_that_is_made_again_is_attached_and_tapped_again() -> Result<()> {
    let rig = Rig::with(&configured("tap = ['eth0']\nsignalling_peers = ['192.0.2.3']"))?;
    let (node, flow) = (rig.node(), rig.serve(&any_ue())?);
    for round in 0..2 {
        node.host.namespace.ip("link del eth0")?;
        expect_status(&rig, json!([]), &["eth0 is gone", "not tapped", "no route", "no route"])?;
        replug(&rig)?;
        expect_status(&rig, native("eth0"), &[])?;

        rig.send([flow.plain(CoreDown, round)])?;
        rig.expect([flow.numbered(RadioDown, round)])?;
        rig.expect_counter("kernel/downlink/packets", u64::from(round) + 1)?;
        let seen = node.counter("tap/frames")?;
        let protocol = any_ue().protocol;
        Sctp::connect(&rig.peer.host, &node.host, Network::Peer, protocol)?;
        wait_for("the tap to hear SCTP", || Ok(node.counter("tap/frames")? > seen))?;
    }
    let links = node.host.namespace.path("/sys/fs/bpf/baton/links");
    assert_eq!(std::fs::read_dir(links)?.count(), 1);
    rig.expect_settled(&[])
}

#[test]
fn a_renamed_interface_stays_attached_and_one_that_refuses_is_tried_again() -> Result<()> {
    let rig = Rig::new()?;
    let node = &rig.node().host.namespace;
    node.ip("link set eth0 down\nlink set eth0 name old0")?;
    expect_status(&rig, native("old0"), &[])?;

    node.ip("link del old0\nlink add eth0 type bridge")?;
    expect_status(&rig, json!([]), &["eth0 refuses native XDP"])?;
    node.ip("link del eth0")?;
    replug(&rig)?;
    expect_status(&rig, native("eth0"), &[])
}
