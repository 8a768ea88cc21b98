//! The messages that belong to no tunnel (TS 29.281 7.2, 7.3), and a RAN stack on the same host.

use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, RadioDown};
use baton_lab::Ue;
use baton_lab::wire::{GTPU_PORT, Gtpu};
use serde_json::json;

use crate::support::outer::{Socket, configured, on_family};
use crate::support::{Rig, any_ue, plan};

/// A TEID of no tunnel, which the core sends to.
const UNKNOWN: u32 = 0x0bad_0000;

fn echo_request(sequence: u16) -> Gtpu {
    Gtpu { sequence: Some(sequence), ..Gtpu::new(1, 0, []) }
}

/// The Error Indication in which the host at `address` says that it does not know a TEID.
fn error_indication(address: IpAddr, teid: u32) -> Gtpu {
    let address = match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    };
    let elements = [&[16][..], &teid.to_be_bytes(), &[133, 0, address.len() as u8], &address];
    Gtpu { sequence: Some(0), ..Gtpu::new(26, 0, elements.concat()) }
}

/// What the node answers to a G-PDU for an unknown TEID from this port.
fn refusal(rig: &Rig, teid: u32, port: u16) -> Gtpu {
    let node = rig.node().host.address(rig.core.network);
    error_indication(node, teid).with_extension(0x40, &port.to_be_bytes())
}

#[test]
fn an_echo_goes_back_to_its_port_with_its_number_even_with_the_controller_down() -> Result<()> {
    for ipv6 in [false, true] {
        let rig = Rig::with(&on_family(ipv6, configured("source_port = 'per-tunnel'")))?;
        let socket = Socket::bind(&rig.core.host, (rig.core.address(), 40_000))?;
        let node = SocketAddr::new(rig.node().host.address(rig.core.network), GTPU_PORT);
        // It now takes only what comes from the address and port that were asked.
        socket.0.connect(node)?;
        let exchange = |request: Gtpu| {
            socket.send(node.ip(), &request)?;
            assert_eq!(socket.receive()?, Gtpu { kind: 2, payload: vec![14, 0], ..request });
            anyhow::Ok(())
        };
        exchange(echo_request(0))?;
        exchange(Gtpu { payload: vec![255, 0, 3, 0, 0, 7], ..echo_request(0x1234) })?;
        rig.node().kill()?;
        exchange(echo_request(65_535))?;
    }
    Ok(())
}

#[test]
fn only_data_for_a_teid_that_was_not_just_released_draws_an_error_indication() -> Result<()> {
    for ipv6 in [false, true] {
        let rig = Rig::with(&on_family(ipv6, plan()))?;
        let flow = rig.serve(&any_ue())?;
        rig.node().release(&any_ue())?;
        let complaint = error_indication(rig.core.address(), UNKNOWN);
        rig.send([
            flow.plain(CoreDown, 0),
            Gtpu::data(0, [1]),
            Gtpu::end_marker(UNKNOWN),
            complaint,
        ])?;
        rig.expect_settled(&[("unknown_teid", 3)])?;

        // It goes to the GTP-U port, and names the port that the data came from.
        let socket = Socket::bind(&rig.core.host, (rig.core.address(), 40_000))?;
        socket.send(rig.node().host.address(rig.core.network), &Gtpu::data(UNKNOWN, [1]))?;
        rig.expect([refusal(&rig, UNKNOWN, 40_000)])?;
    }
    Ok(())
}

#[test]
fn a_flood_draws_few_error_indications_and_hides_none_about_a_handover() -> Result<()> {
    let rig = Rig::new()?;
    let [ue, other] = [1, 2].map(|number| Ue { number, ..any_ue() });
    let (_, at_target) = rig.source(&ue)?;
    rig.source(&other)?;
    let (peer, teid) = (rig.peer.address(), at_target.teid(ForwardDown));
    let mut events = rig.node().events()?;

    let start = Instant::now();
    rig.send(vec![Gtpu::data(UNKNOWN, [1]); 3000])?;
    rig.peer.send(rig.node(), &error_indication(peer, teid))?;
    let seconds = start.elapsed().as_secs() as usize + 2;
    let event = events.find(|event| event["event"] == "error_indication")?;
    assert_eq!([&event["ue"], &event["teid"]], [&json!(ue.name()), &json!(teid)]);
    let errors = |ue| anyhow::Ok(rig.node().show(ue)?["handovers"][0]["errors"].clone());
    assert_eq!(errors(&ue)?, json!([{ "peer": peer, "teid": teid }]));
    assert!(errors(&other)?.as_array().is_none_or(Vec::is_empty));

    let answers = rig.node().counter("sent/error_indication")? as usize;
    let most = 100 * seconds * baton_lab::net::cpus()?.len();
    assert!((100..=most.min(1500)).contains(&answers), "{answers} answers");
    rig.expect(vec![refusal(&rig, UNKNOWN, GTPU_PORT); answers])?;
    rig.expect_settled(&[("unknown_teid", 3000)])
}

#[test]
fn a_header_that_must_be_understood_draws_the_list_of_those_that_are() -> Result<()> {
    let rig = Rig::new()?;
    let list = [141, 8, 0x03, 0x04, 0x40, 0x82, 0x84, 0x85, 0x86, 0xc0];
    let list = Gtpu { sequence: Some(0), ..Gtpu::new(31, 0, list) };
    let waiting = Ue { number: 2, ..any_ue() }.next();
    for flow in [rig.serve(&any_ue())?, rig.target(&waiting)?] {
        for kind in [0x83, 0xc1] {
            rig.send([flow.plain(CoreDown, 0).with_extension(kind, &[])])?;
            rig.expect([list.clone()])?;
        }
    }
    rig.send([list, Gtpu { sequence: Some(0), ..Gtpu::new(2, 0, [14, 0]) }])?;
    rig.expect_counter("consumed/path_message", 2)?;
    rig.expect_settled(&[("unsupported_extension", 4)])
}

#[test]
fn a_ran_stack_on_the_host_gets_all_that_is_for_no_tunnel() -> Result<()> {
    let rig = Rig::with(&configured("unknown_teids = 'pass'"))?;
    let node = rig.node().host.address(rig.core.network);
    let stack = Socket::bind(&rig.node().host, (node, GTPU_PORT))?;
    let flow = rig.serve(&any_ue())?;
    let mut events = rig.node().events()?;
    rig.send([flow.plain(CoreDown, 0)])?;
    rig.expect([flow.numbered(RadioDown, 0)])?;

    let complaint = error_indication(rig.core.address(), flow.teid(CoreUp));
    let messages =
        [Gtpu::data(UNKNOWN, [1]), Gtpu::end_marker(UNKNOWN), echo_request(1), complaint];
    for payload in messages.iter().map(Gtpu::to_bytes).chain([b"this is not GTP".into()]) {
        rig.core.send_bytes(node, &payload)?;
        assert_eq!(stack.receive_bytes()?, payload);
    }
    assert_eq!(events.find(|event| event["event"] == "error_indication")?["ue"], any_ue().name());
    assert_eq!(rig.node().counter("consumed/passed_to_host")?, 5);
    rig.expect_settled(&[])
}
