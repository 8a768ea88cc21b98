//! Order and delivery at a far end that polls late: a frame that the driver has taken has not left.

use std::fs;

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, RadioDown, RadioUp};
use baton_lab::net::Network;
use baton_lab::{Forwarding, Mode, Plan, Ue, wait_for};

use crate::support::outer::configured;
use crate::support::{Flow, Rig, any_ue, plan};

const ROUNDS: u16 = 40;

/// Has the switch look into each of the node's transmit queues only this often.
fn poll_every(rig: &Rig, milliseconds: u64) -> Result<()> {
    let port = rig.node().host.switch_port(Network::Core);
    let set = |name: &str, value: u64| {
        fs::write(rig.switch.path(&format!("/sys/class/net/{port}/{name}")), value.to_string())
    };
    set("gro_flush_timeout", milliseconds * 1_000_000)?;
    Ok(set("napi_defer_hard_irqs", 1_000_000)?)
}

/// A lab whose switch polls several times later than the default guard time.
fn slow_rig(mode: Mode) -> Result<Rig> {
    let rig = Rig::warm(&Plan { mode: Some(mode), ..plan() })?;
    poll_every(&rig, 4).map(|()| rig)
}

/// Makes the node the source of a UE whose radio side hands nothing back.
fn prepare_source(rig: &Rig, ue: &Ue) -> Result<(Flow, Flow)> {
    let mut document = ue.as_source(rig, rig.peer.address(), &[Forwarding::new(ForwardDown, 1)]);
    document["sessions"][0]["bearers"][0]["radio"]["return_teid"].take();
    rig.node().apply(&document)?;
    Ok((Flow::of(ue), Flow::of(&ue.next())))
}

#[test]
fn an_end_marker_follows_what_the_kernel_has_forwarded() -> Result<()> {
    for mode in [Mode::Native, Mode::Generic] {
        let rig = slow_rig(mode)?;
        for number in 1..=ROUNDS {
            let ue = Ue { number, ..any_ue() };
            let (here, there) = prepare_source(&rig, &ue)?;
            rig.node().freeze(&ue)?;
            rig.expect([here.marker(RadioDown)])?;
            rig.send([here.plains(CoreDown, 0..10), vec![here.marker(CoreDown)]].concat())?;
            rig.expect(
                [there.plains(ForwardDown, 0..10), vec![there.marker(ForwardDown)]].concat(),
            )?;
        }
        assert!(rig.node().counter("kernel/forward/packets")? > 0, "the kernel forwarded nothing");
        rig.expect_settled(&[])?;
    }
    Ok(())
}

#[test]
fn a_release_is_not_overtaken_and_overruns_no_queue() -> Result<()> {
    const HELD: u32 = 400;
    for mode in [Mode::Native, Mode::Generic] {
        let rig = slow_rig(mode)?;
        for number in 1..=ROUNDS {
            let ue = Ue { number, ..any_ue() }.next();
            let flow = rig.target(&ue)?;
            rig.send([flow.marker(ForwardDown)])?;
            rig.send(flow.plains(CoreDown, 0..HELD))?;
            std::thread::scope(|scope| {
                let more = scope.spawn(|| {
                    (HELD..HELD + 100).try_for_each(|count| rig.send([flow.plain(CoreDown, count)]))
                });
                rig.status(&ue, 0, 0, &[]).and(more.join().unwrap())
            })?;
            rig.expect(flow.sdus(RadioDown, 0..HELD + 100))?;
        }
        rig.expect_settled(&[])?;
    }
    Ok(())
}

/// Uplink that the target sends after the status could otherwise pass it on the way to the core.
#[test]
fn the_status_is_given_only_once_the_sources_uplink_has_left() -> Result<()> {
    let rig = Rig::warm(&plan())?;
    poll_every(&rig, 50)?;
    for number in 1..=3 {
        let ue = Ue { number, ..any_ue() };
        let (flow, _) = prepare_source(&rig, &ue)?;
        rig.send(flow.sdus(RadioUp, 0..10))?;
        rig.node().freeze(&ue)?;
        rig.radio.send_bytes(rig.core.address(), &flow.plain(CoreUp, 10).to_bytes())?;
        rig.expect([flow.plains(CoreUp, 0..11), vec![flow.marker(RadioDown)]].concat())?;
    }
    rig.expect_settled(&[])
}

#[test]
fn a_redirect_into_a_full_ring_is_counted_as_a_drop_and_warned_of() -> Result<()> {
    let rig = Rig::warm(&plan())?;
    let flow = rig.serve(&any_ue())?;
    let sent_before = rig.node().counter("kernel/downlink/packets")?;
    poll_every(&rig, 1000)?;
    // Each CPU fills a ring of its own, and the first poll may come late. So go on until one is full.
    let (received, mut offered) = (rig.node().counter("received")?, 0);
    while rig.node().counter("drops/redirect_failed")? == 0 {
        assert!(offered < 5000, "no redirect has failed");
        let burst = flow.plains(CoreDown, offered..offered + 100);
        burst.iter().try_for_each(|packet| rig.core.send(rig.node(), packet))?;
        offered += 100;
        wait_for("the burst", || {
            Ok(rig.node().counter("received")? - received == u64::from(offered))
        })?;
    }
    rig.core.flush(rig.node())?;
    let sent = rig.node().counter("kernel/downlink/packets")? - sent_before;
    rig.radio.receive_many(sent as usize)?;
    rig.expect_settled(&[("redirect_failed", u64::from(offered) - sent)])?;
    rig.expect_warning("redirect").map(drop)
}

#[test]
fn a_packet_that_the_device_refuses_leaves_its_count_to_the_next() -> Result<()> {
    let rig = Rig::warm(&configured("neighbour_timeout_ms = 100"))?;
    for (number, f1u) in [(1, false), (2, true)] {
        let port = rig.node().host.switch_port(Network::Core);
        rig.switch.ip(&format!("link set {port} mtu 1500"))?;
        let ue = Ue { number, f1u, ..any_ue() }.next();
        let mut document = rig.target_document(&ue);
        document["handover"]["status_timeout_ms"] = 60_000.into();
        rig.node().apply(&document)?;
        let flow = Flow::of(&ue);
        let too_long = flow.sized(flow.plain(CoreDown, 99), 1000);
        rig.send([flow.marker(ForwardDown), flow.plain(CoreDown, 0), too_long])?;
        rig.send(flow.plains(CoreDown, 1..4))?;
        rig.switch.ip(&format!("link set {port} mtu 500"))?;
        rig.status(&ue, 0, 0, &[])?;

        for (count, message) in (0..).zip(rig.radio.receive_many(4)?) {
            match f1u {
                true => assert_eq!(
                    baton_lab::wire::f1u::parse_pdu(&message.payload, 18)?.map(|(sn, _)| sn),
                    Some(count)
                ),
                false => assert_eq!(message, flow.numbered(RadioDown, count)),
            }
        }
        let bearer = rig.node().show(&ue)?["bearers"][0].clone();
        assert_eq!(bearer["dl"]["count"], 4);
        assert_eq!(bearer["retained"], if f1u { 4 } else { 0 });
        rig.node().release(&ue)?;
        wait_for("the UE to go", || Ok(rig.node().status()?["pool"]["used"] == 0))?;
    }
    rig.expect_settled(&[("send_failed", 2)])
}
