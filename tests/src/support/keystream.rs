//! The keystream that a node's program has ready.

use anyhow::{Context, Result};
use aya::maps::{MapData, MapInfo};
use baton_ebpf::count::Count;
use baton_ebpf::maps::keystream::{ROW, Row};
use baton_ebpf::maps::lane::Lane;
use baton_lab::{Node, wait_for};

use super::bpf::{program_id, with_array, with_entries};

/// The `keystream` map, which is not pinned.
pub(crate) struct Keystream<'a>(&'a Node, u32);

impl<'a> Keystream<'a> {
    /// That of the program which is attached now.
    pub(crate) fn of(node: &'a Node) -> Result<Self> {
        let id = program_id(node)?;
        let program = aya::programs::loaded_programs().flatten().find(|own| Some(own.id()) == id);
        let maps = program.context("no program is attached")?.map_ids()?.unwrap_or_default();
        let is_it = |id: &u32| MapInfo::from_id(*id).is_ok_and(|map| map.name() == b"keystream");
        Ok(Self(node, maps.into_iter().find(is_it).context("the program has no keystream")?))
    }

    fn look<R>(&self, look: impl FnOnce(&[Row]) -> R) -> Result<R> {
        // SAFETY: its entries are rows.
        unsafe { with_entries(&MapData::from_id(self.1)?, look) }
    }

    /// Its size in octets.
    pub(crate) fn size(&self) -> Result<usize> {
        self.look(size_of_val)
    }

    /// Whether no row has any keystream, even a used one.
    pub(crate) fn is_wiped(&self) -> Result<bool> {
        self.look(|rows| {
            let mut octets = [[0; 8]; ROW / 8];
            rows.iter().all(|row| {
                row.octets.read(0, &mut octets);
                row.tag.load() == 0 && octets == [[0; 8]; ROW / 8]
            })
        })
    }

    /// Waits until so many rings have a COUNT, and every lane is the kernel's.
    pub(crate) fn wait_for(&self, count: u32, rings: usize) -> Result<()> {
        let has_it = |row: &&Row| row.tag.load() == Row::tag(Count(count));
        wait_for(&format!("the keystream of COUNT {count}"), || {
            Ok(self.look(|rows| rows.iter().filter(has_it).count())? >= rings)
        })?;
        wait_for_open_gates(self.0)
    }
}

/// Waits until every lane is the kernel's.
pub(crate) fn wait_for_open_gates(node: &Node) -> Result<()> {
    let are_open = |all: &[Lane]| all.iter().all(|own| !own.key().is_used() || own.gate.is_open());
    // SAFETY: the map's entries are lanes.
    wait_for("open gates", || unsafe { with_array(node, "/sys/fs/bpf/baton/lanes", are_open) })
}
