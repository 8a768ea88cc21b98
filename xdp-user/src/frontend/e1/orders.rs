//! The sessions and DRBs of a request that have been accepted.

use baton_signalling::e1ap::{
    DrbSetup, DrbToModify, DrbToSetup, Forwarding, ForwardingRequest, ResourcesModified,
    ResourcesToModify,
};

/// What is asked of one session.
pub(super) struct SessionOrders<'a> {
    pub(super) id: u8,
    /// Target: the tunnels that it is asked for.
    pub(super) forwarding_request: Option<&'a ForwardingRequest>,
    /// Source: those that it is given.
    pub(super) forwarding: Option<&'a Forwarding>,
    pub(super) new: Vec<&'a DrbToSetup>,
    pub(super) modified: Vec<&'a DrbToModify>,
}

/// What is asked of all.
pub(super) struct Orders<'a>(pub(super) Vec<SessionOrders<'a>>);

impl<'a> Orders<'a> {
    /// Those parts of a request that its answer lists as done.
    pub(super) fn accepted(asked: &'a ResourcesToModify, done: &ResourcesModified) -> Self {
        let new = |asked: &'a [DrbToSetup], done: &[DrbSetup]| {
            asked.iter().filter(|drb| done.iter().any(|own| own.id == drb.id)).collect()
        };
        let set_up = asked.sessions_to_setup.iter().filter_map(|asked| {
            let done = done.sessions_setup.iter().find(|own| own.id == asked.id)?;
            Some(SessionOrders {
                id: asked.id,
                forwarding_request: asked.forwarding_request.as_ref(),
                forwarding: None,
                new: new(&asked.drbs_to_setup, &done.drbs_setup),
                modified: Vec::new(),
            })
        });
        let is_refused = |id| done.sessions_failed_to_modify.iter().any(|own| own.id == id);
        let modified = asked.sessions_to_modify.iter().filter(|asked| !is_refused(asked.id));
        let modified = modified.filter_map(|asked| {
            let done = done.sessions_modified.iter().find(|own| own.id == asked.id)?;
            let is_done =
                |drb: &&DrbToModify| done.drbs_failed_to_modify.iter().all(|own| own.id != drb.id);
            Some(SessionOrders {
                id: asked.id,
                forwarding_request: asked.forwarding_request.as_ref(),
                forwarding: asked.forwarding.as_ref(),
                new: new(&asked.drbs_to_setup, &done.drbs_setup),
                modified: asked.drbs_to_modify.iter().filter(is_done).collect(),
            })
        });
        Self(set_up.chain(modified).collect())
    }

    /// The DRBs that are set up.
    pub(super) fn new_drbs(&self) -> impl Iterator<Item = &'a DrbToSetup> {
        self.0.iter().flat_map(|session| &session.new).copied()
    }

    /// The DRBs that are changed.
    pub(super) fn drbs(&self) -> impl Iterator<Item = &'a DrbToModify> {
        self.0.iter().flat_map(|session| &session.modified).copied()
    }

    /// Whether it gives the target an SN status.
    pub(super) fn gives_status(&self) -> bool {
        self.new_drbs().any(|drb| drb.sn_status.is_some())
            || self.drbs().any(|drb| drb.sn_status.is_some())
    }
}
