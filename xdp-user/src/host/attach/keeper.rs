//! Keeping the program on the listed interfaces while they are deleted and made again.

use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use aya::programs::{ProgramFd, Xdp};
use netlink_packet_route::RouteNetlinkMessage;
use tokio::sync::watch;
use tracing::{info, warn};

use super::attachment::Attachment;
use super::change::Change;
use super::error::{Error, interfaces_unreadable, system_error};
use super::interfaces::{attach, attached, check_no_program, find_ethernet};
use super::mode::Mode;
use super::pins::Pin;
use crate::host::interface::Interface;
use crate::host::netlink::Netlink;
use crate::host::nic::Nic;

/// How often an interface that refuses the program is tried again. No notification tells that
/// another program has left it, and a failed attempt may itself cause one.
const RETRY: Duration = Duration::from_secs(2);

/// Where the program runs now.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Placement {
    /// The interfaces that run it.
    pub(crate) attachments: Vec<Attachment>,
    /// Why each other listed interface does not run it, and which driver settings are in its way.
    pub(crate) warnings: Vec<String>,
}

/// An interface that the controller was told to attach to.
struct Listed {
    name: String,
    /// Its index when it last ran the program, which tells a renamed interface from a deleted one.
    ifindex: Option<u32>,
}

/// Attaches again to an interface that was deleted and has come back. Its descriptor is readable
/// when any interface has changed.
pub(crate) struct Keeper {
    program: ProgramFd,
    pin_dir: PathBuf,
    mode: Option<Mode>,
    listed: Vec<Listed>,
    notifications: Netlink,
    placement: watch::Sender<Placement>,
    retry_at: Option<Instant>,
}

impl Keeper {
    /// Attaches as [`attach`] does, and follows the named interfaces from then on.
    pub(crate) fn start(
        program: &Xdp,
        pin_dir: &Path,
        names: &[String],
        mode: Option<Mode>,
    ) -> Result<Self, Error> {
        let notifications = Netlink::route().map_err(interfaces_unreadable)?;
        notifications.subscribe(libc::RTNLGRP_LINK).map_err(interfaces_unreadable)?;
        let own = program.fd().map_err(std::io::Error::other).and_then(ProgramFd::try_clone);
        let own = own.map_err(system_error("use the XDP program"))?;
        let attachments = attach(program, pin_dir, names, mode)?;
        attachments.iter().for_each(log_attachment);
        let mut keeper = Self {
            program: own,
            pin_dir: pin_dir.to_owned(),
            mode,
            listed: names.iter().map(|name| Listed { name: name.clone(), ifindex: None }).collect(),
            notifications,
            placement: watch::Sender::new(Placement { attachments, warnings: Vec::new() }),
            retry_at: None,
        };
        keeper.follow();
        Ok(keeper)
    }

    /// A view of the placement that stays up to date.
    pub(crate) fn placement(&self) -> watch::Receiver<Placement> {
        self.placement.subscribe()
    }

