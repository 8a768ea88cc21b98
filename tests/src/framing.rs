//! The headers under GTP-U, and packets of every size.

use std::collections::BTreeSet;

use anyhow::Result;
use baton_lab::Leg::{CoreDown, CoreUp, ForwardDown, RadioDown, RadioUp, Return};
use baton_lab::net::Wiring;
use baton_lab::wire::{GTPU_PORT, Gtpu};
use baton_lab::{Mode, PATIENCE, Plan, Ue};

use crate::support::outer::{Frame, configured, on_family, set_offloads};
use crate::support::{Flow, Rig, any_ue, plan};

const DOT1Q: u16 = 0x8100;
const DOT1AD: u16 = 0x88a8;

/// Has the switch leave tags in the frames, as a cable does.
fn keep_tags_in_frames(rig: &Rig) -> Result<()> {
    let port = rig.node().host.switch_port(rig.core.network);
    set_offloads(&rig.switch, &port, "txvlan off tx-vlan-stag-hw-insert off")
}

#[test]
fn tags_options_extension_headers_and_padding_are_stepped_over() -> Result<()> {
    type Shape = fn(Frame) -> Frame;
    let either: [Shape; 4] = [
        |frame| frame.with_tag(DOT1Q, 5),
        |frame| frame.with_tag(DOT1Q, 5).with_tag(DOT1Q, 6),
        |frame| frame.with_header(60, 16).with_tag(DOT1Q, 5).with_tag(DOT1AD, 6),
        |frame| Frame([frame.0, vec![0xee; 9]].concat()),
    ];
    let options: [Shape; 2] = [|frame| frame.with_header(0, 4), |frame| frame.with_header(0, 40)];
    let extensions: [Shape; 2] = [
        |frame| frame.with_header(44, 8),
        |frame| {
            [60, 60, 43, 60, 60, 0].iter().fold(frame, |frame, kind| frame.with_header(*kind, 24))
        },
    ];
    for (ipv6, own) in [(false, options), (true, extensions)] {
        let rig = Rig::warm(&on_family(ipv6, plan()))?;
        keep_tags_in_frames(&rig)?;
        for shape in either.iter().chain(&own) {
            assert_eq!(rig.carries(&any_ue(), &[41, 1000], |frame| vec![shape(frame)])?, 4);
        }
        rig.expect_settled(&[])?;
    }
    Ok(())
}

#[test]
fn listed_peers_get_their_tags_and_an_answer_those_of_its_request() -> Result<()> {
    let vlans = "[[vlans]]\npeers = '192.0.2.1'\ntags = [7]\n\
                 [[vlans]]\npeers = '192.0.2.2'\ntags = [100, 200]";
    let rig = Rig::with(&configured(vlans))?;
    keep_tags_in_frames(&rig)?;
    let [core, radio] = [&rig.core, &rig.radio].map(|end| end.host.raw_socket(end.network));
    let (core, radio, ue) = (core?, radio?, any_ue().next());
    let flow = rig.target(&ue)?;
    // The first packets go through the pool, and the second ones through the kernel.
    for count in 0..2 {
        rig.send([flow.marker(ForwardDown), flow.plain(CoreDown, count)])?;
        rig.send([flow.numbered(RadioUp, count)])?;
        if count == 0 {
            rig.status(&ue, 0, 0, &[])?;
        }
        let (down, up) = (Frame::next_on(&radio)?, Frame::next_on(&core)?);
        assert_eq!(
            (down.tags(), down.message()?),
            (vec![100, 200], flow.numbered(RadioDown, count))
        );
        assert_eq!((up.tags(), up.message()?), (vec![7], flow.plain(CoreUp, count)));
        rig.expect_counter("held", 0)?;
    }
    assert_eq!(rig.node().counter("kernel/downlink/packets")?, 1);

    for (request, answer) in [(Gtpu::new(1, 0, []), 2), (Gtpu::data(0xdead, [0]), 26)] {
        let frame = Frame::of(&rig, &rig.core, &request).with_tag(DOT1Q, 9).with_tag(DOT1AD, 8);
        rig.send_frames(&rig.core, &[frame])?;
        let frame = Frame::next_on(&core)?;
        assert_eq!((frame.word(12), frame.tags()), (DOT1AD, vec![8, 9]));
        assert_eq!(frame.message()?.kind, answer);
    }
    Ok(())
}

