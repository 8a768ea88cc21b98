//! Two nodes, the wires round them, and the passing of time.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};

use baton_handover::{MILLISECOND, Time};
use baton_lab::wire::{GTPU_PORT, Gtpu, ethernet, udp};
use fastrand::Rng;

use super::node::{Clock, Node};
use super::scenario::{CORE, RADIO, Side};
use crate::controller::{Attempt, Controller, Reservation, Undone};
use crate::model::Error;

pub(super) const SIDES: [Side; 2] = [Side::Source, Side::Target];

enum Happening {
    /// A node's controller runs.
    Turn(Side),
    /// A frame leaves a node.
    Departure(Side),
    /// A message reaches the end of the wire.
    Arrival,
}

/// A message, with its sender and its receiver.
type Posted = (IpAddr, IpAddr, Gtpu);

pub(super) struct Network {
    pub(super) rng: Rng,
    pub(super) clock: Clock,
    pub(super) nodes: [Node; 2],
    crashes: bool,
    /// When each node's controller can next run: it is slow to wake, and slower to restart.
    asleep_until: [Time; 2],
    /// Messages under way, by when they arrive.
    wire: BTreeMap<Time, Posted>,
    /// Each tunnel's delay, and when its last message arrives.
    tunnels: HashMap<(IpAddr, IpAddr, u32), (Time, Time)>,
}

/// The core and the radio side.
pub(super) trait FarEnds {
    fn network(&mut self) -> &mut Network;

    /// Sees a message leave a node.
    fn watch(&mut self, _to: IpAddr, _message: &Gtpu) {}

    /// Takes a message that is for no node.
    fn receive(&mut self, from: Side, to: IpAddr, message: Gtpu);

    fn run_for(&mut self, duration: Time) {
        let end = self.network().clock.now() + duration;
        while let Some(happening) = self.network().next(end) {
            match happening {
                Happening::Turn(side) => self.network().turn(side),
                Happening::Departure(side) => {
                    while let Some(frame) = self.network().nodes[side as usize].take_sent() {
                        let to = IpAddr::from(*frame[30..].first_chunk::<4>().unwrap());
                        let message = Gtpu::parse(&frame[42..]).unwrap();
                        self.watch(to, &message);
                        self.network().post(side.address(), to, message);
                    }
                }
                Happening::Arrival => {
                    if let Some((from, to, message)) = self.network().arrive() {
                        self.receive(side_at(from).unwrap(), to, message);
                    }
                }
            }
        }
    }

    /// Makes a request, and makes it again if the kernel is busy. `None` if the controller dies.
    fn attempt<R>(
        &mut self,
        side: Side,
        mut request: impl FnMut(&mut Controller) -> Attempt<R>,
    ) -> Option<Result<R, Error>> {
        let (mut reservation, deaths) =
            (Reservation::default(), self.network().nodes[side as usize].deaths);
        while self.network().nodes[side as usize].deaths == deaths {
            self.network().tempt_fate(side);
            match self.network().control(side, |own| own.request(&mut reservation, &mut request))? {
                Ok(result) => return Some(Ok(result)),
                Err(Undone::Refused(error)) => return Some(Err(error)),
                Err(Undone::Busy(busy)) => {
                    let now = self.network().clock.now();
                    self.run_for(busy.until.saturating_sub(now) + 10)
                }
            }
        }
        None
    }

    /// The same, but the next controller is asked too.
    fn call<R>(
        &mut self,
        side: Side,
        request: impl Fn(&mut Controller) -> Attempt<R>,
    ) -> Result<R, Error> {
        loop {
            match self.attempt(side, &request) {
                Some(result) => return result,
                None => self.run_for(2 * MILLISECOND),
            }
        }
    }
}

fn side_at(address: IpAddr) -> Option<Side> {
    SIDES.into_iter().find(|side| side.address() == address)
}

impl Network {
    pub(super) fn new(mut rng: Rng, crashes: bool) -> Self {
        let clock = Clock::default();
        clock.advance_to(1000 * MILLISECOND);
        let nodes = SIDES.map(|side| Node::new(side.address(), clock.clone(), rng.fork()));
        Self {
            rng,
            clock,
            nodes,
            crashes,
            asleep_until: [0; 2],
            wire: BTreeMap::new(),
            tunnels: HashMap::new(),
        }
    }

