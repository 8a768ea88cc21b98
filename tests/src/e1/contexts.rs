//! What a Bearer Context Modification can change, and what is told of a context (TS 37.483 8.3).

use anyhow::Result;
use baton_lab::cu_cp::BearerContext;
use baton_lab::wire::f1u::delivery_status;
use baton_lab::{Bearer, Leg, Protection, Ue};
use baton_signalling::Endpoint;
use baton_signalling::e1ap::*;

use super::bare::{Bare, expect_well_formed};
use super::{drb, ue};

/// The sessions of a Setup Request, to be changed.
pub(super) fn sessions(request: &mut BearerContextSetupRequest) -> &mut Vec<SessionToSetup> {
    let System::NgRan(resources) = &mut request.system else { unreachable!() };
    &mut resources.sessions_to_setup
}

/// How the lab sets up the last DRB of session 1.
pub(super) fn last_drb(context: &BearerContext) -> DrbToSetup {
    sessions(&mut context.setup())[0].drbs_to_setup.pop().unwrap()
}

/// A Modification of session 1.
pub(super) fn of_session(
    context: &BearerContext,
    change: SessionToModify,
) -> BearerContextModificationRequest {
    let sessions_to_modify = vec![SessionToModify { id: 1, ..change }];
    context.modify(ResourcesToModify { sessions_to_modify, ..Default::default() })
}

#[test]
fn drbs_and_sessions_come_and_go_and_flows_move_between_them() -> Result<()> {
    let bare = Bare::new("")?;
    let mut context = bare.attach(&Ue { bearers: vec![drb(1, 1, &[1, 2])], ..ue(1) })?;
    let carries = |context: &BearerContext, flow, expected: (u8, u32)| {
        bare.send(context, flow, 7)?;
        assert_eq!(bare.receive(context)?, (expected.0, expected.1, 7));
        anyhow::Ok(())
    };
    carries(&context, (1, 2), (1, 0))?;

    // A new DRB takes flow 2, whose downlink waits for its tunnel.
    context.ue.bearers.push(drb(2, 1, &[2]));
    let added = SessionToModify { drbs_to_setup: vec![last_drb(&context)], ..Default::default() };
    context.ask(&bare.cu_cp, of_session(&context, added))?;
    bare.send(&context, (1, 2), 8)?;
    context.ask(&bare.cu_cp, context.dl_tunnels())?;
    assert_eq!(bare.receive(&context)?, (2, 0, 8));
    // The default DRB takes a flow that is mapped to none.
    carries(&context, (1, 9), (1, 1))?;

    context.ue.bearers.push(drb(3, 2, &[5]));
    context.ask(&bare.cu_cp, context.add_session(2))?;
    context.ask(&bare.cu_cp, context.dl_tunnels())?;
    carries(&context, (2, 5), (3, 0))?;

    let mut flows = sessions(&mut context.setup())[0].drbs_to_setup[0].flows.clone();
    flows.reverse();
    let drbs_to_modify = vec![DrbToModify { id: 1, flows, ..Default::default() }];
    let back = SessionToModify { drbs_to_modify, drbs_to_remove: vec![2], ..Default::default() };
    context.ask(&bare.cu_cp, of_session(&context, back))?;
    carries(&context, (1, 2), (1, 2))?;

    let sessions_to_remove = [1, 2].map(|id| SessionToRemove { id, cause: None }).into();
    context.ask(
        &bare.cu_cp,
        context.modify(ResourcesToModify { sessions_to_remove, ..Default::default() }),
    )?;
    assert_eq!((bare.ues()?.len(), &bare.rig.node().status()?["bearers"]), (1, &0.into()));
    expect_well_formed(&bare.cu_cp)
}

#[test]
fn data_recovery_sends_again_what_the_du_has_not_delivered() -> Result<()> {
    let bare = Bare::new("")?;
    let mut context = bare.attach(&Ue { protection: Protection::Full, ..ue(1) })?;
    for number in 0..3 {
        bare.send(&context, (1, 1), number)?;
        assert_eq!(bare.receive(&context)?, (1, number, number));
    }
    let delivered = delivery_status(context.tunnels[&(Leg::RadioUp, 1)].teid, Some(0));
    bare.rig.radio.send_all(bare.rig.node(), [delivered])?;
    let pdcp = Some(PdcpConfiguration { data_recovery: true, ..last_drb(&context).pdcp });
    context.ask(
        &bare.cu_cp,
        context.modify_drbs(|_| Some(DrbToModify { pdcp, ..Default::default() })),
    )?;
    assert_eq!([bare.receive(&context)?, bare.receive(&context)?], [(1, 1, 1), (1, 2, 2)]);
    bare.rig.radio.expect_silence()
}

#[test]
fn downlink_that_is_stopped_waits_until_it_is_resumed() -> Result<()> {
    let bare = Bare::new("")?;
    let mut context = bare.attach(&ue(1))?;
    let mut tell = |order| {
        let cell_groups_to_modify =
            vec![CellGroup { dl_tx_stop: Some(order), ..Default::default() }];
        let drb = DrbToModify { cell_groups_to_modify, ..Default::default() };
        context
            .ask(&bare.cu_cp, context.modify_drbs(|_| Some(drb.clone())))
            .map(|_| context.clone())
    };
    bare.send(&tell(DlTxStop::Stop)?, (1, 1), 7)?;
    bare.rig.radio.expect_silence()?;
    assert_eq!(bare.receive(&tell(DlTxStop::Resume)?)?, (1, 0, 7));
    Ok(())
}

