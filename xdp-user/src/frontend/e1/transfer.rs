//! The status transfer over E1, and the early one (TS 37.483 8.3.2.2). Each step can be made twice.

use baton_handover::config::Bearer;
use baton_handover::{Answer, Direction, Error, Input, Pdu, Ue};
use baton_signalling::e1ap::{
    DrbModified, EarlyCountInformation, EarlyCountRequest, Flow, ResourcesModified, SnStatus,
    UlStatus,
};
use baton_signalling::{BearerStatus, Bitmap, Body, Count, EarlyCount, EarlyStatus};

use super::drb;
use super::orders::Orders;
use crate::controller::{Attempt, Controller, Id};

/// Target: takes the COUNTs that a request gives.
pub(super) fn take(
    controller: &mut Controller,
    context: Id,
    ue: &Ue,
    orders: &Orders<'_>,
) -> Attempt<()> {
    let bearer = |id: u8| ue.config().bearer(id.into()).map(|(_, bearer)| bearer);
    let mut early = EarlyStatus::default();
    for (bearer, given) in orders.drbs().filter_map(|drb| bearer(drb.id).zip(drb.early_count)) {
        let (list, count) = match given {
            EarlyCountInformation::FirstDlCount(count) => (&mut early.first, count),
            EarlyCountInformation::DlDiscarding(count) => (&mut early.discard, count),
        };
        let count = drb::count(bearer, Direction::Dl, count);
        list.extend(count.map(|count| EarlyCount::new(bearer.id as u8, count)));
    }
    if early != EarlyStatus::default() {
        controller.submit(context, &Input::EarlyStatus(early))?;
    }

    let new = orders.new_drbs().map(|drb| (drb.id, &drb.sn_status, &[][..]));
    let modified = orders.drbs().map(|drb| (drb.id, &drb.sn_status, &drb.old_flows[..]));
    let statuses = Vec::from_iter(new.chain(modified).filter_map(|(id, status, old_flows)| {
        let old_qos_flows = old_flows.iter().map(|flow| flow.qfi).collect();
        Some(BearerStatus { old_qos_flows, ..drb::status(bearer(id)?, status.as_ref()?).ok()? })
    }));
    if !statuses.is_empty() {
        controller.submit(context, &Input::Status(statuses))?;
    }
    Ok(())
}

/// Source: adds to an answer the COUNTs that its request asks for.
pub(super) fn give(
    controller: &mut Controller,
    context: Id,
    ue: &Ue,
    orders: &Orders<'_>,
    done: &mut ResourcesModified,
) -> Attempt<()> {
    let mut first = Vec::new();
    if orders.drbs().any(|drb| drb.early_count_request == Some(EarlyCountRequest::FirstDlCount))
        && let Answer::Pdu(pdu) = controller.submit(context, &Input::ForwardEarly)?
    {
        first = pdu.bearers;
    }
    let mut statuses = Vec::new();
    if orders.drbs().any(|drb| drb.sn_status_requested)
        && let Answer::Pdu(pdu) = controller.freeze(context)?
    {
        statuses = statuses_in(&pdu)?;
    }
    for answer in done.sessions_modified.iter_mut().flat_map(|own| &mut own.drbs_modified) {
        let asked = orders.drbs().find(|drb| drb.id == answer.id);
        let Some((asked, (_, bearer))) = asked.zip(ue.config().bearer(answer.id.into())) else {
            continue;
        };
        let count = |value| Count::new(bearer.sn_bits, value).into();
        answer.early_count = asked.early_count_request.and_then(|request| match request {
            EarlyCountRequest::FirstDlCount => {
                let own = first.iter().find(|own| own.id == bearer.id)?;
                Some(EarlyCountInformation::FirstDlCount(count(own.dl.count)))
            }
            EarlyCountRequest::DlDiscarding => {
                let first = first_undelivered(controller, context, bearer)?;
                Some(EarlyCountInformation::DlDiscarding(count(first)))
            }
        });
        if asked.sn_status_requested {
            let preserved = statuses.iter().find(|own| own.id == asked.id).cloned();
            let status = preserved.or_else(|| present_status(controller, context, bearer));
            status.iter().for_each(|status| add_status(answer, status));
        }
    }
    Ok(())
}

/// The statuses in the PDU of a freeze.
pub(crate) fn statuses_in(pdu: &Pdu) -> Result<Vec<BearerStatus>, Error> {
    let Some(digits) = &pdu.hex else { return Ok(Vec::new()) };
    let decoded =
        hex::decode(digits).ok().and_then(|own| baton_signalling::decode(pdu.protocol, &own).ok());
    match decoded.flatten().map(|message| message.body) {
        Some(Body::StatusTransfer(statuses)) => Ok(statuses),
        _ => Err(Error::Failed("the stored status transfer cannot be read".into())),
    }
}

fn add_status(answer: &mut DrbModified, status: &BearerStatus) {
    answer.sn_status =
        status.longest_uplink().zip(status.longest_downlink()).map(|(ul, dl)| SnStatus {
            ul: UlStatus { received: ul.received.clone(), count: ul.count.into() },
            dl: dl.into(),
        });
    answer.old_flows =
        status.old_qos_flows.iter().map(|&qfi| Flow { qfi, direction: None }).collect();
}

/// The index of a bearer in the maps.
fn index(controller: &Controller, context: Id, bearer: &Bearer) -> Option<u32> {
    controller.context(context)?.subject.as_ref()?.indexes().get(&bearer.id).copied()
}

/// The COUNTs of a UM bearer. No target has a use for them, but OCUDU cannot go on without any.
fn present_status(controller: &Controller, context: Id, bearer: &Bearer) -> Option<BearerStatus> {
    let (index, bearers) = (index(controller, context, bearer)?, &controller.tables().bearers);
    let [ul, dl] = [Direction::Ul, Direction::Dl]
        .map(|way| Count::new(bearer.sn_length(way).0, bearers.count(index, way).0));
    Some(BearerStatus::new(bearer.id as u8, ul, Bitmap::default(), dl))
}

/// A COUNT below which the DU has delivered all. The kernel may number more meanwhile, so the
/// COUNT is read first.
fn first_undelivered(controller: &Controller, context: Id, bearer: &Bearer) -> Option<u32> {
    let (index, tables) =
        (index(controller, context, bearer).filter(|_| bearer.retains())?, controller.tables());
    let next = tables.bearers.count(index, Direction::Dl).0;
    Some(next.saturating_sub(tables.retention.count(index)))
}
