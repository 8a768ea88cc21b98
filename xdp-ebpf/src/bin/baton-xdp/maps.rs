//! The BPF maps. The controller sets the size of each one that has a single entry here.

use core::ffi::c_void;

use aya_ebpf::{
    bindings::{BPF_F_MMAPABLE, BPF_RB_AVAIL_DATA},
    btf_maps::{Array, HashMap, LpmTrie, LruHashMap, PerCpuArray, RingBuf, lpm_trie::Key},
    helpers::generated::{bpf_ktime_get_coarse_ns, bpf_ktime_get_ns, bpf_loop, bpf_ringbuf_query},
    macros::btf_map,
};
use baton_ebpf::{
    maps::{
        Maps,
        bearer::{Bearer, ReceivedKey},
        keystream::{Rings, Row},
        lane::Lane,
        ledger::Ledger,
        notice::Notice,
        path::Path,
        pool::{Block, FragmentKey, FragmentOwner},
        settings::{self, Ports, Settings},
        window::Window,
    },
    pipeline::cpu_state::{CpuState, Trace},
    shared::{Published, Word},
    wire::ip::Address,
};

/// An array that the controller maps into its memory.
type Mapped<T, const ENTRIES: usize = 1> = Array<T, ENTRIES, { BPF_F_MMAPABLE as usize }>;
/// No tunnel has this TEID.
const NO_TUNNEL: u32 = 0;
const ON_DEMAND: usize = aya_ebpf::bindings::BPF_F_NO_PREALLOC as usize;

#[btf_map(name = "settings")]
static SETTINGS: Mapped<Settings> = Array::new();
#[btf_map(name = "ledger")]
static LEDGER: Mapped<Ledger> = Array::new();
#[btf_map(name = "addresses")]
static ADDRESSES: Mapped<Published<Address, 2>, { settings::ADDRESSES as usize }> = Array::new();
#[btf_map(name = "lanes")]
static LANES: Mapped<Lane> = Array::new();
#[btf_map(name = "bearers")]
static BEARERS: Mapped<Bearer> = Array::new();
#[btf_map(name = "windows")]
static WINDOWS: Mapped<Window> = Array::new();
#[btf_map(name = "rings")]
static RINGS: Mapped<Rings> = Array::new();
#[btf_map(name = "keystream")]
static KEYSTREAM: Mapped<Row> = Array::new();
#[btf_map(name = "paths")]
static PATHS: Mapped<Path> = Array::new();
#[btf_map(name = "cells")]
static CELLS: Mapped<Word> = Array::new();
#[btf_map(name = "pool")]
static POOL: Mapped<Block> = Array::new();
#[btf_map(name = "received")]
static RECEIVED: HashMap<ReceivedKey, u64, 65536, ON_DEMAND> = HashMap::new();
#[btf_map(name = "peers")]
static PEERS: LpmTrie<[u8; 16], u8, 4096> = LpmTrie::new();
#[btf_map(name = "fragments")]
static FRAGMENTS: LruHashMap<FragmentKey, FragmentOwner, 4096> = LruHashMap::new();
#[btf_map(name = "doorbell")]
static DOORBELL: RingBuf<Notice, 1> = RingBuf::new();
#[btf_map(name = "wakeups")]
static WAKEUPS: RingBuf<Notice, { 1 << 18 }> = RingBuf::new();
#[btf_map(name = "refills")]
static REFILLS: RingBuf<Notice, { 1 << 18 }> = RingBuf::new();
#[btf_map(name = "work")]
static WORK: PerCpuArray<CpuState, 1> = PerCpuArray::new();
#[btf_map(name = "trace")]
pub(crate) static TRACE: RingBuf<Trace, { 1 << 21 }> = RingBuf::new();
#[btf_map(name = "trace_draft")]
pub(crate) static TRACE_DRAFT: PerCpuArray<Trace, 1> = PerCpuArray::new();

/// The controller sets this when it loads the program.
#[unsafe(no_mangle)]
static PORTS: Ports = Ports::STANDARD;

/// The benchmark clears this, and the verifier then removes all that serves the trace and the log.
#[unsafe(no_mangle)]
static OBSERVABLE: bool = true;

/// This CPU's entry of the `work` map.
#[inline(always)]
pub(crate) fn cpu_state() -> Option<&'static mut CpuState> {
    // SAFETY: XDP does not nest, and each run of the packet path asks once. The tracepoints that
    // ask fire between runs.
    WORK.get_ptr_mut(0).map(|state| unsafe { &mut *state })
}

/// The maps and helpers of the running kernel.
pub(crate) struct Kernel;

impl Maps for Kernel {
    #[inline(always)]
    fn settings(&self) -> Option<&Settings> {
        SETTINGS.get(0)
    }

    #[inline(always)]
    fn ports(&self) -> Ports {
        // SAFETY: the pointer is that of a static. The compiler must not assume its value.
        unsafe { (&raw const PORTS).read_volatile() }
    }

