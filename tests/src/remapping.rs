//! Uplink QoS flows that move to another DRB. In each test flow 2 moves from DRB 1 to DRB 2.

use anyhow::Result;
use baton_lab::Leg::{self, CoreUp, ForwardUp, RadioUp, SessionUp};
use baton_lab::wire::Gtpu;
use baton_lab::{Forwarding, Ue};
use baton_signalling::{BearerStatus, Bitmap, Body, Count, Protocol, decode};
use serde_json::json;

use crate::support::forwarding::{flows, mapped, message, relayed, tell};
use crate::support::{Flow, Rig};

const BEFORE: &[&[u8]] = &[&[1, 2], &[3]];
const AFTER: &[&[u8]] = &[&[1], &[2, 3]];

/// Flow 2 of a stay, on its old DRB.
fn on_old_drb(ue: &Ue) -> Flow {
    Flow::with_qfi(&Ue { bearers: mapped(BEFORE).bearers, ..*ue }, 2)
}

/// The SDAP End-Marker of flow 2 on DRB 1 (TS 37.324 6.2.3).
fn sdap_marker(ue: &Ue, leg: Leg, count: u32) -> Gtpu {
    Gtpu::data(ue.teid(leg, 1), [2]).with_sn(count, 18)
}

/// Packet `number` of a flow, in the SDU with this COUNT.
fn sdu(flow: &Flow, leg: Leg, number: u32, count: u32) -> Gtpu {
    flow.plain(leg, number).with_sn(count, 18)
}

fn uplink_tunnels() -> [Forwarding; 3] {
    [(ForwardUp, 1), (ForwardUp, 2), (SessionUp, 1)].map(|(leg, id)| Forwarding::new(leg, id))
}

/// Has the node serve the UE with the old mapping, and then with the new one.
fn remap(rig: &Rig, ue: &Ue) -> Result<()> {
    rig.serve(&Ue { bearers: mapped(BEFORE).bearers, ..*ue })?;
    rig.serve(ue).map(drop)
}

/// TS 37.324 5.3.1, TS 38.300 12.1.
#[test]
fn the_new_drb_waits_for_the_sdap_end_marker_which_takes_a_count_and_goes_no_further() -> Result<()>
{
    let rig = Rig::new()?;
    let ue = mapped(AFTER);
    remap(&rig, &ue)?;
    // A handover's table gives the wait its length.
    rig.source_with(&ue, &[])?;
    let (old, [one, two, three]) = (on_old_drb(&ue), flows(&ue, [1, 2, 3]));

    rig.send([sdu(&two, RadioUp, 1, 0), three.numbered(RadioUp, 1), old.numbered(RadioUp, 0)])?;
    let mut passed = rig.core.receive_many(2)?;
    passed.sort_by_key(Gtpu::qfi);
    assert_eq!(passed, [old.plain(CoreUp, 0), three.plain(CoreUp, 1)]);
    rig.expect_silence()?;
    rig.send([sdap_marker(&ue, RadioUp, 1)])?;
    rig.expect([two.plain(CoreUp, 1)])?;
    rig.expect_settled(&[])?;

    let before = rig.node().counter("kernel/uplink/packets")?;
    rig.send([one.numbered(RadioUp, 2), two.numbered(RadioUp, 2)])?;
    rig.expect([one.plain(CoreUp, 2), two.plain(CoreUp, 2)])?;
    rig.expect_counter("kernel/uplink/packets", before + 2)?;
    rig.expect_counter("consumed/sdap_end_marker", 1)
}

#[test]
fn an_sdap_end_marker_that_never_comes_is_given_up() -> Result<()> {
    let rig = Rig::new()?;
    let ue = mapped(AFTER);
    remap(&rig, &ue)?;
    let two = Flow::with_qfi(&ue, 2);
    rig.send(two.sdus(RadioUp, 0..3))?;
    rig.expect(two.plains(CoreUp, 0..3))?;
    rig.expect_counter("timers/sdap_end_marker", 1)
}

