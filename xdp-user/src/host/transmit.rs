//! The controller's frames, from the driver's taking them until they have left.
//!
//! The kernel picks a transmit queue by the sending CPU, and queues overtake each other. So all
//! frames in flight to a device come from one CPU. A socket is charged for a frame until the device
//! has sent it, and that tells which ones are still in flight.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::net::IpAddr;

use baton_handover::Time;
use nix::sched::sched_getcpu;

use super::clock::{Busy, Patience};
use super::packet_socket::{PacketSocket, Parts};
use super::scheduling::Stay;

/// How long a device may finish no frame before those in flight are taken to be gone.
pub(crate) const LONGEST_FLIGHT: Time = 200_000_000;
/// The most frames in flight to a device. A veth's ring has 256 places, and redirects need some.
const WINDOW: usize = 96;
/// A tunnel with no frame in flight may use this many more, so that none waits behind a long release.
const SPARE: usize = 32;
/// The kernel charges at least this for a frame, beyond its length.
const LEAST_OVERHEAD: usize = 512;
/// With this many sockets, an idle one serves the next device. Closing one would take milliseconds.
const SOCKETS: usize = 16;

/// The far end of a GTP-U tunnel. Order is kept within each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Destination {
    pub(crate) address: IpAddr,
    pub(crate) teid: u32,
}

/// A socket for one device, and its frames in flight, each with a tag.
pub(super) struct Flight<T> {
    socket: PacketSocket,
    /// Oldest first, each with the least that it is charged.
    frames: VecDeque<(T, usize)>,
    /// The CPU that has sent them.
    cpu: Option<usize>,
    /// When one last left, or the first was sent.
    progress: Time,
    /// How much longer the next one is waited for.
    patience: Patience,
    /// What is still charged for frames that were given up.
    written_off: usize,
}

impl<T: Copy + PartialEq> Flight<T> {
    pub(super) fn open() -> io::Result<Self> {
        let socket = PacketSocket::open()?;
        let (frames, patience) = (VecDeque::new(), Patience::new(LONGEST_FLIGHT, 0));
        Ok(Self { socket, frames, cpu: None, progress: 0, patience, written_off: 0 })
    }

    fn note_progress(&mut self, now: Time) {
        (self.progress, self.patience) = (now, Patience::new(LONGEST_FLIGHT, now));
    }

    /// Forgets the frames that have left.
    fn update(&mut self, now: Time) {
        if self.frames.is_empty() && self.written_off == 0 {
            return self.note_progress(now);
        }
        let charged = self.socket.charged();
        self.written_off = self.written_off.min(charged);
        let mut least: usize = self.frames.iter().map(|(_, charge)| charge).sum();
        while let Some((_, charge)) =
            self.frames.pop_front_if(|_| least > charged - self.written_off)
        {
            least -= charge;
            self.note_progress(now);
        }
        if self.frames.is_empty() || self.patience.is_over(now) {
            self.written_off = charged;
            self.note_progress(now);
            self.frames.clear();
        }
    }

    fn has(&self, tag: T) -> bool {
        self.frames.iter().any(|(own, _)| *own == tag)
    }

    /// Whether a frame from this thread would go into the same queue as those in flight.
    fn is_on_its_cpu(&self) -> bool {
        self.frames.is_empty() || self.cpu == sched_getcpu().ok()
    }

    fn room(&mut self, tag: T, now: Time) -> Result<usize, Busy> {
        self.update(now);
        let window = if self.has(tag) { WINDOW } else { WINDOW + SPARE };
        match window.saturating_sub(self.frames.len()) {
            room if room > 0 && self.is_on_its_cpu() => Ok(room),
            _ => Err(Busy::since(self.progress, now)),
        }
    }

    /// Says how many leading frames the device took.
    pub(super) fn send(&mut self, device: u32, tag: T, frames: &[Parts<'_>]) -> io::Result<usize> {
        if !self.is_on_its_cpu() {
            return Ok(0);
        }
        let cpu = sched_getcpu().ok();
        let sent = self.socket.send(device, frames)?;
        // If the thread was moved meanwhile, no CPU is the right one until these have left.
        self.cpu = cpu.filter(|cpu| sched_getcpu() == Ok(*cpu));
        let charge = |[head, tail]: &Parts<'_>| (tag, head.len() + tail.len() + LEAST_OVERHEAD);
        self.frames.extend(frames[..sent].iter().map(charge));
        Ok(sent)
    }

    /// Succeeds once no frame with a tag is in flight.
    pub(super) fn departed(&mut self, tag: T, now: Time) -> Result<(), Busy> {
        self.update(now);
        if self.has(tag) { Err(Busy::since(self.progress, now)) } else { Ok(()) }
    }
}

/// Sends the controller's frames in order, and knows when they have left.
pub(crate) struct Transmitter {
    devices: HashMap<u32, Flight<Destination>>,
    /// For frames whose order is of no concern.
    unordered: PacketSocket,
}

impl Transmitter {
    /// Sends in the network namespace of the threads that use it.
    pub(crate) fn open() -> io::Result<Self> {
        Ok(Self { devices: HashMap::new(), unordered: PacketSocket::open()? })
    }

