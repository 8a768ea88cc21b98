//! Both getting-started pages work as they are written, under traffic.

mod page;

use std::net::IpAddr;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use baton_lab::Leg::{self, CoreDown, CoreUp, RadioDown, RadioUp, Return};
use baton_lab::cu_cp::{CuCp, Listener, Tunnels};
use baton_lab::net::{Network, Wiring};
use baton_lab::ran::{Handover, Ran, Stay};
use baton_lab::traffic::{Fate, Load, Traffic};
use baton_lab::wire::Gtpu;
use baton_lab::{Bearer, Lab, Node, Plan, Ue, wait_for};
use baton_signalling::Endpoint;

use self::page::Reader;
use crate::support::{Rig, any_ue, plan};

/// Longer than any of a handover's timers is by default.
const TYPING: Duration = Duration::from_millis(2100);
const LOAD: Load = Load { window: 48, interval: Duration::from_millis(1) };

/// The ends of a node's tunnels, as the examples have them.
fn tunnels(node: &Node, teids: &[(Leg, u32)]) -> Tunnels {
    let address = |leg| -> IpAddr {
        node.host.address(if leg == CoreDown { Network::Core } else { Network::Radio })
    };
    teids.iter().map(|&(leg, teid)| ((leg, 1), Endpoint::new(address(leg), teid))).collect()
}

/// The first packet on the radio tunnel is the manual's sample, octet for octet.
fn expect_the_sample_packet(rig: &Rig) -> Result<()> {
    let page = include_str!("../../../docs/ran-stack.md");
    let lines = page.split("```").find_map(|block| block.strip_prefix("text\n34 ff")).unwrap();
    let octets: String = format!("34 ff{lines}").lines().map(|line| &line[..11]).collect();
    let sample = hex::decode(octets.replace(' ', ""))?;
    rig.core.send(rig.node(), &Gtpu::data(0x101, &sample[20..]).with_dl_qfi(1))?;
    assert_eq!(rig.radio.receive()?.to_bytes(), sample);
    Ok(())
}

#[test]
fn with_the_api() -> Result<()> {
    let wiring = Wiring { split: true, ..Wiring::default() };
    let rig = Rig::from(Lab::wire(&Plan { nodes: 2, wiring, ..plan() })?);
    let mut reader = Reader::new(&rig, include_str!("../../../docs/deployment.md"))?;
    let (a, b) = (&rig.nodes[0], &rig.nodes[1]);

    reader.until("start the traffic")?;
    expect_the_sample_packet(&rig)?;
    let bearer = Bearer { sdap: false, dl_count: 4712, ..Bearer::drb(1, &[1], 18) };
    let at_a = Ue { bearers: vec![bearer], ..any_ue() };
    let (at_b, traffic) = (at_a.next(), Traffic::start(&rig, LOAD));
    traffic.alias(0x901, at_a.teid(CoreUp, 1));
    traffic.alias(0x801, at_a.teid(RadioDown, 1));
    traffic.alias(0x802, at_b.teid(RadioDown, 1));
    let at_source = tunnels(a, &[(CoreDown, 0x101), (RadioUp, 0x201), (Return, 0x281)]);
    traffic.attach_with(&at_a, a, &at_source)?;
    traffic.with(&at_a, |call| {
        call.learn(&at_b, &tunnels(b, &[(CoreDown, 0x102), (RadioUp, 0x202)]));
        call.prepare(&at_b, b);
        call.allow(u32::MAX);
    })?;
    traffic.wait(&at_a, "some traffic", |call| call.report().downlink.delivered > 100)?;
    traffic.with(&at_a, |call| {
        call.fade(&[1]);
        call.burst_downlink(12);
    })?;

    reader.step()?;
    // Uplink that the UE will not repeat, and that only the uplink tunnel can save.
    traffic.with(&at_a, |call| call.burst_uplink(12, |_, _| Fate::Confirmed))?;
    thread::sleep(TYPING);
    let printed = reader.until("move the UE")?;
    assert!(printed.contains(" data ") && printed.contains("applied"), "{printed}");
    traffic.with(&at_a, |call| call.arrive(&at_b, b))??;

    reader.until("switch the path")?;
    traffic.with(&at_a, |call| {
        call.switch_path(&at_b, b);
        call.burst_downlink(12);
        call.end_old_paths();
    })?;
    wait_for("the handover to complete", || Ok(b.counter("handovers/completed")? == 1))?;
    let printed = reader.finish()?;
    assert!(printed.contains("ue1: serving") && printed.contains("]: completed"), "{printed}");

    traffic.with(&at_a, |call| {
        call.pause();
        call.allow_more(100);
    })?;
    let report = traffic.drain()?;
    assert!(report.is_lossless(), "{report:?}");
    Ok(())
}

/// Follows the page with gNB-CU-CPs that listen as `listen` has them, for the node at an index.
fn with_cu_cps(listen: impl Fn(&Lab, usize) -> Result<Listener>) -> Result<()> {
    let rig = Rig::from(Lab::wire(&Plan { nodes: 2, ..plan() })?);
    let cu_cps = (0..2).map(|index| listen(&rig, index).map(CuCp::new)).collect::<Result<_>>()?;
    let ran = Ran { cu_cps, ..Ran::new(&rig, Ran::LOAD)? };
    let mut reader = Reader::new(&rig, include_str!("../../../docs/ocudu.md"))?;
    reader.cu_cps = &ran.cu_cps;
    reader.variable("CU_CP", ran.cu_cps.iter().map(CuCp::address));

    reader.until("start the traffic")?;
    rig.nodes.iter().try_for_each(|node| node.wait_for_links("e1", 1))?;
    ran.wait_for_neighbours()?;
    let source = Stay::attach(&ran, 0, &crate::e1::ue(1))?;
    source.run(100)?;

    assert!(reader.until("hand the UE over")?.contains("serving"));
    let target = Handover::new(source, 1).complete()?;
    let report = target.run(100)?;
    assert!(report.is_lossless(), "{report:?}");
    let printed = reader.finish()?;
    for words in ["serving", "pairings: paired", "handovers: completed"] {
        assert!(printed.contains(words), "no {words} in:\n{printed}");
    }
    Ok(())
}

#[test]
fn with_a_cu_cp_on_a_unix_socket() -> Result<()> {
    with_cu_cps(|lab, index| Listener::unix(&lab.nodes[index].host.namespace, "/run/cu-cp.sock"))
}

#[test]
#[ignore = "needs SCTP; `cargo xtask test-vm` runs it"]
fn with_a_cu_cp_over_sctp() -> Result<()> {
    with_cu_cps(|lab, index| {
        let host = [&lab.peer, &lab.core][index];
        Listener::sctp(&host.host.namespace, host.address())
    })
}