/// TS 38.300 9.2.3.2.3, TS 38.423 9.2.1.14, TS 38.413 9.3.1.108. Packet 0 of flow 2 is lost on
/// the air, and packet 1 and the marker wait behind it on DRB 1.
#[test]
fn a_source_that_still_awaits_the_marker_says_so_and_forwards_the_data_of_both_drbs() -> Result<()>
{
    let rig = Rig::new()?;
    for (number, protocol) in [(1, Protocol::Xnap), (2, Protocol::Ngap)] {
        let ue = Ue { number, protocol, ..mapped(AFTER) };
        remap(&rig, &ue)?;
        rig.source_with(&ue, &uplink_tunnels())?;
        let (old, two, far) = (on_old_drb(&ue), Flow::with_qfi(&ue, 2), ue.next());
        rig.send([
            old.numbered(RadioUp, 1),
            sdap_marker(&ue, RadioUp, 2),
            sdu(&two, RadioUp, 2, 0),
            sdu(&two, RadioUp, 4, 2),
        ])?;

        let pdu = rig.freeze_and_hand_back(&ue, &[])?;
        let Body::StatusTransfer(status) = decode(protocol, &pdu)?.unwrap().body else { panic!() };
        let told = |bearer: &BearerStatus| {
            let uplink = &bearer.ul[0];
            (
                uplink.count.value,
                Vec::from_iter(uplink.received.positions()),
                bearer.old_qos_flows.clone(),
            )
        };
        assert_eq!(
            Vec::from_iter(status.iter().map(told)),
            [(0, vec![1, 2], vec![2]), (1, vec![1], vec![])]
        );
        let far_two = Flow::with_qfi(&far, 2);
        rig.expect_by_tunnel([
            on_old_drb(&far).numbered(ForwardUp, 1),
            sdap_marker(&far, ForwardUp, 2),
            far_two.plain(SessionUp, 2),
            sdu(&far_two, ForwardUp, 4, 2),
        ])?;
    }
    rig.expect_settled(&[])
}

/// TS 38.300 9.2.3.2.2, TS 38.423 8.2.2.2: the other side of the test above, in three orders.
#[test]
fn the_target_expects_the_marker_on_the_old_drb_and_keeps_the_flow_in_order() -> Result<()> {
    let rig = Rig::new()?;
    for (number, protocol, order) in [
        (1, Protocol::Xnap, ["status", "source", "ue"]),
        (2, Protocol::Ngap, ["status", "ue", "source"]),
        (3, Protocol::Xnap, ["ue", "source", "status"]),
    ] {
        let ue = Ue { number, protocol, ..mapped(AFTER) }.next();
        rig.target_with(&ue, &uplink_tunnels())?;
        let (old, two) = (on_old_drb(&ue), Flow::with_qfi(&ue, 2));
        let status = |id, missing, received: &[u32]| {
            let received = Bitmap::from_positions(received.iter().copied());
            BearerStatus::new(id, Count::new(18, missing), received, Count::new(18, 0))
        };
        let statuses = vec![
            BearerStatus { old_qos_flows: vec![2], ..status(1, 0, &[1, 2]) },
            status(2, 1, &[1]),
        ];
        let pdu = relayed(&ue, &message(&ue, ue.ids_as_target(), Body::StatusTransfer(statuses))?)?;
        for step in order {
            match step {
                "status" => tell(rig.node(), &ue, &pdu),
                "ue" => rig.send([
                    sdu(&two, RadioUp, 3, 1),
                    sdu(&two, RadioUp, 5, 3),
                    old.numbered(RadioUp, 0),
                ]),
                _ => rig.send([
                    sdu(&two, ForwardUp, 4, 2),
                    old.numbered(ForwardUp, 1),
                    sdap_marker(&ue, ForwardUp, 2),
                    two.plain(SessionUp, 2),
                    two.marker(SessionUp),
                ]),
            }?;
        }
        rig.expect(two.plains(CoreUp, 0..6))?;
        assert_eq!(rig.node().show(&ue)?["bearers"][0]["ul"]["count"], json!(3));
    }
    rig.expect_settled(&[])
}

#[test]
fn a_remap_ends_when_its_bearers_go_to_another_session() -> Result<()> {
    let rig = Rig::new()?;
    let ue = mapped(AFTER);
    remap(&rig, &ue)?;
    let mut document = ue.document(&rig);
    document["sessions"][0]["id"] = json!(2);
    rig.node().apply(&document)?;
    let [two] = flows(&ue, [2]);
    rig.send([two.numbered(RadioUp, 0)])?;
    rig.expect([two.plain(CoreUp, 0)])?;
    rig.expect_settled(&[])
}
