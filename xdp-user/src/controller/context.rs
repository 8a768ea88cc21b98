//! A UE or a relay, with the packets that wait for it.

use baton_handover::{Time, Ue};

use super::release::Queues;
use super::subject::{Id, Subject};

/// A subject, and all that is not stored about it.
pub(crate) struct Context {
    pub(crate) id: Id,
    /// `None` before the first commit and after the last.
    pub(crate) subject: Option<Subject>,
    pub(crate) queues: Queues,
    /// The longest that downlink has waited in the present handover.
    pub(super) interruption: Time,
}

impl Context {
    pub(super) fn new(id: Id) -> Self {
        Self { id, subject: None, queues: Queues::default(), interruption: 0 }
    }

    pub(crate) fn ue(&self) -> Option<&Ue> {
        self.subject.as_ref()?.ue()
    }

    pub(crate) fn name(&self) -> Option<&str> {
        self.subject.as_ref().map(Subject::name)
    }
}