    fn tempt_fate(&mut self, side: Side) {
        if self.crashes && self.nodes[side as usize].deaths < 6 && self.rng.u8(..4) == 0 {
            self.nodes[side as usize].doom(self.rng.u32(..12));
        }
    }

    fn control<R>(&mut self, side: Side, work: impl FnOnce(&mut Controller) -> R) -> Option<R> {
        let result = self.nodes[side as usize].control(work);
        let pause = if result.is_some() { MILLISECOND / 2 } else { 5 * MILLISECOND };
        self.asleep_until[side as usize] = self.clock.now() + self.rng.u64(..pause);
        result
    }

    /// Each tunnel keeps its order and has its own delay. End Markers are lost, or come twice.
    pub(super) fn post(&mut self, from: IpAddr, to: IpAddr, message: Gtpu) {
        let fickle = message.kind == Gtpu::END_MARKER && from != RADIO && to != RADIO;
        for _ in 0..if fickle { [0, 1, 1, 1, 1, 2, 3][self.rng.usize(..7)] } else { 1 } {
            // One radio link carries all bearers, so a flow that moves keeps its order on it.
            let tunnel = (from, to, if to == RADIO { 0 } else { message.teid });
            let (delay, last) =
                self.tunnels.entry(tunnel).or_insert_with(|| (self.rng.u64(..3 * MILLISECOND), 0));
            *last = (self.clock.now() + if to == RADIO || to == CORE { 1000 } else { *delay })
                .max(*last + 1);
            while self.wire.contains_key(last) {
                *last += 1;
            }
            self.wire.insert(*last, (from, to, message.clone()));
        }
    }

    /// Goes on to the next thing that happens before `end`, or else to that.
    fn next(&mut self, end: Time) -> Option<Happening> {
        let turns = SIDES.into_iter().filter_map(|side| {
            let node = &self.nodes[side as usize];
            let due = if node.is_alive() { node.deadline()? } else { 0 };
            Some((due.max(self.asleep_until[side as usize]), Happening::Turn(side)))
        });
        let departures = SIDES.into_iter().filter_map(|side| {
            Some((self.nodes[side as usize].departure()?, Happening::Departure(side)))
        });
        let arrival = self.wire.keys().next().map(|time| (*time, Happening::Arrival));
        let next = departures.chain(turns).chain(arrival).min_by_key(|(time, _)| *time);
        let (time, happening) = next.filter(|(time, _)| *time < end).unzip();
        self.clock.advance_to(time.unwrap_or(end));
        happening
    }

    fn turn(&mut self, side: Side) {
        if self.rng.u8(..4) == 0 {
            self.tempt_fate(side);
        }
        self.control(side, Controller::run);
    }

    /// Gives the first message on the wire to its node. Returns one that is for no node.
    fn arrive(&mut self) -> Option<Posted> {
        let (_, (from, to, message)) = self.wire.pop_first()?;
        super::narrate(format_args!(
            "{:>9} µs  {from} > {to}  {message:?}",
            self.clock.now() / 1000
        ));
        let Some(side) = side_at(to) else { return Some((from, to, message)) };
        let [from, to] = [from, to].map(|address| SocketAddr::new(address, GTPU_PORT));
        let frame = ethernet([4; 6], [2; 6], &[], &udp(from, to, &message.to_bytes()));
        self.nodes[side as usize].receive(frame);
        None
    }

    pub(super) fn assert_nothing_held(&self) {
        assert_eq!(self.nodes.each_ref().map(|node| node.counters().held), [0, 0], "still held");
    }

    /// Fails unless every packet is in a counter and nothing is left, and tells what happened.
    pub(super) fn audit(&self) -> HashSet<String> {
        let mut happened = HashSet::new();
        for node in &self.nodes {
            node.assert_empty();
            let counters = node.counters();
            let sent: u64 = counters
                .paths()
                .map(|(_, kernel, released)| kernel.packets + released.packets)
                .sum();
            assert_eq!(
                counters.received,
                sent + counters.consumed.values().chain(counters.drops.values()).sum::<u64>()
            );
            let timers =
                counters.timers.iter().map(|(name, count)| (format!("timer {name}"), *count));
            let all = timers
                .chain(counters.drops)
                .chain(counters.consumed)
                .chain([("crash".into(), node.deaths.into())]);
            happened.extend(all.filter(|(_, count)| *count > 0).map(|(name, _)| name));
        }
        happened
    }
}
