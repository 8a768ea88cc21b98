//! Whole handovers in virtual time, between two controllers that run the real packet path on plain
//! memory. Mappings, delays, late and full devices, slow UEs, lost and doubled End Markers and
//! crashes all follow from a seed.
//!
//! `BATON_SIMULATE=100000` runs more seeds, and `BATON_SIMULATE=4711..4712` just one, with
//! every packet and event.

mod device;
mod e1;
mod ends;
mod network;
mod node;
mod scenario;
mod short_cut;
mod world;

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::LazyLock;

use baton_handover::config::Config;
use baton_handover::{Answer, Input, MILLISECOND, admission};
use baton_signalling::{decode, encode};

use self::ends::user_packet;
use self::network::FarEnds;
use self::scenario::{CORE, Scenario, Side};
use self::world::World;
use crate::controller::Controller;
use crate::frontend::documents::{apply, find, submit};
use crate::frontend::signalling::Signalling;
use crate::model::{Envelope, Error, Passage, Pdu, RlcMode, Role, SignalOutcome, convert};

const UE: &str = "ue";

static SEEDS: LazyLock<Range<u64>> = LazyLock::new(|| {
    let wanted = std::env::var("BATON_SIMULATE").unwrap_or("1000".into());
    let (first, end) = wanted.split_once("..").unwrap_or(("0", &wanted));
    first.parse().unwrap()..end.parse().unwrap()
});

/// Tells what happens, if only one seed is run.
fn narrate(line: std::fmt::Arguments<'_>) {
    if SEEDS.end - SEEDS.start == 1 {
        println!("{line}");
    }
}

/// Runs each seed. In a long run, each of the `expected` things has to happen in several.
fn run_seeds(
    simulate: fn(u64) -> Vec<String>,
    seeds: impl Iterator<Item = u64>,
    expected: &[&str],
) {
    let mut seen = BTreeMap::new();
    for seed in seeds {
        let happened = catch_unwind(AssertUnwindSafe(|| simulate(seed)))
            .unwrap_or_else(|_| panic!("seed {seed} failed"));
        happened.into_iter().for_each(|what| *seen.entry(what).or_insert(0) += 1);
    }
    println!("handovers in which each thing happened: {seen:#?}");
    for what in expected.iter().filter(|_| SEEDS.clone().count() >= 1000) {
        assert!(seen.get(*what) > Some(&10), "too few handovers had this: {what}");
    }
}

#[test]
fn seeded_handovers_hold_the_guarantees() {
    let expected = [
        "crash",
        "timer end_marker",
        "timer release",
        "session uplink",
        "early",
        "slow UE",
        "earlier stay",
        "duplicate",
        "sdap_end_marker",
    ];
    run_seeds(simulate, SEEDS.clone(), &expected);
}

/// These take longer, so only every fourth seed has one.
#[test]
fn seeded_handovers_over_e1_lose_nothing() {
    let expected = ["crash", "neighbours", "late pairing", "cancel", "ping-pong", "ciphered"];
    run_seeds(e1::simulate, SEEDS.clone().step_by(4), &expected);
}

/// Runs one handover, judges it, and tells what happened in it.
fn simulate(seed: u64) -> Vec<String> {
    let mut world = World::new(Scenario::new(seed));
    prepare(&mut world);
    world.talk(3);
    if world.scenario.early {
        let status = world.call(Side::Source, |own| submit(own, UE, &Input::ForwardEarly)).map(pdu);
        world.early = status.is_ok();
        status.iter().for_each(|status| deliver(&mut world, status));
    }
    world.talk(2);
    world.ue.fade();
    world.talk(1);
    if let Some(document) = world.scenario.remap() {
        world.call(Side::Source, |own| apply(own, &document, None)).unwrap();
        let mut markers = world.ue.remap(&document);
        markers.retain(|_| world.network.rng.bool());
        world.send_all(markers);
    }
    world.talk(3);
    admit(&mut world);

    world.ue.leave();
    let status = world
        .call(Side::Source, |own| find(own, UE).and_then(|id| own.freeze(id)))
        .map(pdu)
        .unwrap();
    // The status, the UE and the path switch reach the target in any order.
    let mut steps = [0, 1, 2];
    world.network.rng.shuffle(&mut steps);
    if world.scenario.slow_ue {
        steps.sort_by_key(|step| *step == 1);
    }
    for step in steps {
        let pause = world.network.rng.u64(0..4);
        world.talk(pause);
        match step {
            0 => deliver(&mut world, &status),
            1 => {
                let delay =
                    if world.scenario.slow_ue { world.network.rng.u64(200..1900) } else { 0 };
                world.run_for(delay * MILLISECOND);
                let again =
                    world.ue.arrive(&world.scenario.target, &status, &mut world.network.rng);
                world.send_all(again);
                world.call(Side::Target, |own| submit(own, UE, &Input::Arrival)).unwrap();
            }
            _ => world.switch_path(),
        }
    }
    world.talk(3);
    release(&mut world, Side::Source);
    world.run_for(3000 * MILLISECOND);
    world.talk(2);
    world.run_for(3000 * MILLISECOND);
    world.judge(&status);
    release(&mut world, Side::Target);
    world.run_for(100 * MILLISECOND);
    world.audit()
}

