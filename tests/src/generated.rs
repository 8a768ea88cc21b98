//! A million seeded frames, most of them nearly right, run through the attached program.

use std::net::{IpAddr, SocketAddr};

use anyhow::{Context, Result};
use aya::programs::{TestRun, TestRunOptions, Xdp, loaded_programs};
use aya_obj::programs::XdpAttachType;
use baton_lab::Leg::{CoreDown, ForwardDown, ForwardUp, RadioUp, Return, SessionDown};
use baton_lab::wire::{GTPU_PORT, Gtpu, f1u};
use baton_lab::{Forwarding, Plan, Ue, wait_for};
use baton_signalling::Protocol;
use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::bpf::program_id;
use crate::support::outer::{Frame, on_family};
use crate::support::{Flow, Rig, any_ue, plan};

const FRAMES: u64 = 1_000_000;
/// A fragment that is never completed stops its lane for a while, so they come only at the end.
const FIRST_FRAGMENT: u64 = FRAMES / 5 * 4;

const XDP_DROP: u32 = 1;
const XDP_PASS: u32 = 2;
const XDP_TX: u32 = 3;
const XDP_REDIRECT: u32 = 4;

/// The program on the node's interface.
fn program(rig: &Rig) -> Result<Xdp> {
    let id = program_id(rig.node())?;
    let info =
        loaded_programs().flatten().find(|info| Some(info.id()) == id).context("no program")?;
    Ok(Xdp::from_program_info(info, "baton".into(), XdpAttachType::Interface)?)
}

/// Runs it on a frame, as if that had come in on the loopback device. The frame is not sent.
fn run<'a>(program: &Xdp, frame: &[u8], room: &'a mut [u8]) -> Result<(u32, &'a [u8])> {
    let options =
        TestRunOptions { data_in: Some(frame), data_out: Some(room), ..Default::default() };
    let result = program.test_run(options)?;
    Ok((result.return_value, &room[..result.data_size_out as usize]))
}

/// Changes a few octets of a frame's headers, and sometimes its length.
fn damage(frame: &mut Vec<u8>, dice: &mut Rng) {
    for _ in 0..dice.u8(..4) {
        let at = dice.usize(12..frame.len().min(130));
        frame[at] = match dice.u8(..3) {
            0 => dice.u8(..),
            1 => dice.u8(..5),
            _ => frame[at] ^ (1 << dice.u8(..8)),
        };
    }
    if dice.u8(..16) == 0 {
        frame.resize(dice.usize(14..frame.len() + 34), 0xee);
    }
}

/// Sets up lanes of every kind, and returns right messages for them.
fn messages(rig: &Rig) -> Result<Vec<Gtpu>> {
    let mut messages = Vec::new();
    let mut ues = (1..).map(|number| Ue { number, ..any_ue() });
    let mut add = |ue: &Ue| {
        let flow = Flow::of(ue);
        for count in 0..3 {
            messages.extend([CoreDown, SessionDown, ForwardDown].map(|leg| flow.plain(leg, count)));
            messages.extend(
                [RadioUp, Return, ForwardDown, ForwardUp].map(|leg| flow.numbered(leg, count)),
            );
        }
        let status = f1u::delivery_status(flow.teid(RadioUp), Some(2));
        let with = |payload: Vec<u8>| Gtpu { payload, ..status.clone() };
        messages.extend([with(f1u::data_pdu(0, 18, &[0x81; 30])), with(vec![0; 6]), with(vec![])]);
        messages.extend([flow.sized(flow.plain(CoreDown, 0), 1501), flow.marker(RadioUp)]);
    };
    for (protocol, f1u) in
        [(Protocol::X2ap, false), (Protocol::Xnap, false), (Protocol::Xnap, true)]
    {
        let [serving, early, frozen, prepared, receiving] = [(); 5].map(|()| {
            Ue { number: ues.next().unwrap().number, f1u, ..Ue::new(protocol, 18) }.next()
        });
        rig.serve(&serving)?;
        rig.source(&early)?;
        rig.node().early(&early)?;
        rig.source(&frozen)?;
        rig.node().freeze(&frozen)?;
        rig.send([Flow::of(&frozen).marker(Return)])?;
        let session = [Forwarding { qfis: vec![1], ..Forwarding::new(SessionDown, 1) }];
        let tunnels = if protocol.is_lte() { prepared.bearer_tunnels() } else { session.into() };
        rig.node().apply(&prepared.as_target(rig, &tunnels))?;
        rig.target(&receiving)?;
        rig.status(&receiving, 0, 0, &[])?;
        [serving, early, frozen, prepared, receiving].iter().for_each(&mut add);
    }
    let tunnel = json!({ "local_teid": 7, "peer": "192.0.2.1", "peer_teid": 8 });
    rig.node().call("POST", "/v1/relays", &json!({ "relay": "r", "tunnels": [tunnel] }))?;
    let complaint = Gtpu::new(26, 0, [16, 0, 0, 0, 8, 133, 0, 4, 192, 0, 2, 1]);
    let relayed = Gtpu::data(7, [0x45; 40]).with_sn(1, 12).with_dl_qfi(1);
    messages.extend([relayed, Gtpu::end_marker(7), Gtpu::new(1, 0, []), complaint]);
    Ok(messages)
}

