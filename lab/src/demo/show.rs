//! Whose traffic crosses the handover, and who says when it goes on.

use std::cell::Cell;
use std::path::Path;

use anyhow::Result;

use super::guide::Guide;
use super::options::{Options, TrafficKind};
use super::tcp::{Tcp, Transfer};
use crate::ran::Step;
use crate::traffic::{Call, Traffic, Users};
use crate::{Lab, Ue};

/// Where a demo's words go.
#[derive(Clone, Copy)]
pub struct Voices<'a> {
    /// Takes each step as it happens.
    pub narrate: &'a dyn Fn(&str),
    /// Takes what an interactive demo says to its user.
    pub prompt: &'a dyn Fn(&str),
}

/// What goes on round a handover, whichever way that is signalled.
pub(super) struct Show<'a> {
    pub(super) options: &'a Options,
    pub(super) narrate: &'a dyn Fn(&str),
    guide: Option<Guide<'a>>,
    users: Option<Users>,
    transfer: Cell<Option<Transfer>>,
    pub(super) tcp: Cell<Option<Tcp>>,
}

impl<'a> Show<'a> {
    pub(super) fn new(
        lab: &Lab,
        baton: &Path,
        options: &'a Options,
        voices: Voices<'a>,
    ) -> Result<Self> {
        let users = options.has_users().then(|| Users::new(lab)).transpose()?;
        let guide = users.as_ref().filter(|_| options.interactive);
        let guide = guide.map(|users| Guide::new((lab, users), baton, options, voices.prompt));
        let (transfer, tcp) = Default::default();
        Ok(Self {
            options,
            narrate: voices.narrate,
            guide: guide.transpose()?,
            users,
            transfer,
            tcp,
        })
    }

    /// Starts the real traffic of a UE that has just attached, if there is to be any.
    pub(super) fn begin(&self, traffic: &Traffic, ue: &Ue) -> Result<()> {
        let Some(users) = &self.users else { return Ok(()) };
        let is_transfer = self.options.traffic == TrafficKind::Tcp;
        traffic.with(ue, |call| call.carry(users, is_transfer))?;
        if is_transfer {
            self.transfer.set(Some(Transfer::start(users, self.options.packets)?));
            (self.narrate)("A server at the core sends the UE a file over TCP");
        }
        Ok(())
    }

    /// Returns when a step is to be taken.
    pub(super) fn cue(&self, step: Step, traffic: &Traffic, ue: &Ue) -> Result<()> {
        // A long fade fills the window. Later packets must come all the same: for the user to see them
        // held, or to show a real sender what the old path has lost.
        let needs_room = match step {
            Step::Status => self.options.interactive,
            Step::EndOldPath => self.users.is_some() && !self.options.forwarding,
            _ => false,
        };
        if needs_room {
            traffic.with(ue, Call::write_off_downlink)?;
        }
        self.ask(Some(step))
    }

    fn ask(&self, step: Option<Step>) -> Result<()> {
        self.guide.iter().try_for_each(|guide| guide.ask(step))
    }

    /// What a fade does to its traffic.
    pub(super) fn fade(&self) -> &'static str {
        match self.users {
            Some(_) => "The signal fades: downlink piles up at the radio side",
            None => "The signal fades: downlink piles up and uplink has gaps",
        }
    }

    /// Lets any real traffic run to its end, and takes no more of it.
    pub(super) fn end(&self, traffic: &Traffic, ue: &Ue) -> Result<()> {
        if self.users.is_none() {
            return Ok(());
        }
        if let Some(transfer) = self.transfer.take() {
            traffic.with(ue, |call| call.allow(u32::MAX))?;
            self.tcp.set(Some(transfer.finish()?));
        }
        self.ask(None)?;
        traffic.with(ue, Call::pause)
    }
}
