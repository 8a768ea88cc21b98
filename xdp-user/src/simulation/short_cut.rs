//! Tests that the short cut does just what the full path would, for any rule and frame.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};

use baton_ebpf::count::SnBits;
use baton_ebpf::maps::Maps;
use baton_ebpf::maps::counters::Way;
use baton_ebpf::maps::lane::Key;
use baton_ebpf::maps::path::{Reach, Route, Spread};
use baton_ebpf::maps::rule::{Action, Form, Options, Rule};
use baton_ebpf::maps::settings::address_indexes;
use baton_ebpf::pipeline::cpu_state::CpuState;
use baton_ebpf::pipeline::{self, Verdict, express};
use baton_ebpf::wire::gtpu;
use baton_lab::wire::{self, Gtpu};
use fastrand::Rng;

use super::node::{Clock, Node};
use crate::datapath::{Kernel, Loose};

const TEID: u32 = 0x101;
const QFI: u8 = 5;
const COUNT: u32 = 70_000;

/// A lane's rule and route, and a frame for it.
#[derive(Debug)]
struct Case {
    rule: Rule,
    route: Route,
    local: IpAddr,
    frame: Vec<u8>,
}

/// Mostly the first, and otherwise any.
fn mostly<T: Copy>(rng: &mut Rng, all: &[T]) -> T {
    all[if rng.u8(..8) == 0 { rng.usize(..all.len()) } else { 0 }]
}

fn rule(rng: &mut Rng) -> Rule {
    use Action::*;
    let mut action = || rng.choice([Number, KeepSn, Pass, Order, Wait, Drop]).unwrap();
    let (with_sn, without_sn) = (action(), action());
    let forms = [Form::Sdu, Form::Sdu, Form::Downlink, Form::Uplink, Form::F1u, Form::Verbatim];
    let common = Options::SDAP_IN | Options::SDAP_OUT | Options::CHECK_FLOW | Options::RETAIN;
    let options = Options::all()
        .iter()
        .filter(|own| rng.u8(..20) < if common.contains(*own) { 7 } else { 1 });
    Rule {
        options: options.collect(),
        with_sn,
        without_sn,
        form: rng.choice(forms).unwrap(),
        way: rng.choice([Way::Downlink, Way::Uplink, Way::Forward, Way::Relay]).unwrap(),
        sn_bits: SnBits(rng.choice([12, 18]).unwrap()),
        flows: mostly(rng, &[1 << QFI, 0]),
        qfi: QFI,
        teid: rng.u32(..),
        ..Rule::default()
    }
}

impl Case {
    fn new(rng: &mut Rng) -> Self {
        let (rule, ipv6) = (rule(rng), rng.u8(..4) == 0);
        let [peer, local]: [IpAddr; 2] = match ipv6 {
            true => ["2001:db8::1", "2001:db8::2"],
            false => ["192.0.2.1", "192.0.2.2"],
        }
        .map(|address| address.parse().unwrap());
        let mut route = Route {
            link: std::array::from_fn(|_| rng.u8(..)),
            link_length: mostly(rng, &[14, 18]),
            ifindex: 7,
            mtu: mostly(rng, &[1500, 130]),
            port: gtpu::PORT,
            spread: rng.choice([Spread::None, Spread::ByTeid]).unwrap(),
            ..Route::default()
        };
        route.set_addresses(local.into(), peer.into(), ipv6);

        let length = if rng.bool() { rng.usize(..40) } else { rng.usize(40..120) };
        let payload = std::iter::repeat_with(|| rng.u8(..)).take(length);
        let message = Gtpu::data(TEID, Vec::from_iter(payload));
        let message = match rng.u8(..4) {
            0 => message,
            1 => message.with_dl_qfi(QFI),
            2 => message.with_sn(mostly(rng, &[COUNT, COUNT - 1, COUNT + 1]), 12),
            _ => message.with_sn(mostly(rng, &[COUNT, COUNT - 1, COUNT + 1]), 18),
        };
        let [from, to] = [peer, local].map(|address| SocketAddr::new(address, gtpu::PORT));
        let mut frame =
            wire::ethernet([2; 6], [4; 6], &[], &wire::udp(from, to, &message.to_bytes()));
        let headers = 12..frame.len() - length;
        match rng.u8(..8) {
            0 | 1 => frame[rng.usize(headers)] ^= 1 << rng.u8(..8),
            2 => frame.resize(rng.usize(frame.len() - 4..frame.len() + 4), 0),
            _ => {}
        }
        Self { rule, route, local, frame }
    }

    /// What a way of processing makes of the frame on a new host, and all that it leaves behind.
    fn run(
        &self,
        process: impl FnOnce(&Kernel, &mut Loose, &mut CpuState) -> Verdict,
    ) -> (Verdict, String) {
        let node = Node::new(self.local, Clock::default(), Rng::new());
        let (maps, address) = (node.maps(), self.local.into());
        maps.address(address_indexes(address).next().unwrap()).unwrap().set(address);
        let (path, bearer) = (maps.path(0).unwrap(), maps.bearer(0).unwrap());
        path.route.set(self.route);
        path.reach.set(Reach::Redirect);
        bearer.downlink.store(COUNT.into());
        bearer.uplink.store(COUNT.into());
        bearer.retain_limit.set(8);
        let lanes = [Key::tunnel(TEID), Key::flow(TEID, QFI)].map(|key| {
            let lane = maps.lane(key.index(0, maps.settings().unwrap().lanes.get())).unwrap();
            lane.key.store(key.0);
            lane.rule.set(self.rule);
            lane
        });

        let (mut frame, mut state) = (Loose(self.frame.clone()), CpuState::new(0));
        let verdict = process(maps, &mut frame, &mut state);
        let words = [&bearer.downlink, &bearer.uplink, &bearer.nru, &bearer.retained.length];
        let lanes = lanes.map(|lane| (lane.mark.get(), lane.seen.get()));
        (verdict, format!("{:02x?}", (frame.0, state.counters, words, lanes)))
    }
}

#[test]
fn the_short_cut_does_what_the_full_path_would_or_leaves_the_frame_alone() {
    let mut taken = BTreeSet::new();
    for seed in 0..4000 {
        let case = Case::new(&mut Rng::with_seed(seed));
        let short = case.run(|maps, frame, state| {
            let verdict = express::process::<false>(maps, frame, || Some(&mut *state))
                .or_else(|| express::process::<true>(maps, frame, || Some(&mut *state)));
            assert!(verdict.is_some() || frame.0 == case.frame, "seed {seed}");
            taken.extend(verdict.map(|_| (case.route.ipv6, case.rule.form as u8)));
            verdict.unwrap_or_else(|| pipeline::process(maps, frame, state))
        });
        let full = case.run(pipeline::process);
        assert_eq!(short, full, "seed {seed}: {case:02x?}");
    }
    assert_eq!(taken.len(), 8, "it takes four forms over each version of IP: {taken:?}");
}
