//! A controller is killed, and its gNB-CU-CP does not notice.

use anyhow::Result;
use baton_lab::ran::{Handover, Stay, Step};

use super::*;

/// Kills a controller between two sends. In the middle of one, it may repeat that batch.
fn kill(node: &Node) -> Result<()> {
    node.status()?;
    node.kill()
}

fn restart(node: &Node) -> Result<()> {
    kill(node)?;
    node.start()
}

#[test]
fn the_association_and_its_ues_outlive_a_kill() -> Result<()> {
    let rig = wired(1)?;
    let ran = started(&rig)?;
    let mut stay = serving(&ran, &ue(1))?;
    kill(rig.node())?;
    assert_eq!(rig.node().kept_descriptors()?.len(), 1);

    // A request that comes while there is no controller is answered by the next, once.
    let mut second = Stay::new(&ran, 0, &ue(2));
    second.cu_cp().send(second.context.setup())?;
    rig.node().start()?;
    second.context.learn(&second.cu_cp().answer()?)?;
    assert_eq!(rig.node().links("e1")?, [true]);
    expect_lossless(&stay)?;

    restart(rig.node())?;
    assert_eq!(rig.node().kept_descriptors()?.len(), 1);
    stay.change_du()?;
    expect_lossless(&stay)?;
    expect_empty_after(&ran, [stay, second])
}

#[test]
fn the_ues_go_if_the_cu_cp_closes_e1_while_there_is_no_controller() -> Result<()> {
    let rig = wired(1)?;
    let ran = started(&rig)?;
    serving(&ran, &ue(1))?;
    kill(rig.node())?;
    ran.cu_cps[0].close();
    rig.node().start()?;
    ran.cu_cps[0].accept()?;
    expect_empty_after(&ran, [])
}

#[test]
fn a_source_that_is_killed_before_and_after_the_freeze_still_forwards() -> Result<()> {
    let rig = wired(2)?;
    let ran = started(&rig)?;
    let mut handover = Handover::new(serving(&ran, &ue(1))?, 1);
    handover.advance(Step::Prepare)?;
    handover.from.drain()?;
    restart(rig.node())?;
    handover.advance(Step::Freeze)?;
    restart(rig.node())?;
    let there = handover.complete()?;
    expect_lossless(&there)?;
    expect_empty_after(&ran, [there])
}

#[test]
fn a_target_that_is_down_at_the_freeze_gets_the_receive_status_afterwards() -> Result<()> {
    let rig = wired(2)?;
    let ran = started(&rig)?;
    let mut handover = Handover::new(serving(&ran, &ue(1))?, 1);
    handover.advance(Step::Prepare)?;
    rig.nodes[1].kill()?;
    handover.advance(Step::Freeze)?;
    rig.nodes[1].start()?;
    let there = handover.complete()?;
    expect_lossless(&there)?;
    expect_empty_after(&ran, [there])
}

#[test]
fn a_cancel_reaches_a_frozen_source_that_was_down_at_the_time() -> Result<()> {
    let rig = wired(2)?;
    let ran = started(&rig)?;
    let mut handover = Handover::new(serving(&ran, &ue(1))?, 1);
    handover.uplink_gaps = false;
    handover.advance(Step::Freeze)?;
    kill(rig.node())?;
    handover.to.release()?;
    rig.node().start()?;
    let mut here = handover.from;
    wait_for("the source to serve on", || Ok(here.show()?["state"] == "serving"))?;
    here.reestablish()?;
    expect_lossless(&here)?;
    expect_empty_after(&ran, [here])
}
