//! What one CPU keeps between packets, and between the stages of one packet.

use super::{emit::Headers, sdu::Sdu};
use crate::{
    count::Count,
    frame::Scratch,
    maps::{
        counters::{Counters, Drop, Outcome},
        cursor::Cursor,
        notice::Notice,
        path::Route,
        pool::{FragmentKey, Stage},
        rule::Rule,
    },
    wire::{gtpu::Header, ip::Datagram},
};

/// The entry of the per-CPU `work` map.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct CpuState {
    /// This CPU's bit in a gate's set of CPUs.
    pub cpu: u64,
    /// The outer layers of the packet.
    pub datagram: Datagram,
    /// Its GTP-U header.
    pub header: Header,
    /// The index of its lane.
    pub lane: u32,
    /// The key of its lane.
    pub key: u64,
    /// The [`code`](crate::maps::counters::Outcome::code) of its outcome, or 0 if it is not ours.
    pub outcome: u16,
    /// Whether it has been forwarded from this host to itself. Another such turn is left to
    /// the controller, so that no loop of tunnels can keep a CPU.
    pub again: bool,
    /// What it is to be in the pool.
    pub stage: Stage,
    /// Why the pool did not take it.
    pub refusal: Drop,
    /// Whether it is the first fragment of a datagram that is Baton's.
    pub ours: bool,
    /// Its SDU.
    pub sdu: Sdu,
    /// The headers that it leaves in.
    pub headers: Headers,
    /// The interface that it leaves on.
    pub ifindex: u32,
    /// Where this CPU's packets went.
    pub counters: Counters,
    /// The search for slots to hold packets in.
    pub hold_cursor: Cursor,
    /// The search for slots to retain copies in.
    pub retain_cursor: Cursor,
    /// The second in which samples were last taken.
    pub sample_second: u32,
    /// How many were taken in it, of each kind.
    pub samples: [u16; 2],
    /// The acknowledgement that retained copies are being freed by.
    pub acknowledged: u64,
    /// The notice being sent.
    pub notice: Notice,
    /// The addresses being looked up.
    pub fragment: FragmentKey,
    /// The way back to the sender.
    pub reply: Route,
    /// The rule of a reply: no tunnel and no options. It is never written.
    pub no_rule: Rule,
    /// Room for summing a whole SDU.
    pub scratch: Scratch,
    /// The COUNT that the packet has taken, or that its SN stands for.
    pub count: Count,
    /// The index of the row of keystream that goes with that COUNT.
    pub row: u32,
    /// How many retained copies may stay, while they are being freed.
    pub most_kept: u32,
    /// Unused. The size of the entry is a part of the pinned format.
    pub spare: [u32; 61],
}

impl CpuState {
    /// The state of a CPU that has seen no packet.
    pub fn new(cpu: usize) -> Self {
        // SAFETY: all zeroes is a valid value of every map's entry.
        Self { cpu: 1 << (cpu % 64), ..unsafe { core::mem::zeroed() } }
    }

    /// Whether the packet was sent on.
    #[inline(always)]
    pub fn was_sent(&self) -> bool {
        matches!(Outcome::from_code(self.outcome), Some(Outcome::Sent(_)))
    }

    /// Counts the packet's outcome.
    #[inline(always)]
    pub(super) fn end(&mut self, outcome: Outcome) {
        self.outcome = outcome.code();
        self.counters.count(outcome, self.sdu.length());
    }
}

/// The most bytes of a frame that the trace shows.
pub const TRACE_BYTES: usize = 256;

/// An entry of the `trace` ring.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Trace {
    /// When the packet came, in monotonic nanoseconds.
    pub time: u64,
    /// Its tunnel.
    pub teid: u32,
    /// Its SN, or `u32::MAX`.
    pub sn: u32,
    /// Its length.
    pub length: u32,
    /// The [`code`](crate::maps::counters::Outcome::code) of its outcome.
    pub outcome: u32,
    /// Its start, as it came.
    pub frame: [u8; TRACE_BYTES],
}