    fn flight(&mut self, device: u32) -> io::Result<&mut Flight<Destination>> {
        if !self.devices.contains_key(&device) {
            let is_crowded = self.devices.len() >= SOCKETS;
            let idle = self.devices.extract_if(|_, own| is_crowded && own.frames.is_empty()).next();
            self.devices.insert(device, idle.map_or_else(Flight::open, |(_, idle)| Ok(idle))?);
        }
        Ok(self.devices.get_mut(&device).expect("just added"))
    }

    /// How many frames of a tunnel may be offered to a device now: at least one.
    pub(crate) fn room(&mut self, device: u32, to: Destination, now: Time) -> Result<usize, Busy> {
        // After a change of route, some may be in flight to another device.
        let mut others = self.devices.iter_mut().filter(|(own, it)| **own != device && it.has(to));
        others.try_for_each(|(_, flight)| flight.departed(to, now))?;
        // Without a socket, the send will report why.
        self.flight(device).map_or(Ok(1), |flight| flight.room(to, now))
    }

    /// Says how many leading frames the device took.
    pub(crate) fn send(
        &mut self,
        device: u32,
        to: Destination,
        frames: &[Parts<'_>],
    ) -> io::Result<usize> {
        let flight = self.flight(device)?;
        // A lone frame has nothing to overtake.
        let _stay = (flight.frames.len() + frames.len() > 1).then(Stay::here);
        flight.send(device, to, frames)
    }

    /// Succeeds once all that was sent into a tunnel has left.
    pub(crate) fn departed(&mut self, to: Destination, now: Time) -> Result<(), Busy> {
        let mut flights = self.devices.values_mut().filter(|flight| flight.has(to));
        flights.try_for_each(|flight| flight.departed(to, now))
    }

    /// Sends frames that belong to no tunnel, and says how many leading ones the device took.
    pub(crate) fn reply(&mut self, device: u32, frames: &[Parts<'_>]) -> io::Result<usize> {
        self.unordered.send(device, frames)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::testing::*;

    const FRAME: Parts<'_> = [&[2; 60], &[]];

    fn tunnel(teid: u32) -> Destination {
        Destination { address: ip("192.0.2.2"), teid }
    }

    /// A veth whose far end takes what is there, and then does not look again for a second.
    fn stalled_link(transmitter: &mut Transmitter) -> u32 {
        veth("out", "in");
        sh("ethtool -K out tso off; ethtool -K in gro on; cd /sys/class/net/in
            echo 1000000000 > gro_flush_timeout; echo 1 > napi_defer_hard_irqs");
        stay_on_this_cpu();
        let out = interface("out").index;
        assert_eq!(transmitter.reply(out, &[FRAME]).unwrap(), 1);
        out
    }

    #[test]
    fn a_frame_is_in_flight_until_the_far_end_polls() {
        isolated(|| {
            let mut transmitter = Transmitter::open().unwrap();
            let out = stalled_link(&mut transmitter);
            assert_eq!(transmitter.send(out, tunnel(1), &[FRAME; WINDOW]).unwrap(), WINDOW);
            assert!(transmitter.departed(tunnel(1), 0).is_err());
            assert!(transmitter.room(out, tunnel(1), 0).is_err());
            assert_eq!(transmitter.departed(tunnel(2), 0), Ok(()));
            assert_eq!(transmitter.room(out, tunnel(2), 0), Ok(SPARE));
            eventually("they have left", || transmitter.departed(tunnel(1), 0).is_ok());
        });
    }

    #[test]
    fn a_frame_is_not_given_up_because_the_machine_has_stood_still() {
        isolated(|| {
            let mut transmitter = Transmitter::open().unwrap();
            let out = stalled_link(&mut transmitter);
            transmitter.send(out, tunnel(1), &[FRAME]).unwrap();
            assert!(transmitter.departed(tunnel(1), 10 * LONGEST_FLIGHT).is_err());
        });
    }

    #[test]
    fn frames_that_never_leave_are_given_up() {
        isolated(|| {
            let mut transmitter = Transmitter::open().unwrap();
            let out = stalled_link(&mut transmitter);
            transmitter.send(out, tunnel(1), &[FRAME; 3]).unwrap();
            for now in (0..LONGEST_FLIGHT).step_by(Patience::GAP as usize) {
                assert!(transmitter.departed(tunnel(1), now).is_err());
            }
            assert_eq!(transmitter.departed(tunnel(1), LONGEST_FLIGHT), Ok(()));
            transmitter.send(out, tunnel(1), &[FRAME]).unwrap();
            assert!(transmitter.departed(tunnel(1), LONGEST_FLIGHT).is_err());
        });
    }
}
