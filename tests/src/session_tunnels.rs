//! PDU session tunnels beside DRB tunnels, and the End Markers of both.

use anyhow::Result;
use baton_lab::Leg::{CoreDown, ForwardDown, ForwardUp, RadioDown, Return, SessionDown, SessionUp};
use baton_lab::wire::{Extension, Gtpu, UserPacket};
use baton_lab::{Bearer, Forwarding, Ue};

use crate::support::forwarding::{flows, mapped, session_tunnel};
use crate::support::{Rig, starting_at};

/// TS 38.300 9.2.3.2.3. Flow 1 has its DRB's tunnel, 2 has the session's, and 3 was not accepted.
#[test]
fn each_flow_keeps_to_its_one_tunnel_and_a_flow_that_was_not_accepted_has_none() -> Result<()> {
    let rig = Rig::new()?;
    let ue = starting_at(10, mapped(&[&[1], &[2, 3]]));
    rig.source_with(&ue, &[Forwarding::new(ForwardDown, 1), session_tunnel(&[2])])?;
    let ([one, two, three], [far_one, far_two]) =
        (flows(&ue, [1, 2, 3]), flows(&ue.next(), [1, 2]));

    rig.freeze_and_hand_back(
        &ue,
        &[one.numbered(Return, 9), two.numbered(Return, 8), three.numbered(Return, 9)],
    )?;
    rig.send([&one, &two, &three].map(|flow| flow.plain(CoreDown, 10)))?;
    rig.expect_by_tunnel([
        far_one.numbered(ForwardDown, 9),
        far_one.plain(ForwardDown, 10),
        far_two.plain(SessionDown, 8),
        far_two.plain(SessionDown, 10),
    ])?;
    rig.expect_settled(&[("not_forwarded", 2)])
}

/// TS 38.300 9.2.3.2.3, TS 38.415 5.5.2.1: with RQI, the paging policy and any other header.
#[test]
fn a_session_tunnel_carries_packets_as_they_came_and_in_the_kernel() -> Result<()> {
    let rig = Rig::new()?;
    let ue = mapped(&[&[5]]);
    rig.source_with(&ue, &[session_tunnel(&[5])])?;
    rig.freeze_and_hand_back(&ue, &[])?;
    rig.expect_settled(&[])?;
    let packet = |teid| {
        Gtpu::data(teid, UserPacket::new(5, 0))
            .with_extension(Extension::SESSION_CONTAINER, &[0x00, 0xc5, 0x60])
            .with_extension(0x04, &[1, 2, 3, 4, 5, 6])
    };
    rig.send([packet(ue.teid(CoreDown, 1))])?;
    rig.expect([packet(ue.next().teid(SessionDown, 1))])?;
    rig.expect_counter("kernel/forward/packets", 1)
}

/// TS 38.300 9.2.3.2.3, TS 37.324 6.2.2.2.
#[test]
fn the_target_maps_a_session_tunnel_its_own_way_and_keeps_rqi() -> Result<()> {
    let rig = Rig::new()?;
    let ue = mapped(&[&[1], &[2], &[3]]).next();
    rig.target_with(&ue, &[Forwarding::new(ForwardDown, 1), session_tunnel(&[2, 3])])?;
    let [one, two, three] = flows(&ue, [1, 2, 3]);
    rig.send([
        one.numbered(ForwardDown, 6),
        two.plain(SessionDown, 7),
        three.plain(SessionDown, 7),
    ])?;
    rig.status(&ue, 7, 0, &[])?;
    rig.expect_by_tunnel([
        one.numbered(RadioDown, 6),
        two.numbered(RadioDown, 7),
        three.numbered(RadioDown, 7),
    ])?;
    rig.expect_settled(&[])?;

    let (mut reflective, mut sdu) = (three.plain(SessionDown, 8), three.numbered(RadioDown, 8));
    reflective.extensions[0].content[1] |= 0x40;
    sdu.payload[0] |= 0x40;
    let before = rig.node().counter("kernel/downlink/packets")?;
    rig.send([reflective, one.plain(SessionDown, 7)])?;
    rig.expect([sdu])?;
    rig.expect_counter("kernel/downlink/packets", before + 1)?;
    rig.expect_settled(&[("unknown_flow", 1)])
}

