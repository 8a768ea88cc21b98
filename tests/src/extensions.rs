//! Extension headers that Baton only carries, or must not.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, ForwardDown, RadioDown, Return, SessionDown};
use baton_lab::wire::{Gtpu, UserPacket};
use baton_lab::{Forwarding, Ue};
use serde_json::json;

use crate::support::forwarding::{flows, mapped, session_tunnel};
use crate::support::outer::on_family;
use crate::support::{Flow, Rig, any_ue, plan};

/// The types of the PDU Set Information Container.
const PDU_SET: u8 = 0x04;
const OLD_PDU_SET: u8 = 0x86;

fn in_set(kind: u8, length: usize) -> impl Fn(Gtpu) -> Gtpu {
    move |message| message.with_extension(kind, &Vec::from_iter(1..=length as u8))
}

#[test]
fn pdu_set_information_of_either_type_costs_no_packet() -> Result<()> {
    let rig = Rig::warm(&plan())?;
    let flow = rig.serve(&any_ue())?;
    for (count, (kind, length)) in (0..).zip([(PDU_SET, 6), (OLD_PDU_SET, 6), (OLD_PDU_SET, 99)]) {
        rig.send([in_set(kind, length)(flow.plain(CoreDown, count))])?;
        rig.expect([flow.numbered(RadioDown, count)])?;
    }
    rig.expect_settled(&[])
}

/// TS 38.300 9.2.3.2.3. Flow 1 has a DRB tunnel, and flow 2 goes through the session's.
#[test]
fn pdu_set_information_is_forwarded_from_the_pool_and_in_the_kernel() -> Result<()> {
    for (ipv6, sn_bits) in [(false, 18), (true, 12), (true, 18)] {
        let rig = Rig::warm(&on_family(ipv6, plan()))?;
        let mut ue = mapped(&[&[1], &[2]]);
        ue.bearers.iter_mut().for_each(|bearer| bearer.sn_bits = sn_bits);
        let ([one, two], [far_one, far_two]) = (flows(&ue, [1, 2]), flows(&ue.next(), [1, 2]));
        rig.source_with(&ue, &[Forwarding::new(ForwardDown, 1), session_tunnel(&[2])])?;
        rig.node().freeze(&ue)?;
        rig.expect_by_tunnel([one.marker(RadioDown), two.marker(RadioDown)])?;
        rig.send([in_set(PDU_SET, 6)(one.plain(CoreDown, 1))])?;
        rig.send([in_set(OLD_PDU_SET, 10)(one.numbered(Return, 0)), one.marker(Return)])?;
        rig.expect([in_set(PDU_SET, 10)(far_one.numbered(ForwardDown, 0))])?;
        rig.expect([in_set(PDU_SET, 6)(far_one.plain(ForwardDown, 1))])?;
        rig.send([in_set(PDU_SET, 6)(two.numbered(Return, 0)), two.marker(Return)])?;
        rig.expect([in_set(PDU_SET, 6)(far_two.plain(SessionDown, 0))])?;
        rig.expect_settled(&[])?;

        rig.node().kill()?;
        for (kind, length) in [(PDU_SET, 6), (OLD_PDU_SET, 10), (PDU_SET, 22)] {
            let marked = in_set(kind, length);
            rig.send([marked(one.plain(CoreDown, 2)), marked(two.plain(CoreDown, 2))])?;
            rig.expect([in_set(PDU_SET, length)(far_one.plain(ForwardDown, 2))])?;
            rig.expect([marked(far_two.plain(SessionDown, 2))])?;
        }
    }
    Ok(())
}

/// TS 29.281 5.2.1: bits 8 and 7 of the type are 0 and 1.
#[test]
fn a_relay_removes_the_unknown_headers_from_0x41_to_0x7f() -> Result<()> {
    for ipv6 in [false, true] {
        let rig = Rig::with(&on_family(ipv6, plan()))?;
        let tunnel = json!({ "local_teid": 1, "peer": rig.peer.address(), "peer_teid": 2 });
        rig.node().call("POST", "/v1/relays", &json!({ "relay": "via", "tunnels": [tunnel] }))?;
        let messages = |teid, unknown: bool| {
            let add = |message: Gtpu, kind| match unknown {
                true => message.with_extension(kind, &[7; 6]),
                false => message,
            };
            let data = |number| Gtpu::data(teid, UserPacket::new(1, number));
            [
                add(data(0), 0x41),
                data(1).with_extension(0x3f, &[1]),
                Gtpu { sequence: Some(9), ..add(data(2), 0x7f) },
                add(add(data(3), 0x50).with_dl_qfi(9), 0x60).with_extension(0x9f, &[2; 6]),
                add(add(data(4).with_sn(5, 18), 0x41), 0x42),
                add(Gtpu::end_marker(teid), 0x41),
            ]
        };
        rig.core.send_all(rig.node(), messages(1, true))?;
        assert_eq!(rig.peer.receive_many(6)?, messages(2, false));
        rig.expect_settled(&[])?;
    }
    Ok(())
}

#[test]
fn a_session_tunnel_does_not_pass_those_headers_on_either() -> Result<()> {
    let (rig, ue): (_, Ue) = (Rig::new()?, any_ue());
    rig.source_with(&ue, &[session_tunnel(&ue.bearers[0].qfis)])?;
    rig.freeze_and_hand_back(&ue, &[])?;
    rig.send([Flow::of(&ue).plain(CoreDown, 0).with_extension(0x41, &[])])?;
    rig.expect([Flow::of(&ue.next()).plain(SessionDown, 0)])?;
    rig.expect_settled(&[])
}
