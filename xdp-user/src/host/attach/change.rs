//! Changes to several interfaces that take effect together or not at all.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;

use aya::programs::ProgramFd;

use super::attachment::Attachment;
use super::error::{Error, interfaces_unreadable, system_error};
use super::link::Link;
use super::mode::Mode;
use super::pins::Pin;
use super::program::program_info;
use super::refusal;
use crate::host::interface::Interface;
use crate::host::netlink::Netlink;
use crate::host::nic::Nic;

/// A step that was taken, with what undoing it needs. A former program is held open, since the
/// kernel frees it along with its last link.
enum Step {
    Added(Pin),
    Updated { pin: Pin, former: Option<ProgramFd> },
    Removed { ifindex: u32, mode: Mode, former: Option<ProgramFd> },
}

/// Undoes its steps, the last one first, when dropped without [`Change::commit`].
pub(super) struct Change<'a> {
    netlink: Netlink,
    program: BorrowedFd<'a>,
    pin_dir: &'a Path,
    steps: Vec<Step>,
}

impl<'a> Change<'a> {
    pub(super) fn begin(netlink: Netlink, program: BorrowedFd<'a>, pin_dir: &'a Path) -> Self {
        Self { netlink, program, pin_dir, steps: Vec::new() }
    }

    /// Attaches to an interface that has no program. With no `mode`, it tries native, then generic.
    pub(super) fn add(
        &mut self,
        interface: &Interface,
        mode: Option<Mode>,
    ) -> Result<Attachment, Error> {
        let first = mode.unwrap_or(Mode::Native);
        let (link, mode, note) = match self.link(interface, first) {
            Err(Error::Refused { reason, .. }) if mode.is_none() => {
                let note =
                    format!("fell back to generic mode, as native XDP was refused: {reason}");
                (self.link(interface, Mode::Generic)?, Mode::Generic, Some(note))
            }
            link => (link?, first, None),
        };
        let doing = format!("pin the link of {} in {}", interface.name, self.pin_dir.display());
        self.steps.push(Step::Added(Pin::new(self.pin_dir, link).map_err(system_error(doing))?));
        Ok(Attachment::new(interface, mode, note))
    }

    /// Puts the program into an existing link.
    pub(super) fn take_over(&mut self, pin: Pin, interface: &Interface) -> Result<(), Error> {
        let former = program_of(&pin);
        let doing = format!("replace the program on {}", interface.name);
        pin.link.update(self.program).map_err(system_error(doing))?;
        self.steps.push(Step::Updated { pin, former });
        Ok(())
    }

    /// Removes an existing link, which is in `mode`.
    pub(super) fn remove(&mut self, pin: Pin, mode: Mode) -> Result<(), Error> {
        let former = program_of(&pin);
        pin.remove()?;
        self.steps.push(Step::Removed { ifindex: pin.info.ifindex, mode, former });
        Ok(())
    }

    pub(super) fn commit(mut self) {
        self.steps.clear();
    }

    fn link(&mut self, interface: &Interface, mode: Mode) -> Result<Link, Error> {
        let refused = |reason| Error::Refused { interface: interface.name.clone(), mode, reason };
        if mode == Mode::Native {
            let nics = Nic::beneath(&mut self.netlink, interface).map_err(interfaces_unreadable)?;
            if let Some(obstacle) = nics.iter().find_map(Nic::receive_obstacle) {
                return Err(refused(obstacle.to_string()));
            }
        }
        Link::create(self.program, interface.index, mode.flag()).map_err(|error| {
            refused(refusal::explain(&mut self.netlink, self.program, interface, mode, &error))
        })
    }

    /// If the former program could not be opened, the new one is left in its place. Both use the
    /// same maps, so the traffic goes on.
    fn undo(&self, step: &Step) -> io::Result<()> {
        match step {
            Step::Added(pin) => pin.remove().map_err(io::Error::other),
            Step::Updated { pin, former } => {
                pin.link.update(former.as_ref().map_or(self.program, AsFd::as_fd))
            }
            Step::Removed { ifindex, mode, former } => {
                let program = former.as_ref().map_or(self.program, AsFd::as_fd);
                Pin::new(self.pin_dir, Link::create(program, *ifindex, mode.flag())?).map(drop)
            }
        }
    }
}

impl Drop for Change<'_> {
    fn drop(&mut self) {
        for error in self.steps.iter().rev().filter_map(|step| self.undo(step).err()) {
            tracing::error!("an interface could not be put back as it was: {error}");
        }
    }
}

fn program_of(pin: &Pin) -> Option<ProgramFd> {
    program_info(pin.info.program)?.fd().ok()
}
