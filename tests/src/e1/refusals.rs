//! What Baton cannot do is refused with its cause, and for no more than the DRB or session concerned.

use anyhow::Result;
use baton_lab::cu_cp::BearerContext;
use baton_lab::{Protection, Ue};
use baton_signalling::e1ap::RadioNetworkCause::*;
use baton_signalling::e1ap::*;

use super::bare::{Bare, expect_well_formed};
use super::contexts::{last_drb, of_session, sessions};
use super::{drb, ue};

fn cause_of(answer: Message) -> RadioNetworkCause {
    match answer {
        Message::BearerContextSetupFailure(BearerContextSetupFailure {
            cause: Some(Cause::RadioNetwork(cause)),
            ..
        })
        | Message::BearerContextModificationFailure(BearerContextModificationFailure {
            cause: Some(Cause::RadioNetwork(cause)),
            ..
        }) => cause,
        other => panic!("{other:?} is no failure of the radio network"),
    }
}

/// What a Modification Response says of its one session.
fn modified(answer: Message) -> SessionModified {
    let Message::BearerContextModificationResponse(response) = answer else { panic!("{answer:?}") };
    let Some(System::NgRan(mut resources)) = response.system else { panic!("it lists nothing") };
    resources.sessions_modified.remove(0)
}

fn failed(id: u8, cause: RadioNetworkCause) -> FailedDrb {
    FailedDrb { id, cause: Cause::RadioNetwork(cause) }
}

#[test]
fn a_drb_with_what_baton_lacks_is_refused_and_the_others_are_set_up() -> Result<()> {
    const ROHC: RohcParameters = RohcParameters { max_cid: 15, profiles: 1, continues: false };
    let lacking: [fn(&mut DrbToSetup); 7] = [
        |drb| drb.pdcp.rohc = Some(Rohc::Bidirectional(ROHC)),
        |drb| drb.pdcp.duplication = true,
        |drb| drb.pdcp.ehc = Some(Ehc { cid_bits: 7, dl_continues: None, ul_continues: None }),
        |drb| drb.pdcp.out_of_order_delivery = true,
        |drb| drb.pdcp.rlc_mode = RlcMode::Tm,
        |drb| drb.pdcp.dl_sn_bits = 15,
        |drb| drb.cell_groups.push(CellGroup { id: 1, ..Default::default() }),
    ];
    let bare = Bare::new("")?;
    let bearers = (1..=8).map(|id| drb(id, 1, &[id])).collect();
    let mut setup = BearerContext::new(&bare.rig, &Ue { bearers, ..ue(1) }).setup();
    sessions(&mut setup)[0].drbs_to_setup[1..]
        .iter_mut()
        .zip(lacking)
        .for_each(|(drb, change)| change(drb));
    let Message::BearerContextSetupResponse(response) = bare.cu_cp.request(setup)? else {
        panic!("no response")
    };
    let Some(System::NgRan(ResourcesSetup { sessions_setup, .. })) = response.system else {
        panic!("no session")
    };
    assert_eq!(Vec::from_iter(sessions_setup[0].drbs_setup.iter().map(|drb| drb.id)), [1]);
    assert_eq!(
        sessions_setup[0].drbs_failed,
        Vec::from_iter((2..=8).map(|id| failed(id, PdcpConfigurationNotSupported)))
    );
    assert_eq!(bare.rig.node().status()?["bearers"], 1);
    expect_well_formed(&bare.cu_cp)
}

