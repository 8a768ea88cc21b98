//! All the CPU time of a protected packet on F1-U, the controller's too.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use baton_baselines::Arrivals;
use baton_lab::net::{Host, Network};
use baton_lab::wire::{Gtpu, f1u, sn_of};
use baton_lab::{Bearer, Lab, Leg, PATIENCE, Protection, Ue};

use crate::api::Counter;
use crate::batch::Sender;
use crate::bench::Bench;
use crate::cables::{Cables, Receiver, generator};
use crate::connection::Connection;
use crate::cpu_time;
use crate::figures::Figures;
use crate::frames::Hop;
use crate::pdcp::{Algorithms, POLL_INTERVAL, Pdcp};
use crate::rig::plain_ue;
use crate::socket_relay::SocketRelay;
use crate::stream::Way;
use crate::threads::on_one_cpu;

/// The packets that come at once. With their answers, they fit one `recvmmsg`.
const BURST: usize = 48;
/// The time from one burst to the next, which makes 100,000 packets a second.
const PERIOD: Duration = Duration::from_micros(480);
/// The packets in one sample.
const PACKETS: usize = 64 * BURST;

/// The traffic of a row.
#[derive(Clone, Copy)]
pub(super) struct Load {
    pub(super) algorithms: Algorithms,
    /// Downlink or uplink.
    pub(super) way: Way,
    /// The size of the frames that come.
    pub(super) size: usize,
    /// How many UEs of one bearer take turns.
    pub(super) bearers: u16,
}

/// Plays the core and the DU of one node.
struct Neighbours<'a> {
    load: Load,
    ues: &'a [Ue],
    /// The core's, and the DU's.
    links: [(Sender, Hop); 2],
    /// How many packets have been sent.
    sent: usize,
    /// What the DU has to say about the last burst.
    answers: Vec<Vec<u8>>,
}

impl<'a> Neighbours<'a> {
    fn new(lab: &Lab, node: &Host, load: Load, ues: &'a [Ue]) -> Result<Self> {
        let links = [
            (generator(lab, node, Network::Core)?, Hop::inward(&lab.core, node)),
            (generator(lab, node, Network::Radio)?, Hop::inward(&lab.radio, node)),
        ];
        Ok(Self { load, ues, links, sent: 0, answers: Vec::new() })
    }

    fn link(&self) -> &(Sender, Hop) {
        &self.links[usize::from(self.load.way == Way::Uplink)]
    }

    /// Takes the next packet. It ends with its number, so that the receiver's sum shows a wrong COUNT.
    fn next_frame(&mut self) -> Vec<u8> {
        let ue = &self.ues[self.sent % self.ues.len()];
        let (bearer, turn) = (&ue.bearers[0], (self.sent / self.ues.len()) as u32);
        let (qfi, to_du) = (bearer.qfis.first().copied(), ue.teid(Leg::RadioUp, bearer.id));
        let frame = |packet: Vec<u8>| {
            self.link().1.frame(&match self.load.way {
                Way::Uplink => {
                    let sdu = bearer.uplink_sdu(qfi, packet);
                    Gtpu::data(to_du, ue.protected(bearer, false).pdu(turn, &sdu))
                }
                _ => Gtpu::data(ue.teid(Leg::CoreDown, bearer.session), packet).with_dl_qfi(qfi),
            })
        };
        let number = self.sent.to_be_bytes();
        let padding = vec![0; self.load.size - frame(number.into()).len()];
        let (frame, count) = (frame([&padding[..], &number].concat()), bearer.dl_count + turn);
        if self.load.way == Way::Downlink && count.is_multiple_of(POLL_INTERVAL) {
            let status = f1u::delivery_status(to_du, Some(sn_of(count, bearer.sn_bits)));
            self.answers.push(self.links[1].1.frame(&status));
        }
        self.sent += 1;
        frame
    }

