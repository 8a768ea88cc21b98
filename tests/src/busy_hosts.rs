//! Baton beside the real-time threads of a DU.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use baton_lab::Leg::{CoreDown, RadioDown};
use baton_lab::net::{cpus, pin_to_cpu};
use baton_lab::{Ue, wait_for};

use crate::support::{Rig, any_ue, counts_in, plan};

/// After this the real-time thread gives up its CPU, so that a failure ends.
const LONGEST_SPIN: Duration = Duration::from_secs(5);

/// Does `action` while a FIFO-50 thread has the CPU on which the node's XDP program runs. Fails
/// if the action was not over before the thread gave up.
fn beside_a_real_time_thread<T>(action: impl FnOnce() -> Result<T>) -> Result<T> {
    let cpus = cpus()?;
    assert!(cpus.len() >= 2, "this test needs two CPUs");
    let (spinning, done) = (AtomicBool::new(false), AtomicBool::new(false));
    let spin = || {
        pin_to_cpu(cpus[cpus.len() - 1])?;
        let priority = libc::sched_param { sched_priority: 50 };
        // SAFETY: the parameters outlive the call, which only reads them.
        let refused = unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &priority) } != 0;
        spinning.store(true, SeqCst);
        ensure!(!refused, "cannot make a real-time thread");
        let start = Instant::now();
        while !done.load(SeqCst) {
            ensure!(start.elapsed() < LONGEST_SPIN, "Baton waited for the real-time thread");
        }
        Ok(())
    };
    thread::scope(|scope| {
        let spinner = scope.spawn(spin);
        let result = wait_for("the thread", || Ok(spinning.load(SeqCst))).and_then(|()| action());
        done.store(true, SeqCst);
        spinner.join().unwrap().and(result)
    })
}

#[test]
fn a_freeze_does_not_wait_for_a_real_time_thread() -> Result<()> {
    let rig = Rig::warm(&plan())?;
    for number in 1..=3 {
        let ue = Ue { number, ..any_ue() };
        let (flow, _) = rig.source(&ue)?;
        rig.send(flow.plains(CoreDown, 0..10))?;
        rig.expect(flow.sdus(RadioDown, 0..10))?;
        let pdu = beside_a_real_time_thread(|| rig.node().freeze(&ue))?;
        assert_eq!(counts_in(&ue, &pdu)?.0, 10);
        rig.expect([flow.marker(RadioDown)])?;
    }
    Ok(())
}

#[test]
fn one_ues_wait_does_not_stop_anothers_handover() -> Result<()> {
    // The guard time stands in for any long wait for the kernel.
    let rig = Rig::warm(&crate::support::outer::configured("order_guard_us = 1000000"))?;
    let [waiting, other] = [1, 2].map(|number| Ue { number, ..any_ue() });
    let (flow, _) = rig.source(&waiting)?;
    let (other_flow, _) = rig.source(&other)?;
    wait_for("a packet to pass in the kernel", || {
        let before = rig.node().counter("kernel/downlink/packets")?;
        rig.send([flow.plain(CoreDown, 0)])?;
        rig.radio.receive()?;
        Ok(rig.node().counter("kernel/downlink/packets")? > before)
    })?;
    thread::scope(|scope| {
        let freezing = scope.spawn(|| rig.node().freeze(&waiting));
        wait_for("the freeze to close the gate", || {
            let lanes = crate::support::forwarding::dump(rig.node(), "lanes")?;
            Ok(lanes.iter().any(|lane| lane["ue"] == "ue1" && lane["gate"] != "open"))
        })?;
        rig.node().freeze(&other)?;
        rig.expect([other_flow.marker(RadioDown), flow.marker(RadioDown)])?;
        freezing.join().unwrap().map(drop)
    })
}
