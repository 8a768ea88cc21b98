use netlink_packet_route::link::{
    InfoData, InfoVlan, LinkAttribute, LinkFlags, LinkInfo, LinkMessage, VlanProtocol,
};
use nix::sys::epoll::EpollTimeout;

use super::*;
use crate::host::interface::Interface;
use crate::host::testing::*;

/// Resolves a peer until its next hop has answered.
fn settled(network: &mut Network, peer: &str) -> Route {
    eventually("the next hop answers", || mac(network, peer).is_some());
    network.resolve(ip(peer), None).unwrap()
}

fn mac(network: &mut Network, peer: &str) -> Option<[u8; 6]> {
    match network.resolve(ip(peer), None).unwrap() {
        Route::Via { next_hop_mac, .. } => next_hop_mac,
        Route::Local { .. } => panic!("{peer} is local"),
    }
}

fn via(source: &str, next_hop: &str, mtu: u32) -> Route {
    Route::Via {
        ifindex: interface("near").index,
        source: ip(source),
        source_mac: [2, 0, 0, 0, 0, 1],
        next_hop: ip(next_hop),
        next_hop_mac: Some(Neighbour::MAC),
        vlans: Vec::new(),
        mtu,
        redirect: false,
    }
}

fn is_readable(network: &Network) -> bool {
    network.readiness.wait(&mut [EpollEvent::empty()], EpollTimeout::ZERO).unwrap() == 1
}

