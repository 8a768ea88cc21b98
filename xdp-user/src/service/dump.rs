//! The pinned maps in words. This reads the maps and the state folder, and needs no controller.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::path::Path;

use anyhow::{Context, Result};
use aya::maps::MapData;
use baton_ebpf::maps::bearer::Bearer;
use baton_ebpf::maps::lane::{Key, Lane};
use baton_ebpf::maps::path::Reach;
use baton_ebpf::maps::pool::{ALL_CELLS, FragmentKey, FragmentOwner, Stage};
use baton_ebpf::maps::rule::{Action, Options};
use baton_ebpf::wire::gtpu;
use baton_ebpf::wire::ip::Address;
use baton_handover::plan::LanePlan;
use baton_handover::{Direction, MILLISECOND, config};
use serde_json::{Value, json};

use crate::controller::{Subject, store};
use crate::datapath::linux::{Peers, Received};
use crate::datapath::pins::{self, MAPS, Pins, Plain};
use crate::datapath::{Arrays, totals};
use crate::host::clock;
use crate::model::{CountView, Error, MapInfo};

fn open(pin_dir: &Path) -> Result<(Pins, Arrays)> {
    let pins = Pins::new(pin_dir);
    let arrays = pins.existing()?.with_context(|| {
        format!("no maps are pinned in {}; `baton run` makes them", pin_dir.display())
    })?;
    Ok((pins, arrays))
}

/// The pinned maps.
pub(crate) fn list(pin_dir: &Path) -> Result<Vec<MapInfo>> {
    let (pins, _) = open(pin_dir)?;
    let describe = |(name, description): (&str, &str)| {
        let info = pins.data(name)?.info()?;
        let kind = format!("{:?}", info.map_type()?);
        Ok(MapInfo {
            name: name.to_owned(),
            kind,
            max_entries: info.max_entries(),
            description: description.to_owned(),
        })
    };
    MAPS.into_iter().filter(|(name, _)| pins.has(name)).map(describe).collect()
}

/// The entries of one map that are in use.
pub(crate) fn rows(name: &str, state_dir: &Path, pin_dir: &Path) -> Result<Vec<Value>> {
    if MAPS.iter().all(|(known, _)| *known != name) {
        let names = MAPS.map(|(name, _)| name).join(", ");
        return Err(
            Error::Invalid(format!("there is no map {name:?}; the maps are {names}")).into()
        );
    }
    let (pins, arrays) = open(pin_dir)?;
    let stored = store::read(state_dir)
        .map_err(|error| pins::unopened("the stored state", error, "check --state-dir"))?
        .filter(|stored| stored.instance == arrays.ledger().instance.load());
    let subjects: Vec<_> =
        stored.into_iter().flat_map(|stored| stored.subjects.into_values()).collect();
    let dump = Dump::new(&arrays, &subjects);
    Ok(match name {
        "lanes" => dump.lanes(),
        "bearers" => dump.bearers(),
        "windows" => dump.windows(),
        "paths" => dump.paths(),
        "pool" => dump.pool(),
        "cells" => {
            let taken =
                arrays.cells.iter().map(|cells| (cells.load() & ALL_CELLS).count_ones()).zip(0..);
            taken
                .filter(|(taken, _)| *taken > 0)
                .map(|(taken, block)| json!({"block": block, "taken": taken}))
                .collect()
        }
        "received" => pins
            .open::<Received>(name)?
            .iter()
            .flatten()
            .map(|(key, bits)| dump.received(key.0.bearer, key.0.word, bits))
            .collect(),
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
            let counters = totals(&arrays, &pins::cpu_counters(&pins.open("work")?));
            rows_of("", &serde_json::to_value(counters)?)
        }
        "settings" => vec![dump.settings()],
        // Reading a ring would take its records from the controller.
        _ => Vec::new(),
    })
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

/// The maps, and the names of what is in them.
struct Dump<'a> {
    arrays: &'a Arrays,
    lanes: HashMap<Key, (&'a str, LanePlan)>,
    bearers: BTreeMap<u32, (&'a str, &'a config::Bearer)>,
}

impl<'a> Dump<'a> {
    fn new(arrays: &'a Arrays, subjects: &'a [Subject]) -> Self {
        let lanes = subjects.iter().flat_map(|subject| {
            subject.plan().into_iter().map(|plan| (plan.key, (subject.name(), plan)))
        });
        let ues = subjects.iter().filter_map(|subject| Some((subject.ue()?, subject.indexes())));
        let bearers = ues.flat_map(|(ue, indexes)| {
            ue.config().bearers().map(|(_, bearer)| (indexes[&bearer.id], (ue.name(), bearer)))
        });
        Self { arrays, lanes: lanes.collect(), bearers: bearers.collect() }
    }

    fn lanes(&self) -> Vec<Value> {
        let mut lanes: Vec<_> =
            self.arrays.lanes.iter().filter(|lane| lane.key().is_used()).collect();
        lanes.sort_by_key(|lane| lane.key());
        lanes.into_iter().map(|lane| self.lane(lane)).collect()
    }

