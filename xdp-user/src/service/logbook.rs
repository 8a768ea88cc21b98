//! What the log says at its default level: each handover's end, each expired timer, and a state
//! folder that cannot be written.

use std::io;
use std::sync::mpsc::{self, SyncSender};

use baton_handover::{MILLISECOND, Time};
use tracing::{debug, info, warn};

use crate::model::{EventKind, keyword, words};

/// The most lines on one topic in a [`PERIOD`].
const LINES: u32 = 100;
const PERIOD: Time = 10_000 * MILLISECOND;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Topic {
    Handover,
    Timer,
    Storage,
}

/// The lines on one topic.
#[derive(Clone, Copy, Default)]
struct Quota {
    /// When its period ends, and how many lines that has had.
    until: Time,
    lines: u32,
    /// How many have been left out since the last that was written.
    left_out: u64,
}

struct Line {
    topic: Topic,
    ue: Option<String>,
    text: String,
    left_out: u64,
}

impl Line {
    fn write(self) {
        let Self { topic, ue, text, left_out } = self;
        let left_out = Some(left_out).filter(|lines| *lines > 0);
        match topic {
            Topic::Handover => info!(ue, left_out, "{text}"),
            Topic::Timer | Topic::Storage => warn!(ue, left_out, "{text}"),
        }
    }
}

/// Passes lines to a thread that writes them, so that a slow log keeps no packet waiting.
pub(super) struct Logbook {
    writer: SyncSender<Line>,
    quotas: [Quota; 3],
    is_unstored: bool,
}

impl Logbook {
    pub(super) fn open() -> io::Result<Self> {
        let (writer, lines) = mpsc::sync_channel(3 * LINES as usize);
        let write = || lines.into_iter().for_each(Line::write);
        std::thread::Builder::new().name("log".into()).spawn(write)?;
        Ok(Self::writing_to(writer))
    }

    fn writing_to(writer: SyncSender<Line>) -> Self {
        Self { writer, quotas: Default::default(), is_unstored: false }
    }

    pub(super) fn note_event(&mut self, ue: Option<&str>, event: &EventKind, now: Time) {
        match event {
            EventKind::Finished { role, outcome } => self.add(Topic::Handover, ue, now, || {
                format!("the handover as {} has ended: {outcome}", keyword(role))
            }),
            EventKind::TimerExpired { timer, bearer } => self.add(Topic::Timer, ue, now, || {
                let bearer = bearer.map(|id| format!(" on bearer {id}")).unwrap_or_default();
                format!("the timer {timer} has expired{bearer}")
            }),
            _ => debug!(ue, "{}", words::value("", &serde_json::json!(event))),
        }
    }

    /// Takes note of why the state cannot be stored, or that it can.
    pub(super) fn note_storage(&mut self, failure: Option<&str>, now: Time) {
        if std::mem::replace(&mut self.is_unstored, failure.is_some()) != failure.is_some() {
            let text = || failure.unwrap_or("the state can be stored again").to_owned();
            self.add(Topic::Storage, None, now, text);
        }
    }

    fn add(&mut self, topic: Topic, ue: Option<&str>, now: Time, text: impl FnOnce() -> String) {
        let quota = &mut self.quotas[topic as usize];
        if now >= quota.until {
            (quota.until, quota.lines) = (now + PERIOD, 0);
        }
        let left_out = quota.left_out;
        let line = || Line { topic, ue: ue.map(str::to_owned), text: text(), left_out };
        match quota.lines < LINES && self.writer.try_send(line()).is_ok() {
            true => (quota.lines, quota.left_out) = (quota.lines + 1, 0),
            false => quota.left_out += 1,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_on_one_topic_is_cut_short_and_counted_and_hides_no_other() {
        let (writer, lines) = mpsc::sync_channel(1000);
        let mut logbook = Logbook::writing_to(writer);
        let expiry = EventKind::TimerExpired { timer: "status".into(), bearer: None };
        (0..500).for_each(|now| logbook.note_event(Some("ue1"), &expiry, now));
        (0..500).for_each(|now| logbook.note_storage(Some("full"), now));
        logbook.note_event(Some("ue1"), &expiry, PERIOD);

        let written = Vec::from_iter(lines.try_iter().map(|line| (line.topic, line.left_out)));
        assert_eq!(written[..100], [(Topic::Timer, 0); 100]);
        assert_eq!(written[100..], [(Topic::Storage, 0), (Topic::Timer, 400)]);
    }
}
