//! Handovers under load between the service and another Baton, judged at the core and the UE.

use std::time::Duration;

use anyhow::Result;
use baton_lab::net::Network;
use baton_lab::traffic::{Call, Fate, Load, Traffic};
use baton_lab::{Node, Ue, wait_for};
use serde_json::json;

use super::patient;
use super::service::{FATAL_REFUSALS, Package, Service};
use super::site::Site;
use crate::support::forwarding::{relayed, tell};
use crate::support::{WRAP, any_ue, starting_at};

const LOAD: Load = Load { window: 32, interval: Duration::from_millis(1) };
/// The packets that are sent each way before, between and after the handovers.
const STRETCH: u32 = 500;
/// The packets of a burst, and those that race the steps of a handover.
const BURST: u32 = 24;

struct Story<'a> {
    site: &'a Site,
    traffic: Traffic,
    ue: Ue,
}

impl Story<'_> {
    fn call<T>(&self, action: impl FnOnce(&mut Call) -> T) -> Result<T> {
        self.traffic.with(&self.ue, action)
    }

    /// Lets the traffic go on for about this many packets.
    fn allow(&self, packets: u32) -> Result<()> {
        self.call(|call| call.allow(call.report().downlink.sent as u32 + packets))
    }

    fn run_a_stretch(&self) -> Result<()> {
        self.allow(STRETCH)?;
        self.traffic.wait(&self.ue, "the traffic to arrive", Call::is_drained)
    }

    /// Hands the UE over. `faded` runs while the source holds uplink behind gaps, and `switched`
    /// while the target holds the new path's downlink.
    fn hand_over(
        &mut self,
        [source, target]: [&Node; 2],
        faded: impl FnOnce() -> Result<()>,
        switched: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let (here, there, tunnels) = (&self.ue, self.ue.next(), self.ue.bearer_tunnels());
        let address = target.host.address(Network::Peer);
        target.apply(&patient(there.as_target(self.site, &tunnels)))?;
        source.apply(&patient(here.as_source(self.site, address, &tunnels)))?;
        self.call(|call| call.prepare(&there, target))?;

        let seen = source.counter("received")?;
        self.call(|call| {
            call.fade(&[here.bearers[0].id]);
            call.burst_downlink(BURST);
            call.burst_uplink(BURST, |_, round| match round {
                0 => Fate::Lost,
                1 => Fate::Unconfirmed,
                _ => Fate::Confirmed,
            });
        })?;
        wait_for("the source to hold all uplink behind the gap", || {
            let has_all = source.counter("received")? == seen + u64::from(2 * BURST - 1);
            Ok(has_all && source.counter("held")? == u64::from(BURST - 1))
        })?;
        faded()?;

        self.allow(BURST)?;
        let status = source.freeze(here)?;
        self.traffic.wait(here, "the hand-back", |call| call.has_handed_back(here))?;
        tell(target, &there, &relayed(&there, &status)?)?;
        self.call(|call| call.arrive(&there, target))??;
        self.traffic.wait(here, "the forwarded traffic", Call::is_drained)?;

        self.call(|call| {
            call.switch_path(&there, target);
            call.burst_downlink(BURST);
        })?;
        wait_for("the target to hold the new path's downlink", || {
            Ok(target.counter("held")? == u64::from(BURST))
        })?;
        switched()?;

        self.allow(BURST)?;
        self.call(Call::end_old_paths)?;
        source.release(here)?;
        wait_for("the target to finish", || Ok(target.show(&there)?["state"] == "serving"))?;
        self.ue = there;
        self.run_a_stretch()
    }
}

#[test]
#[ignore = "installs the package; `cargo xtask test-vm` runs it"]
fn the_service_is_source_and_target_through_restarts_and_kills() -> Result<()> {
    let service = Service::install(Package::New)?;
    let site = Site::around(&service)?;
    let (packaged, neighbour) = (&site.nodes[0], &site.nodes[1]);
    service.configure("")?;
    service.amend(FATAL_REFUSALS)?;
    service.systemctl("start")?;
    neighbour.start()?;
    assert_eq!(packaged.status()?["interfaces"][0]["mode"], "native");

    let ue = starting_at(WRAP - STRETCH - BURST / 2, any_ue());
    let mut story = Story { site: &site, traffic: Traffic::start(&site, LOAD), ue };
    packaged.apply(&story.ue.document(&site))?;
    story.traffic.attach(&story.ue, packaged)?;
    story.run_a_stretch()?;

    let outages: [&dyn Fn() -> Result<()>; 2] =
        [&|| service.systemctl("restart").map(drop), &|| service.crash()];
    for outage in outages {
        story.hand_over([packaged, neighbour], outage, || Ok(()))?;
        story.hand_over([neighbour, packaged], || Ok(()), outage)?;
    }

    let report = story.traffic.finish()?;
    println!("{report:?}");
    assert!(report.is_lossless());
    // The UE repeats what was not confirmed, and how much of that the source had is up to the race.
    site.expect_settled(&[("duplicate", packaged.counter("drops/duplicate")?)])?;
    assert_eq!(packaged.status()?["warnings"], json!([]));
    for path in ["downlink", "uplink"] {
        let in_kernel = packaged.counter(&format!("kernel/{path}/packets"))?;
        assert!(in_kernel > STRETCH.into(), "only {in_kernel} of the {path} stayed in the kernel");
    }
    Ok(())
}
