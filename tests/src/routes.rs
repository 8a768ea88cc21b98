//! Routes, neighbours and links that change while Baton serves.

use std::net::IpAddr;
use std::thread;

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, RadioDown, RadioUp};
use baton_lab::net::Wiring;
use baton_lab::wire::{GTPU_PORT, Gtpu};
use baton_lab::{Plan, wait_for};
use serde_json::json;

use crate::support::outer::{Frame, Socket, configured, on_family, set_offloads};
use crate::support::{Flow, Rig, any_ue, plan};

const PATIENT: &str = "neighbour_timeout_ms = 30000";

/// Serves the usual UE, with its radio side at another address.
fn serve_at(rig: &Rig, radio: IpAddr) -> Result<Flow> {
    let mut document = any_ue().document(rig);
    document["sessions"][0]["bearers"][0]["radio"]["peer"] = json!(radio);
    rig.node().apply(&document)?;
    Ok(Flow::of(&any_ue()))
}

#[test]
fn packets_wait_for_a_route_and_follow_it_from_gateway_to_gateway() -> Result<()> {
    for far in ["198.51.100.2", "2001:db8:9::2"] {
        let far: IpAddr = far.parse()?;
        let rig = Rig::warm(&on_family(far.is_ipv6(), configured(PATIENT)))?;
        let (node, flow) = (&rig.node().host.namespace, serve_at(&rig, far)?);
        rig.send([flow.plain(CoreDown, 0)])?;
        rig.expect_warning(&format!("no route to {far}"))?;

        let mut next = 0;
        for gateway in [&rig.radio, &rig.peer] {
            gateway.host.namespace.ip(&format!("address add {far} dev lo nodad"))?;
            let socket = Socket::bind(&gateway.host, (far, GTPU_PORT))?;
            let wire = gateway.host.raw_socket(gateway.network)?;
            // The narrow route also shows that a route's own MTU holds.
            node.ip(&format!("route replace {far} via {} mtu 1300", gateway.address()))?;
            if next > 0 {
                let mac = gateway.host.mac(gateway.network).map(|octet| format!("{octet:02x}"));
                wait_for("the new gateway in the map", || {
                    Ok(rig
                        .node()
                        .cli(&["map", "dump", "paths"])?
                        .success()?
                        .contains(&mac.join(":")))
                })?;
                rig.send([flow.plain(CoreDown, next)])?;
            }
            rig.send([flow.sized(flow.plain(CoreDown, next + 1), 1400)])?;
            assert_eq!(socket.receive()?, flow.numbered(RadioDown, next));
            assert_eq!(socket.receive()?, flow.sized(flow.numbered(RadioDown, next + 1), 1400));
            for _ in 0..3 {
                assert!(Frame::next_on(&wire)?.0.len() <= 14 + 1300);
            }
            next += 2;
        }
        rig.expect_settled(&[])?;
    }
    Ok(())
}

#[test]
fn nothing_is_lost_or_reordered_while_neighbours_and_routes_come_and_go() -> Result<()> {
    for (ipv6, radio) in [(false, "192.0.2.2"), (true, "2001:db8::2")] {
        let rig = Rig::warm(&on_family(ipv6, configured(PATIENT)))?;
        let (node, flow) = (&rig.node().host.namespace, rig.serve(&any_ue())?);
        let changes = [
            "neighbour flush dev eth0".to_owned(),
            format!("route add blackhole {radio}"),
            format!("route del blackhole {radio}"),
            format!("route add {radio} dev eth0 mtu 1280"),
            format!("route del {radio}"),
        ];
        thread::scope(|scope| {
            let changer = scope.spawn(|| {
                changes.iter().cycle().take(20).try_for_each(|each| node.ip(each).map(drop))
            });
            let mut next = 0;
            while !changer.is_finished() {
                let burst = next..next + 20;
                rig.send(flow.plains(CoreDown, burst.clone()))?;
                rig.send(flow.sdus(RadioUp, burst.clone()))?;
                rig.expect(flow.sdus(RadioDown, burst.clone()))?;
                rig.expect(flow.plains(CoreUp, burst.clone()))?;
                next = burst.end;
            }
            changer.join().unwrap()
        })?;
        rig.expect_settled(&[])?;
    }
    Ok(())
}

#[test]
fn a_peer_that_announces_another_mac_address_is_followed() -> Result<()> {
    const MAC: &str = "02:00:00:00:09:09";
    let rig = Rig::warm(&plan())?;
    let flow = rig.serve(&any_ue())?;
    rig.radio.host.namespace.sysctl("ipv4/conf/eth0/arp_notify", "1")?;
    rig.radio.host.namespace.ip(&format!("link set eth0 address {MAC}"))?;
    wait_for("the new address in the map", || {
        Ok(rig.node().cli(&["map", "dump", "paths"])?.success()?.contains(MAC))
    })?;
    rig.send([flow.plain(CoreDown, 0)])?;
    rig.expect([flow.numbered(RadioDown, 0)])
}

#[test]
fn packets_wait_while_a_link_is_down_at_either_end() -> Result<()> {
    let wiring = Wiring { split: true, ..Wiring::default() };
    let rig = Rig::warm(&Plan { wiring, ..configured(PATIENT) })?;
    let (host, flow) = (&rig.node().host, rig.serve(&any_ue())?);
    let network = rig.radio.network;
    for (namespace, link, warning, counts) in [
        (&host.namespace, host.interface(network), "no route", 0..10),
        (&rig.switch, host.switch_port(network), "no carrier", 10..20),
    ] {
        namespace.ip(&format!("link set {link} down"))?;
        rig.expect_warning(warning)?;
        rig.send(flow.plains(CoreDown, counts.clone()))?;
        namespace.ip(&format!("link set {link} up"))?;
        rig.expect(flow.sdus(RadioDown, counts))?;
    }
    rig.expect_settled(&[])
}

#[test]
fn packets_for_a_silent_peer_are_given_up_and_use_no_count() -> Result<()> {
    let rig = Rig::warm(&configured("neighbour_timeout_ms = 500"))?;
    let flow = serve_at(&rig, [192, 0, 2, 99].into())?;
    rig.send(flow.plains(CoreDown, 7..10))?;
    rig.expect_warning("192.0.2.99 has not answered")?;
    rig.expect_settled(&[("unreachable", 3)])?;
    rig.serve(&any_ue())?;
    rig.send([flow.plain(CoreDown, 0)])?;
    rig.expect([flow.numbered(RadioDown, 0)])
}

#[test]
fn a_bare_veth_works_and_the_status_names_the_cure() -> Result<()> {
    let rig = Rig::warm(&plan())?;
    let port = rig.node().host.switch_port(rig.core.network);
    set_offloads(&rig.switch, &port, "gro off")?;
    let warning = rig.expect_warning("neither GRO nor")?;
    assert!(warning.contains(&port), "{warning}");
    assert_eq!(rig.carries(&any_ue(), &[100], |frame| vec![frame])?, 0);
    rig.send([Gtpu { sequence: Some(7), ..Gtpu::new(1, 0, []) }])?;
    rig.expect([Gtpu { sequence: Some(7), ..Gtpu::new(2, 0, [14, 0]) }])?;

    set_offloads(&rig.switch, &port, "gro on")?;
    wait_for("the warning to go", || Ok(rig.node().status()?["warnings"] == json!([])))?;
    assert_eq!(rig.carries(&any_ue(), &[100], |frame| vec![frame])?, 2);
    rig.expect_settled(&[])
}
