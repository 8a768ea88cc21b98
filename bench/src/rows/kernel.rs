//! The nanoseconds that a packet takes in the XDP program.

use std::sync::Barrier;

use anyhow::{Result, ensure};
use baton_lab::net::{cpus, pin_to_cpu};
use baton_lab::wire::{Extension, Gtpu, f1u, sn_of};
use baton_lab::{Leg, Ue};
use baton_signalling::Protocol;

use crate::api::{self, Counter};
use crate::baselines::Baselines;
use crate::bench::Bench;
use crate::figures::Figures;
use crate::frames::{Hop, LARGE, SMALL};
use crate::pdcp::POLL_INTERVAL;
use crate::program::Case;
use crate::rig::{Family, Rig};
use crate::stream::{Stream, Way};
use crate::threads::{on_one_cpu, side_by_side};

const ROUNDS: usize = 301;
/// The test runs in one sample.
const CALLS: usize = 256;

/// One path against the bare relay.
pub(super) fn path(bench: &Bench, way: Way, family: Family, size: usize) -> Result<Figures> {
    let rig = &*bench.rig(family)?;
    against_relay(rig, bench.rounds(ROUNDS), way, &rig.new_ue(), size)
}

/// Downlink with the fewest headers: LTE with 12-bit SNs.
pub(super) fn lte(bench: &Bench) -> Result<Figures> {
    let rig = &*bench.rig(Family::V4)?;
    let ue = Ue { number: rig.new_ue().number, ..Ue::new(Protocol::X2ap, 12) };
    against_relay(rig, bench.rounds(ROUNDS), Way::Downlink, &ue, SMALL)
}

fn against_relay(rig: &Rig, rounds: usize, way: Way, ue: &Ue, size: usize) -> Result<Figures> {
    let mut stream = prepared(rig, way, ue, size)?;
    let counter = Counter::new(rig.lab.node(), way.counter())?;
    let figures = on_one_cpu(|| {
        Figures::of_test_runs(rounds, [1.0; 2], || {
            let baton = rig.baton.sample(CALLS, || stream.next_case())?;
            let relay = rig.relay.sample(CALLS, || stream.bare_case())?;
            Ok(([baton, relay], rig.empty.fixed_cost(CALLS, &stream.arriving())?))
        })
    })?;
    counter.expect(stream.count.into())?;
    if way != Way::Relay {
        // Or its timers would expire during another row.
        api::remove(rig.lab.node(), ue)?;
    }
    Ok(figures)
}

/// A stream that both Baton and the bare relay are ready for.
fn prepared(rig: &Rig, way: Way, ue: &Ue, size: usize) -> Result<Stream> {
    way.prepare(&rig.lab, ue)?;
    let stream = Stream::of(&rig.lab, way, ue, size);
    stream.add_to(&mut rig.baselines())?;
    Ok(stream)
}

/// Large packets against small ones, where there is a checksum over the payload.
pub(super) fn flatness(bench: &Bench) -> Result<Figures> {
    let (rig, rounds) = (&*bench.rig(Family::V6)?, bench.rounds(ROUNDS));
    let mut large = prepared(rig, Way::Downlink, &rig.new_ue(), LARGE)?;
    let mut small = prepared(rig, Way::Downlink, &rig.new_ue(), SMALL)?;
    let sample = |stream: &mut Stream| rig.baton.sample(CALLS, || stream.next_case());
    on_one_cpu(|| Figures::interleaved(rounds, || Ok((sample(&mut large)?, sample(&mut small)?))))
}

/// UDP to another port of the node, which is as like GTP-U as other traffic gets.
pub(super) fn foreign(bench: &Bench) -> Result<Figures> {
    let (rig, rounds) = (&*bench.rig(Family::V4)?, bench.rounds(ROUNDS));
    let hop = Hop::inward(&rig.lab.core, &rig.lab.node().host);
    let payload = vec![0; SMALL - hop.datagram(0, &[]).len()];
    let case = || Case::passed(hop.datagram(443, &payload));
    let counter = Counter::new(rig.lab.node(), "received")?;
    let round = || Ok((rig.baton.sample(CALLS, case)?, rig.empty.sample(CALLS, case)?));
    let figures = on_one_cpu(|| Figures::interleaved(rounds, round))?;
    counter.expect(0)?;
    Ok(figures)
}

