//! Baton as a gNB-CU-UP, under the lab's model of a gNB-CU-CP.

mod bare;
mod contexts;
mod handover;
mod interface;
mod neighbour_link;
mod neighbours;
mod recordings;
mod refusals;
mod restart;

use anyhow::Result;
use baton_lab::ran::{Ran, Stay};
use baton_lab::{Bearer, Lab, Node, Plan, Protection, Ue, wait_for};
use baton_signalling::Protocol;

use crate::support::{Rig, plan};

/// How many packets each flow sends before and after what is tested.
const STEADY: u32 = 40;

/// A lab whose nodes are yet to be started, by a [`Ran`].
pub(crate) fn wired(nodes: u8) -> Result<Rig> {
    Lab::wire(&Plan { nodes, ..plan() }).map(Rig::from)
}

/// Starts its nodes as neighbours.
pub(crate) fn started(rig: &Rig) -> Result<Ran<'_>> {
    Ran::new(rig, Ran::LOAD)?.start()
}

/// A ciphered UE with one AM bearer as OCUDU makes it, whose handovers are over Xn.
pub(crate) fn ue(number: u16) -> Ue {
    let bearers = vec![drb(1, 1, &[1])];
    Ue { number, protection: Protection::Ciphered, bearers, ..Ue::new(Protocol::Xnap, 18) }
}

/// An AM bearer, with SDAP headers only if it needs them.
fn drb(id: u8, session: u8, qfis: &[u8]) -> Bearer {
    Bearer { session, sdap: qfis.len() > 1, ..Bearer::drb(id, qfis, 18) }
}

/// Attaches a UE at the first node, and has some traffic pass.
fn serving<'a>(ran: &'a Ran, ue: &Ue) -> Result<Stay<'a>> {
    let stay = Stay::attach(ran, 0, ue)?;
    stay.run(STEADY)?;
    Ok(stay)
}

/// More traffic passes, and of all so far nothing was lost, doubled or reordered.
#[track_caller]
fn expect_lossless(stay: &Stay) -> Result<()> {
    let report = stay.run(STEADY)?;
    assert!(report.is_lossless(), "{report:?} of {:?}", stay.ue());
    Ok(())
}

/// Waits for a counter, named as for [`Node::counter`], to reach a value, which it must not pass.
#[track_caller]
fn expect_counter(node: &Node, path: &str, value: u64) -> Result<()> {
    wait_for(&format!("counter {path} to be {value}"), || Ok(node.counter(path)? >= value))?;
    assert_eq!(node.counter(path)?, value, "{path}");
    Ok(())
}

/// No wait of a node has ended by its timer. Only a released UE may have outlasted its core's
/// silence, which is short whatever the configuration says.
#[track_caller]
fn expect_no_expiry(node: &Node) -> Result<()> {
    let timers = node.status()?["counters"]["timers"].clone();
    let mut counts = timers.as_object().unwrap().iter();
    assert!(counts.all(|(name, count)| count == 0 || name == "release"), "{timers}");
    Ok(())
}

/// Releases these UEs. Every node then keeps nothing, and has nothing more to say on E1.
pub(crate) fn expect_empty_after<'a>(
    ran: &Ran,
    stays: impl IntoIterator<Item = Stay<'a>>,
) -> Result<()> {
    stays.into_iter().try_for_each(|mut stay| stay.release())?;
    for (node, cu_cp) in ran.lab.nodes.iter().zip(&ran.cu_cps) {
        wait_for("a node with no bearer and an empty pool", || {
            let status = node.status()?;
            Ok(status["bearers"] == 0 && status["pool"]["used"] == 0)
        })?;
        cu_cp.expect_silence()?;
    }
    Ok(())
}
