//! What happens at each limit.

use std::ops::Range;

use anyhow::Result;
use baton_lab::Leg::{CoreDown, ForwardDown, RadioDown};
use baton_lab::net::Wiring;
use baton_lab::{Bearer, Lab, Plan, Ue};
use serde_json::{Value, json};

use crate::support::{Flow, Rig, any_ue, plan};

/// The request is refused in words that name the limit, and all is as it was.
#[track_caller]
fn expect_refusal(rig: &Rig, path: &str, document: &Value, limit: &str) -> Result<()> {
    let state = || -> Result<_> {
        let dump = |map| rig.node().cli(&["map", "dump", map])?.success();
        let lists =
            ["/v1/ues", "/v1/relays"].map(|path| rig.node().call("GET", path, &Value::Null).ok());
        Ok((lists, rig.node().status()?["bearers"].clone(), dump("lanes")?, dump("paths")?))
    };
    let before = state()?;
    let (_, reply) = rig.node().request("POST", path, document.to_string().as_bytes())?;
    let reply: Value = serde_json::from_str(&reply)?;
    assert_eq!(reply["error"], "limit", "{reply}");
    assert!(reply["message"].as_str().unwrap().contains(limit), "{reply}");
    assert_eq!(state()?, before);
    Ok(())
}

#[test]
fn a_request_past_a_limit_is_refused_whole_and_a_release_makes_room() -> Result<()> {
    let limits = "ues = 2\nbearers = 3\npaths = 3\npool_mib = 1\npdu_bytes = 100";
    let rig = Rig::warm(&Plan { config: format!("[limits]\n{limits}"), ..plan() })?;
    let with_bearers = |count| Ue {
        bearers: (1..=count).map(|id| Bearer::drb(id, &[id], 18)).collect(),
        ..any_ue()
    };
    expect_refusal(&rig, "/v1/ues", &with_bearers(3).document(&rig), "limits.bearers")?;
    let flow = rig.serve(&any_ue())?;
    expect_refusal(&rig, "/v1/ues", &with_bearers(3).document(&rig), "limits.bearers")?;
    let third = Ue { number: 3, ..any_ue() };
    expect_refusal(&rig, "/v1/ues", &third.document(&rig), "limits.ues")?;

    // There is room for one of the two new peers.
    let mut moved = any_ue().document(&rig);
    moved["sessions"][0]["core"]["peer"] = json!("192.0.2.50");
    moved["sessions"][0]["bearers"][0]["radio"]["peer"] = json!("192.0.2.51");
    expect_refusal(&rig, "/v1/ues", &moved, "limits.paths")?;
    let tunnel = |teid| json!({ "local_teid": teid, "peer": rig.core.address(), "peer_teid": 1 });
    let relay = json!({ "relay": "r", "tunnels": Vec::from_iter((1..=4200).map(tunnel)) });
    expect_refusal(&rig, "/v1/relays", &relay, "limits.bearers")?;
    let pdu = json!({ "protocol": "xnap", "hex": "00".repeat(101) });
    expect_refusal(&rig, "/v1/signal", &pdu, "limits.pdu_bytes")?;
    rig.send([flow.plain(CoreDown, 0)])?;
    rig.expect([flow.numbered(RadioDown, 0)])?;

    // A UE that comes back would take the place of its old self, which must outlive the refusal.
    rig.source(&any_ue())?;
    rig.node().freeze(&any_ue())?;
    let mut back = rig.target_document(&any_ue().next().next());
    back["sessions"][0]["core"]["peer"] = json!("192.0.2.50");
    expect_refusal(&rig, "/v1/ues", &back, "limits.paths")?;

    rig.node().call("DELETE", "/v1/ues/ue200", &Value::Null)?;
    rig.serve(&Ue { number: 3, ..with_bearers(2) }).map(drop)
}

/// A frozen UE comes back while `crowd` has taken some room. The refusal names it, and the UE's
/// old self goes on as if nothing had been asked.
fn expect_a_refused_return(cause: &str, crowd: impl Fn(&Rig) -> Result<()>) -> Result<()> {
    let rig = Rig::warm(&Plan { config: "[limits]\nbearers = 4\npool_mib = 1".into(), ..plan() })?;
    let ue = any_ue();
    let (here, there) = rig.source(&ue)?;
    rig.freeze_and_hand_back(&ue, &[])?;
    crowd(&rig)?;
    let before = rig.node().show(&ue)?;
    let refusal = rig.node().apply(&rig.target_document(&ue.next().next())).unwrap_err();
    assert!(refusal.to_string().contains(cause), "{refusal}");
    assert_eq!(rig.node().show(&ue)?, before);
    rig.send([here.plain(CoreDown, 0)])?;
    rig.expect([there.plain(ForwardDown, 0)])
}

fn add_relay(rig: &Rig, teids: Range<u32>) -> Result<Value> {
    let tunnel = |teid| json!({ "local_teid": teid, "peer": rig.core.address(), "peer_teid": 1 });
    let (name, tunnels) = (teids.start.to_string(), Vec::from_iter(teids.map(tunnel)));
    rig.node().call("POST", "/v1/relays", &json!({ "relay": name, "tunnels": tunnels }))
}

