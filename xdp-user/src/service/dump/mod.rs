//! The pinned maps in words. This reads the maps and the state folder, and needs no controller.

mod host;
mod owners;
mod ues;

use std::path::Path;

use anyhow::{Context, Result};
use baton_ebpf::maps::lane;

pub(crate) use self::host::Rows;
pub(crate) use self::owners::Filter;
use self::owners::Owners;
use crate::datapath::Arrays;
use crate::datapath::pins::{MAPS, Pins};
use crate::model::{Error, MapInfo};

/// The maps whose entries belong to UEs and relays.
const OF_UES: [&str; 5] = ["lanes", "bearers", "windows", "pool", "received"];

/// Opens the maps. The pool, which is by far the largest, is left out unless the `dumped` one needs it.
fn open(pin_dir: &Path, dumped: &str) -> Result<(Pins, Arrays)> {
    let (pins, needs_pool) = (Pins::new(pin_dir), matches!(dumped, "pool" | "ledger"));
    let arrays = pins.existing(|name| name != "pool" || needs_pool)?.with_context(|| {
        format!("no maps are pinned in {}; `baton run` makes them", pin_dir.display())
    })?;
    Ok((pins, arrays))
}

/// The pinned maps.
pub(crate) fn list(state_dir: &Path, pin_dir: &Path) -> Result<Vec<MapInfo>> {
    let (pins, arrays) = open(pin_dir, "")?;
    let owners = Owners::read(state_dir, &arrays, Filter::default()).ok();
    let count = |rows: Rows<'_>| rows.count() as u64;
    let describe = |(name, description): (&str, &str)| {
        let info = pins.data(name)?.info()?;
        let entries = u64::from(info.max_entries());
        let (used, capacity) = match name {
            "pool" | "cells" => (Some(arrays.used()), arrays.capacity()),
            "lanes" => {
                let used = arrays.lanes.iter().filter(|lane| lane.key().is_used());
                (Some(used.count() as u64), entries - u64::from(lane::FIRST))
            }
            "bearers" => (owners.as_ref().map(|own| own.bearers().count() as u64), entries),
            "windows" => (owners.as_ref().map(|own| count(ues::windows(&arrays, own))), entries),
            "received" => (Some(ues::received_words(&pins)?.len() as u64), entries),
            "work" | "ledger" => (Some(entries), entries),
            "doorbell" => (None, entries),
            _ => (Some(count(host::rows(name, &pins, &arrays)?)), entries),
        };
        Ok(MapInfo {
            name: name.to_owned(),
            kind: format!("{:?}", info.map_type()?),
            max_entries: info.max_entries(),
            used,
            capacity,
            description: description.to_owned(),
        })
    };
    MAPS.into_iter().filter(|(name, _)| pins.has(name)).map(describe).collect()
}

/// Gives `show` the entries of one map that are in use and pass a filter.
pub(crate) fn dump(
    name: &str,
    filter: Filter,
    (state_dir, pin_dir): (&Path, &Path),
    show: impl FnOnce(Rows<'_>) -> Result<()>,
) -> Result<()> {
    let refuse = |problem| Err(Error::Invalid(problem).into());
    if MAPS.iter().all(|(known, _)| *known != name) {
        let names = MAPS.map(|(name, _)| name).join(", ");
        return refuse(format!("there is no map {name:?}; the maps are {names}"));
    }
    if !OF_UES.contains(&name) && filter != Filter::default() {
        let names = OF_UES.join(", ");
        return refuse(format!("--ue and --teid are for the maps {names}, and not for {name}"));
    }
    let (pins, arrays) = open(pin_dir, name)?;
    if !OF_UES.contains(&name) {
        return show(host::rows(name, &pins, &arrays)?);
    }
    let owners = Owners::read(state_dir, &arrays, filter)?;
    show(match name {
        "lanes" => ues::lanes(&arrays, &owners),
        "bearers" => ues::bearers(&arrays, &owners),
        "windows" => ues::windows(&arrays, &owners),
        "pool" => ues::pool(&arrays, &owners),
        _ => ues::received(&pins, &owners)?,
    })
}