/// Each message over both families, plain and under more headers.
fn frames(rig: &Rig, messages: &[Gtpu], port: u16) -> Vec<Frame> {
    let ipv4 = [1, 11].map(|host| IpAddr::from([192, 0, 2, host]));
    let ipv6 = [rig.core.address(), rig.node().host.address(rig.core.network)];
    let shapes = |message: &Gtpu| {
        [ipv4, ipv6].map(|[from, to]| {
            let (from, to) = (SocketAddr::new(from, GTPU_PORT), SocketAddr::new(to, port));
            let plain = Frame::between(rig, from, to, &message.to_bytes());
            [plain.clone().with_udp_checksum(0).with_header(60, 8).with_tag(0x8100, 5), plain]
        })
    };
    messages.iter().flat_map(shapes).flatten().collect()
}

/// The three lengths of a frame that the program has written agree.
fn is_consistent(frame: Frame) -> bool {
    let (udp, length) = (frame.transport(), frame.0.len());
    usize::from(frame.word(udp + 4)) == length - udp
        && usize::from(frame.word(udp + 10)) == length - udp - 16
        && frame.clone().mended() == frame
}

#[test]
fn the_program_never_aborts_and_every_packet_is_accounted_for() -> Result<()> {
    let config = format!("{}hold_packets = 32\nretained_packets = 32", plan().config);
    let rig = Rig::warm(&on_family(true, Plan { config, ..plan() }))?;
    let node = rig.node();
    node.host.namespace.ip("address add 192.0.2.11/24 dev eth0")?;
    rig.core.host.namespace.ip("address add 192.0.2.1/24 dev eth0")?;
    let messages = messages(&rig)?;
    let (ours, foreign) = (frames(&rig, &messages, GTPU_PORT), frames(&rig, &messages, 2153));
    let cut = |(frame, id): (&Frame, u16)| frame.clone().with_udp_checksum(0).fragments(64, id);
    let fragments: Vec<_> = ours.iter().skip(1).step_by(2).zip(0..).flat_map(cut).collect();

    let total = |counters: &Value, group: &str| -> u64 {
        let counts = counters[group].as_object().unwrap().values();
        counts.map(|count| count.get("packets").unwrap_or(count).as_u64().unwrap()).sum()
    };
    let (before, program) = (node.status()?["counters"].clone(), program(&rig)?);
    let verdicts = node.host.namespace.enter(|| {
        let (mut dice, mut verdicts, mut room) = (Rng::with_seed(29_281), [0; 5], [0; 4096]);
        for index in 0..FRAMES {
            let (kind, late) = (dice.u8(..20), index >= FIRST_FRAGMENT);
            let original = match kind {
                0 => &foreign[dice.usize(..foreign.len())],
                1..8 if late => &fragments[index as usize / 4 % fragments.len()],
                _ => &ours[dice.usize(..ours.len())],
            };
            let mut frame = original.0.clone();
            if kind != 0 {
                damage(&mut frame, &mut dice);
            }
            if let Some(flags) = frame.get_mut(original.network() + 6).filter(|_| !late) {
                *flags = original.0[original.network() + 6];
            }
            let (verdict, out) = run(&program, &frame, &mut room)?;
            let is_right = match verdict {
                XDP_PASS => out == frame,
                XDP_DROP => kind != 0,
                XDP_TX | XDP_REDIRECT => kind != 0 && is_consistent(Frame(out.to_vec())),
                _ => false,
            };
            assert!(is_right, "verdict {verdict} on {}: {}", hex::encode(frame), hex::encode(out));
            verdicts[verdict as usize] += 1;
        }
        Ok(verdicts)
    })?;

    for ue in node.call("GET", "/v1/ues", &Value::Null)?.as_array().unwrap() {
        node.cli(&["ue", "release", "--now", ue["ue"].as_str().unwrap()])?.success()?;
    }
    wait_for("an empty pool", || Ok(node.status()?["pool"]["used"] == 0))?;
    let after = &node.status()?["counters"];
    let [_, dropped, _, reflected, redirected] = verdicts;
    let grown = |group| total(after, group) - total(&before, group);
    let received = after["received"].as_u64().unwrap() - before["received"].as_u64().unwrap();
    assert_eq!(received, dropped + reflected + redirected);
    assert_eq!(
        received,
        ["kernel", "released", "consumed", "drops"].map(grown).iter().sum::<u64>()
    );
    assert_eq!([grown("kernel"), node.counter("consumed/echo_request")?], [redirected, reflected]);
    for way in ["downlink", "forward", "relay"] {
        assert!(after["kernel"][way]["packets"].as_u64() > Some(100), "too few went by {way}");
    }
    Ok(())
}

#[test]
fn the_manual_explains_every_way_that_a_packet_can_end() -> Result<()> {
    let counters = &Rig::new()?.node().status()?["counters"];
    for name in
        ["drops", "consumed"].iter().flat_map(|group| counters[group].as_object().unwrap().keys())
    {
        assert!(
            include_str!("../../docs/networks.md").contains(&format!("\n| `{name}` |")),
            "{name}"
        );
    }
    Ok(())
}