    /// When [`Keeper::follow`] is due even without a notification.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.retry_at
    }

    /// Attaches to the listed interfaces that are back, and says whether the placement changed.
    pub(crate) fn follow(&mut self) -> bool {
        // Notifications only wake the keeper. It reads the state anew, so a lost one does no harm.
        let _ = self.notifications.drain::<RouteNetlinkMessage>(drop);
        self.retry_at.take_if(|due| *due <= Instant::now());
        let before = self.placement.borrow().clone();
        let now = self.reattach_missing(&before).unwrap_or_else(|error| {
            self.retry_at = Some(Instant::now() + RETRY);
            Placement { warnings: vec![error.to_string()], ..before.clone() }
        });
        for warning in now.warnings.iter().filter(|warning| !before.warnings.contains(warning)) {
            warn!("{warning}");
        }
        let changed = now != before;
        if changed {
            self.placement.send_replace(now);
        }
        changed
    }

    /// Attaches to each listed interface that lacks the program, and returns the new placement.
    fn reattach_missing(&mut self, before: &Placement) -> Result<Placement, Error> {
        Pin::all(&self.pin_dir)?
            .iter()
            .filter(|pin| pin.is_detached())
            .try_for_each(Pin::remove)?;
        let mut found = attached(&self.pin_dir)?;
        // Interfaces that are still attached keep their place and their note in `baton status`.
        let mut attachments = Vec::new();
        for earlier in &before.attachments {
            let same = found.extract_if(.., |now| now.ifindex == earlier.ifindex).next();
            attachments.extend(same.map(|now| Attachment { note: earlier.note.clone(), ..now }));
        }
        attachments.append(&mut found);

        let may_try = self.retry_at.is_none();
        let mut warnings = Vec::new();
        for index in 0..self.listed.len() {
            let Listed { name, ifindex } = &self.listed[index];
            let not_attached = format!("{name} is not attached, so its GTP-U is not served: ");
            let refusal = before.warnings.iter().find(|warning| warning.starts_with(&not_attached));
            if let (Some(refusal), false) = (refusal, may_try) {
                warnings.push(refusal.clone());
                continue;
            }
            let was_renamed = attachments.iter().any(|on| Some(on.ifindex) == *ifindex);
            match self.ensure_attached(name, &mut attachments) {
                Ok(ifindex) => self.listed[index].ifindex = Some(ifindex),
                Err(Error::NoInterface(_)) if was_renamed => {}
                Err(Error::NoInterface(name)) => warnings.push(format!(
                    "{name} is gone, so its GTP-U is not served; Baton attaches to it once it is back"
                )),
                Err(error) => {
                    warnings.push(format!("{not_attached}{error}"));
                    self.retry_at.get_or_insert(Instant::now() + RETRY);
                }
            }
        }
        let obstacles = driver_warnings(&attachments).map_err(interfaces_unreadable)?;
        if !obstacles.is_empty() {
            // No link notification comes when the operator mends a driver's setting, so poll.
            self.retry_at.get_or_insert(Instant::now() + RETRY);
        }
        warnings.extend(obstacles);
        Ok(Placement { attachments, warnings })
    }

    /// Attaches to an interface unless it is among `attachments`, and returns its index.
    fn ensure_attached(&self, name: &str, attachments: &mut Vec<Attachment>) -> Result<u32, Error> {
        let mut netlink = Netlink::route().map_err(interfaces_unreadable)?;
        let interface = find_ethernet(&mut netlink, name)?;
        if attachments.iter().all(|on| on.ifindex != interface.index) {
            check_no_program(&interface)?;
            let mut change = Change::begin(netlink, self.program.as_fd(), &self.pin_dir);
            let attachment = change.add(&interface, self.mode)?;
            change.commit();
            log_attachment(&attachment);
            attachments.push(attachment);
        }
        Ok(interface.index)
    }
}

impl AsFd for Keeper {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.notifications.as_fd()
    }
}

/// What the drivers, as they are set up now, keep a native program from doing.
fn driver_warnings(attachments: &[Attachment]) -> std::io::Result<Vec<String>> {
    let (mut netlink, mut obstacles) = (Netlink::route()?, Vec::new());
    for attachment in attachments.iter().filter(|on| on.mode == Mode::Native) {
        let Some(device) = Interface::by_index(&mut netlink, attachment.ifindex)? else { continue };
        for nic in Nic::beneath(&mut netlink, &device)? {
            obstacles.extend(nic.receive_obstacle().into_iter().chain(nic.redirect_obstacle()));
        }
    }
    Ok(obstacles.iter().map(ToString::to_string).collect())
}

fn log_attachment(Attachment { name, mode, note, .. }: &Attachment) {
    match note {
        Some(note) => warn!("attached to {name} in {mode} mode: {note}"),
        None => info!("attached to {name} in {mode} mode"),
    }
}
