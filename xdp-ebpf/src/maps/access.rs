//! How the packet path reaches the maps, and looks things up in them.

use super::{
    bearer::{Bearer, ReceivedKey},
    keystream::{Rings, Row},
    lane::{Key, Lane, PROBES},
    notice::Notice,
    path::Path,
    pool::{Block, FragmentKey, FragmentOwner, Label, Slot, Stage},
    settings::{Ports, Settings, address_indexes},
    window::Window,
};
use crate::{
    shared::{Published, Word},
    wire::{gtpu, ip::Address},
};

/// What the packet path needs from the place where it runs.
pub trait Maps {
    /// The host-wide settings.
    fn settings(&self) -> Option<&Settings>;
    /// The UDP ports of GTP-U.
    fn ports(&self) -> Ports;
    /// An entry of the table of local addresses.
    fn address(&self, index: u32) -> Option<&Published<Address, 2>>;
    /// An entry of the lane table.
    fn lane(&self, index: u32) -> Option<&Lane>;
    /// A bearer's COUNTs.
    fn bearer(&self, index: u32) -> Option<&Bearer>;
    /// What a bearer's DU may be sent.
    fn window(&self, bearer: u32) -> Option<&Window>;
    /// Where a bearer's keystream is.
    fn rings(&self, bearer: u32) -> Option<&Rings>;
    /// A row of keystream.
    fn row(&self, index: u32) -> Option<&Row>;
    /// The way to a peer.
    fn path(&self, index: u32) -> Option<&Path>;
    /// Which cells of a block of the pool are taken.
    fn cells(&self, block: u32) -> Option<&Word>;
    /// A block of the pool.
    fn block(&self, block: u32) -> Option<&Block>;
    /// 64 bits of a UE's PDCP status report.
    fn received(&self, key: &ReceivedKey) -> u64;
    /// Whether an address is within the listed peer prefixes.
    fn is_listed(&self, peer: &Address) -> bool;
    /// What the first fragment of a datagram showed.
    fn fragment_owner(&self, key: &FragmentKey) -> Option<FragmentOwner>;
    /// Remembers what the first fragment of a datagram showed.
    fn set_fragment_owner(&self, key: &FragmentKey, owner: FragmentOwner);
    /// Tells the controller of a packet in the pool.
    fn notify(&self, notice: &Notice);
    /// Tells it of a ring of keystream that is due to be filled. The call may be lost.
    fn ask_for_keystream(&self, notice: &Notice);
    /// Has it heed the last of these notices at once, even in a pause between its looks at them.
    fn hurry(&self);
    /// Has the controller look at a tunnel on which no packet need wait. The call may be lost.
    fn wake(&self, teid: u32);
    /// Monotonic nanoseconds.
    fn now(&self) -> u64;
    /// Monotonic nanoseconds that are cheap to read, and may lag by a timer tick.
    fn coarse_now(&self) -> u64;
    /// Calls `step` until it returns false, at most `times` times.
    fn repeat(&self, times: u32, step: impl FnMut() -> bool);

    /// Whether the trace and the log can be switched on at all.
    #[inline(always)]
    fn is_observable(&self) -> bool {
        true
    }

    /// Whether GTP-U is taken on a UDP port.
    #[inline(always)]
    fn has_port(&self, port: u16) -> bool {
        port == gtpu::PORT || self.ports().has(port)
    }

    /// Whether the trace or the log is on.
    #[inline(always)]
    fn is_observed(&self, settings: &Settings) -> bool {
        self.is_observable() && settings.trace.get() | settings.log.get()
    }

    /// The lane with a key, and its index, in a table with room for `lanes` tunnels and flows.
    #[inline(always)]
    fn find_lane(&self, key: Key, lanes: u32) -> Option<(u32, &Lane)> {
        // Nearly every key is at its first index, and setting the loop up costs more than the look.
        let first = key.index(0, lanes);
        let lane = self.lane(first)?;
        if lane.key() == key {
            return Some((first, lane));
        }
        for step in 0..PROBES {
            let index = key.index(step, lanes);
            let lane = self.lane(index)?;
            match lane.key() {
                found if found == key => return Some((index, lane)),
                Key::UNUSED => break,
                _ => {}
            }
        }
        None
    }

    /// Whether an address is this host's.
    #[inline(always)]
    fn is_local(&self, address: Address) -> bool {
        let [high, low] = address.0;
        high | low != 0
            && address_indexes(address).filter_map(|index| self.address(index)).any(|entry| {
                let [entry_high, entry_low] = entry.view().0;
                entry_high == high && entry_low == low
            })
    }

    /// The label of a slot of the pool.
    #[inline(always)]
    fn label(&self, slot: Slot) -> Option<&Label> {
        self.block(slot.block())?.labels.get(slot.cell()?)
    }

    /// Gives a slot back to the pool.
    #[inline(always)]
    fn free(&self, slot: Slot) -> Option<()> {
        self.free_labelled(slot, self.label(slot)?)
    }

    /// The same, where its label is at hand.
    #[inline(always)]
    fn free_labelled(&self, slot: Slot, label: &Label) -> Option<()> {
        let bits = slot.bits(label.length.get().into());
        label.stage.set(Stage::Free);
        self.cells(slot.block())?.clear(bits);
        Some(())
    }
}
