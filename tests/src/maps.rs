//! Map dumps, as people read them.

use anyhow::Result;
use baton_ebpf::maps::rule::Options;
use baton_lab::Leg::{CoreDown, ForwardDown, RadioDown, RadioUp};
use baton_lab::Ue;
use serde_json::Value;

use crate::support::{Rig, any_ue};

const MANUAL: &str = include_str!("../../docs/maps.md");

/// A target that holds two forwarded SDUs, their End Marker and uplink, beside a UE with a long name.
fn holding() -> Result<(Rig, Ue)> {
    let (rig, ue) = (Rig::new()?, any_ue().next());
    let flow = rig.target(&ue)?;
    let mut other = Ue { number: 2, ..any_ue() }.document(&rig);
    other["ue"] = format!("{}-42", "端末".repeat(20)).into();
    rig.node().apply(&other)?;
    rig.send(flow.plains(ForwardDown, 0..2))?;
    rig.send([flow.marker(ForwardDown), flow.numbered(RadioUp, 77)])?;
    Ok((rig, ue))
}

fn map(rig: &Rig, line: &str) -> Result<String> {
    rig.node().cli(&Vec::from_iter(["map"].into_iter().chain(line.split(' '))))?.success()
}

fn rows(rig: &Rig, line: &str) -> Result<Vec<Value>> {
    Ok(serde_json::from_str(&map(rig, &format!("{line} --json"))?)?)
}

#[test]
fn a_dump_shows_what_is_asked_for_and_a_held_end_marker_as_one() -> Result<()> {
    let (rig, ue) = holding()?;
    let column = |line: &str, key: &str| {
        anyhow::Ok(Vec::from_iter(rows(&rig, line)?.into_iter().map(|row| row[key].clone())))
    };
    let [core, forwarded, radio] = [CoreDown, ForwardDown, RadioDown].map(|leg| ue.teid(leg, 1));
    assert_eq!(column("dump pool --ue ue1", "packet")?, ["data", "data", "end_marker", "data"]);
    assert_eq!(column(&format!("dump pool --teid {:#x}", ue.teid(RadioUp, 1)), "sn")?, [77]);
    let none = map(&rig, &format!("dump pool --teid {core}"))?;
    assert!(none.starts_with("no entries with TEID 0x"), "{none}");
    assert_eq!(column("dump bearers", "ue")?.len(), 2);
    assert_eq!(column("dump bearers --ue ue1", "ue")?, ["ue1"]);
    assert_eq!(column(&format!("dump bearers --teid {radio:#x}"), "ue")?, ["ue1"]);
    assert_eq!(column(&format!("dump lanes --teid {forwarded:#x}"), "held")?, [3]);
    assert!(rows(&rig, "dump lanes --ue nobody")?.is_empty());
    for wrong in ["dump paths --ue ue1", "dump lanes --teid 0xg"] {
        let line = Vec::from_iter(["map"].into_iter().chain(wrong.split(' ')));
        assert_eq!(rig.node().cli(&line)?.code, 2, "{wrong}");
    }

    let (narrow, wide) = (map(&rig, "dump lanes")?, map(&rig, "dump lanes --wide")?);
    let columns = |line: &str| line.chars().count() + line.matches(['端', '末']).count();
    assert!(narrow.lines().all(|line| columns(line) <= 100), "{narrow}");
    assert!(narrow.contains("末-42") && narrow.contains(&format!("{forwarded:#x}")), "{narrow}");
    assert!(wide.contains("OPTIONS") && wide.contains(&"端末".repeat(20)), "{wide}");

    let has_zero = |line| anyhow::Ok(map(&rig, line)?.lines().any(|row| row.ends_with(" 0")));
    assert!(!has_zero("dump ledger")? && has_zero("dump ledger --all")?);
    assert!(column("dump ledger", "total")?.contains(&0.into()));

    let listed = rows(&rig, "list")?;
    let of = |name: &str| listed.iter().find(|map| map["name"] == name).unwrap();
    assert_eq!(
        [&of("pool")["used"], &of("bearers")["used"], &of("bearers")["capacity"]],
        [4, 2, 512]
    );
    assert_eq!(of("lanes")["used"], rows(&rig, "dump lanes")?.len());
    assert_eq!(of("pool")["capacity"], rig.node().status()?["pool"]["cells"]);

    // Each column, and each word in one, is in the manual.
    let mut words =
        Vec::from_iter(Options::all().iter_names().map(|(name, _)| name.to_lowercase()));
    for name in ["lanes", "pool", "paths", "bearers", "settings", "work", "cells"] {
        for row in rows(&rig, &format!("dump {name}"))? {
            let fields = row.as_object().unwrap();
            let kinds =
                ["from", "gate", "with_sn", "without_sn", "form", "stage", "packet", "reach"];
            words.extend(kinds.iter().filter_map(|key| fields.get(*key)?.as_str()).map(Into::into));
            words.extend(fields.keys().cloned());
        }
    }
    words.retain(|word| !MANUAL.contains(&format!("`{word}`")));
    assert!(words.is_empty(), "docs/maps.md does not explain {words:?}");
    Ok(())
}