/// Downlink against the same program without its code for the trace and the log.
pub(super) fn trace_off(bench: &Bench) -> Result<Figures> {
    let (rig, rounds) = (&*bench.rig(Family::V4)?, bench.rounds(ROUNDS));
    let mut stream = prepared(rig, Way::Downlink, &rig.new_ue(), SMALL)?;
    let mut unobservable = Baselines::unobservable(rig.lab.node())?;
    let without = unobservable.program("baton")?;
    let round = || {
        let baton = rig.baton.sample(CALLS, || stream.next_case())?;
        let without = without.sample(CALLS, || stream.next_case())?;
        Ok(([baton, without], rig.empty.fixed_cost(CALLS, &stream.arriving())?))
    };
    on_one_cpu(|| Figures::of_test_runs(rounds, [1.0; 2], round))
}

/// Downlink at a target that has no status yet. The figure includes waking the controller.
pub(super) fn hold(bench: &Bench, size: usize) -> Result<Figures> {
    let (rig, rounds) = (&*bench.rig(Family::V4)?, bench.rounds(ROUNDS / 5));
    let (node, ue) = (rig.lab.node(), rig.new_ue());
    let frame = Stream::of(&rig.lab, Way::Downlink, &ue, size).arriving();
    let case = Case::taken(frame.clone());
    let round = || {
        node.apply(&ue.as_target(&rig.lab, &ue.bearer_tunnels()))?;
        let (counter, mut held) = (Counter::new(node, "held")?, 0);
        let baton = rig.baton.sample(CALLS, || {
            held += 1;
            case.clone()
        })?;
        counter.expect(held)?;
        node.handover(&ue, "cancel")?;
        let copy = rig.copy.sample(CALLS, || case.clone())?;
        Ok(([baton, copy], rig.empty.fixed_cost(CALLS, &frame)?))
    };
    on_one_cpu(|| Figures::of_test_runs(rounds, [1.0; 2], round))
}

/// F1-U downlink to a DU that answers each poll. Its answers free the copies, so their time is
/// shared among the PDUs.
pub(super) fn f1u(bench: &Bench, size: usize) -> Result<Figures> {
    let (rig, rounds) = (&*bench.rig(Family::V4)?, bench.rounds(ROUNDS));
    let (node, ue) = (rig.lab.node(), Ue { f1u: true, ..rig.new_ue() });
    let mut stream = prepared(rig, Way::Downlink, &ue, size)?;
    let (bearer, from_du) = (&ue.bearers[0], Hop::inward(&rig.lab.radio, &node.host));
    let counter = Counter::new(node, Way::Downlink.counter())?;

    let up_to_an_answer = |stream: &mut Stream| {
        let mut cases =
            Vec::from_iter((0..POLL_INTERVAL).map(|_| f1u_case(stream, bearer.sn_bits)));
        let delivered = Some(sn_of(stream.count - 1, bearer.sn_bits));
        let answer = f1u::delivery_status(ue.teid(Leg::RadioUp, bearer.id), delivered);
        cases.push(Case::taken(from_du.frame(&answer)));
        cases
    };
    let round = || {
        let polls = 0..CALLS / POLL_INTERVAL as usize;
        let warm_up = up_to_an_answer(&mut stream);
        let cases = Vec::from_iter(polls.flat_map(|_| up_to_an_answer(&mut stream)));
        rig.baton.run(&warm_up)?;
        let baton = rig.baton.run(&cases)? / CALLS as f64;
        let relay = rig.relay.sample(CALLS, || stream.bare_case())?;
        let copy = rig.copy.sample(CALLS, || Case::taken(stream.arriving()))?;
        Ok(([baton, relay + copy], rig.empty.fixed_cost(CALLS, &stream.arriving())?))
    };
    let runs = [1.0 + 1.0 / f64::from(POLL_INTERVAL), 2.0];
    let figures = on_one_cpu(|| Figures::of_test_runs(rounds, runs, round))?;
    counter.expect(stream.count.into())?;

    let cells = || node.status().map(|status| status["pool"]["used"].clone());
    ensure!(cells()? == 0, "acknowledged copies still take {} cells of the pool", cells()?);
    rig.baton.run(&[f1u_case(&mut stream, bearer.sn_bits)])?;
    ensure!(cells()? != 0, "no copy is retained");
    api::remove(node, &ue)?;
    Ok(figures)
}