    /// Sends one sample's bursts, each once the last has arrived and no sooner than `period` after
    /// it. Returns this thread's CPU time for sending and for `then`, which learns how many
    /// datagrams have been sent.
    fn sample(
        &mut self,
        receiver: &mut Receiver,
        period: Duration,
        mut then: impl FnMut(usize) -> Result<()>,
    ) -> Result<(Duration, Arrivals)> {
        receiver.expect(0, 0)?;
        let mut time = Duration::ZERO;
        for sent in (BURST..=PACKETS).step_by(BURST) {
            let (start, answers) = (Instant::now(), std::mem::take(&mut self.answers));
            let frames = Vec::from_iter((0..BURST).map(|_| self.next_frame()));
            let [answers, frames] =
                [&answers, &frames].map(|all| Vec::from_iter(all.iter().map(Vec::as_slice)));
            time += cpu_time::of(|| {
                self.links[1].0.send(&answers)?;
                self.link().0.send(&frames)?;
                then(answers.len() + BURST)
            })?;
            while receiver.arrivals()?.packets < sent as u64 || start.elapsed() < period {
                ensure!(start.elapsed() < PATIENCE, "of {sent} packets, not all have arrived");
                std::thread::yield_now();
            }
        }
        Ok((time, receiver.arrivals()?))
    }
}

/// The UEs of a row. Their COUNTs differ, so that they do not all poll and run dry together.
fn ues(load: Load) -> Vec<Ue> {
    let ue = |index: u16| {
        let plain = plain_ue(100 + index);
        let bearers = vec![Bearer { dl_count: index.into(), ..plain.bearers[0].clone() }];
        Ue { f1u: true, protection: Protection::Ciphered, bearers, ..plain }
    };
    (0..load.bearers).map(ue).collect()
}

/// Baton against the socket relay, which takes turns with the generator and so never waits. What
/// the generator takes to feed a program that drops is subtracted from both.
pub(super) fn cpu_time(bench: &Bench, load: Load) -> Result<Figures> {
    let (Cables { lab, receiver, .. }, rounds) = (&mut *bench.cables()?, bench.rounds(21));
    let (node, hosts, ues) = (lab.node(), Cables::hosts_of(lab), ues(load));
    let mut connection = Connection::open(node)?;
    for ue in &ues {
        let mut document = ue.document(lab);
        document["security"] = load.algorithms.security(ue);
        connection.call("POST", "/v1/ues", &document.to_string())?;
    }
    let [baton, bare, drain] = hosts.map(|host| Neighbours::new(lab, host, load, &ues));
    let (mut baton, mut bare, mut drain) = (baton?, bare?, drain?);
    let to = if load.way == Way::Uplink { &lab.core } else { &lab.radio };
    let mut relay = SocketRelay::new(hosts[1], to, Pdcp::new(&ues, load.algorithms)?)?;

    let mut round = || {
        let before = cpu_time::of_controller(node)?;
        let (kernel, ours) = baton.sample(receiver, PERIOD, |_| Ok(()))?;
        let (socket, theirs) = bare.sample(receiver, Duration::ZERO, |sent| relay.relay(sent))?;
        let (share, _) = drain.sample(receiver, Duration::ZERO, |_| Ok(()))?;
        let controller = cpu_time::of_controller(node)? - before;
        let is_same = (ours.packets, ours.sum) == (theirs.packets, theirs.sum);
        ensure!(is_same, "Baton's packets are not the socket relay's: {ours:?}, {theirs:?}");
        let each =
            |time: Duration| (time.as_secs_f64() - share.as_secs_f64()) * 1e9 / PACKETS as f64;
        Ok((each(kernel + controller), each(socket)))
    };
    let figures = on_one_cpu(|| {
        // Until each bearer has had its first delivery status, and its keystream.
        let warm_up = (ues.len() * POLL_INTERVAL as usize).div_ceil(PACKETS);
        (0..warm_up).try_for_each(|_| round().map(drop))?;
        let in_kernel = Counter::new(node, load.way.counter())?;
        let figures = Figures::interleaved(rounds, &mut round)?;
        let in_kernel = in_kernel.rise()? as f64 / (rounds * PACKETS) as f64;
        Ok(Figures { in_kernel: Some(in_kernel), ..figures })
    })?;
    for ue in &ues {
        connection.call("DELETE", &format!("/v1/ues/{}?now=true", ue.name()), "")?;
    }
    Ok(figures)
}
