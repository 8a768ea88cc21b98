//! Putting into words why an interface would not take the program.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};

use netlink_packet_route::RouteNetlinkMessage::SetLink;
use netlink_packet_route::link::{InfoKind, LinkAttribute, LinkMessage, LinkXdp};

use super::mode::Mode;
use crate::host::interface::Interface;
use crate::host::netlink::{Netlink, Refusal};
use crate::host::nic::SINGLE_BUFFER_MTU;

const XDP_FLAGS_UPDATE_IF_NOEXIST: u32 = 1;

/// Explains the `error` that creating a link gave.
pub(super) fn explain(
    netlink: &mut Netlink,
    program: BorrowedFd<'_>,
    interface: &Interface,
    mode: Mode,
    error: &io::Error,
) -> String {
    let message = kernel_message(netlink, program, interface.index, mode);
    let reason = message.unwrap_or_else(|| match error.raw_os_error() {
        Some(libc::EOPNOTSUPP) => "the driver does not support it as it is set up".to_owned(),
        Some(libc::EPERM) => "it takes CAP_NET_ADMIN and CAP_BPF".to_owned(),
        _ => format!("the driver answered \"{error}\"; `dmesg` may say more"),
    });
    let about_size =
        matches!(error.raw_os_error(), Some(libc::ERANGE | libc::EINVAL)) || reason.contains("MTU");
    let far_end = (interface.kind == Some(InfoKind::Veth))
        .then(|| interface.linked(netlink).ok().flatten())
        .flatten();
    // A veth receives whatever its far end may send, so there the far end's MTU counts.
    let Interface { name, mtu, .. } = far_end.as_ref().unwrap_or(interface);
    if mode == Mode::Native && about_size && *mtu > SINGLE_BUFFER_MTU {
        format!("{reason} (the MTU of {name} is {mtu}; try `ip link set {name} mtu 1500`)")
    } else {
        reason
    }
}

/// `bpf()` returns a bare errno, but the same attempt over netlink is refused with a sentence.
fn kernel_message(
    netlink: &mut Netlink,
    program: BorrowedFd<'_>,
    ifindex: u32,
    mode: Mode,
) -> Option<String> {
    let mut set = |fd: RawFd, flags: u32| {
        let mut request = LinkMessage::default();
        request.header.index = ifindex;
        request.attributes.push(LinkAttribute::Xdp(vec![LinkXdp::Fd(fd), LinkXdp::Flags(flags)]));
        netlink.request(SetLink(request), 0)
    };
    // If this second attempt succeeds, the program is removed again: it has no link to pin.
    let attempt = set(program.as_raw_fd(), mode.flag() | XDP_FLAGS_UPDATE_IF_NOEXIST);
    let error = attempt.and_then(|_| set(-1, mode.flag())).err()?;
    Refusal::of(&error)?.message.clone()
}