#[test]
fn a_suspended_ues_downlink_is_announced_once_and_can_be_discarded() -> Result<()> {
    let bare = Bare::new("")?;
    let mut context = bare.attach(&ue(1))?;
    context.ask(&bare.cu_cp, context.suspend())?;
    for first in [0, 2] {
        let discard = BearerContextModificationRequest {
            data_discard_required: true,
            ..context.modification()
        };
        context.ask(&bare.cu_cp, discard)?;
        (first..first + 2).try_for_each(|number| bare.send(&context, (1, 1), number))?;
        assert!(matches!(bare.cu_cp.receive()?, Message::DlDataNotification(_)));
        bare.cu_cp.expect_silence()?;
    }
    context.ue = context.ue.next();
    context.ask(&bare.cu_cp, context.resume())?;
    assert_eq!([bare.receive(&context)?, bare.receive(&context)?], [(1, 0, 2), (1, 1, 3)]);
    expect_well_formed(&bare.cu_cp)
}

#[test]
fn a_drb_is_reported_when_it_has_been_idle_for_its_timer_and_when_it_is_active_again() -> Result<()>
{
    let bare = Bare::new("")?;
    let mut context = BearerContext::new(
        &bare.rig,
        &Ue { bearers: vec![drb(1, 1, &[1]), drb(2, 1, &[2])], ..ue(1) },
    );
    let mut setup =
        BearerContextSetupRequest { activity_level: ActivityLevel::Drb, ..context.setup() };
    sessions(&mut setup)[0].drbs_to_setup[1].inactivity_timer_s = Some(1);
    context.ask(&bare.cu_cp, setup)?;
    context.ask(&bare.cu_cp, context.dl_tunnels())?;
    for active in [false, true] {
        let Message::BearerContextInactivityNotification(told) = bare.cu_cp.receive()? else {
            panic!("no report")
        };
        assert_eq!(told.activity, Activity::Drbs(vec![DrbActivity { id: 2, active }]));
        bare.send(&context, (1, 2), 0)?;
    }
    expect_well_formed(&bare.cu_cp)
}

#[test]
fn a_target_gives_just_those_of_the_tunnels_asked_for_that_admission_grants() -> Result<()> {
    let bare = Bare::new("")?;
    let bearers = vec![
        drb(1, 1, &[1]),
        drb(2, 1, &[2]),
        Bearer { um: true, ..drb(3, 1, &[3]) },
        drb(4, 2, &[4]),
    ];
    let mut context = BearerContext::new(&bare.rig, &Ue { bearers, ..ue(1) });
    let mut setup = context.setup();
    let ask = |directions, qfis: &[u8]| {
        let flows = qfis.iter().map(|&qfi| MappedFlow { qfi, direction: None }).collect();
        Some(ForwardingRequest { directions, flows })
    };
    let first = &mut sessions(&mut setup)[0];
    first.forwarding_request = ask(Directions::Dl, &[2, 3]);
    first.drbs_to_setup[0].forwarding_request = ask(Directions::Both, &[1]);
    // The source maps this one otherwise, and the next is UM.
    first.drbs_to_setup[1].forwarding_request = ask(Directions::Dl, &[2, 3]);
    first.drbs_to_setup[2].forwarding_request = ask(Directions::Dl, &[3]);
    context.asks_for_forwarding = true;
    let tunnels = context.ask(&bare.cu_cp, setup)?.tunnels;
    let forwarding =
        Vec::from_iter(tunnels.into_keys().filter(|(leg, _)| *leg >= Leg::ForwardDown));
    assert_eq!(forwarding, [(Leg::ForwardDown, 1), (Leg::ForwardUp, 1), (Leg::SessionDown, 1)]);
    expect_well_formed(&bare.cu_cp)
}

#[test]
fn a_source_takes_its_tunnels_session_by_session_and_gives_the_status_of_a_um_bearer_too()
-> Result<()> {
    let bare = Bare::new("")?;
    let bearers = vec![drb(1, 1, &[1]), Bearer { um: true, ..drb(2, 2, &[2]) }];
    let mut context = bare.attach(&Ue { bearers, ..ue(1) })?;
    let to = |context: &BearerContext, session, end| {
        let mut target = context.clone();
        target.tunnels = [((Leg::SessionDown, session), end)].into();
        context.forward_to(&target)
    };
    let upf = Endpoint::new(bare.rig.core.address(), context.ue.teid(Leg::CoreUp, 1));
    let refusal = bare.cu_cp.request(to(&context, 1, upf))?;
    assert!(matches!(refusal, Message::BearerContextModificationFailure(_)), "{refusal:?}");
    for session in [1, 2] {
        let end = Endpoint::new(bare.rig.peer.address(), session.into());
        context.ask(&bare.cu_cp, to(&context, session, end))?;
    }
    let request = context
        .modify_drbs(|_| Some(DrbToModify { sn_status_requested: true, ..Default::default() }));
    assert_eq!(Vec::from_iter(context.ask(&bare.cu_cp, request)?.statuses.into_keys()), [1, 2]);
    for session in [1, 2] {
        bare.send(&context, (session, session), 0)?;
        assert_eq!(bare.rig.peer.receive()?.teid, u32::from(session));
    }
    expect_well_formed(&bare.cu_cp)
}
