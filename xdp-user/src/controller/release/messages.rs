//! Sending the messages that a UE owes: End Markers, and PDCP status reports.

use baton_handover::{Input, Owed, Ue};

use super::queues::Queues;
use super::round::Round;
use super::to_du::send_to_du;
use crate::controller::subject::Subject;
use crate::datapath::Tables;
use crate::host::clock::Busy;

/// Sends those that can go. If any has gone or been given up, this gives the input that says so.
pub(crate) fn send(
    subject: &Subject,
    queues: &mut Queues,
    tables: &mut Tables,
    round: &mut Round,
) -> Result<Option<Input>, Busy> {
    let Some(ue) = subject.ue().filter(|ue| !ue.owed().is_empty() || ue.is_gone()) else {
        return Ok(None);
    };
    // A released UE is removed after its last message, which takes its lanes. Were they busy then,
    // the message would be sent again, so they are taken first.
    if ue.is_released() {
        queues.take_all(&tables.lanes)?;
    }
    let (since, mut left) = (queues.owing.unwrap_or(round.now), ue.owed().to_vec());
    left.retain(|owed| match send_one(subject, ue, owed, tables) {
        Some(true) => false,
        failure => round.retries(0, since, failure.is_some()),
    });
    queues.owing = (!left.is_empty()).then_some(since);
    Ok((left.len() < ue.owed().len() || ue.is_gone()).then_some(Input::StillOwed(left)))
}

/// Whether a message went, or `None` if it has no route.
fn send_one(subject: &Subject, ue: &Ue, owed: &Owed, tables: &mut Tables) -> Option<bool> {
    match *owed {
        Owed::EndMarker { peer, teid } => {
            let route = tables.paths.route(peer)?;
            Some(tables.sender.send_end_marker(&route, teid))
        }
        Owed::StatusReport { bearer } => {
            let known = ue.incoming_bearer(bearer).and_then(|known| known.status_report.as_ref());
            known.map_or(Some(true), |report| send_to_du(subject, bearer, Some(report), tables))
        }
        Owed::Recovery { bearer, ref report } => send_to_du(subject, bearer, Some(report), tables),
    }
}
