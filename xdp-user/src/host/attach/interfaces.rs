//! Attaching to a list of interfaces, finding those that are attached, and detaching from all.

use std::os::fd::AsFd;
use std::path::Path;
use std::{fs, io};

use aya::programs::Xdp;

use super::attachment::Attachment;
use super::change::Change;
use super::error::{Error, interfaces_unreadable, system_error};
use super::mode::Mode;
use super::pins::{self, Pin};
use super::program::program_name;
use crate::host::interface::Interface;
use crate::host::netlink::Netlink;

/// Runs a loaded program on the named interfaces, and on any that the pin folder already has.
///
/// A pinned link gets the new program atomically, unless `mode` differs from its own: the kernel
/// allows one mode at a time, so the interface is then without a program for a moment. With no
/// `mode`, a new link is native if the driver agrees. On failure all is left as it was found.
pub(crate) fn attach(
    program: &Xdp,
    pin_dir: &Path,
    names: &[impl AsRef<str>],
    mode: Option<Mode>,
) -> Result<Vec<Attachment>, Error> {
    let program =
        program.fd().map_err(io::Error::other).map_err(system_error("use the XDP program"))?;
    let mut netlink = Netlink::route().map_err(interfaces_unreadable)?;
    let mut ours = Vec::new();
    let mut detached = Vec::new();
    for pin in Pin::all(pin_dir)? {
        match pin.locate(&mut netlink).map_err(interfaces_unreadable)? {
            Some((interface, mode)) => ours.push((pin, interface, mode)),
            None if pin.is_detached() => detached.push(pin),
            None => tracing::warn!(
                "{} is attached in another network namespace and keeps its old program",
                pin.path.display()
            ),
        }
    }
    let mut listed = Vec::<Interface>::new();
    for name in names {
        let interface = find_ethernet(&mut netlink, name.as_ref())?;
        if !ours.iter().any(|(_, own, _)| own.index == interface.index) {
            check_no_program(&interface)?;
        }
        if !listed.iter().any(|earlier| earlier.index == interface.index) {
            listed.push(interface);
        }
    }
    detached.iter().try_for_each(Pin::remove)?;

    let mut change = Change::begin(netlink, program.as_fd(), pin_dir);
    let mut attachments = Vec::new();
    for interface in &listed {
        let own = ours.extract_if(.., |(_, own, _)| own.index == interface.index).next();
        attachments.push(match own {
            Some((pin, _, found)) if mode.is_none_or(|wanted| wanted == found) => {
                change.take_over(pin, interface)?;
                let note = (mode.is_none() && found == Mode::Generic)
                    .then(|| "taken over in generic mode; `--mode native` tries the driver".into());
                Attachment::new(interface, found, note)
            }
            Some((pin, _, found)) => {
                change.remove(pin, found)?;
                change.add(interface, mode)?
            }
            None => change.add(interface, mode)?,
        });
    }
    for (pin, interface, found) in ours {
        change.take_over(pin, &interface)?;
        let note = "not listed, but still attached from an earlier run; `baton detach` removes it";
        attachments.push(Attachment::new(&interface, found, Some(note.into())));
    }
    change.commit();
    Ok(attachments)
}

/// The interfaces of this network namespace that the pin folder keeps a program on.
pub(crate) fn attached(pin_dir: &Path) -> Result<Vec<Attachment>, Error> {
    let mut netlink = Netlink::route().map_err(interfaces_unreadable)?;
    let mut attachments = Vec::new();
    for pin in Pin::all(pin_dir)? {
        let place = pin.locate(&mut netlink).map_err(interfaces_unreadable)?;
        attachments.extend(place.map(|(interface, mode)| Attachment::new(&interface, mode, None)));
    }
    attachments.sort_by_key(|attachment| attachment.ifindex);
    Ok(attachments)
}

/// Takes the program off every interface and removes the links, and only those, from the pin folder.
pub(crate) fn detach_all(pin_dir: &Path) -> Result<(), Error> {
    Pin::all(pin_dir)?.iter().try_for_each(Pin::remove)?;
    let folder = pins::folder(pin_dir);
    match fs::remove_dir(&folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.map_err(system_error(format!("remove {}", folder.display()))),
    }
}

/// Finds an interface of a kind that the program can run on.
pub(super) fn find_ethernet(netlink: &mut Netlink, name: &str) -> Result<Interface, Error> {
    match Interface::by_name(netlink, name).map_err(interfaces_unreadable)? {
        None => Err(Error::NoInterface(name.to_owned())),
        Some(Interface { mac: None, .. }) => Err(Error::NotEthernet(name.to_owned())),
        Some(interface) => Ok(interface),
    }
}

/// Fails if the interface runs any XDP program.
pub(super) fn check_no_program(interface: &Interface) -> Result<(), Error> {
    let Some((mode, id)) = Mode::of(interface) else { return Ok(()) };
    Err(Error::Occupied { interface: interface.name.clone(), name: program_name(id), id, mode })
}
