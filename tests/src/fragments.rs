//! Outer IP fragments.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, ForwardDown, RadioDown};
use baton_lab::wire::GTPU_PORT;

use crate::support::outer::{Frame, Socket, configured, on_family};
use crate::support::{Flow, Rig, any_ue, plan};

/// The three fragments of a downlink packet, whose number is also their identification.
fn fragments(rig: &Rig, flow: &Flow, number: u32) -> Vec<Frame> {
    Frame::of(rig, &rig.core, &flow.plain(CoreDown, number)).fragments(48, number as u16)
}

#[test]
fn they_are_joined_in_any_order_and_go_through_the_same_gates() -> Result<()> {
    for ipv6 in [false, true] {
        let rig = Rig::warm(&on_family(ipv6, plan()))?;
        let mut id = 0;
        for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
            rig.carries(&any_ue(), &[1100, 100, 1301], |frame| {
                id += 1;
                let parts = frame.fragments(512, id);
                if parts.len() == 1 {
                    vec![frame]
                } else {
                    order.map(|at| parts[at].clone()).into()
                }
            })?;
        }
        // These are cut again on their way out.
        rig.carries(&any_ue(), &[9000, 8999], |frame| {
            id += 1;
            frame.fragments(1232, id)
        })?;
        rig.expect_settled(&[])?;
    }
    Ok(())
}

#[test]
fn none_slips_past_a_gate_and_they_outlast_the_controller() -> Result<()> {
    let rig = Rig::warm(&plan())?;
    let ue = any_ue().next();
    let flow = rig.target(&ue)?;
    let stack = Socket::bind(&rig.node().host, ([0; 4], GTPU_PORT))?;
    rig.send_frames(&rig.core, &fragments(&rig, &flow, 1))?;
    rig.node().kill()?;
    rig.send_frames(&rig.core, &Vec::from_iter(fragments(&rig, &flow, 2).into_iter().rev()))?;
    rig.node().start()?;
    rig.expect_silence()?;

    rig.send([flow.plain(ForwardDown, 0), flow.marker(ForwardDown)])?;
    rig.status(&ue, 0, 0, &[])?;
    rig.expect(flow.sdus(RadioDown, 0..3))?;
    stack.0.set_nonblocking(true)?;
    assert!(stack.receive().is_err(), "the host got a datagram");
    rig.expect_settled(&[])
}

#[test]
fn a_datagram_that_lacks_a_part_is_given_up_and_uses_no_count() -> Result<()> {
    let rig = Rig::warm(&plan())?;
    let flow = rig.serve(&any_ue())?;
    let without = |number, lost| {
        let mut parts = fragments(&rig, &flow, number);
        parts.remove(lost);
        parts
    };
    // Without its first fragment nothing shows that a datagram is GTP-U, so it is not counted.
    rig.send_frames(&rig.core, &[without(10, 0), without(11, 1), without(12, 2)].concat())?;
    rig.send([flow.plain(CoreDown, 0)])?;
    rig.expect([flow.numbered(RadioDown, 0)])?;
    rig.expect_settled(&[("fragments_lost", 4)])
}

#[test]
fn fragments_that_lie_are_dropped_and_leave_nothing_behind() -> Result<()> {
    let rig = Rig::warm(&plan())?;
    let ue = any_ue().next();
    let flow = rig.target(&ue)?;

    let mut cut = Frame::of(&rig, &rig.core, &flow.sized(flow.plain(CoreDown, 9), 1000));
    cut.0.truncate(130);
    let mut mixed = fragments(&rig, &flow, 11);
    *mixed[1].0.last_mut().unwrap() ^= 1;
    let huge = Frame::of(&rig, &rig.core, &flow.sized(flow.plain(CoreDown, 9), 65_470));
    // Its IP length ends within its own header.
    let mut stub = fragments(&rig, &flow, 13).remove(1);
    stub.set_word(stub.network() + 2, 4);
    // Its GTP-U header lies in the padding of the frame.
    let mut padded = fragments(&rig, &flow, 14).remove(0);
    padded.set_word(padded.network() + 2, 28);

    // Behind a gate they are judged in one batch with the sound packets around them.
    rig.send([flow.plain(CoreDown, 0)])?;
    let lies = [cut.fragments(48, 10), mixed, huge.fragments(1400, 12), vec![stub, padded]];
    rig.send_frames(&rig.core, &lies.concat())?;
    rig.send([flow.plain(CoreDown, 1), flow.marker(ForwardDown)])?;
    rig.status(&ue, 0, 0, &[])?;
    rig.expect(flow.sdus(RadioDown, 0..2))?;
    rig.expect_settled(&[("truncated", 3), ("fragments_lost", 3), ("too_long", 47)])
}

#[test]
fn those_of_other_traffic_reach_the_host() -> Result<()> {
    for (ipv6, port, keys) in [(false, 53, ""), (true, GTPU_PORT, "unknown_teids = 'pass'")] {
        let rig = Rig::with(&on_family(ipv6, configured(keys)))?;
        let address = (rig.node().host.address(rig.core.network), port).into();
        let stack = Socket::bind(&rig.node().host, address)?;
        let payload = Flow::of(&any_ue()).plain(CoreDown, 0).to_bytes();
        let frame = Frame::between(&rig, (rig.core.address(), GTPU_PORT).into(), address, &payload);
        for (id, order) in (1..).zip([[0, 1, 2], [2, 1, 0], [1, 0, 2]]) {
            let parts = frame.fragments(48, id);
            rig.send_frames(&rig.core, &order.map(|at| parts[at].clone()))?;
            assert_eq!(stack.receive_bytes()?, payload);
        }
        rig.expect_settled(&[])?;
    }
    Ok(())
}

#[test]
fn a_flood_of_later_fragments_takes_little_of_the_pool() -> Result<()> {
    let rig = Rig::warm(&plan())?;
    let flow = rig.serve(&any_ue())?;
    let flood = Vec::from_iter((1..=3000).map(|id| fragments(&rig, &flow, id).remove(1)));
    rig.send_frames(&rig.core, &flood)?;
    let used = rig.node().status()?["pool"]["used"].as_u64().unwrap();
    assert!(used <= 512, "{used} cells are taken");
    rig.send_frames(&rig.core, &Vec::from_iter(fragments(&rig, &flow, 0).into_iter().rev()))?;
    rig.expect([flow.numbered(RadioDown, 0)])?;
    rig.expect_settled(&[])
}
