//! `baton decode`.

use anyhow::Result;
use baton_signalling::{BearerStatus, Body, EarlyCount, Message, Protocol, Resources, Session};
use serde::Serialize;

use super::globals::Globals;
use super::input::{Captured, Input};
use super::output::{self, list};
use super::pdu_list::PduList;
use super::progress;
use crate::model::Error;

/// How many of the received SDUs in an uplink receive status the text lists. JSON has them all.
const MAX_POSITIONS: usize = 16;
/// Errors are kept until the last PDU is printed, so those beyond this many are only counted.
const MAX_ERRORS: usize = 10_000;

#[derive(clap::Args)]
pub(super) struct Args {
    /// x2ap, s1ap, xnap or ngap; of a capture, only this one [default: whichever fits]
    #[arg(long, value_name = "P")]
    protocol: Option<Protocol>,
    /// A hex string, or a file of hex (one PDU a line), of one raw PDU, or a capture
    input: String,
}

impl Args {
    pub(super) fn run(self, globals: &Globals) -> Result<()> {
        match Input::open(&self.input, self.protocol)? {
            Input::Given(pdus) => self.print_given(globals, &pdus),
            Input::Capture(mut messages) => {
                messages.try_for_each(|item| print(globals, &item.message, Some(item.captured)))
            }
        }
    }

    /// Prints the PDUs that can be read, and then fails for those that cannot.
    fn print_given(&self, globals: &Globals, pdus: &PduList) -> Result<()> {
        let (mut errors, mut unlisted) = (Vec::new(), 0);
        for given in pdus.iter() {
            match given.decode(self.protocol) {
                Ok(Some(message)) => print(globals, &message, None)?,
                Ok(None) if pdus.is_single() && !globals.json => {
                    output::note("the PDU is of a procedure that has no part in a handover");
                }
                Ok(None) => {}
                Err(error) if errors.len() < MAX_ERRORS => errors.push(error.to_string()),
                Err(_) => unlisted += 1,
            }
        }
        errors
            .extend((unlisted > 0).then(|| format!("and {unlisted} more that cannot be decoded")));
        if errors.is_empty() { Ok(()) } else { Err(Error::Invalid(errors.join("\n")).into()) }
    }
}

fn print(globals: &Globals, message: &Message, captured: Option<Captured>) -> Result<()> {
    #[derive(Serialize)]
    struct Line<M> {
        #[serde(flatten)]
        captured: Option<Captured>,
        #[serde(flatten)]
        message: M,
    }
    progress::clear();
    globals.print(&Line { captured, message: message.detailed() }, |_| describe(message, captured))
}

fn describe(message: &Message, captured: Option<Captured>) -> String {
    let mut heading = format!("{} {}  {}", message.protocol, message.name, message.ue_ids);
    if let Some(Captured { frame, time, from, to }) = captured {
        let clock = output::clock((time * 1e6).round() as u64 % 86_400_000_000 * 1000);
        heading = format!("frame {frame}  {clock}  {} > {}  {heading}", from.ip(), to.ip());
    }
    let bearer = if message.protocol.is_lte() { "E-RAB" } else { "DRB" };
    let mut lines = vec![heading];
    match &message.body {
        Body::StatusTransfer(all) => lines.extend(all.iter().map(|one| status(bearer, one))),
        Body::EarlyStatus(status) => {
            lines.extend(status.first.iter().filter_map(|one| early(bearer, "first DL", one)));
            lines.extend(
                status.discard.iter().filter_map(|one| early(bearer, "discard below", one)),
            );
        }
        body => lines.extend(body.resources().into_iter().flat_map(|all| resources(message, all))),
    }
    lines.extend(message.body.cause().map(|cause| format!("cause {cause}")));
    lines.extend(message.unknown_ies.then(|| "unknown IEs were skipped".into()));
    lines.join("\n  ")
}

