use std::path::Path;

use baton_ethtool::{Channels, Flag};

use super::finding::Verdict;
use super::*;
use crate::host::interface::Interface;
use crate::host::netdev::XdpFeatures;
use crate::host::nic::Nic;
use crate::host::testing::*;

const PINS: &str = "/sys/fs/bpf/baton";

fn findings(pin_dir: &str, interfaces: &[&str], peers: &[&str]) -> Vec<Finding> {
    let interfaces: Vec<_> = interfaces.iter().map(|name| name.to_string()).collect();
    let peers: Vec<_> = peers.iter().map(|peer| ip(peer)).collect();
    examine(Path::new(pin_dir), &interfaces, &peers, || Ok(())).unwrap()
}

fn faults(findings: &[Finding]) -> Vec<(&str, &str, Level)> {
    let faults = findings.iter().filter(|finding| finding.level != Level::Ok);
    faults.map(|finding| (finding.check, finding.subject.as_str(), finding.level)).collect()
}

/// Runs the first command of each cure, as an operator would.
fn apply_cures(findings: &[Finding]) {
    for cure in findings.iter().filter_map(|finding| finding.cure.as_ref()) {
        sh(cure.split('`').nth(1).unwrap());
    }
}

/// A neighbour with nothing to find fault with.
fn healthy() -> Neighbour {
    let far = Neighbour::connect();
    far.sh("ethtool -K far gro on tx off");
    sh(&format!(
        "mount -t bpf bpf /sys/fs/bpf; mount -t tmpfs tmpfs /run; mkdir /run/netns
         ln -s {} /run/netns/far",
        far.path()
    ));
    far
}

#[test]
fn the_cures_cure() {
    isolated(|| {
        let far = healthy();
        far.sh("ethtool -K far gro off tx on; ip link set far mtu 1400");
        sh("umount /sys/fs/bpf; ip link set near down");
        let examine = || findings(PINS, &["near"], &[]);
        let found = examine();
        let expected = [
            ("bpffs", "host", Level::Warning),
            ("interface", "near", Level::Failure),
            ("far_end", "near", Level::Warning),
            ("far_end", "near", Level::Warning),
            ("redirect", "near", Level::Warning),
        ];
        assert_eq!(faults(&found), expected);
        apply_cures(&found);
        assert_eq!(faults(&examine()), []);

        far.sh("ip link set far mtu 1300");
        sh("ip link set near mtu 1300");
        let examine = || findings("/run/pins", &["near"], &[]);
        let found = examine();
        assert_eq!(
            faults(&found),
            [("bpffs", "host", Level::Failure), ("mtu", "near", Level::Warning)]
        );
        apply_cures(&found);
        far.sh("ip link set far mtu 1500");
        assert_eq!(faults(&examine()), []);
    });
}

#[test]
fn finds_unfit_interfaces() {
    isolated(|| {
        let far = healthy();
        sh("ip link add stacked link near type macvlan; ip link set stacked up");
        let found = findings(PINS, &["nowhere", "lo", "stacked"], &[]);
        let expected = [
            ("interface", "nowhere", Level::Failure),
            ("interface", "lo", Level::Failure),
            ("driver", "stacked", Level::Warning),
            ("redirect", "stacked", Level::Warning),
        ];
        assert_eq!(faults(&found), expected);

        far.sh("ip link set far down");
        sh("rm /run/netns/far");
        let found = findings(PINS, &["near"], &["192.0.2.2"]);
        let expected = [
            ("interface", "near", Level::Failure),
            ("far_end", "near", Level::Warning),
            ("route", "192.0.2.2", Level::Failure),
        ];
        assert_eq!(faults(&found), expected);
    });
}

#[test]
fn tells_its_own_program_from_another() {
    isolated(|| {
        let _far = healthy();
        assert_eq!(faults(&findings(PINS, &[], &[])), [("interface", "host", Level::Warning)]);
        let pins = run_on("near", &program());
        let own = findings(pins.to_str().unwrap(), &[], &[]);
        assert_eq!(faults(&own), []);
        assert!(own.iter().any(|finding| finding.message == "Baton is attached in native mode"));
        assert_eq!(faults(&findings(PINS, &["near"], &[])), [("program", "near", Level::Failure)]);
    });
}

