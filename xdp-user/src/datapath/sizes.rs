//! The sizes of the maps, and the keys of `[limits]` that they follow from.

use baton_ebpf::maps::bearer::Bearer;
use baton_ebpf::maps::keystream::{Rings, Row};
use baton_ebpf::maps::lane::{self, Lane};
use baton_ebpf::maps::pool::Block;
use baton_ebpf::maps::settings::ADDRESSES;
use baton_ebpf::maps::window::Window;

use crate::model::{Error, Limits, Result};

/// An idle bearer takes up to four lanes, and a handover about as many again.
const LANES_PER_BEARER: u32 = 8;
/// So that a few bearers can have many QoS flows.
const LEAST_LANES: u32 = 4096;
const BEARER_BYTES: usize = LANES_PER_BEARER as usize * size_of::<Lane>()
    + size_of::<Bearer>()
    + size_of::<Window>()
    + size_of::<Rings>();

/// How many entries the maps have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Sizes {
    pub(crate) lanes: u32,
    pub(crate) bearers: u32,
    pub(crate) paths: u32,
    pub(crate) blocks: u32,
    pub(crate) rows: u32,
}

impl Sizes {
    /// The array maps whose sizes can be set.
    pub(super) const MAPS: [&str; 8] =
        ["lanes", "bearers", "windows", "rings", "keystream", "paths", "cells", "pool"];

    pub(crate) fn of(limits: &Limits) -> Self {
        Self {
            lanes: limits
                .bearers
                .saturating_mul(LANES_PER_BEARER)
                .max(LEAST_LANES)
                .saturating_add(lane::FIRST),
            bearers: limits.bearers,
            paths: limits.paths.min(u16::MAX.into()),
            blocks: ((u64::from(limits.pool_mib) << 20) / size_of::<Block>() as u64) as u32,
            rows: (limits.keystream_bytes() / size_of::<Row>() as u64) as u32,
        }
    }

    /// Refuses limits whose maps the host's memory cannot hold: the kernel would end other programs
    /// to find it. Unless the maps are `new`, only the keystream is made.
    pub(crate) fn check(limits: &Limits, new: bool) -> Result<()> {
        let memory = nix::sys::sysinfo::sysinfo().map_or(u64::MAX, |host| host.ram_total());
        let keystream = if limits.keystream_mib.is_some() { "keystream" } else { "pool" };
        let all = [
            (keystream, limits.keystream_bytes()),
            ("pool", u64::from(limits.pool_mib) << 20),
            ("bearers", u64::from(limits.bearers) * BEARER_BYTES as u64),
        ];
        let made = &all[..if new { all.len() } else { 1 }];
        let total: u64 = made.iter().map(|(_, bytes)| bytes).sum();
        let largest = made.iter().max_by_key(|(_, bytes)| bytes).filter(|_| total > memory);
        largest.and_then(|(map, _)| Self::key(map)).map_or(Ok(()), |key| {
            let (total, memory) = (total >> 20, memory >> 20);
            let problem = format!("the maps would take {total} MiB, and this host has {memory}");
            Err(Error::field(key, problem))
        })
    }

    /// The key that sets the size of a map, if one does.
    pub(super) fn key(map: &str) -> Option<&'static str> {
        match map {
            "lanes" | "bearers" | "windows" | "rings" => Some("limits.bearers"),
            "keystream" => Some("limits.keystream_mib"),
            "paths" => Some("limits.paths"),
            "cells" | "pool" | "doorbell" => Some("limits.pool_mib"),
            _ => None,
        }
    }

    /// The keys for which other sizes differ.
    pub(crate) fn differences(&self, other: &Self) -> Vec<&'static str> {
        let differs = |map: &&str| self.entries(map) != other.entries(map);
        let mut keys = Vec::from_iter(Self::MAPS.into_iter().filter(differs).filter_map(Self::key));
        keys.dedup();
        keys
    }

    /// The entries of each array map.
    pub(crate) fn entries(&self, map: &str) -> u32 {
        match map {
            "addresses" => ADDRESSES,
            "lanes" => self.lanes,
            "bearers" | "windows" | "rings" => self.bearers,
            "keystream" => self.rows,
            "paths" => self.paths,
            "cells" | "pool" => self.blocks,
            _ => 1,
        }
    }
}
