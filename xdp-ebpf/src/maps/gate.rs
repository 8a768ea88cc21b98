//! The hand-over of a lane between the kernel and the controller.
//!
//! The kernel may use a lane's rule only while its gate is open and nothing that it held is
//! still unsent. To take a lane, the controller closes the gate, takes the set of CPUs that have
//! been through it, and waits until each has left its current softirq. From then on every
//! packet that the kernel let through has been counted and given to the driver, and no other
//! will be.

use crate::shared::{EPOCH, Word};

const HELD: u64 = u32::MAX as u64;
const CLOSED: u64 = 1 << 32;

/// Whose turn it is on a lane.
#[derive(Default)]
#[repr(C)]
pub struct Gate {
    /// The number of held packets, `CLOSED`, and the epoch.
    state: Word,
    /// The CPUs, modulo 64, that may have used the rule since the controller last asked.
    cpus: Word,
}

impl Gate {
    /// Kernel: whether this CPU may use the rule until its softirq ends.
    #[inline(always)]
    pub fn enter(&self, cpu: u64) -> bool {
        // Signing in before the last look is what the controller's wait relies on. The first
        // look only spares it a wait for CPUs that never got in.
        self.is_open() && {
            self.sign_in(cpu);
            self.is_open()
        }
    }

    /// Kernel: the same for a delivery status, which need not stay behind held packets.
    #[inline(always)]
    pub fn pass_held(&self, cpu: u64) -> bool {
        !self.is_closed() && {
            self.sign_in(cpu);
            !self.is_closed()
        }
    }

    /// Has the controller's next wait cover this CPU.
    #[inline(always)]
    fn sign_in(&self, cpu: u64) {
        if self.cpus.load() & cpu == 0 {
            self.cpus.set(cpu);
        }
    }

    /// Kernel: counts a packet that is about to be published in the pool. This shuts out all
    /// later ones.
    #[inline(always)]
    pub fn hold(&self) {
        self.state.add(1);
    }

    /// Whether packets pass in the kernel.
    #[inline(always)]
    pub fn is_open(&self) -> bool {
        self.state.load() & (CLOSED | HELD) == 0
    }

    /// Whether the controller keeps the gate shut.
    #[inline(always)]
    pub fn is_closed(&self) -> bool {
        self.state.load() & CLOSED != 0
    }

    /// How many packets wait in the pool.
    #[inline(always)]
    pub fn held(&self) -> u32 {
        self.state.load() as u32
    }

    /// Controller: makes every packet wait.
    pub fn close(&self) {
        self.state.set(CLOSED);
    }

    /// Controller: lets packets pass, from the moment when none is held.
    pub fn open(&self) {
        self.state.clear(CLOSED);
    }

    /// Controller: takes the set of CPUs to wait for.
    pub fn take_cpus(&self) -> u64 {
        if self.cpus.load() == 0 { 0 } else { self.cpus.swap(0) }
    }

    /// Controller: takes off a held packet that has been sent or dropped, and flips the epoch.
    pub fn release(&self) {
        self.state.add(EPOCH - 1);
    }

    /// The bit that each [`Gate::release`] flips.
    pub fn epoch(&self) -> bool {
        self.state.load() & EPOCH != 0
    }
}