#[test]
fn a_ue_that_comes_back_to_a_full_lane_table_changes_nothing() -> Result<()> {
    expect_a_refused_return("no room for more tunnels", |rig| {
        // A TEID is refused if all the places that it may have are taken. In the end all are.
        let mut next = 1;
        for (count, tries) in [(64, 128), (4, 256), (1, 1024)] {
            for _ in 0..tries {
                let _ = add_relay(rig, next..next + count);
                next += count;
            }
        }
        Ok(())
    })
}

#[test]
fn a_ue_that_comes_back_to_a_full_disk_changes_nothing() -> Result<()> {
    let shrink = "mount -o remount,size=$(df -k --output=used /run | tail -1 | tr -d ' ')k /run";
    // The relay decides how much is left of the log's last page: perhaps room for half a change.
    [1, 16, 32, 48].into_iter().try_for_each(|tunnels| {
        expect_a_refused_return("No space left", |rig| {
            add_relay(rig, 1..1 + tunnels)?;
            rig.shell(shrink).map(drop)
        })
    })
}

/// A bearer's share is a quarter of the pool's cells, counted in packets.
#[test]
fn neither_many_bearers_nor_long_packets_nor_a_dead_peer_take_the_pool_from_others() -> Result<()> {
    let config = "neighbour_timeout_ms = 30000\n[limits]\nbearers = 16\npool_mib = 4".into();
    let wiring = Wiring { mtu: 9200, ..Wiring::default() };
    let rig = Rig::warm(&Plan { config, wiring, ..plan() })?;
    let share = rig.node().status()?["pool"]["cells"].as_u64().unwrap() as u32 / 4;
    for (bearers, length, dead_peer) in [(5, 100, false), (1, 9000, false), (5, 100, true)] {
        let drbs = (1..=bearers).map(|id| Bearer::drb(id, &[id], 18)).collect();
        let greedy = Ue { bearers: drbs, ..any_ue() }.next();
        let mut document =
            if dead_peer { greedy.document(&rig) } else { rig.target_document(&greedy) };
        for bearer in document["sessions"][0]["bearers"].as_array_mut().unwrap() {
            bearer["radio"]["peer"] = json!(if dead_peer { "192.0.2.99" } else { "192.0.2.2" });
        }
        rig.node().apply(&document)?;
        for flow in (1..=bearers).map(|qfi| Flow::with_qfi(&greedy, qfi)) {
            rig.send(vec![flow.sized(flow.plain(CoreDown, 0), length); share as usize])?;
        }
        let pool = &rig.node().status()?["pool"];
        assert!(pool["used"].as_u64() <= Some(u64::from(2 * share + 5)), "{pool}");

        let ue = Ue { number: 2, ..any_ue() }.next();
        let flow = rig.target(&ue)?;
        rig.send([flow.plains(CoreDown, 0..share), vec![flow.marker(ForwardDown)]].concat())?;
        rig.status(&ue, 0, 0, &[])?;
        rig.expect(flow.sdus(RadioDown, 0..share))?;
        [greedy, ue].iter().try_for_each(|ue| rig.node().release(ue))?;
    }
    Ok(())
}

#[test]
fn readers_that_never_read_keep_no_handover_waiting() -> Result<()> {
    let rig = Rig::warm(&plan())?;
    let _unread = [rig.node().events()?, rig.node().trace()?];
    // Far more than the buffers between the controller and a reader hold.
    let busy = rig.serve(&Ue { number: 2, ..any_ue() })?;
    rig.send(busy.plains(CoreDown, 0..5000))?;
    rig.expect(busy.sdus(RadioDown, 0..5000))?;

    let ue = any_ue().next();
    let flow = rig.target(&ue)?;
    rig.send([flow.plain(CoreDown, 0), flow.marker(ForwardDown)])?;
    rig.status(&ue, 0, 0, &[])?;
    rig.expect([flow.numbered(RadioDown, 0)])
}

#[test]
fn maps_that_cannot_fit_the_memory_are_refused_by_their_key() -> Result<()> {
    let lab = Lab::wire(&plan())?;
    for key in ["bearers", "pool_mib", "keystream_mib"] {
        lab.node().write("/run/large.toml", format!("[limits]\n{key} = 4000000000"))?;
        let refusal = lab.node().cli(&["run", "--iface", "eth0", "--config", "/run/large.toml"])?;
        assert!(
            refusal.code == 2 && refusal.stderr.contains(&format!("limits.{key}:")),
            "{refusal:?}"
        );
    }
    Ok(())
}

#[test]
fn a_full_state_folder_is_logged_once_and_so_is_its_recovery() -> Result<()> {
    let rig = Rig::from(Lab::wire(&plan())?);
    rig.shell("mkdir /run/baton; mount -t tmpfs -o size=64k state /run/baton")?;
    rig.node().start()?;
    rig.shell("cat /dev/zero > /run/baton/ballast || true")?;
    assert!((0..3).all(|_| add_relay(&rig, 1..200).is_err()));
    rig.shell("rm /run/baton/ballast")?;
    add_relay(&rig, 1..200)?;
    rig.expect_log("the state can be stored again")?;
    assert_eq!(rig.node().log().matches("the state cannot be stored: No space left").count(), 1);
    Ok(())
}