    fn lane(&self, lane: &Lane) -> Value {
        let (rule, known) = (lane.rule.get(), self.lanes.get(&lane.key()));
        let sends = [rule.with_sn, rule.without_sn] != [Action::Drop; 2];
        let wait = known.and_then(|(_, plan)| plan.wait).map(|wait| wait.name());
        json!({
            "teid": lane.key().teid(),
            "qfi": lane.key().qfi(),
            "ue": known.map(|(name, _)| name),
            "bearer": known.and_then(|(_, plan)| plan.bearer),
            "from": known.map(|(_, plan)| <&str>::from(plan.origin)),
            "gate": wait.unwrap_or(if lane.gate.is_closed() { "closed" } else { "open" }),
            "held": lane.gate.held(),
            "with_sn": <&str>::from(rule.with_sn),
            "without_sn": <&str>::from(rule.without_sn),
            "drop_reason": (!sends || rule.has(Options::SKIP)).then(|| <&str>::from(rule.reason)),
            "form": sends.then(|| <&str>::from(rule.form)),
            "peer": sends.then(|| IpAddr::from(self.arrays.paths[u32::from(rule.path)].peer.get())),
            "peer_teid": sends.then_some(rule.teid),
            "options": Vec::from_iter(rule.options.iter_names().map(|(name, _)| name.to_lowercase())),
        })
    }

    fn bearers(&self) -> Vec<Value> {
        let row = |(index, (ue, bearer)): (&u32, &(&str, &config::Bearer))| {
            let entry = &self.arrays.bearers[*index];
            json!({
                "ue": ue,
                "bearer": bearer.id,
                "qfis": bearer.qfis,
                "dl": CountView::new(Bearer::count(entry.downlink.load()).0, bearer.sn_bits),
                "ul": CountView::new(Bearer::count(entry.uplink.load()).0, bearer.sn_length(Direction::Ul).0),
                "retained": entry.retained.count(),
            })
        };
        self.bearers.iter().map(row).collect()
    }

    fn windows(&self) -> Vec<Value> {
        let row = |(index, (ue, bearer)): (&u32, &(&str, &config::Bearer))| {
            let window = self.arrays.windows.get(*index as usize)?;
            let (desired, queued) = (window.desired()?, window.queued());
            Some(json!({"ue": ue, "bearer": bearer.id, "desired": desired, "queued": queued}))
        };
        self.bearers.iter().filter_map(row).collect()
    }

    fn paths(&self) -> Vec<Value> {
        let used = self.arrays.paths.iter().filter(|path| path.peer.get() != Address::default());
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

    fn pool(&self) -> Vec<Value> {
        let (mut labels, now) = (Vec::from_iter(self.arrays.slots()), clock::now());
        labels.sort_by_key(|(_, label)| label.time.get());
        let rows = labels.into_iter().map(|(slot, label)| {
            let stage = label.stage.get();
            let key = (stage != Stage::Retained).then(|| label.key()).filter(|key| key.is_used());
            let owner = match stage {
                Stage::Retained => self.bearers.get(&label.owner.get()).map(|(ue, bearer)| (*ue, Some(bearer.id))),
                _ => self.lanes.get(&label.key()).map(|(ue, plan)| (*ue, plan.bearer)),
            };
            json!({
                "slot": slot.0,
                "stage": <&str>::from(stage),
                "ue": owner.map(|(ue, _)| ue),
                "bearer": owner.and_then(|(_, bearer)| bearer),
                "teid": key.map(Key::teid),
                "count": matches!(stage, Stage::Numbered | Stage::InSequence).then(|| label.number.get()),
                "sn": matches!(stage, Stage::Copy | Stage::Retained).then(|| label.number.get()),
                "bytes": label.length.get(),
                "age_ms": now.saturating_sub(label.time.get()) / MILLISECOND,
            })
        });
        rows.collect()
    }

    fn received(&self, bearer: u32, word: u32, bits: u64) -> Value {
        let known = self.bearers.get(&bearer);
        let counts = (0..64).filter(|bit| bits >> bit & 1 != 0).map(|bit| word * 64 + bit);
        let sns = counts.map(|count| {
            known.map_or(count, |(_, bearer)| CountView::new(count, bearer.sn_bits).sn)
        });
        json!({"ue": known.map(|(ue, _)| ue), "bearer": known.map(|(_, bearer)| bearer.id), "sns": Vec::from_iter(sns)})
    }

    fn settings(&self) -> Value {
        let settings = self.arrays.settings();
        json!({
            "format": settings.format.get(),
            "lanes": settings.lanes.get(),
            "pool_cells": self.arrays.capacity(),
            "lane_limit": settings.lane_limit.get(),
            "pass_unknown": settings.pass_unknown.get(),
            "filter_peers": settings.filter_peers.get(),
            "slow_echo": settings.slow_echo.get(),
            "trace": settings.trace.get(),
            "log": settings.log.get(),
        })
    }
}
