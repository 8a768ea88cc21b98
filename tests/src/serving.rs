//! A UE that is not being handed over: numbering, rewriting and the uplink gate.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, RadioDown, RadioUp};
use baton_lab::net::Wiring;
use baton_lab::wire::Gtpu;
use baton_lab::{Bearer, Mode, Plan, Ue};
use baton_signalling::Protocol;
use serde_json::json;

use crate::support::{Flow, Rig, WRAP, any_ue, plan, starting_at, ue_of_each_profile};

/// Sends these packets each way, and expects them at the other end.
fn both_ways(rig: &Rig, flow: &Flow, counts: impl IntoIterator<Item = u32> + Clone) -> Result<()> {
    rig.send(flow.plains(CoreDown, counts.clone()))?;
    rig.expect(flow.sdus(RadioDown, counts.clone()))?;
    rig.send(flow.sdus(RadioUp, counts.clone()))?;
    rig.expect(flow.plains(CoreUp, counts))
}

/// The first packets may have waited for ARP or ND. Later ones have no reason to.
fn warm_up(rig: &Rig, flow: &Flow, count: u32) -> Result<()> {
    both_ways(rig, flow, [count])?;
    rig.expect_settled(&[])
}

#[test]
fn every_sn_length_is_numbered_through_its_wrap_with_and_without_sdap() -> Result<()> {
    let rig = Rig::new()?;
    for ue in ue_of_each_profile() {
        let mut ue = starting_at(WRAP - 3, ue);
        both_ways(&rig, &rig.serve(&ue)?, WRAP - 3..WRAP + 3)?;
        let bearer = &rig.node().show(&ue)?["bearers"][0];
        assert_eq!([&bearer["dl"]["count"], &bearer["ul"]["count"]], [WRAP + 3; 2]);

        if std::mem::take(&mut ue.bearers[0].sdap) {
            ue.number += 100;
            both_ways(&rig, &rig.serve(&ue)?, WRAP - 3..WRAP + 3)?;
        }
    }
    rig.expect_settled(&[])
}

#[test]
fn packets_stay_in_the_kernel_in_every_mode_and_wiring() -> Result<()> {
    for (mode, name) in [(Mode::Native, "native"), (Mode::Generic, "generic")] {
        for (split, ipv6) in [(false, false), (true, false), (false, true), (true, true)] {
            let wiring = Wiring { split, ipv6, ..Wiring::default() };
            let rig = Rig::with(&Plan { mode: Some(mode), wiring, ..plan() })?;
            let interfaces = rig.node().host.interfaces();
            let expected = interfaces.iter().map(|each| json!({ "name": each, "mode": name }));
            assert_eq!(rig.node().status()?["interfaces"], json!(expected.collect::<Vec<_>>()));

            let flow = rig.serve(&any_ue())?;
            warm_up(&rig, &flow, 0)?;
            let in_kernel = |path| rig.node().counter(&format!("kernel/{path}/packets"));
            let before = (in_kernel("downlink")?, in_kernel("uplink")?);
            both_ways(&rig, &flow, 1..=100)?;
            assert_eq!(
                (in_kernel("downlink")?, in_kernel("uplink")?),
                (before.0 + 100, before.1 + 100)
            );
        }
    }
    Ok(())
}

#[test]
fn traffic_goes_on_while_the_controller_is_down() -> Result<()> {
    let rig = Rig::new()?;
    let flow = rig.serve(&any_ue())?;
    warm_up(&rig, &flow, 0)?;
    rig.node().kill()?;
    both_ways(&rig, &flow, 1..50)?;
    rig.node().start()?;
    both_ways(&rig, &flow, 50..100)?;
    assert_eq!(rig.node().show(&any_ue())?["bearers"][0]["dl"]["count"], 100);
    Ok(())
}