#[test]
fn a_context_of_which_nothing_can_be_set_up_fails_and_leaves_nothing() -> Result<()> {
    let bare = Bare::new("slices = [{ sst = 1 }]")?;
    let context = BearerContext::new(&bare.rig, &Ue { protection: Protection::Full, ..ue(1) });
    let eutran = |setup: &mut BearerContextSetupRequest| {
        setup.system = System::Eutran(vec![OpaqueIe {
            id: 27,
            criticality: Criticality::Reject,
            value: vec![0],
        }])
    };
    let cases: [(fn(&mut BearerContextSetupRequest), _); 4] = [
        (eutran, NotSupportedQciValue),
        (|setup| sessions(setup)[0].slice.sst = 2, ResourcesNotAvailableForTheSlice),
        (|setup| setup.security.algorithms.integrity = None, UpIntegrityProtectionNotPossible),
        (|setup| sessions(setup).extend_from_within(..), MultiplePduSessionIdInstances),
    ];
    for (change, cause) in cases {
        let mut setup = context.setup();
        change(&mut setup);
        assert_eq!(cause_of(bare.cu_cp.request(setup)?), cause);
    }
    assert_eq!(
        cause_of(bare.cu_cp.request(context.dl_tunnels())?),
        UnknownOrAlreadyAllocatedGnbCuUpUeE1apId
    );
    assert!(bare.ues()?.is_empty() && !bare.rig.stores(&context.ue.derived_keys()[0])?);
    bare.attach(&context.ue)?;
    assert_eq!(
        cause_of(bare.cu_cp.request(context.setup())?),
        UnknownOrAlreadyAllocatedGnbCuCpUeE1apId
    );
    assert_eq!(bare.rig.node().counter("e1/refused")?, 6);
    expect_well_formed(&bare.cu_cp)
}

#[test]
fn a_drb_that_cannot_be_changed_stays_as_it_was() -> Result<()> {
    let bare = Bare::new("")?;
    let context = bare.attach(&ue(1))?;
    let mut elsewhere = context.clone();
    elsewhere.ue.second_du = true;
    let Some(System::NgRan(mut resources)) = elsewhere.dl_tunnels().system else { unreachable!() };
    let drbs = &mut resources.sessions_to_modify[0].drbs_to_modify;
    drbs[0].pdcp = Some(PdcpConfiguration { duplication: true, ..last_drb(&context).pdcp });
    drbs.push(DrbToModify { id: 9, ..Default::default() });
    let session = modified(bare.cu_cp.request(context.modify(resources))?);
    assert_eq!(
        session.drbs_failed_to_modify,
        [failed(1, PdcpConfigurationNotSupported), failed(9, UnknownDrbId)]
    );
    bare.send(&context, (1, 1), 7)?;
    assert_eq!(bare.receive(&context)?, (1, 0, 7));
    Ok(())
}

#[test]
fn nothing_makes_a_count_start_again_under_the_same_keys() -> Result<()> {
    let bare = Bare::new("")?;
    let mut context = bare.attach(&ue(1))?;
    bare.send(&context, (1, 1), 0)?;
    bare.receive(&context)?;
    let reset =
        context.modify_drbs(|_| Some(DrbToModify { count_reset: true, ..Default::default() }));
    assert!(matches!(bare.cu_cp.request(reset)?, Message::BearerContextModificationFailure(_)));
    bare.send(&context, (1, 1), 1)?;
    assert_eq!(bare.receive(&context)?, (1, 1, 1));

    let removal = SessionToModify { drbs_to_remove: vec![1], ..Default::default() };
    context.ask(&bare.cu_cp, of_session(&context, removal))?;
    let again = SessionToModify { drbs_to_setup: vec![last_drb(&context)], ..Default::default() };
    let session = modified(bare.cu_cp.request(of_session(&context, again.clone()))?);
    assert_eq!(session.drbs_failed, [failed(1, PdcpCountWrapAround)]);

    context.ue = context.ue.next();
    let security = Some(context.setup().security);
    context.ask(
        &bare.cu_cp,
        BearerContextModificationRequest { security, ..of_session(&context, again) },
    )?;
    context.ask(&bare.cu_cp, context.dl_tunnels())?;
    bare.send(&context, (1, 1), 2)?;
    assert_eq!(bare.receive(&context)?, (1, 0, 2));
    Ok(())
}