#[test]
fn follows_gateways_rules_and_route_mtus() {
    isolated(|| {
        let _far = Neighbour::connect();
        sh("ip route add 198.51.100.0/25 via 192.0.2.2 mtu 1400
            ip route add 198.51.100.128/25 via inet6 2001:db8::2
            ip route add 2001:db8:1::/48 via 2001:db8::2 mtu 1300
            ip route add 203.0.113.0/24 via 192.0.2.2 mtu 1200 table 7
            ip rule add ipproto udp dport 2152 table 7");
        let mut network = Network::open().unwrap();
        for (peer, route) in [
            ("192.0.2.2", via("192.0.2.1", "192.0.2.2", 1500)),
            ("2001:db8::2", via("2001:db8::1", "2001:db8::2", 1500)),
            ("198.51.100.1", via("192.0.2.1", "192.0.2.2", 1400)),
            ("198.51.100.129", via("192.0.2.1", "2001:db8::2", 1500)),
            ("2001:db8:1::1", via("2001:db8::1", "2001:db8::2", 1300)),
            ("203.0.113.1", via("192.0.2.1", "192.0.2.2", 1200)),
        ] {
            assert_eq!(settled(&mut network, peer), route, "{peer}");
        }
    });
}

#[test]
fn knows_its_own_addresses() {
    isolated(|| {
        let _far = Neighbour::connect();
        let mut network = Network::open().unwrap();
        for own in ["192.0.2.1", "2001:db8::1"].map(ip) {
            assert_eq!(network.resolve(own, None), Ok(Route::Local { source: own }));
        }
        settled(&mut network, "192.0.2.2");
        sh("ip address add 203.0.113.1 peer 203.0.113.2 dev near");
        let chosen = network.resolve(ip("192.0.2.2"), Some(ip("203.0.113.1")));
        assert_eq!(chosen, Ok(via("203.0.113.1", "192.0.2.2", 1500)));
        assert!(network.changed().unwrap().everything);
        assert_eq!(network.local_addresses(), ["192.0.2.1", "203.0.113.1", "2001:db8::1"].map(ip));
    });
}

#[test]
fn names_why_a_peer_is_unreachable() {
    isolated(|| {
        let far = Neighbour::connect();
        sh("ip route add blackhole 198.51.100.1
            ip tuntap add tun0 mode tun; ip link set tun0 up; ip route add 198.51.100.2 dev tun0");
        let mut network = Network::open().unwrap();
        let mut why =
            |peer, local: Option<&str>| network.resolve(ip(peer), local.map(ip)).unwrap_err();
        for peer in ["203.0.113.1", "198.51.100.1", "192.0.2.255", "2001:db8:1::1"] {
            assert_eq!(why(peer, None), Unreachable::NoRoute(ip(peer)));
        }
        assert_eq!(why("198.51.100.2", None), Unreachable::NotEthernet("tun0".into()));
        let foreign = "2001:db8::9";
        assert_eq!(why("2001:db8::2", Some(foreign)), Unreachable::NotLocal(ip(foreign)));
        assert_eq!(why("192.0.2.2", Some(foreign)), Unreachable::WrongVersion(ip(foreign)));
        sh("ip route add 2001:db8:2::/48 dev near; ip address del 2001:db8::1/64 dev near");
        assert_eq!(why("2001:db8:2::1", None), Unreachable::NoSource(ip("2001:db8:2::1")));
        far.sh("ip link set far down");
        assert_eq!(why("192.0.2.2", None), Unreachable::NoCarrier("near".into()));
    });
}

#[test]
fn recovers_from_a_flush_and_from_a_new_mac() {
    isolated(|| {
        let far = Neighbour::connect();
        sh("ip ntable change name arp_cache dev near delay_probe 20 retrans 20 base_reachable 100");
        let mut network = Network::open().unwrap();
        let route = settled(&mut network, "192.0.2.2");
        eventually("all is quiet", || network.changed().unwrap().is_empty());

        sh("ip neighbour flush dev near; ip neighbour add 192.0.2.77 lladdr 2:0:0:0:0:7 dev near");
        assert!(is_readable(&network));
        let changes = network.changed().unwrap();
        assert!(changes.affects(&route));
        assert_eq!(changes.neighbours, [ip("192.0.2.2")].into());
        assert_eq!(settled(&mut network, "192.0.2.2"), route);

        // Nothing but notifications drives this, as in the controller.
        far.sh("ip link set far address 02:00:00:00:00:09");
        eventually("the new MAC is found", || {
            network.changed().unwrap().affects(&route)
                && mac(&mut network, "192.0.2.2") == Some([2, 0, 0, 0, 0, 9])
        });
    });
}

#[test]
fn uses_a_stale_entry_and_leaves_a_permanent_one_alone() {
    isolated(|| {
        let _far = Neighbour::connect();
        sh("ip neighbour add 192.0.2.3 lladdr 2:0:0:0:0:3 dev near nud stale
            ip neighbour add 192.0.2.4 lladdr 2:0:0:0:0:4 dev near nud permanent");
        let mut network = Network::open().unwrap();
        assert_eq!(mac(&mut network, "192.0.2.3"), Some([2, 0, 0, 0, 0, 3]));
        assert!(!sh("ip neighbour show 192.0.2.3").contains("STALE"));
        assert_eq!(mac(&mut network, "192.0.2.4"), Some([2, 0, 0, 0, 0, 4]));
        assert!(sh("ip neighbour show 192.0.2.4").contains("PERMANENT"));
        assert_eq!(mac(&mut network, "192.0.2.5"), None);
    });
}

#[test]
fn an_overflow_means_that_everything_changed() {
    isolated(|| {
        sh("ip link add one type veth peer name two");
        let mut network = Network::open().unwrap();
        let buffer = nix::sys::socket::sockopt::RcvBuf;
        nix::sys::socket::setsockopt(&network.notifications, buffer, &0).unwrap();
        let add = |hosts| {
            sh(&format!(
                "seq -f 'neighbour replace 192.0.2.%g lladdr 2:0:0:0:0:1 dev one' {hosts} | ip -batch -"
            ))
        };
        add(1);
        assert!(network.changed().unwrap().is_empty());
        add(200);
        assert!(network.changed().unwrap().everything);
        assert!(!is_readable(&network));
    });
}

#[test]
fn notices_gro_at_a_far_end_in_another_namespace() {
    isolated(|| {
        let far = Neighbour::connect();
        let mut network = Network::open().unwrap();
        let near = interface("near").index;
        let cure = network.obstacle(near).unwrap().unwrap().cure;
        assert!(cure.contains("`ethtool -K far gro on` in the far end's"), "{cure}");
        network.changed().unwrap();
        far.sh("ethtool -K far gro on");
        assert!(is_readable(&network) && network.changed().unwrap().everything);
        assert!(matches!(settled(&mut network, "192.0.2.2"), Route::Via { redirect: true, .. }));
    });
}

#[test]
fn notices_a_change_of_channels() {
    isolated(|| {
        sh("ip link add one numrxqueues 2 numtxqueues 2 type veth peer name two");
        let mut network = Network::open().unwrap();
        sh("ethtool -L one rx 1");
        assert!(is_readable(&network) && network.changed().unwrap().everything);
    });
}

#[test]
fn judges_devices_alike_with_and_without_the_netdev_family() {
    isolated(|| {
        veth("bare", "bare-far");
        veth("gro", "gro-far");
        veth("prog", "prog-far");
        sh("ethtool -K gro-far gro on; ip link add bridge0 type bridge");
        run_on("prog-far", &program());
        let old_kernel = Network { netdev: None, ..Network::open().unwrap() };
        for mut network in [Network::open().unwrap(), old_kernel] {
            let takes = ["bare", "gro", "prog", "bridge0"]
                .map(|name| network.obstacle(interface(name).index).unwrap().is_none());
            assert_eq!(takes, [false, true, true, false]);
        }
    });
}

/// Built from messages, since not every kernel has VLAN devices.
#[test]
fn descends_through_vlan_devices() {
    let device = |index: u32, tag: Option<(VlanProtocol, u16)>| {
        let mut message = LinkMessage::default();
        message.header.index = index;
        message.header.flags = LinkFlags::Up | LinkFlags::LowerUp;
        message.attributes.push(LinkAttribute::IfName(format!("if{index}")));
        if let Some((protocol, id)) = tag {
            let data = InfoData::Vlan(vec![InfoVlan::Protocol(protocol), InfoVlan::Id(id)]);
            message.attributes.push(LinkAttribute::LinkInfo(vec![LinkInfo::Data(data)]));
            message.attributes.push(LinkAttribute::Link(index - 1));
        }
        Interface::from(message)
    };
    let stack = [
        device(0, None),
        device(1, Some((VlanProtocol::Ieee8021Ad, 100))),
        device(2, Some((VlanProtocol::Ieee8021Q, 7))),
        device(3, Some((VlanProtocol::Ieee8021Q, 8))),
    ];
    let descend = |top: usize| {
        let parent = |vlan: &Interface| Ok(vlan.link.map(|index| stack[index as usize].clone()));
        beneath_vlans(stack[top].clone(), parent).map(|(base, tags)| (base.index, tags))
    };
    assert_eq!(descend(1), Ok((0, vec![(0x88a8, 100)])));
    assert_eq!(descend(2), Ok((0, vec![(0x88a8, 100), (0x8100, 7)])));
    assert_eq!(descend(3), Err(Unreachable::TooManyTags("if3".into())));
}
