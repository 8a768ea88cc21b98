//! The checks of a handover's messages.

use baton_signalling::context::Body;
use baton_signalling::{Cause, Kind, Protocol};

use super::evidence::{ABANDONED, Evidence};
use crate::audit::calls::{CallFlow, Mistake, Side, is_named};
use crate::audit::legs::Leg;
use crate::audit::report::Verdict::{NotApplicable, NotObserved, Pass};
use crate::audit::report::{Check, Direction, Finding, counted};

/// The fault of a status that belongs to no handover.
pub(crate) fn stray(call: &CallFlow<'_>) -> Finding {
    let signal = call.opening().1;
    let (name, ids) = (signal.name(), signal.decoded().ue_ids);
    let way =
        is_named(signal.from).then(|| format!(" from {} to {}", signal.from.ip(), signal.to.ip()));
    let detail = format!("{name}{} is for no prepared handover ({ids})", way.unwrap_or_default());
    Finding::fault(Check::Preparation, call.protocol, detail)
        .in_frames(call.steps.iter().map(|(_, signal)| signal.at.frame))
}

impl Evidence<'_> {
    pub(super) fn preparation(&self) -> Finding {
        let (check, call) = (Check::Preparation, self.call);
        let is_refused =
            call.is_abandoned() && !call.errors.is_empty() && !call.has(&[Kind::Command]);
        match call.prepared_at().filter(|_| !is_refused) {
            Some(at) => {
                Finding::new(check, Pass, "the target admitted the UE").in_frames([at.frame])
            }
            None if call.is_abandoned() => Finding::new(check, NotApplicable, ABANDONED),
            None => Finding::new(check, NotObserved, "the target's answer is not in the capture"),
        }
    }

    pub(super) fn status_transfer(&self) -> Finding {
        let (check, call) = (Check::StatusTransfer, self.call);
        let [sent, relayed] =
            [Side::Source, Side::Target].map(|s| call.first_on(s, Kind::StatusTransfer));
        let frames = sent.into_iter().chain(relayed).map(|signal| signal.at.frame);
        let astray = call.mistakes.iter().find_map(|mistake| match mistake {
            Mistake::Node(signal) => (signal.kind() == Kind::StatusTransfer).then_some(signal),
            Mistake::Ids(_) => None,
        });
        let bearers = counted(call.status().len(), "bearer");
        let finding = match (sent, relayed, astray) {
            (Some(sent), Some(relayed), _) if sent.decoded().body != relayed.decoded().body => {
                let who = if call.is_e1() { "a gNB-CU-CP" } else { "the core" };
                self.fault(check, format!("{who} changed the status on its way to the target"))
            }
            (Some(_), None, Some(astray)) => {
                let detail = "no status transfer reached the target: it went to the wrong node";
                self.fault(check, detail).in_frames([astray.at.frame])
            }
            (Some(_), None, _) if call.protocol.via_core() && !call.is_abandoned() => {
                if call.first_on(Side::Target, Kind::Request).is_some() {
                    self.missing_status("no status transfer reached the target: the core kept it")
                } else {
                    let detail = format!(
                        "COUNTs were sent for {bearers}, but their arrival is not in the capture"
                    );
                    Finding::new(check, NotObserved, detail)
                }
            }
            (None, None, _) => self.no_status(),
            _ => Finding::new(check, Pass, format!("COUNTs were sent for {bearers}")),
        };
        finding.in_frames(frames)
    }

    /// A status is owed only for bearers that keep their PDCP state, and only RRC says which do.
    /// Forwarding by bearer shows that there are some, unless all of it is seen to be unnumbered.
    fn no_status(&self) -> Finding {
        let check = Check::StatusTransfer;
        let keeps_state = |leg: &Leg<'_>| {
            leg.forwards()
                && leg.bearer().is_some()
                && (leg.direction == Direction::Ul
                    || !leg.has_data()
                    || leg.data().any(|packet| packet.sn.is_some()))
        };
        if self.call.is_abandoned() {
            Finding::new(check, NotApplicable, ABANDONED)
        } else if self.call.is_full_config() {
            Finding::new(check, NotApplicable, "the target uses Full Configuration")
        } else if self.legs.iter().any(keeps_state) {
            self.missing_status("no status transfer, although bearers were to be forwarded")
        } else {
            let detail = "no status transfer, and no sign of a bearer that needs one (RLC-AM)";
            Finding::new(check, NotObserved, detail)
        }
    }

    /// A fault, if the capture would have shown the status.
    fn missing_status(&self, detail: &str) -> Finding {
        let (check, call) = (Check::StatusTransfer, self.call);
        let forwarded = self.agreed().flat_map(Leg::data).filter(|_| !call.forwards_early());
        let underway =
            forwarded.map(|packet| packet.at).chain(call.arrival().map(|signal| signal.at));
        let overdue = underway.min().filter(|&at| self.goes_on_after(at));
        let overdue = call.release().map(|release| release.at).or(overdue);
        let shows_request = call.has(&[Kind::Required, Kind::Request]);
        match (overdue.filter(|_| shows_request), call.gap) {
            (Some(_), None) if call.opening().1.chunk.is_none() => {
                let detail = "the status is not there, but without SCTP nothing shows that no message was missed";
                Finding::new(check, NotObserved, detail)
            }
            (Some(at), None) => self
                .fault(check, detail)
                .in_frames(call.prepared_at().into_iter().chain([at]).map(|at| at.frame)),
            (Some(_), Some(frame)) => {
                let detail = "the capture lacks a message that may have been the status";
                Finding::new(check, NotObserved, detail).in_frames([frame])
            }
            (None, _) => Finding::new(
                check,
                NotObserved,
                "the capture does not cover the time of the status",
            ),
        }
    }

    pub(super) fn addressee(&self) -> Finding {
        let (check, call) = (Check::Addressee, self.call);
        let mistakes = call.mistakes.iter().map(|mistake| match *mistake {
            Mistake::Ids(signal) => {
                let (name, ids) = (signal.name(), signal.decoded().ue_ids);
                (format!("{name} has other UE ids than the request ({ids})"), signal.at.frame)
            }
            Mistake::Node(signal) => {
                let meant = if signal.side() == Side::Source { "source" } else { "target" };
                let who = if call.source() == Some(signal.to) { "the source, " } else { "" };
                let (name, node) = (signal.name(), signal.to.ip());
                (
                    format!(
                        "{name} went to the wrong node: to {who}{node}, and not to the {meant}"
                    ),
                    signal.at.frame,
                )
            }
        });
        let (details, frames): (Vec<_>, Vec<_>) = mistakes.unzip();
        if !details.is_empty() {
            self.fault(check, details.join("; ")).in_frames(frames)
        } else if !is_named(call.opening().1.from) {
            Finding::new(check, NotObserved, "the messages were saved without addresses")
        } else if call.steps.iter().all(|(_, signal)| signal.from == call.opening().1.from) {
            Finding::new(check, NotObserved, "the capture has no answer")
        } else {
            Finding::new(check, Pass, "each answer reached the node that it was for")
        }
    }

    pub(super) fn error_indications(&self) -> Finding {
        let check = Check::ErrorIndication;
        let (mut details, mut frames) = (Vec::new(), Vec::new());
        for (_, error) in &self.call.errors {
            let sender = is_named(error.from).then(|| format!(" from {}", error.from.ip()));
            let cause = match error.message.body {
                Body::ErrorIndication(Some(cause)) => format!(", with cause {}", name(cause)),
                _ => String::new(),
            };
            let protocol = error.message.protocol;
            details.push(format!(
                "an Error Indication in {protocol}{}{cause}",
                sender.unwrap_or_default()
            ));
            frames.push(error.at.frame);
        }
        for leg in self.legs.iter().filter(|leg| self.is_refused(leg)) {
            let errors = counted(leg.refusals().count(), "Error Indication");
            details.push(format!(
                "{errors} for {} {} {}",
                leg.direction,
                leg.path,
                self.describe(leg)
            ));
            frames.extend(leg.refusals().map(|at| at.frame));
        }
        if details.is_empty() {
            let detail = match self.legs.iter().filter(|leg| !leg.is_empty()).count() {
                0 => "none in the signalling; no tunnel is in sight".into(),
                tunnels => format!(
                    "none in the signalling, nor for user data on {}",
                    counted(tunnels, "tunnel")
                ),
            };
            return Finding::new(check, Pass, detail);
        }
        details.dedup();
        let mut fault = self.fault(check, details.join("; ")).in_frames(frames);
        if let Some((_, error)) = self.call.errors.first() {
            fault.clause = Some(match error.message.protocol {
                Protocol::X2ap => "TS 36.423 8.3.2",
                Protocol::S1ap => "TS 36.413 8.7.2",
                Protocol::Xnap => "TS 38.423 8.4.5",
                Protocol::Ngap => "TS 38.413 8.7.5",
            });
        }
        fault
    }
}

/// A cause by its name, if it is one of those that all four protocols number alike.
fn name(cause: Cause) -> String {
    const PROTOCOL: [&str; 5] = [
        "transfer-syntax-error",
        "abstract-syntax-error-reject",
        "abstract-syntax-error-ignore-and-notify",
        "message-not-compatible-with-receiver-state",
        "semantic-error",
    ];
    let known = PROTOCOL.get(cause.value as usize).filter(|_| cause.group == "protocol");
    known.map_or(cause.to_string(), ToString::to_string)
}
