//! The array maps, mapped into this process.

use std::io;
use std::marker::PhantomData;
use std::ops::{Deref, Index};

use baton_ebpf::count::Count;
use baton_ebpf::maps::bearer::Bearer;
use baton_ebpf::maps::keystream::{Rings, Row};
use baton_ebpf::maps::lane::{self, Lane};
use baton_ebpf::maps::ledger::Ledger;
use baton_ebpf::maps::path::Path;
use baton_ebpf::maps::pool::{ALL_CELLS, Block, CELL, CELLS, Label, Slot, Stage};
use baton_ebpf::maps::settings::Settings;
use baton_ebpf::maps::window::Window;
use baton_ebpf::shared::{Published, Word};
use baton_ebpf::wire::ip::Address;
use baton_handover::Direction;
use memmap2::MmapRaw;

use super::sizes::Sizes;

/// The entries of one array map.
pub(crate) struct Array<T> {
    memory: MmapRaw,
    entries: usize,
    kind: PhantomData<T>,
}

impl<T> Deref for Array<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: the mapping is page-aligned and holds this many entries. They start as zeroes,
        // which is a valid `T`, and each `T` that `Arrays` has consists of atomics.
        unsafe { std::slice::from_raw_parts(self.memory.as_ptr().cast(), self.entries) }
    }
}

impl<T> Index<u32> for Array<T> {
    type Output = T;

    fn index(&self, index: u32) -> &T {
        &(**self)[index as usize]
    }
}

/// Every array map.
pub(crate) struct Arrays {
    settings: Array<Settings>,
    ledger: Array<Ledger>,
    pub(crate) addresses: Array<Published<Address, 2>>,
    pub(crate) lanes: Array<Lane>,
    pub(crate) bearers: Array<Bearer>,
    pub(crate) windows: Array<Window>,
    pub(crate) rings: Array<Rings>,
    pub(crate) keystream: Array<Row>,
    pub(crate) paths: Array<Path>,
    pub(crate) cells: Array<Word>,
    pub(crate) pool: Array<Block>,
}

impl Arrays {
    /// Maps each array. `map` takes its name and the size of an entry, and gives all its entries.
    pub(crate) fn new(map: impl Fn(&str, usize) -> io::Result<MmapRaw>) -> io::Result<Self> {
        fn array<T>(
            name: &str,
            map: impl Fn(&str, usize) -> io::Result<MmapRaw>,
        ) -> io::Result<Array<T>> {
            // The kernel spaces entries by whole words.
            let stride = size_of::<T>().next_multiple_of(8);
            let memory = map(name, size_of::<T>())?;
            Ok(Array { entries: memory.len() / stride, memory, kind: PhantomData })
        }
        Ok(Self {
            settings: array("settings", &map)?,
            ledger: array("ledger", &map)?,
            addresses: array("addresses", &map)?,
            lanes: array("lanes", &map)?,
            bearers: array("bearers", &map)?,
            windows: array("windows", &map)?,
            rings: array("rings", &map)?,
            keystream: array("keystream", &map)?,
            paths: array("paths", &map)?,
            cells: array("cells", &map)?,
            pool: array("pool", &map)?,
        })
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings[0]
    }

    pub(crate) fn ledger(&self) -> &Ledger {
        &self.ledger[0]
    }

    pub(crate) fn sizes(&self) -> Sizes {
        let [lanes, bearers, paths, blocks] =
            [self.lanes.len(), self.bearers.len(), self.paths.len(), self.pool.len()]
                .map(|length| length as u32);
        Sizes { lanes, bearers, paths, blocks, rows: self.keystream.len() as u32 }
    }

    /// Tells the program how large new maps are.
    pub(crate) fn publish_sizes(&self) {
        self.settings().lanes.set(self.sizes().lanes - lane::FIRST);
        self.settings().blocks.set(self.sizes().blocks);
    }

    /// The next downlink COUNT, or the first missing uplink COUNT, of the bearer at an index.
    pub(super) fn count(&self, index: u32, direction: Direction) -> Count {
        Bearer::count(match direction {
            Direction::Dl => self.bearers[index].downlink.load(),
            Direction::Ul => self.bearers[index].uplink.load(),
        })
    }

    pub(crate) fn label(&self, slot: Slot) -> &Label {
        &self.pool[slot.block()].labels[slot.0 as usize % 64]
    }

    /// Replaces some bytes with those of a slot.
    pub(crate) fn read(&self, slot: Slot, bytes: &mut Vec<u8>) {
        let length = usize::from(self.label(slot).length.get());
        bytes.resize(length.next_multiple_of(8), 0);
        self.pool[slot.block()].data.read(offset(slot), bytes.as_chunks_mut().0);
        bytes.truncate(length);
    }

    /// Replaces the bytes of a slot with as many others.
    pub(super) fn write(&self, slot: Slot, bytes: &[u8]) {
        let mut words = bytes.to_vec();
        words.resize(bytes.len().next_multiple_of(8), 0);
        self.pool[slot.block()].data.write(offset(slot), words.as_chunks().0);
    }

    /// The cells of the pool.
    pub(crate) fn capacity(&self) -> u64 {
        (self.cells.len() * CELLS) as u64
    }

    /// The cells of the pool that are taken.
    pub(crate) fn used(&self) -> u64 {
        self.cells.iter().map(|cells| u64::from((cells.load() & ALL_CELLS).count_ones())).sum()
    }

    /// The slots that hold a packet, each with its label.
    pub(crate) fn slots(&self) -> impl Iterator<Item = (Slot, &Label)> {
        let blocks =
            (0..).zip(self.cells.iter()).filter(|(_, cells)| cells.load() & ALL_CELLS != 0);
        let slots =
            blocks.flat_map(|(block, _)| (0..CELLS as u32).map(move |cell| Slot::new(block, cell)));
        slots
            .map(|slot| (slot, self.label(slot)))
            .filter(|(_, label)| label.stage.get() != Stage::Free)
    }
}

fn offset(slot: Slot) -> usize {
    slot.cell().expect("a slot is of the pool") * CELL
}
