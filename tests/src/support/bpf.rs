//! Looks at a node's program and maps from outside.

use std::os::fd::{AsFd, AsRawFd};

use anyhow::{Context, Result};
use aya::maps::MapData;
use baton_lab::Node;
use memmap2::MmapOptions;
use serde_json::Value;

/// The id of the XDP program on a node's first interface.
pub(crate) fn program_id(node: &Node) -> Result<Option<u32>> {
    let show = ["-json", "link", "show", &node.host.interfaces()[0]];
    let links = node.host.namespace.command("ip").args(show).output()?;
    let links: Value = serde_json::from_slice(&links.stdout)?;
    Ok(links[0]["xdp"]["prog"]["id"].as_u64().map(|id| id as u32))
}

/// Lends the entries of a pinned array map.
///
/// # Safety
///
/// `T` must be the map's entry, as `baton_ebpf::maps` has it.
pub(crate) unsafe fn with_array<T, R>(
    node: &Node,
    pin: &str,
    look: impl FnOnce(&[T]) -> R,
) -> Result<R> {
    let map = MapData::from_pin(node.host.namespace.path(pin)).context(pin.to_owned())?;
    // SAFETY: as the caller has promised.
    unsafe { with_entries(&map, look) }
}

/// The same for any array map.
///
/// # Safety
///
/// As for [`with_array`].
pub(crate) unsafe fn with_entries<T, R>(map: &MapData, look: impl FnOnce(&[T]) -> R) -> Result<R> {
    let entries = map.info()?.max_entries() as usize;
    let memory =
        MmapOptions::new().len(entries * size_of::<T>()).map_raw(map.fd().as_fd().as_raw_fd())?;
    // SAFETY: the mapping holds this many entries, which are made to be shared.
    Ok(look(unsafe { std::slice::from_raw_parts(memory.as_ptr().cast(), entries) }))
}
