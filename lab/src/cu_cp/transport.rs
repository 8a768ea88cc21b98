//! The two transports of E1. Both keep the bounds of messages, so only listening differs.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use baton_signalling::e1ap::{PPID, SCTP_PORT};
use nix::errno::Errno;
use nix::sys::socket::{
    self, AddressFamily, Backlog, MsgFlags, SockFlag, SockProtocol, SockType, SockaddrLike,
    SockaddrStorage, UnixAddr, sockopt,
};

use crate::net::Namespace;
use crate::{PATIENCE, readable};

const LARGEST_PDU: usize = 1 << 17;
/// Socket options of RFC 6458, as Linux numbers them.
const SCTP_NODELAY: i32 = 3;
const SCTP_DEFAULT_SEND_PARAM: i32 = 10;

/// Where a gNB-CU-CP waits for its gNB-CU-UP.
#[derive(Debug)]
pub struct Listener {
    socket: OwnedFd,
    /// The value of `e1.cu_cp` that leads here.
    pub address: String,
}

impl Listener {
    /// A `SOCK_SEQPACKET` socket at a path inside a namespace.
    pub fn unix(namespace: &Namespace, path: &str) -> Result<Self> {
        let flags = SockFlag::SOCK_CLOEXEC;
        let socket = socket::socket(AddressFamily::Unix, SockType::SeqPacket, flags, None)?;
        Self::listen(socket, &UnixAddr::new(&namespace.path(path))?, format!("unix:{path}"))
    }

    /// An SCTP socket on E1's port, at an address of a namespace.
    pub fn sctp(namespace: &Namespace, address: IpAddr) -> Result<Self> {
        let family = if address.is_ipv6() { AddressFamily::Inet6 } else { AddressFamily::Inet };
        let socket = namespace.enter(|| {
            socket::socket(family, SockType::Stream, SockFlag::SOCK_CLOEXEC, SockProtocol::Sctp)
                .context("cannot open an SCTP socket")
        })?;
        socket::setsockopt(&socket, sockopt::ReuseAddr, &true)?;
        // An accepted socket inherits both. The PPID is the third word of `struct sctp_sndrcvinfo`.
        set_sctp_option(&socket, SCTP_NODELAY, &[1])?;
        set_sctp_option(&socket, SCTP_DEFAULT_SEND_PARAM, &[0, 0, PPID.to_be(), 0, 0, 0, 0, 0])?;
        let local = SockaddrStorage::from(SocketAddr::new(address, SCTP_PORT));
        Self::listen(socket, &local, address.to_string())
    }

    fn listen(socket: OwnedFd, local: &impl SockaddrLike, address: String) -> Result<Self> {
        socket::bind(socket.as_raw_fd(), local)
            .with_context(|| format!("cannot listen on {address}"))?;
        socket::listen(&socket, Backlog::new(4)?)?;
        Ok(Self { socket, address })
    }

    /// Whether a gNB-CU-UP has connected, or does within `patience`, and is yet to be accepted.
    pub(super) fn has_caller(&self, patience: Duration) -> Result<bool> {
        readable(&[self.socket.as_fd()], patience)
    }

    pub(super) fn accept(&self) -> Result<Connection> {
        ensure!(self.has_caller(PATIENCE)?, "no gNB-CU-UP connected to {}", self.address);
        let fd = socket::accept4(self.socket.as_raw_fd(), SockFlag::SOCK_CLOEXEC)?;
        // SAFETY: the descriptor is new, and nothing else owns it.
        Ok(Connection(unsafe { OwnedFd::from_raw_fd(fd) }))
    }
}

fn set_sctp_option(socket: &OwnedFd, name: i32, value: &[u32]) -> Result<()> {
    let (fd, length) = (socket.as_raw_fd(), size_of_val(value) as libc::socklen_t);
    // SAFETY: the kernel reads `length` octets of `value`, and keeps no pointer.
    let result =
        unsafe { libc::setsockopt(fd, libc::IPPROTO_SCTP, name, value.as_ptr().cast(), length) };
    Errno::result(result).map(drop).with_context(|| format!("cannot set SCTP option {name}"))
}

/// An association, which carries one PDU a message.
#[derive(Debug)]
pub(super) struct Connection(OwnedFd);

impl Connection {
    pub(super) fn send(&self, pdu: &[u8]) -> Result<()> {
        let sent = socket::send(self.0.as_raw_fd(), pdu, MsgFlags::MSG_NOSIGNAL);
        sent.map(drop).context("the gNB-CU-UP has closed E1")
    }

    /// The next PDU, if one comes within `patience`.
    pub(super) fn poll(&self, patience: Duration) -> Result<Option<Vec<u8>>> {
        if !readable(&[self.0.as_fd()], patience)? {
            return Ok(None);
        }
        let mut buffer = vec![0; LARGEST_PDU];
        let length = socket::recv(self.0.as_raw_fd(), &mut buffer, MsgFlags::empty());
        let length = length.ok().filter(|length| *length > 0);
        Ok(Some(buffer[..length.context("the gNB-CU-UP has closed E1")?].to_vec()))
    }
}
