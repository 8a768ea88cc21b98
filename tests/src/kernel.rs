//! What depends on the kernel's version and options. `cargo xtask test-vm` runs these on Linux 6.1.

use anyhow::{Context, Result};
use baton_lab::Leg::{CoreDown, CoreUp, RadioDown, RadioUp};
use baton_lab::net::{Host, Network};
use baton_lab::{Mode, Outcome, Plan};

use crate::support::bpf::program_id;
use crate::support::{Rig, any_ue, plan};

/// The kernel's `BPF_COMPLEXITY_LIMIT_INSNS`.
const VERIFIER_LIMIT: u32 = 1_000_000;

#[test]
fn the_verifier_uses_at_most_four_fifths_of_its_budget() -> Result<()> {
    let rig = Rig::new()?;
    let id = program_id(rig.node())?;
    let program = aya::programs::loaded_programs().flatten().find(|info| Some(info.id()) == id);
    let used = program.and_then(|info| info.verified_instruction_count());
    let used = used.context("the kernel does not say what the verifier did")?;
    println!("the verifier went through {used} of {VERIFIER_LIMIT} instructions");
    assert!(used <= VERIFIER_LIMIT / 5 * 4, "move some of the packet path into a task of its own");
    Ok(())
}

/// Moves a host's address onto a stack of VLAN devices, outermost first.
fn move_into_vlans(host: &Host, tags: &[(&str, u16)]) -> Result<()> {
    let (address, mut device) = (host.address(Network::Core), host.interface(Network::Core));
    let mut script = format!("address flush dev {device}\n");
    for (protocol, id) in tags {
        script += &format!("link add v{id} up link {device} type vlan proto {protocol} id {id}\n");
        device = format!("v{id}");
    }
    host.namespace.ip(&format!("{script}address add {address}/24 dev {device}")).map(drop)
}

#[test]
#[ignore = "needs a kernel with VLAN devices; `cargo xtask test-vm` runs it"]
fn peers_behind_vlan_devices_are_served() -> Result<()> {
    for (mode, stripped) in
        [Mode::Native, Mode::Generic].into_iter().flat_map(|mode| [(mode, true), (mode, false)])
    {
        for tags in [&[("802.1Q", 100)][..], &[("802.1ad", 200), ("802.1Q", 300)]] {
            let rig = Rig::with(&Plan { mode: Some(mode), ..plan() })?;
            for host in [&rig.node().host, &rig.core.host, &rig.radio.host] {
                move_into_vlans(host, tags)?;
            }
            if !stripped {
                let mut ethtool = rig.switch.command("ethtool");
                ethtool.args(["-K", &rig.node().host.switch_port(Network::Core)]);
                ethtool.args(["txvlan", "off", "tx-vlan-stag-hw-insert", "off"]);
                Outcome::of(&mut ethtool, &[])?.success()?;
                let mut ethtool = rig.node().host.namespace.command("ethtool");
                Outcome::of(ethtool.args(["-K", "eth0", "rxvlan", "off"]), &[])?.success()?;
            }
            let flow = rig.serve(&any_ue())?;
            let in_kernel = |path| rig.node().counter(&format!("kernel/{path}/packets"));
            let mut before = [0; 2];
            // The first packets may wait for ARP.
            for counts in [0..1, 1..21] {
                before = [in_kernel("downlink")?, in_kernel("uplink")?];
                rig.send(flow.plains(CoreDown, counts.clone()))?;
                rig.expect(flow.sdus(RadioDown, counts.clone()))?;
                rig.send(flow.sdus(RadioUp, counts.clone()))?;
                rig.expect(flow.plains(CoreUp, counts))?;
                rig.expect_settled(&[])?;
            }
            let after = [in_kernel("downlink")?, in_kernel("uplink")?];
            // Generic XDP cannot be rid of a tag that was stripped, so the controller sends.
            let is_slow = mode == Mode::Generic && stripped;
            let wanted = before.map(|count| count + if is_slow { 0 } else { 20 });
            assert_eq!(after, wanted, "{mode:?}, {stripped}, {tags:?}");
            assert_eq!(rig.node().status()?["warnings"].to_string().contains("rxvlan"), is_slow);
        }
    }
    Ok(())
}