#[test]
fn dscp_and_ecn_are_kept() -> Result<()> {
    for ipv6 in [false, true] {
        let rig = Rig::warm(&on_family(ipv6, plan()))?;
        let radio = rig.radio.host.raw_socket(rig.radio.network)?;
        for class in [0xb8, 0x47, 0] {
            rig.carries(&any_ue(), &[100], |frame| vec![frame.with_traffic_class(class)])?;
            for way in ["kernel", "pool"] {
                assert_eq!(Frame::next_on(&radio)?.traffic_class(), class, "through the {way}");
            }
        }
    }
    Ok(())
}

#[test]
fn a_packet_that_outgrows_the_mtu_is_fragmented_and_keeps_its_place() -> Result<()> {
    for (ipv6, headers) in [(false, 44), (true, 64)] {
        let rig = Rig::warm(&on_family(ipv6, plan()))?;
        // Uplink comes with five more octets of headers, and downlink leaves with them.
        let (fits, full) = (1500 - headers - 5, 1500 - headers);
        assert_eq!(rig.carries(&any_ue(), &[fits], |frame| vec![frame])?, 2);
        let flow = rig.serve(&any_ue())?;
        let lengths = (0..).zip([100, fits + 1, 100, full, fits, full, 100]);
        let sized = |(count, length)| {
            let [sent, expected] = [flow.plain(CoreDown, count), flow.numbered(RadioDown, count)];
            (flow.sized(sent, length), flow.sized(expected, length))
        };
        let (sent, expected): (Vec<_>, Vec<_>) = lengths.map(sized).unzip();
        rig.send(sent)?;
        rig.expect(expected)?;
        rig.expect_settled(&[])?;
    }
    Ok(())
}

#[test]
fn sdus_of_9000_octets_go_through_the_kernel_and_the_pool() -> Result<()> {
    let lengths = [2048, 3499, 4097, 8000, 8999, 9000];
    for (ipv6, mode) in [(false, Mode::Native), (true, Mode::Native), (true, Mode::Generic)] {
        let wiring = Wiring { ipv6, mtu: 9200, ..Wiring::default() };
        let rig = Rig::warm(&Plan { wiring, mode: Some(mode), ..plan() })?;
        assert_eq!(rig.carries(&any_ue(), &lengths, |frame| vec![frame])?, 12);
        assert_eq!(rig.carries(&any_ue(), &lengths, |frame| vec![frame.with_udp_checksum(0)])?, 12);
        rig.expect_settled(&[])?;
    }
    Ok(())
}

#[test]
fn each_tunnel_may_have_a_source_port_which_its_end_marker_shares() -> Result<()> {
    let rig = Rig::warm(&on_family(true, configured("source_port = 'per-tunnel'")))?;
    let port = || -> Result<u16> { Ok(rig.peer.poll(PATIENCE)?.expect("a message").0.port()) };
    let mut ports = BTreeSet::from([GTPU_PORT]);
    for number in 1..=4 {
        let ue = Ue { number, ..any_ue() };
        let tunnels = &ue.bearer_tunnels()[..1];
        rig.node().apply(&ue.as_source(&rig, rig.peer.address(), tunnels))?;
        rig.node().freeze(&ue)?;
        let flow = Flow::of(&ue);
        rig.send([flow.plain(CoreDown, 0), flow.marker(Return)])?;
        let held = port()?;
        rig.expect_counter("held", 0)?;
        rig.send([flow.plain(CoreDown, 1), flow.marker(CoreDown)])?;
        assert_eq!([port()?, port()?], [held; 2]);
        assert!(ports.insert(held), "{held} is among {ports:?}");
    }
    Ok(())
}