#[test]
fn checks_the_way_to_each_peer() {
    isolated(|| {
        let _far = healthy();
        veth("side", "side-far");
        sh("ip address add 198.51.100.1/24 dev side
            ip neighbour add 198.51.100.2 lladdr 2:0:0:0:0:3 dev side");
        let peers =
            ["192.0.2.1", "192.0.2.2", "2001:db8::2", "192.0.2.3", "203.0.113.1", "198.51.100.2"];
        let expected = [
            ("route", "192.0.2.3", Level::Failure),
            ("route", "203.0.113.1", Level::Failure),
            ("route", "198.51.100.2", Level::Warning),
            ("redirect", "side", Level::Warning),
        ];
        assert_eq!(faults(&findings(PINS, &["near"], &peers)), expected);
    });
}

#[test]
fn finds_missing_privileges() {
    isolated(|| {
        let _far = healthy();
        run_on("near", &program());
        // SAFETY: the call takes no pointer. Unlike libc's wrapper, it affects this thread alone.
        assert_eq!(unsafe { libc::syscall(libc::SYS_setresuid, 65534, 65534, 65534) }, 0);
        let found = findings("/sys/fs/bpf/near", &[], &[]);
        let expected = [("privileges", "host", Level::Failure), ("pins", "host", Level::Failure)];
        assert_eq!(faults(&found)[..2], expected);
    });
}

#[test]
fn finds_a_kernel_that_would_refuse_the_program() {
    isolated(|| {
        let _far = healthy();
        let refuse = || Err(anyhow::anyhow!("unknown func"));
        let found = examine(Path::new(PINS), &["near".into()], &[], refuse).unwrap();
        assert_eq!(faults(&found), [("load", "host", Level::Failure)]);
        sh("mount -t tmpfs tmpfs /sys/kernel/btf");
        assert_eq!(faults(&findings(PINS, &["near"], &[])), [("btf", "host", Level::Failure)]);
    });
}

fn level(verdict: Verdict) -> Level {
    match verdict {
        Verdict::Ok(_) => Level::Ok,
        Verdict::Warning { .. } => Level::Warning,
        Verdict::Failure { .. } => Level::Failure,
    }
}

#[test]
fn knows_the_mtus_at_which_drivers_cannot_run_the_program() {
    // The driver, its MTU, the kernel's word on its features, and the levels before and after a
    // native program is attached.
    for (driver, mtu, features, expected) in [
        ("virtio_net", 1500, None, [Level::Ok, Level::Ok]),
        ("virtio_net", 9000, None, [Level::Warning, Level::Warning]),
        ("virtio_net", 9000, Some(0x23), [Level::Ok, Level::Ok]),
        ("bnxt_en", 9000, None, [Level::Ok, Level::Ok]),
        ("mlx5_core", 1500, Some(0x67), [Level::Ok, Level::Ok]),
        ("mlx5_core", 9000, Some(0x67), [Level::Warning, Level::Failure]),
    ] {
        let striding = driver == "mlx5_core";
        let nics = [Nic { driver: driver.into(), mtu, striding, ..Nic::default() }];
        let levels = [None, Some(7)].map(|native_program| {
            let interface = Interface { mtu, native_program, ..Interface::default() };
            level(interfaces::mtu(&interface, features.map(XdpFeatures), &nics))
        });
        assert_eq!(levels, expected, "{driver} at {mtu}");
    }
}

#[test]
fn does_not_fault_a_nic_for_lacking_the_program_that_baton_will_attach() {
    let excused = |interface: &Interface, features: Option<u64>, nic: &Nic| {
        let nics = std::slice::from_ref(nic);
        interfaces::redirect_once_attached(interface, features.map(XdpFeatures), nics).map(level)
    };
    let (vacant, virtio) = (Interface::default(), Nic::default());
    assert_eq!([None, Some(0x23)].map(|f| excused(&vacant, f, &virtio)), [Some(Level::Ok); 2]);

    let generic = Interface { generic_program: Some(7), ..Interface::default() };
    assert_eq!(excused(&generic, None, &virtio), None);
    let channels = Some(Channels { combined: 2, max_combined: 64 });
    assert_eq!(excused(&vacant, None, &Nic { channels, cpus: 4, ..Nic::default() }), None);
}

/// These cannot be brought about in a namespace.
#[test]
fn judges_other_kernels_and_drivers() {
    let is_ok = |verdict| matches!(verdict, Verdict::Ok(_));
    let releases = ["6.1.0-18-amd64", "6.12.9", "7.0-rc1", "6.0.19", "5.15.0-91-generic"];
    assert_eq!(releases.map(system::kernel).map(is_ok), [true, true, true, false, false]);
    assert_eq!(["1\n", "0\n"].map(system::jit).map(is_ok), [true, false]);
    let with_map = |map| system::privileges("CapEff:\t000000c000003000\n", Some(map));
    assert_eq!(["0 0 4294967295\n", "0 1000 1\n"].map(with_map).map(is_ok), [true, false]);

    let nic = Interface { index: 2, name: "nic".into(), mtu: 9000, ..Interface::default() };
    let with_features = |bits| interfaces::mtu(&nic, Some(XdpFeatures(bits)), &[]);
    assert_eq!([0x23, 0x03].map(with_features).map(is_ok), [true, false]);
    let vlan = Interface { tag: Some((0x8100, 7)), link: Some(2), ..Interface::default() };
    assert!(is_ok(interfaces::offloads(&nic, &[], |flag| matches!(flag, Flag::VlanStripping))));
    assert!(matches!(interfaces::offloads(&nic, &[vlan], |_| true),
        Verdict::Warning { cure, .. } if cure == "run `ethtool -K nic lro off rxvlan off`"));
}