    #[inline(always)]
    fn is_observable(&self) -> bool {
        // SAFETY: the pointer is that of a static. The compiler must not assume its value.
        unsafe { (&raw const OBSERVABLE).read_volatile() }
    }

    #[inline(always)]
    fn address(&self, index: u32) -> Option<&Published<Address, 2>> {
        ADDRESSES.get(index)
    }

    #[inline(always)]
    fn lane(&self, index: u32) -> Option<&Lane> {
        LANES.get(index)
    }

    #[inline(always)]
    fn bearer(&self, index: u32) -> Option<&Bearer> {
        BEARERS.get(index)
    }

    #[inline(always)]
    fn window(&self, bearer: u32) -> Option<&Window> {
        WINDOWS.get(bearer)
    }

    #[inline(always)]
    fn rings(&self, bearer: u32) -> Option<&Rings> {
        RINGS.get(bearer)
    }

    #[inline(always)]
    fn row(&self, index: u32) -> Option<&Row> {
        KEYSTREAM.get(index)
    }

    #[inline(always)]
    fn path(&self, index: u32) -> Option<&Path> {
        PATHS.get(index)
    }

    #[inline(always)]
    fn cells(&self, block: u32) -> Option<&Word> {
        CELLS.get(block)
    }

    #[inline(always)]
    fn block(&self, block: u32) -> Option<&Block> {
        POOL.get(block)
    }

    #[inline(always)]
    fn received(&self, key: &ReceivedKey) -> u64 {
        // SAFETY: the value is copied at once, and any bits are a valid one.
        unsafe { RECEIVED.get(key) }.copied().unwrap_or(0)
    }

    #[inline(always)]
    fn is_listed(&self, peer: &Address) -> bool {
        PEERS.get(&Key::new(128, peer.octets())).is_some()
    }

    #[inline(always)]
    fn fragment_owner(&self, key: &FragmentKey) -> Option<FragmentOwner> {
        // SAFETY: the value is copied at once, and any bits are a valid one.
        unsafe { FRAGMENTS.get(key) }.copied()
    }

    #[inline(always)]
    fn set_fragment_owner(&self, key: &FragmentKey, owner: FragmentOwner) {
        // Linux 6.1 takes no key from the memory that a subprogram is lent, so it goes on the stack.
        let key = *key;
        // Without the entry, later fragments still reach the controller as copies.
        let _ = FRAGMENTS.insert(key, owner, 0);
    }

    #[inline(always)]
    fn notify(&self, notice: &Notice) {
        // The ring has room for a notice of every cell.
        let _ = DOORBELL.output(notice, 0);
    }

    #[inline(always)]
    fn ask_for_keystream(&self, notice: &Notice) {
        let _ = REFILLS.output(notice, 0);
    }

    #[inline(always)]
    fn hurry(&self) {
        let ring = core::ptr::from_ref(&WAKEUPS).cast_mut().cast();
        // Whoever reads an earlier wake-up reads the other rings after it.
        // SAFETY: the helper takes a ring buffer.
        if unsafe { bpf_ringbuf_query(ring, BPF_RB_AVAIL_DATA.into()) } == 0 {
            self.wake(NO_TUNNEL);
        }
    }

    #[inline(always)]
    fn wake(&self, teid: u32) {
        let _ = WAKEUPS.output(Notice::of_tunnel(teid), 0);
    }

    #[inline(always)]
    fn now(&self) -> u64 {
        // SAFETY: the helper takes nothing.
        unsafe { bpf_ktime_get_ns() }
    }

    #[inline(always)]
    fn coarse_now(&self) -> u64 {
        // SAFETY: the helper takes nothing.
        unsafe { bpf_ktime_get_coarse_ns() }
    }

    #[inline(always)]
    fn repeat(&self, times: u32, mut step: impl FnMut() -> bool) {
        extern "C" fn call<F: FnMut() -> bool>(_index: u64, step: *mut c_void) -> u64 {
            // SAFETY: `step` is the closure that `start` was given.
            let go_on = unsafe { (*step.cast::<F>())() };
            opaque_bit(!go_on)
        }
        #[inline(always)]
        fn start<F: FnMut() -> bool>(times: u32, step: &mut F) {
            // SAFETY: the helper calls `call` with `step`, and only before it returns.
            unsafe { bpf_loop(times, call::<F> as *mut c_void, (&raw mut *step).cast(), 0) };
        }
        // The kernel inlines the helper and then compares all 64 bits of the register, while the
        // compiler leaves the upper half of a 32-bit argument as it happens to be.
        start(baton_ebpf::verifier::opaque(times as usize) as u32, &mut step);
    }
}

/// 0 or 1, in a way that the verifier can see.
#[inline(always)]
fn opaque_bit(bit: bool) -> u64 {
    baton_ebpf::verifier::opaque(bit.into()) as u64 & 1
}
