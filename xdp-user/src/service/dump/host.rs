//! The entries of the maps that belong to the whole host.

use std::net::IpAddr;

use anyhow::Result;
use aya::maps::MapData;
use baton_ebpf::maps::path::Reach;
use baton_ebpf::maps::pool::{ALL_CELLS, FragmentKey, FragmentOwner};
use baton_ebpf::wire::gtpu;
use baton_ebpf::wire::ip::Address;
use serde_json::{Value, json};

use crate::datapath::linux::Peers;
use crate::datapath::pins::{self, Pins, Plain};
use crate::datapath::{Arrays, totals};

/// The entries of a map. Where they can be many, each is made only when it is asked for.
pub(crate) type Rows<'a> = Box<dyn Iterator<Item = Value> + 'a>;

pub(super) fn rows(name: &str, pins: &Pins, arrays: &Arrays) -> Result<Rows<'static>> {
    let rows = match name {
        "paths" => paths(arrays),
        "cells" => {
            let taken =
                arrays.cells.iter().map(|cells| (cells.load() & ALL_CELLS).count_ones()).zip(0..);
            taken
                .filter(|(taken, _)| *taken > 0)
                .map(|(taken, block)| json!({"block": block, "taken": taken}))
                .collect()
        }
        "addresses" => {
            let addresses = arrays
                .addresses
                .iter()
                .map(|entry| entry.get())
                .filter(|address| *address != Address::default());
            addresses.map(|address| json!({"address": IpAddr::from(address)})).collect()
        }
        "peers" => pins
            .open::<Peers>(name)?
            .keys()
            .flatten()
            .map(|key| prefix(key.data(), key.prefix_len()))
            .collect(),
        "fragments" => {
            let map: aya::maps::HashMap<MapData, Plain<FragmentKey>, Plain<FragmentOwner>> =
                pins.open(name)?;
            map.iter().flatten().map(|(key, owner)| fragment(key.0, owner.0)).collect()
        }
        "work" => {
            let cpus = pins::cpu_counters(&pins.open(name)?).into_iter().zip(0..);
            let sent = |one: &baton_ebpf::maps::counters::Counters| {
                one.sent.iter().map(|way| way.packets).sum::<u64>()
            };
            let sum = |counts: &[u64]| counts.iter().sum::<u64>();
            cpus.map(|(one, cpu)| {
                json!({"cpu": cpu, "received": one.received, "sent": sent(&one), "held": one.held, "consumed": sum(&one.consumed), "dropped": sum(&one.drops)})
            })
            .collect()
        }
        "ledger" => {
            let counters = totals(arrays, &pins::cpu_counters(&pins.open("work")?));
            rows_of("", &serde_json::to_value(counters)?)
        }
        "settings" => vec![settings(arrays)],
        // Reading a ring would take its records from the controller.
        _ => Vec::new(),
    };
    Ok(Box::new(rows.into_iter()))
}

/// A row for each number within a value.
fn rows_of(name: &str, value: &Value) -> Vec<Value> {
    match value.as_object() {
        Some(fields) => fields
            .iter()
            .flat_map(|(key, value)| rows_of(&format!("{name}.{key}"), value))
            .collect(),
        None => vec![json!({"counter": name.trim_start_matches('.'), "total": value})],
    }
}

fn prefix(octets: [u8; 16], length: u32) -> Value {
    let address = IpAddr::from(octets).to_canonical();
    json!({"prefix": format!("{address}/{}", if address.is_ipv4() { length.saturating_sub(96) } else { length })})
}

fn fragment(key: FragmentKey, owner: FragmentOwner) -> Value {
    json!({"source": IpAddr::from(key.source), "destination": IpAddr::from(key.destination), "id": key.id, "ours": owner.ours != 0})
}

fn paths(arrays: &Arrays) -> Vec<Value> {
    let used = arrays.paths.iter().filter(|path| path.peer.get() != Address::default());
    used.map(|path| {
        let route = Some(path.route.get()).filter(|_| path.reach.get() != Reach::Unresolved);
        let tags = route.iter().flat_map(|route| route.link[12..usize::from(route.link_length)].chunks_exact(4));
        json!({
            "peer": IpAddr::from(path.peer.get()),
            "port": Some(path.route.get().port).filter(|port| *port != 0).unwrap_or(gtpu::PORT),
            "local": route.map(|route| IpAddr::from(route.source)),
            "reach": <&str>::from(path.reach.get()),
            "interface": route.and_then(|route| nix::net::if_::if_indextoname(route.ifindex).ok()?.into_string().ok()),
            "next_hop": route.map(|route| Vec::from_iter(route.link[..6].iter().map(|octet| format!("{octet:02x}"))).join(":")),
            "vlans": Vec::from_iter(tags.map(|tag| u16::from_be_bytes([tag[2], tag[3]]) & 0xfff)),
            "mtu": route.map(|route| route.mtu),
        })
    })
    .collect()
}

fn settings(arrays: &Arrays) -> Value {
    let settings = arrays.settings();
    json!({
        "format": settings.format.get(),
        "lanes": settings.lanes.get(),
        "pool_cells": arrays.capacity(),
        "lane_limit": settings.lane_limit.get(),
        "pass_unknown": settings.pass_unknown.get(),
        "filter_peers": settings.filter_peers.get(),
        "slow_echo": settings.slow_echo.get(),
        "trace": settings.trace.get(),
        "log": settings.log.get(),
    })
}
