//! UDP checksums, judged by real sockets.

use std::net::IpAddr;

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, RadioDown, RadioUp};
use baton_lab::wire::{GTPU_PORT, f1u};
use baton_lab::{Mode, Plan, Ue};
use baton_signalling::Protocol;
use serde_json::json;

use crate::support::outer::{Frame, Socket, on_family, set_offloads};
use crate::support::{Flow, Rig, any_ue, plan};

/// Odd and even, and either side of the parts that the program sums in.
const LENGTHS: [usize; 9] = [41, 42, 43, 44, 511, 512, 513, 1025, 1399];

#[test]
fn what_leaves_has_a_right_checksum_whatever_came() -> Result<()> {
    let forms: [fn(Frame) -> Frame; 3] =
        [|frame| frame, |frame| frame.with_udp_checksum(0), Frame::with_unfinished_checksum];
    for (ipv6, mode) in [(true, Mode::Native), (true, Mode::Generic), (false, Mode::Native)] {
        let rig = Rig::warm(&on_family(ipv6, Plan { mode: Some(mode), ..plan() }))?;
        // The first has an SDAP octet added and removed, which shifts the sum.
        for ue in [any_ue(), Ue::new(Protocol::X2ap, 12)] {
            for form in forms {
                let in_kernel = rig.carries(&ue, &LENGTHS, |frame| vec![form(frame)])?;
                assert_eq!(in_kernel, 2 * LENGTHS.len() as u64);
            }
        }
        rig.expect_settled(&[])?;
    }
    Ok(())
}

#[test]
fn a_packet_that_came_damaged_is_not_made_to_look_sound() -> Result<()> {
    let rig = Rig::warm(&on_family(true, plan()))?;
    let flow = rig.serve(&any_ue())?;
    let [mut damaged, sound] = [0, 1].map(|n| Frame::of(&rig, &rig.core, &flow.plain(CoreDown, n)));
    *damaged.0.last_mut().unwrap() ^= 1;
    rig.send_frames(&rig.core, &[damaged, sound])?;
    rig.expect([flow.numbered(RadioDown, 1)])
}

#[test]
fn a_sender_may_leave_its_checksums_to_a_veth_and_f1u_has_right_ones_too() -> Result<()> {
    let rig = Rig::warm(&on_family(true, plan()))?;
    let network = rig.core.network;
    set_offloads(&rig.core.host.namespace, &rig.core.host.interface(network), "tx on")?;
    set_offloads(&rig.switch, &rig.node().host.switch_port(network), "tx on")?;
    for (number, bits) in [(1, 12), (2, 18)] {
        let flow = rig.serve(&Ue { number, f1u: true, ..Ue::new(Protocol::Xnap, bits) })?;
        for (count, length) in (0..).zip(LENGTHS) {
            rig.send([flow.sized(flow.plain(CoreDown, count), length)])?;
            let sdu = flow.sized(flow.plain(RadioDown, count), length).payload;
            assert_eq!(rig.radio.receive()?.payload, f1u::data_pdu(count, bits, &sdu));
        }
    }
    Ok(())
}

#[test]
fn one_leg_may_be_ipv4_and_the_other_ipv6() -> Result<()> {
    let rig = Rig::warm(&on_family(true, plan()))?;
    let [core, node] = [1, 11].map(|host| IpAddr::from([192, 0, 2, host]));
    for (host, address) in [(&rig.core.host, core), (&rig.node().host, node)] {
        host.namespace.ip(&format!("address add {address}/24 dev eth0"))?;
    }
    let socket = Socket::bind(&rig.core.host, (core, GTPU_PORT))?;
    let mut document = any_ue().document(&rig);
    document["sessions"][0]["core"]["peer"] = json!(core);
    rig.node().apply(&document)?;

    let flow = Flow::of(&any_ue());
    for (count, length) in (0..).zip(LENGTHS) {
        rig.send([flow.sized(flow.numbered(RadioUp, count), length)])?;
        assert_eq!(socket.receive()?, flow.sized(flow.plain(CoreUp, count), length));
        socket.send(node, &flow.sized(flow.plain(CoreDown, count), length))?;
        rig.expect([flow.sized(flow.numbered(RadioDown, count), length)])?;
    }
    rig.expect_settled(&[])
}
