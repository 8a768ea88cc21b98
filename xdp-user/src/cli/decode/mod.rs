//! `baton decode`.

mod outline;

use std::str::FromStr;

use anyhow::Result;
use baton_signalling::{
    BearerStatus, Body, EarlyCount, Message, Protocol, Resources, Session, e1ap,
};
use serde::Serialize;

use super::globals::Globals;
use super::input::{Captured, Input};
use super::output::{self, list};
use super::pdu_list::{GivenPdu, PduList};
use super::progress;
use crate::model::Error;

/// Errors are kept until the last PDU is printed, so those beyond this many are only counted.
const MAX_ERRORS: usize = 10_000;

#[derive(clap::Args)]
pub(super) struct Args {
    /// x2ap, s1ap, xnap, ngap or e1ap; of a capture, only this one [default: whichever of the
    /// first four fits]
    #[arg(long, value_name = "P")]
    protocol: Option<Selected>,
    /// A hex string, or a file of hex (one PDU a line), of one raw PDU, or a capture
    input: String,
}

/// A protocol that `decode` reads. No other command takes E1AP.
#[derive(Clone, Copy)]
enum Selected {
    Handover(Protocol),
    E1ap,
}

impl FromStr for Selected {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        if name.eq_ignore_ascii_case(e1ap::NAME) {
            return Ok(Self::E1ap);
        }
        let unknown = |_| format!("{name:?} is not a protocol; use x2ap, s1ap, xnap, ngap or e1ap");
        name.parse().map(Self::Handover).map_err(unknown)
    }
}

impl Args {
    pub(super) fn run(self, globals: &Globals) -> Result<()> {
        match self.protocol {
            None => self.print_handover(globals, None),
            Some(Selected::Handover(protocol)) => self.print_handover(globals, Some(protocol)),
            Some(Selected::E1ap) => self.print_e1ap(globals),
        }
    }

    fn print_handover(&self, globals: &Globals, protocol: Option<Protocol>) -> Result<()> {
        let show = |message: &Message, captured| {
            print(globals, message.detailed(), captured, || describe(message))
        };
        match Input::open(&self.input, protocol)? {
            Input::Given(pdus) => {
                let decode = |given: &GivenPdu<'_>| given.decode(protocol);
                print_given(globals, &pdus, decode, show, "has no part in a handover")
            }
            Input::Capture(mut messages) => {
                messages.try_for_each(|item| show(&item.message, Some(item.captured)))
            }
        }
    }

    fn print_e1ap(&self, globals: &Globals) -> Result<()> {
        let show = |decoded: &e1ap::Decoded, captured| {
            print(globals, decoded, captured, || outline::describe(decoded))
        };
        match Input::open(&self.input, None)? {
            Input::Given(pdus) => print_given(
                globals,
                &pdus,
                |given| given.decode_e1ap(),
                show,
                "Baton does not read",
            ),
            Input::Capture(mut messages) => std::iter::from_fn(|| messages.next_e1ap())
                .try_for_each(|(decoded, captured)| show(&decoded, Some(captured))),
        }
    }
}

/// Prints the PDUs that can be read, and then fails for those that cannot. `skipped` says why a
/// procedure has no message.
fn print_given<M>(
    globals: &Globals,
    pdus: &PduList,
    decode: impl Fn(&GivenPdu<'_>) -> Result<Option<M>, Error>,
    show: impl Fn(&M, Option<Captured>) -> Result<()>,
    skipped: &str,
) -> Result<()> {
    let (mut errors, mut unlisted) = (Vec::new(), 0);
    for given in pdus.iter() {
        match decode(&given) {
            Ok(Some(message)) => show(&message, None)?,
            Ok(None) if pdus.is_single() && !globals.json => {
                output::note(format_args!("the PDU is of a procedure that {skipped}"));
            }
            Ok(None) => {}
            Err(error) if errors.len() < MAX_ERRORS => errors.push(error.to_string()),
            Err(_) => unlisted += 1,
        }
    }
    errors.extend((unlisted > 0).then(|| format!("and {unlisted} more that cannot be decoded")));
    if errors.is_empty() { Ok(()) } else { Err(Error::Invalid(errors.join("\n")).into()) }
}

/// Prints a message as JSON or as `text`, after its place in a capture.
fn print(
    globals: &Globals,
    message: impl Serialize,
    captured: Option<Captured>,
    text: impl FnOnce() -> String,
) -> Result<()> {
    #[derive(Serialize)]
    struct Line<M> {
        #[serde(flatten)]
        captured: Option<Captured>,
        #[serde(flatten)]
        message: M,
    }
    progress::clear();
    globals.print(&Line { captured, message }, |_| match captured {
        Some(Captured { frame, time, from, to }) => {
            let clock = output::clock((time * 1e6).round() as u64 % 86_400_000_000 * 1000);
            let path = from.zip(to).map(|(from, to)| format!("{} > {}  ", from.ip(), to.ip()));
            format!("frame {frame}  {clock}  {}{}", path.unwrap_or_default(), text())
        }
        None => text(),
    })
}

fn describe(message: &Message) -> String {
    let heading = format!("{} {}  {}", message.protocol, message.name, message.ue_ids);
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
    let parts = [
        named("DL COUNT", bearer.longest_downlink()),
        named("UL COUNT", uplink.map(|uplink| uplink.count)),
        named("received", (!received.is_empty()).then(|| output::positions(&received))),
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