/// Takes a stream's next packet, which must leave as a PDCP PDU behind DL USER DATA
/// (TS 38.425 5.5.2.1).
fn f1u_case(stream: &mut Stream, sn_bits: u8) -> Case {
    let ([coming, leaving], count) = (stream.messages(), stream.count);
    stream.count += 1;
    let [_, high, middle, low] = count.to_be_bytes();
    let user_data = [count.is_multiple_of(POLL_INTERVAL).into(), 0, high, middle, low];
    let pdu = Gtpu::data(leaving.teid, f1u::data_pdu(count, sn_bits, &leaving.payload));
    let leaving = pdu.with_extension(Extension::NR_RAN_CONTAINER, &user_data);
    Case::redirected(stream.inward.frame(&coming), stream.outward.frame(&leaving))
}

/// Two CPUs at once against each of them alone. A cache line that both write would show.
pub(super) fn two_cores(bench: &Bench) -> Result<Figures> {
    const LONG: usize = 16 * CALLS;
    let rig = &*bench.rig(Family::V4)?;
    let mut workers = Vec::new();
    for cpu in cpus()?.into_iter().take(2) {
        workers.push((cpu, prepared(rig, Way::Downlink, &rig.new_ue(), SMALL)?));
    }
    ensure!(workers.len() == 2, "this row needs two CPUs; name the other rows to run them");
    let together = |workers: &mut [(usize, Stream)]| {
        let (start, calls) = (Barrier::new(workers.len()), (workers.len() * LONG) as f64);
        let times = side_by_side(workers, |(cpu, stream)| {
            let pinned = pin_to_cpu(*cpu);
            let cases = Vec::from_iter((0..LONG).map(|_| stream.next_case()));
            start.wait();
            pinned.and_then(|()| rig.baton.run(&cases))
        })?;
        anyhow::Ok(times.iter().sum::<f64>() / calls)
    };
    Figures::interleaved(bench.rounds(ROUNDS / 10), || {
        let alone = (together(&mut workers[..1])? + together(&mut workers[1..])?) / 2.0;
        Ok((together(&mut workers)?, alone))
    })
}

#[cfg(test)]
mod tests {
    use std::env;

    use super::*;

    #[test]
    fn a_packet_that_takes_a_wrong_path_fails_the_measurement() -> Result<()> {
        let built = env::current_exe()?.ancestors().nth(2).unwrap().join("baton");
        let rig = Rig::new(&crate::baton(built)?, Family::V4)?;
        let mut stream = prepared(&rig, Way::Uplink, &rig.new_ue(), SMALL)?;
        let counter = Counter::new(rig.lab.node(), Way::Uplink.counter())?;
        let complaint = |result: Result<f64>| result.unwrap_err().to_string();

        let first = [stream.next_case()];
        rig.baton.run(&first)?;
        rig.relay.run(&[stream.bare_case()])?;
        assert!(complaint(rig.baton.run(&first)).contains("not Redirect"), "a repeated SN");
        assert!(complaint(rig.relay.run(&first)).contains("the frame left as"), "an SN left in");
        counter.expect(1)?;
        assert!(counter.expect(2).is_err());
        Ok(())
    }
}
