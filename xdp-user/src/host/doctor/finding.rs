//! The results of the checks.

use serde::Serialize;

/// How much a finding matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Level {
    /// Nothing to do.
    Ok,
    /// Baton works, but more slowly or not for all traffic.
    Warning,
    /// Baton will not start, or will not reach a peer.
    Failure,
}

/// The outcome of one check.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Finding {
    /// How much it matters.
    pub(crate) level: Level,
    /// What was checked, such as `kernel` or `mtu`.
    pub(crate) check: &'static str,
    /// `host`, an interface's name or a peer's address.
    pub(crate) subject: String,
    /// What was found.
    pub(crate) message: String,
    /// What to do, with commands in backquotes; absent if the level is ok.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) cure: Option<String>,
}

/// What a check concludes.
pub(super) enum Verdict {
    Ok(String),
    Warning { message: String, cure: String },
    Failure { message: String, cure: String },
}

impl Verdict {
    pub(super) fn warning(message: impl Into<String>, cure: impl Into<String>) -> Self {
        Self::Warning { message: message.into(), cure: cure.into() }
    }

    pub(super) fn failure(message: impl Into<String>, cure: impl Into<String>) -> Self {
        Self::Failure { message: message.into(), cure: cure.into() }
    }
}

/// The findings so far, in the order in which they are printed.
#[derive(Default)]
pub(super) struct Findings(Vec<Finding>);

impl Findings {
    pub(super) fn report(&mut self, check: &'static str, subject: impl ToString, verdict: Verdict) {
        let (level, message, cure) = match verdict {
            Verdict::Ok(message) => (Level::Ok, message, None),
            Verdict::Warning { message, cure } => (Level::Warning, message, Some(cure)),
            Verdict::Failure { message, cure } => (Level::Failure, message, Some(cure)),
        };
        self.0.push(Finding { level, check, subject: subject.to_string(), message, cure });
    }

    pub(super) fn into_vec(self) -> Vec<Finding> {
        self.0
    }
}
