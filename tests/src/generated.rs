//! A million seeded frames, most of them nearly right, run through the attached program.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use anyhow::{Context, Result};
use baton_lab::Leg::{CoreDown, ForwardDown, ForwardUp, RadioUp, Return, SessionDown};
use baton_lab::wire::{GTPU_PORT, Gtpu, f1u};
use baton_lab::{Forwarding, Plan, Ue, wait_for};
use baton_signalling::Protocol;
use serde_json::{Value, json};

use crate::support::outer::{Frame, on_family};
use crate::support::{Flow, Rig, any_ue, plan};

const FRAMES: u64 = 1_000_000;
/// A fragment that is never completed stops its lane for a while, so they come only at the end.
const FIRST_FRAGMENT: u64 = FRAMES / 5 * 4;

const XDP_DROP: u32 = 1;
const XDP_PASS: u32 = 2;
const XDP_TX: u32 = 3;
const XDP_REDIRECT: u32 = 4;

/// The program on a node's interface.
struct Program(OwnedFd);

impl Program {
    fn of(rig: &Rig) -> Result<Self> {
        const GET_FD_BY_ID: i32 = 13;
        let link = rig.node().host.namespace.ip("link show eth0")?;
        let id = link.split_whitespace().skip_while(|word| *word != "prog/xdp").nth(2);
        let descriptor = bpf(GET_FD_BY_ID, &mut [id.context("no program")?.parse::<u32>()?])?;
        // SAFETY: the call has made the descriptor, and nothing else owns it.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(descriptor) }))
    }

    /// Runs it on a frame, as if that had come in on the loopback device. The frame is not sent.
    fn run<'a>(&self, frame: &[u8], room: &'a mut [u8]) -> Result<(u32, &'a [u8])> {
        const TEST_RUN: i32 = 10;
        /// The start of `bpf_attr` for this command.
        #[repr(C)]
        struct Run {
            program: i32,
            verdict: u32,
            lengths: [u32; 2],
            frames: [u64; 2],
            repeat_and_duration: [u32; 2],
        }
        let mut run = Run {
            program: self.0.as_raw_fd(),
            verdict: 0,
            lengths: [frame.len() as u32, room.len() as u32],
            frames: [frame.as_ptr() as u64, room.as_mut_ptr() as u64],
            repeat_and_duration: [1, 0],
        };
        bpf(TEST_RUN, &mut run)?;
        Ok((run.verdict, &room[..run.lengths[1] as usize]))
    }
}

fn bpf<T>(command: i32, attributes: &mut T) -> std::io::Result<i32> {
    // SAFETY: the attributes are passed with their size, and the buffers that they name with theirs.
    let result =
        unsafe { libc::syscall(libc::SYS_bpf, command, &raw mut *attributes, size_of::<T>()) };
    if result < 0 { Err(std::io::Error::last_os_error()) } else { Ok(result as i32) }
}

/// A seeded source of numbers (xorshift).
struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 16) as usize % bound
    }

    /// Changes a few octets of a frame's headers, and sometimes its length.
    fn damage(&mut self, frame: &mut Vec<u8>) {
        for _ in 0..self.below(4) {
            let at = 12 + self.below(frame.len().min(130) - 12);
            frame[at] = match self.below(3) {
                0 => self.below(256) as u8,
                1 => self.below(5) as u8,
                _ => frame[at] ^ (1 << self.below(8)),
            };
        }
        if self.below(16) == 0 {
            frame.resize(14 + self.below(frame.len() + 20), 0xee);
        }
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
    let (before, program) = (node.status()?["counters"].clone(), Program::of(&rig)?);
    let verdicts = node.host.namespace.enter(|| {
        let (mut dice, mut verdicts, mut room) = (Dice(29_281), [0; 5], [0; 4096]);
        for index in 0..FRAMES {
            let (kind, late) = (dice.below(20), index >= FIRST_FRAGMENT);
            let original = match kind {
                0 => &foreign[dice.below(foreign.len())],
                1..8 if late => &fragments[index as usize / 4 % fragments.len()],
                _ => &ours[dice.below(ours.len())],
            };
            let mut frame = original.0.clone();
            if kind != 0 {
                dice.damage(&mut frame);
            }
            if let Some(flags) = frame.get_mut(original.network() + 6).filter(|_| !late) {
                *flags = original.0[original.network() + 6];
            }
            let (verdict, out) = program.run(&frame, &mut room)?;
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
