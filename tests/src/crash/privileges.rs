//! The smallest set of capabilities, for a user that is not root.

use std::ffi::OsStr;

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, RadioDown, RadioUp};
use baton_lab::{Lab, Node, Outcome, Plan};

use super::outage;
use crate::support::{Rig, any_ue, baton, plan};

const NEEDED: [&str; 4] = ["CAP_BPF", "CAP_NET_ADMIN", "CAP_NET_RAW", "CAP_PERFMON"];
/// Those that the service has besides.
const USEFUL: [&str; 2] = ["CAP_CHOWN", "CAP_SYS_NICE"];
const UNIT: &str = include_str!("../../../packaging/debian/baton.service");
/// Stands in for `baton` on the node.
const WRAPPER: &str = "/run/unprivileged";

/// Puts a program on the node. Our own descriptor on it could leak into another thread's child,
/// and keep it from being run.
fn install(node: &Node, from: impl AsRef<OsStr>, to: &str) -> Result<()> {
    let mut install = node.host.namespace.command("install");
    Outcome::of(install.arg(from).arg(to), &[])?.success().map(drop)
}

/// Has the node run `baton` as nobody, with only these capabilities.
fn grant<'a>(node: &Node, capabilities: impl IntoIterator<Item = &'a str>) -> Result<()> {
    let word = |name: &str| format!(",+{}", name["CAP_".len()..].to_lowercase());
    let set = format!("-all{}", capabilities.into_iter().map(word).collect::<String>());
    let script = format!(
        "#!/bin/sh\nexec setpriv --reuid 65534 --regid 65534 --clear-groups --pdeathsig keep \
         --inh-caps {set} --ambient-caps {set} --bounding-set {set} /run/program \"$@\"\n"
    );
    node.write("/run/script", script)?;
    install(node, "/run/script", WRAPPER)
}

#[test]
fn four_capabilities_are_enough_and_each_is_needed() -> Result<()> {
    let lab = Lab::wire(&Plan { baton: WRAPPER.into(), ..plan() })?;
    install(lab.node(), baton(), "/run/program")?;
    for lacking in NEEDED {
        grant(lab.node(), NEEDED.into_iter().filter(|name| *name != lacking))?;
        assert!(lab.node().start().is_err(), "{lacking} is not needed");
        let doctor = lab.node().cli(&["doctor", "--iface", "eth0"])?;
        assert!(doctor.code == 1 && doctor.stdout.contains(lacking), "{doctor:?}");
    }

    grant(lab.node(), NEEDED)?;
    lab.node().start()?;
    let rig = Rig::from(lab);
    let (node, flow) = (rig.node(), rig.serve(&any_ue())?);
    rig.send([flow.plain(CoreDown, 0), flow.numbered(RadioUp, 1)])?;
    rig.expect([flow.numbered(RadioDown, 0)])?;
    rig.expect_counter("held", 1)?;
    outage(node, || rig.send([flow.numbered(RadioUp, 0)]))?;
    rig.expect(flow.plains(CoreUp, 0..2))?;
    rig.expect_settled(&[])?;
    node.cli(&["doctor", "--iface", "eth0"])?.success()?;
    node.stop()?;
    node.cli(&["detach"])?.success().map(drop)
}

#[test]
fn the_service_has_the_needed_and_the_useful_capabilities_and_no_others() {
    let sets = UNIT.lines().filter_map(|line| line.strip_prefix("CapabilityBoundingSet="));
    assert_eq!(
        Vec::from_iter(sets.flat_map(|set| set.split(' '))),
        [&NEEDED[..], &USEFUL].concat()
    );
}
