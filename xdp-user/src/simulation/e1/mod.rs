//! Handovers between two gNB-CU-UPs that only E1AP drives, with ciphering. Either the two pair as
//! neighbours, or their gNB-CU-CPs arrange the forwarding.

mod air;
mod neighbours;
mod world;

use baton_handover::{MILLISECOND, Role};
use baton_lab::cu_cp::BearerContext;
use baton_lab::{Bearer, Protection, Ue};
use baton_signalling::Protocol;
use fastrand::Rng;

use self::world::World;
use super::network::Network;
use super::scenario::{CORE, RADIO, Side};

/// Runs one or two handovers, judges them, and tells what happened in them.
pub(super) fn simulate(seed: u64) -> Vec<String> {
    let mut rng = Rng::with_seed(seed);
    let (ue, are_neighbours) = (random_ue(&mut rng), rng.u8(..3) != 0);
    let mut world = World::new(Network::new(rng.fork(), rng.bool()), &ue, are_neighbours);
    let mut happened = Vec::from_iter(are_neighbours.then_some("neighbours"));
    happened.extend((ue.protection != Protection::Null).then_some("ciphered"));

    let (mut at, mut serving) = (Side::Source, BearerContext::between(CORE, [RADIO; 2], &ue));
    world.set_up(at, &mut serving);
    world.attach(at, &serving);
    world.switch_path(at, &serving);
    for round in 0..rng.u8(1..=2) {
        happened.extend((round > 0).then_some("ping-pong"));
        world.talk(3);
        let mut next = BearerContext::between(CORE, [RADIO; 2], &serving.ue.next());
        next.asks_for_forwarding = !are_neighbours;
        if are_neighbours && rng.u8(..3) == 0 {
            happened.push("cancel");
            cancel(&mut world, at, (&mut serving, next.clone()), rng.bool());
        }
        let is_late = are_neighbours && rng.u8(..3) == 0;
        happened.extend(is_late.then_some("late pairing"));
        hand_over(&mut world, at, (&mut serving, &mut next), is_late);
        (at, serving) = (at.other(), next);
    }
    world.pass(3000 * MILLISECOND);
    world.talk(2);
    world.pass(3000 * MILLISECOND);
    world.judge();
    world.ask(at, &mut serving, BearerContext::release);
    world.pass(100 * MILLISECOND);
    world.network.audit().into_iter().chain(happened.into_iter().map(String::from)).collect()
}

/// Its first bearer is AM, so that it has a status.
fn random_ue(rng: &mut Rng) -> Ue {
    let bearer = |id| Bearer {
        session: id / 3 + 1,
        sdap: rng.bool(),
        um: id > 1 && rng.u8(..4) == 0,
        ..Bearer::drb(id, &[id], if rng.bool() { 12 } else { 18 })
    };
    let mut bearers = Vec::from_iter((1..=3).map(bearer));
    bearers.truncate(rng.usize(1..=3));
    let protection = [Protection::Null, Protection::Ciphered, Protection::Full][rng.usize(..3)];
    Ue { bearers, protection, ..Ue::new(Protocol::Xnap, 18) }
}

fn await_tunnels(world: &mut World, at: Side, source: &BearerContext) {
    world.talk_until(at, source, |ue| {
        ue.handover(Role::Source).is_some_and(|own| !own.tunnels.is_empty())
    });
}

/// The target's gNB-CU-CP gives up, perhaps after the freeze, and the source's says nothing.
fn cancel(
    world: &mut World,
    at: Side,
    (source, mut target): (&mut BearerContext, BearerContext),
    freezes: bool,
) {
    // It has keys and tunnels that no real stay gets.
    (target.ue.stay, target.cu_cp_ue_id) = (target.ue.stay + 8, target.cu_cp_ue_id + 8);
    world.set_up(at.other(), &mut target);
    await_tunnels(world, at, source);
    if freezes {
        world.ask(at, source, BearerContext::status_request);
    }
    world.talk(2);
    world.ask(at.other(), &mut target, BearerContext::release);
    world.talk_until(at, source, |ue| ue.outgoing().is_none());
    world.talk(2);
}

fn hand_over(
    world: &mut World,
    at: Side,
    (source, target): (&mut BearerContext, &mut BearerContext),
    is_late: bool,
) {
    let to = at.other();
    world.hold_notes(is_late);
    world.set_up(to, target);
    if target.asks_for_forwarding {
        world.ask(at, source, |own| own.forward_to(target));
    }
    world.air.fade();
    world.talk(2);
    if !is_late {
        await_tunnels(world, at, source);
    }
    world.air.leave();
    let statuses = world.ask(at, source, BearerContext::status_request).statuses;
    let inform = |world: &mut World, target: &mut BearerContext| {
        world.ask(to, target, |own| own.status_information(&statuses));
        world.talk(1);
    };
    // The UE may be at the target before its gNB-CU-CP has the status.
    let is_early = world.network.rng.u8(..4) != 0;
    world.talk(1);
    if is_early {
        inform(world, target);
    }
    world.hold_notes(false);
    await_tunnels(world, at, source);
    // One whose uplink is still at SN 0 cannot be told from a new UE before that.
    if world.air.is_at_zero() {
        world.talk_until(to, target, |ue| !ue.is_tentative());
    }
    world.attach(to, target);
    world.talk(1);
    world.talk_until(to, target, |ue| !ue.is_tentative());
    world.switch_path(to, target);
    world.talk(1);
    if !is_early {
        inform(world, target);
    }
    world.ask(at, source, BearerContext::release);
    world.talk(1);
    // The next handover begins once this one's tunnels have ended, or else have had their time.
    world.pass(700 * MILLISECOND);
}
