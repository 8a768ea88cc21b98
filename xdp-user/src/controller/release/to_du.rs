//! The frames without an SDU that the controller sends a DU.

use baton_handover::egress;

use crate::controller::subject::Subject;
use crate::datapath::Tables;

/// Sends a bearer's DU a status report in hex, or with none a poll. Says whether it went, or gives
/// `None` if it has no route.
pub(super) fn send_to_du(
    subject: &Subject,
    id: u32,
    report: Option<&str>,
    tables: &mut Tables,
) -> Option<bool> {
    let ue = subject.ue()?;
    let Some((session, bearer)) = ue.config().bearer(id) else { return Some(true) };
    let egress = egress::radio(ue, session, bearer);
    let (rule, route) = (subject.rule(&egress, &tables.paths), tables.paths.route(egress.peer?)?);
    let report = report.and_then(|report| hex::decode(report).ok());
    Some(tables.sender.send_to_du(&route, &rule, report.as_deref()))
}