fn pdu(answer: Answer) -> Pdu {
    let Answer::Pdu(pdu) = answer else { panic!("{answer:?} is no PDU") };
    pdu
}

/// Asked again after a crash, the controller may no longer know the UE.
fn release(world: &mut World, side: Side) {
    let result = world.call(side, |own| submit(own, UE, &Input::Release { at_once: false }));
    assert!(matches!(result, Ok(_) | Err(Error::NotFound(_))), "{result:?}");
}

fn prepare(world: &mut World) {
    let document = world.scenario.source.clone();
    world.call(Side::Source, |own| apply(own, &document, None)).unwrap();
    if world.scenario.earlier_stay {
        leave_a_gap(world);
    }
    if world.scenario.early {
        admit(world);
    }
}

/// Has the target hold an SDU of each AM bearer that the status will show to be old.
fn leave_a_gap(world: &mut World) {
    let mut document = Config { prepared: None, ..world.scenario.target.clone() };
    let mut old = Vec::new();
    let bearers = document.sessions.iter_mut().flat_map(|session| &mut session.bearers);
    for bearer in bearers.filter(|bearer| bearer.mode == RlcMode::Am) {
        let first = world.scenario.source.bearer(bearer.id).unwrap().1.ul_count;
        bearer.ul_count = first.wrapping_sub(9);
        let sdu = [0x81].into_iter().filter(|_| bearer.sdap_ul).chain(user_packet((0, None), 0));
        old.push((Side::Target, ends::pdu(bearer, &(first.wrapping_sub(5), sdu.collect()))));
    }
    world.call(Side::Target, |own| apply(own, &document, None)).unwrap();
    world.send_all(old);
}

/// Lets the target decide on the source's proposal, less the flows that are not to be forwarded.
fn admit(world: &mut World) {
    if world.admission.is_some() {
        return;
    }
    let mut proposal = admission::propose(&world.scenario.source);
    for session in &mut proposal.sessions {
        session.dl_qfis.retain(|qfi| !world.scenario.unproposed.contains(qfi));
    }
    let (wanted, lossless) = (world.scenario.target.clone(), world.scenario.lossless);
    let address = Some(Side::Target.address());
    let admit = |own: &mut Controller| {
        crate::frontend::admission::admit(own, &wanted, &proposal, lossless, address)
    };
    let admission = world.call(Side::Target, admit).unwrap();
    let tunnels = convert::tunnels(&admission.tunnels, Role::Source).unwrap();
    let accept = Input::Accept { tunnels, not_admitted: Vec::new() };
    world.call(Side::Source, |own| submit(own, UE, &accept)).unwrap();
    world.admission = Some(admission);
}

/// Gives the target a status, as a core would relay it, once or twice.
fn deliver(world: &mut World, status: &Pdu) {
    let Some(hex) = &status.hex else { return };
    let message = decode(status.protocol, &hex::decode(hex).unwrap()).unwrap().unwrap();
    let pdu = encode(&message.clone().relayed(message.ue_ids)).unwrap();
    let envelope = Envelope { peer: Some(CORE), direction: Some(Passage::Received) };
    let signal = |own: &mut Controller| {
        Signalling::default().signal(own, (status.protocol, &pdu), envelope, &[])
    };
    assert_eq!(world.call(Side::Target, signal).unwrap().ue.as_deref(), Some(UE));
    if world.network.rng.bool() {
        world.talk(1);
        assert_eq!(world.call(Side::Target, signal).unwrap().result, SignalOutcome::Ignored);
    }
}
