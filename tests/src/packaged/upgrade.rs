//! The new package is installed over the earlier release, which is in the middle of handovers.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, ForwardUp, RadioDown, RadioUp, Return};
use baton_lab::Ue;

use super::service::{Package, Service};
use super::site::Site;
use super::{patient, sh};
use crate::support::{Flow, WRAP, any_ue, counts_in, starting_at};

/// The packets in each hold.
const HELD: u32 = 40;

/// What an upgrade must replace: the controller's version, and the id of the XDP program.
fn running(site: &Site) -> Result<[String; 2]> {
    let program = sh("ip link show eth0 | grep -o 'prog/xdp id [0-9]*'")?;
    Ok([site.node().status()?["version"].to_string(), program])
}

#[test]
#[ignore = "installs the package; `cargo xtask test-vm` runs it"]
fn an_upgrade_keeps_the_packets_and_the_counts_of_the_release() -> Result<()> {
    let service = Service::install(Package::Released)?;
    let site = Site::around(&service)?;
    let (node, core, radio, peer) = (site.node(), &site.core, &site.radio, &site.peer);
    service.configure("")?;
    // The release's own unit cannot write its pins.
    service.amend("ProtectKernelTunables=no")?;
    service.systemctl("start")?;

    // UE 1 is served, and its uplink waits behind a gap.
    let ue = starting_at(WRAP - 5, any_ue());
    let served = Flow::of(&ue);
    node.apply(&patient(ue.document(&site)))?;
    site.send(core, served.plains(CoreDown, WRAP - 5..WRAP - 2))?;
    site.expect(served.sdus(RadioDown, WRAP - 5..WRAP - 2))?;
    site.send(radio, served.sdus(RadioUp, WRAP - 4..WRAP - 4 + HELD))?;

    // UE 2 is leaving, and its fresh downlink waits for the hand-back.
    let leaver = Ue { number: 2, ..starting_at(70, any_ue()) };
    let (here, there) = (Flow::of(&leaver), Flow::of(&leaver.next()));
    node.apply(&patient(site.source_document(&leaver)))?;
    let status = node.freeze(&leaver)?;
    assert_eq!(counts_in(&leaver, &status)?, (70, 70, vec![]));
    site.expect([here.marker(RadioDown)])?;
    site.send(core, here.plains(CoreDown, 70..70 + HELD))?;

    // UE 3 is arriving, and the new path waits for the End Marker.
    let comer = Ue { number: 3, ..any_ue().next() };
    let coming = Flow::of(&comer);
    node.apply(&patient(site.target_document(&comer)))?;
    site.status(&comer, WRAP - 2, 9, &[])?;
    site.send(peer, [coming.plain(ForwardDown, WRAP - 2)])?;
    site.expect([coming.numbered(RadioDown, WRAP - 2)])?;
    site.send(core, coming.plains(CoreDown, WRAP..WRAP + HELD))?;

    site.expect_counter("held", (3 * HELD).into())?;
    let before = running(&site)?;
    service.amend("")?;
    service.upgrade(Package::New)?;
    let after = running(&site)?;
    assert!(before.iter().zip(&after).all(|(old, new)| old != new), "{before:?}, {after:?}");
    assert_eq!(node.counter("held")?, u64::from(3 * HELD));
    site.expect_silence()?;

    site.send(core, served.plains(CoreDown, WRAP - 2..WRAP + 2))?;
    site.expect(served.sdus(RadioDown, WRAP - 2..WRAP + 2))?;
    site.send(radio, served.sdus(RadioUp, [WRAP - 5, WRAP - 4 + HELD]))?;
    site.expect(served.plains(CoreUp, WRAP - 5..=WRAP - 4 + HELD))?;

    assert_eq!(node.freeze(&leaver)?, status);
    site.send(radio, [here.numbered(Return, 69), here.marker(Return)])?;
    site.expect([there.numbered(ForwardDown, 69)])?;
    site.expect(there.plains(ForwardDown, 70..70 + HELD))?;
    node.release(&leaver)?;
    site.send(core, [here.marker(CoreDown)])?;
    site.expect_by_tunnel([there.marker(ForwardDown), there.marker(ForwardUp)])?;

    site.send(peer, [coming.plain(ForwardDown, WRAP - 1), coming.marker(ForwardDown)])?;
    site.send(core, [coming.plain(CoreDown, WRAP + HELD)])?;
    site.expect(coming.sdus(RadioDown, WRAP - 1..=WRAP + HELD))?;
    site.send(peer, [coming.marker(ForwardUp)])?;
    site.send(radio, [coming.numbered(RadioUp, 9)])?;
    site.expect([coming.plain(CoreUp, 9)])?;
    site.expect_counter("handovers/completed", 2)?;
    site.expect_settled(&[])
}
