//! Downlink that waits for room at its DU (TS 38.425 5.4.2.1).
//!
//! A DU reports by itself when it has room again. In case that report is lost it is polled. One that
//! says to stop is obeyed for as long as it says so. One that is silent, or that asks for data and
//! never delivers what it should have, is in the end no longer waited for.

use std::collections::BTreeMap;

use baton_handover::{EventKind, MILLISECOND, Time, Timer};

use super::round::Round;
use super::to_du::send_to_du;
use crate::controller::subject::Subject;
use crate::controller::telemetry::Telemetry;
use crate::datapath::{Tables, Tally};

const POLL_INTERVAL: Time = 1000 * MILLISECOND;
const MOST_POLLS: u32 = 9;

/// A bearer's wait for room. It lasts until the bearer sends again, even if its packets are discarded.
#[derive(Clone, Copy)]
struct Stall {
    /// The bearer's next NR-U sequence number.
    frame: u32,
    /// The window's number of reports.
    reports: u16,
    polls: u32,
    /// When the last poll was sent, or the wait began.
    since: Time,
}

/// The waits of a UE, by bearer.
#[derive(Default)]
pub(super) struct Stalls(BTreeMap<u32, Stall>);

impl Stalls {
    /// Polls the DUs that a round has found full, or gives up on them.
    pub(super) fn tend(
        &mut self,
        subject: &Subject,
        tables: &mut Tables,
        telemetry: &mut Telemetry,
        round: &mut Round,
    ) {
        let frame = |id: &u32| subject.indexes().get(id).map(|own| tables.bearers.next_nru(*own));
        self.0.retain(|id, stall| frame(id) == Some(stall.frame));
        for id in round.stalled.clone() {
            let (index, now) = (subject.indexes()[&id], round.now);
            let (window, frame) = (tables.windows.of(index), tables.bearers.next_nru(index));
            let fresh = Stall { frame, reports: window.reports.get(), polls: 0, since: now };
            let stall = self.0.entry(id).or_insert(fresh);
            if stall.reports != fresh.reports && window.desired() == Some(0) {
                *stall = fresh;
            }
            if now < stall.since + POLL_INTERVAL {
                round.wake_at(stall.since + POLL_INTERVAL);
            } else if stall.polls < MOST_POLLS {
                send_to_du(subject, id, None, tables);
                *stall = Stall {
                    frame: tables.bearers.next_nru(index),
                    polls: stall.polls + 1,
                    ..fresh
                };
                round.wake_at(now + POLL_INTERVAL);
            } else {
                self.0.remove(&id);
                window.set_desired(None);
                tables.ledger.tally(Tally::Timer(Timer::Du));
                let (timer, bearer) = (<&str>::from(Timer::Du).to_owned(), Some(id));
                telemetry.announce(Some(subject.name()), EventKind::TimerExpired { timer, bearer });
                round.wake_at(now);
            }
        }
    }
}
