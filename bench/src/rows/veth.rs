//! The CPU time of a packet that really arrives and really leaves.

use anyhow::{Result, ensure};
use baton_lab::net::Network;

use crate::api::{self, Counter};
use crate::batch::BATCH;
use crate::bench::Bench;
use crate::cables::{Cables, generator};
use crate::cpu_time;
use crate::figures::Figures;
use crate::frames::SMALL;
use crate::numbering::Numbering;
use crate::rig::plain_ue;
use crate::socket_relay::SocketRelay;
use crate::stream::{Stream, Way};
use crate::threads::on_one_cpu;

/// The packets in one sample.
const PACKETS: usize = 64 * BATCH;

/// Downlink through Baton, against the socket relay.
///
/// A veth does its receiving in the sender's system call, so one thread's CPU time covers the whole
/// way. The socket relay takes turns with the generator in that thread, which spares it all waiting.
pub(super) fn cpu_time(bench: &Bench) -> Result<Figures> {
    let (Cables { lab, receiver, .. }, rounds) = (&mut *bench.cables()?, bench.rounds(101));
    let (ue, hosts) = (plain_ue(1), Cables::hosts_of(lab));
    Way::Downlink.prepare(lab, &ue)?;
    let streams =
        hosts.map(|host| Stream::new(lab, host, Way::Downlink, (&ue, &ue.bearers[0]), SMALL));
    let generators = hosts.iter().map(|host| generator(lab, host, Network::Core));
    let generators = generators.collect::<Result<Vec<_>>>()?;
    let teids @ [_, to_radio] = streams[0].teids;
    let mut relay = SocketRelay::new(hosts[1], &lab.radio, Numbering::new(teids))?;

    let time = |host: usize, after_batch: &mut dyn FnMut() -> Result<()>| {
        let frame = streams[host].arriving();
        let batch = |_| generators[host].repeat(&frame, BATCH).and_then(|()| after_batch());
        let time = cpu_time::of(|| (0..PACKETS / BATCH).try_for_each(batch))?;
        anyhow::Ok(time.as_nanos() as f64 / PACKETS as f64)
    };
    let (counter, mut count) = (Counter::new(lab.node(), Way::Downlink.counter())?, 0);
    let round = || {
        receiver.expect(to_radio, count)?;
        let baton = time(0, &mut || Ok(()))?;
        receiver.await_all(PACKETS)?;

        receiver.expect(to_radio, count)?;
        let socket = time(1, &mut || relay.relay(BATCH))?;
        receiver.await_all(PACKETS)?;

        receiver.expect(0, 0)?;
        let share = time(2, &mut || Ok(()))?;
        ensure!(
            receiver.arrivals()?.packets == PACKETS as u64,
            "the generator alone loses packets"
        );
        count += PACKETS as u32;
        Ok((baton - share, socket - share))
    };
    let figures = on_one_cpu(|| Figures::interleaved(rounds, round))?;
    counter.expect(count.into())?;
    api::remove(lab.node(), &ue)?;
    Ok(figures)
}