/// A line such as `DRB 1: flows 5; DAPS requested`, without the parts that are `None`.
fn line<const N: usize>(subject: String, parts: [Option<String>; N]) -> String {
    let parts: Vec<_> = parts.into_iter().flatten().collect();
    if parts.is_empty() { subject } else { format!("{subject}: {}", parts.join("; ")) }
}

fn named(name: &str, value: Option<impl std::fmt::Display>) -> Option<String> {
    value.map(|value| format!("{name} {value}"))
}

fn numbers(name: &str, numbers: &[u8]) -> Option<String> {
    named(name, (!numbers.is_empty()).then(|| list(numbers)))
}

fn flag(name: &str, set: bool) -> Option<String> {
    set.then(|| name.into())
}

fn status(kind: &str, bearer: &BearerStatus) -> String {
    let uplink = bearer.longest_uplink();
    let received: Vec<_> = uplink.iter().flat_map(|uplink| uplink.received.positions()).collect();
    let mut positions = list(received.iter().take(MAX_POSITIONS).map(|p| format!("+{p}")));
    if received.len() > MAX_POSITIONS {
        positions += &format!(" and {} more", received.len() - MAX_POSITIONS);
    }
    let parts = [
        named("DL COUNT", bearer.longest_downlink()),
        named("UL COUNT", uplink.map(|uplink| uplink.count)),
        named("received", (!received.is_empty()).then_some(positions)),
        numbers("SDAP End-Marker expected for flows", &bearer.old_qos_flows),
    ];
    line(format!("{kind} {}", bearer.id), parts)
}

fn early(kind: &str, meaning: &str, bearer: &EarlyCount) -> Option<String> {
    Some(format!("{kind} {}: {meaning} COUNT {}", bearer.id, bearer.longest_downlink()?))
}

fn resources(message: &Message, resources: &Resources) -> Vec<String> {
    let is_lte = message.protocol.is_lte();
    let sessions = resources.sessions.iter().flat_map(|one| session(one, is_lte));
    let rest = [
        numbers("not admitted:", &resources.not_admitted),
        named("UE id at the core", resources.core_ue_id),
        flag("Full Configuration", resources.full_config == Some(true)),
        flag("direct forwarding path available", resources.direct_forwarding),
    ];
    sessions.chain(rest.into_iter().flatten()).collect()
}

fn session(session: &Session, is_lte: bool) -> Vec<String> {
    // The codec gives an E-RAB as a session with one bearer, and both are printed on one line.
    let (erab, drbs) =
        if is_lte { (session.bearers.first(), &[][..]) } else { (None, &session.bearers[..]) };
    let parts = [
        numbers("flows", &session.qos_flows),
        numbers("forwarded flows", &session.forwarded_qos_flows),
        flag("DL forwarding proposed", session.dl_forwarding_proposed),
        flag("forwarding not possible", session.forwarding_not_possible),
        flag("DAPS requested", erab.is_some_and(|erab| erab.daps_requested)),
        named("uplink", session.uplink),
        named("downlink", session.downlink),
        named("DL forwarding", erab.map_or(session.dl_forwarding, |erab| erab.dl_forwarding)),
        named("UL forwarding", erab.map_or(session.ul_forwarding, |erab| erab.ul_forwarding)),
    ];
    let kind = if is_lte { "E-RAB" } else { "session" };
    let drbs = drbs.iter().map(|drb| {
        let parts = [
            numbers("flows", &drb.qos_flows),
            numbers("downlink only:", &drb.dl_only_qos_flows),
            numbers("uplink only:", &drb.ul_only_qos_flows),
            flag("DAPS requested", drb.daps_requested),
            named("DL forwarding", drb.dl_forwarding),
            named("UL forwarding", drb.ul_forwarding),
        ];
        line(format!("  DRB {}", drb.id), parts)
    });
    [line(format!("{kind} {}", session.id), parts)].into_iter().chain(drbs).collect()
}
