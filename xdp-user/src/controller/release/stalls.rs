//! Downlink that waits for room at its DU (TS 38.425 5.4.2.1).
//!
//! A DU reports by itself when it has room again. In case that report is lost it is polled, and one
//! that stays silent is no longer waited for.

use baton_handover::{EventKind, MILLISECOND, Time, Timer};

use super::messages;
use super::queues::{Queues, Stall};
use super::round::Round;
use crate::controller::subject::Subject;
use crate::controller::telemetry::Telemetry;
use crate::datapath::{Tables, Tally};

const POLL_INTERVAL: Time = 1000 * MILLISECOND;
const LONGEST_SILENCE: Time = 10_000 * MILLISECOND;

/// Polls the DUs that a round has found full, and gives up on the silent ones.
pub(crate) fn tend(
    subject: &Subject,
    queues: &mut Queues,
    tables: &mut Tables,
    telemetry: &mut Telemetry,
    round: &mut Round,
) {
    queues.stalls.retain(|id, _| round.stalled.contains(id) || round.budget == 0);
    for id in round.stalled.clone() {
        let (index, now) = (subject.indexes()[&id], round.now);
        let fresh =
            Stall { reports: tables.windows.of(index).reports.get(), heard: now, polled: now };
        let stall = queues.stalls.entry(id).or_insert(fresh);
        if stall.reports != fresh.reports {
            *stall = fresh;
        }
        if now >= stall.heard + LONGEST_SILENCE {
            tables.windows.of(index).set_desired(None);
            tables.ledger.tally(Tally::Timer(Timer::Du));
            let (timer, bearer) = (<&str>::from(Timer::Du).to_owned(), Some(id));
            telemetry.announce(Some(subject.name()), EventKind::TimerExpired { timer, bearer });
            round.wake_at(now);
        } else if now >= stall.polled + POLL_INTERVAL {
            stall.polled = now;
            messages::send_to_du(subject, id, None, tables);
        }
        round.wake_at(stall.polled + POLL_INTERVAL);
    }
}