/// TS 38.300 9.2.3.2.3, TS 29.281 7.3.2.
#[test]
fn the_markers_of_a_session_go_once_into_each_of_its_tunnels_and_no_other() -> Result<()> {
    let rig = Rig::new()?;
    let mut ue = mapped(&[&[1], &[2, 3]]);
    ue.bearers.push(Bearer { session: 2, ..Bearer::drb(3, &[4], 18) });
    let [drb, uplink, flow_uplink, other] =
        [(ForwardDown, 1), (ForwardUp, 1), (SessionUp, 1), (ForwardDown, 3)]
            .map(|(leg, id)| Forwarding::new(leg, id));
    rig.source_with(&ue, &[drb, uplink, flow_uplink, other, session_tunnel(&[2, 3])])?;
    rig.freeze_and_hand_back(&ue, &[])?;
    let ([one, three, four], [far_one, far_three, far_four]) =
        (flows(&ue, [1, 3, 4]), flows(&ue.next(), [1, 3, 4]));

    let marker = one.marker(CoreDown);
    rig.send([three.plain(CoreDown, 0), marker.clone().with_dl_qfi(1), marker.clone(), marker])?;
    let mut expected = vec![far_three.plain(SessionDown, 0)];
    expected
        .extend([ForwardDown, ForwardUp, SessionDown, SessionUp].map(|leg| far_one.marker(leg)));
    rig.expect_by_tunnel(expected)?;
    rig.expect_settled(&[])?;

    rig.send([four.plain(CoreDown, 0), four.marker(CoreDown).with_dl_qfi(63)])?;
    rig.expect([far_four.plain(ForwardDown, 0), far_four.marker(ForwardDown)])?;
    rig.expect_settled(&[])
}

/// TS 38.300 9.2.3.2.3. All three flows share a DRB: 1 came from the source's DRB 1, 2 comes
/// through the session's tunnel, and 3 is not forwarded.
#[test]
fn a_marker_releases_just_the_flows_of_its_tunnel_and_a_flow_without_one_never_waits() -> Result<()>
{
    let rig = Rig::new()?;
    for (number, tag) in [(1, None), (2, Some(2))] {
        let ue = Ue { number, ..mapped(&[&[1, 2, 3]]) }.next();
        rig.target_with(
            &ue,
            &[Forwarding { leg: ForwardDown, id: 1, qfis: vec![1] }, session_tunnel(&[2])],
        )?;
        rig.status(&ue, 0, 0, &[])?;
        let [one, two, three] = flows(&ue, [1, 2, 3]);
        rig.send([one.plain(CoreDown, 4), two.plain(CoreDown, 2), three.plain(CoreDown, 0)])?;
        rig.expect([three.numbered(RadioDown, 0)])?;

        rig.send([two.plain(SessionDown, 1), two.marker(SessionDown).with_dl_qfi(tag)])?;
        rig.expect(two.sdus(RadioDown, 1..3))?;
        rig.expect_silence()?;
        rig.send([one.plain(ForwardDown, 3), one.marker(ForwardDown)])?;
        rig.expect(one.sdus(RadioDown, 3..5))?;
    }
    rig.expect_settled(&[])
}

/// TS 38.300 9.3.3.2: a UPF that tags markers sends one for each group of flows, so data of
/// another flow may follow the first.
#[test]
fn a_tagged_marker_ends_the_wait_and_loses_no_data_of_another_flow() -> Result<()> {
    let rig = Rig::new()?;
    let ue = mapped(&[&[1], &[2]]).next();
    rig.target_with(&ue, &[session_tunnel(&[1, 2])])?;
    rig.status(&ue, 0, 0, &[])?;
    let [one, two] = flows(&ue, [1, 2]);
    rig.send([one.plain(CoreDown, 0), one.marker(SessionDown).with_dl_qfi(1)])?;
    rig.expect([one.numbered(RadioDown, 0)])?;
    rig.send([two.plain(SessionDown, 0), two.marker(SessionDown).with_dl_qfi(2)])?;
    rig.expect([two.numbered(RadioDown, 0)])?;
    rig.send([two.plain(CoreDown, 1)])?;
    rig.expect([two.numbered(RadioDown, 1)])?;
    rig.expect_settled(&[])
}