#[test]
fn flows_share_the_counts_of_their_own_bearer() -> Result<()> {
    let rig = Rig::new()?;
    let other_session = Bearer { session: 2, ..Bearer::drb(3, &[9], 18) };
    let bearers = vec![Bearer::drb(1, &[0, 63], 18), Bearer::drb(2, &[5], 12), other_session];
    let ue = Ue { bearers, ..any_ue() };
    rig.serve(&ue)?;
    for (qfi, count) in [(0, 0), (63, 1), (5, 0), (0, 2), (9, 0), (5, 1), (63, 3)] {
        both_ways(&rig, &Flow::with_qfi(&ue, qfi), [count])?;
    }

    // Flow 9 belongs to the other session, and a packet without a container names no flow.
    let stray = Gtpu { extensions: Vec::new(), ..Flow::of(&ue).plain(CoreDown, 0) };
    rig.send([stray.clone().with_dl_qfi(9), stray])?;
    rig.expect_settled(&[("unknown_flow", 2)])
}

#[test]
fn the_two_directions_may_differ_in_sn_length_and_sdap() -> Result<()> {
    let rig = Rig::new()?;
    let ue = starting_at(WRAP - 1, any_ue());
    let mut document = ue.document(&rig);
    document["sessions"][0]["bearers"][0]["ul_sn_bits"] = json!(12);
    document["sessions"][0]["bearers"][0]["sdap_ul"] = json!(false);
    rig.node().apply(&document)?;

    let uplink =
        Ue { bearers: vec![Bearer { sdap: false, ..Bearer::drb(1, &[1], 12) }], ..any_ue() };
    let (down, up, counts) = (Flow::of(&ue), Flow::of(&uplink), WRAP - 1..WRAP + 2);
    rig.send([down.plains(CoreDown, counts.clone()), up.sdus(RadioUp, counts.clone())].concat())?;
    rig.expect([down.sdus(RadioDown, counts.clone()), up.plains(CoreUp, counts)].concat())
}

#[test]
fn uplink_is_put_in_order_and_delivered_once_across_the_wrap() -> Result<()> {
    let rig = Rig::new()?;
    for ue in ue_of_each_profile() {
        let flow = rig.serve(&starting_at(WRAP - 2, ue))?;
        // Doubles of one that is delivered, of one that waits, and of one from before the start.
        let order = [-2, 1, 0, -2, 1, 2, -3, -1, 3].map(|offset| WRAP.wrapping_add_signed(offset));
        rig.send(flow.sdus(RadioUp, order))?;
        rig.expect(flow.plains(CoreUp, WRAP - 2..=WRAP + 3))?;
    }
    rig.expect_settled(&[("duplicate", 30)])
}

/// TS 38.323 5.2.2.1: half the SN space lies ahead, and the other half behind.
#[test]
fn the_uplink_window_ends_at_half_the_sn_space() -> Result<()> {
    let rig = Rig::new()?;
    for (ue, round) in ue_of_each_profile().zip(1..) {
        let window = 1 << (ue.bearers[0].sn_bits - 1);
        let flow = rig.serve(&starting_at(WRAP - 2, ue))?;
        rig.send(flow.sdus(RadioUp, [WRAP - 2 + window, WRAP - 3 + window]))?;
        rig.expect_counter("drops/duplicate", round)?;
        rig.expect_counter("held", round)?;
    }
    rig.expect_silence()
}

/// TS 36.323 6.3.5 lets COUNT wrap, and TS 38.323 6.3.5 does not.
#[test]
fn an_lte_count_wraps_and_an_nr_count_runs_out() -> Result<()> {
    let rig = Rig::new()?;
    let lte = rig.serve(&starting_at(u32::MAX - 1, Ue::new(Protocol::X2ap, 15)))?;
    both_ways(&rig, &lte, [u32::MAX - 1, u32::MAX, 0, 1])?;

    let nr = rig.serve(&starting_at(u32::MAX - 1, Ue { number: 2, ..any_ue() }))?;
    rig.send(nr.plains(CoreDown, [u32::MAX - 1, u32::MAX, 0]))?;
    rig.expect(nr.sdus(RadioDown, [u32::MAX - 1, u32::MAX]))?;
    rig.expect_settled(&[("count_exhausted", 1)])
}

#[test]
fn applying_a_ue_again_moves_its_tunnels_and_keeps_its_counts() -> Result<()> {
    let rig = Rig::new()?;
    let ue = starting_at(100, any_ue());
    both_ways(&rig, &rig.serve(&ue)?, 100..103)?;
    both_ways(&rig, &rig.serve(&ue)?, 103..106)?;
    both_ways(&rig, &rig.serve(&ue.next())?, 106..109)?;
    rig.expect_settled(&[])
}
