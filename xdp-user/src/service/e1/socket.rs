//! Opening the socket of E1, and having the service manager keep it across a restart.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, FromRawFd, OwnedFd};

use anyhow::{Result, anyhow};
use baton_signalling::e1ap::{self, PPID};
use sd_notify::NotifyState::{FdName, FdStore, FdStoreRemove};
use socket2::{Domain, Protocol, SockAddr, Socket, Type};
use tracing::warn;

use crate::host::packet_socket::set_option;
use crate::model::{CuCp, E1};

fn sctp(remote: SocketAddr) -> io::Result<Socket> {
    Socket::new(Domain::for_address(remote), Type::STREAM, Some(Protocol::SCTP))
}

/// Fails if the gNB-CU-CP is on SCTP, and the kernel has none.
pub(in crate::service) fn check_kernel(config: &E1) -> Result<()> {
    let CuCp::Sctp(remote) = config.cu_cp else { return Ok(()) };
    sctp(remote).map(drop).map_err(|error| {
        anyhow!(
            "e1.cu_cp: the kernel gives no SCTP socket ({error}); run `modprobe sctp`, or reach \
             the gNB-CU-CP through cu_cp = \"unix:PATH\""
        )
    })
}

/// A socket that does not block, and that may still be connecting.
pub(super) fn connect(config: &E1) -> io::Result<Socket> {
    let (socket, remote) = match &config.cu_cp {
        CuCp::Unix(path) => {
            (Socket::new(Domain::UNIX, Type::SEQPACKET, None)?, SockAddr::unix(path)?)
        }
        CuCp::Sctp(remote) => {
            let socket = sctp(*remote)?;
            // SAFETY: the struct is made of integers, and each option is given its own type.
            unsafe {
                let defaults =
                    libc::sctp_sndrcvinfo { sinfo_ppid: PPID.to_be(), ..std::mem::zeroed() };
                set_option(&socket, libc::IPPROTO_SCTP, libc::SCTP_DEFAULT_SEND_PARAM, &defaults)?;
                set_option(&socket, libc::IPPROTO_SCTP, libc::SCTP_NODELAY, &1_i32)?;
            }
            config.local.map_or(Ok(()), |local| socket.bind(&SocketAddr::new(local, 0).into()))?;
            (socket, (*remote).into())
        }
    };
    socket.set_nonblocking(true)?;
    match socket.connect(&remote) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
        _ => Ok(socket),
    }
}

/// The service manager's descriptor store.
pub(in crate::service) struct Keeper {
    /// Stands for all that the association was set up with. Under another name it is of no use.
    name: String,
}

impl Keeper {
    /// The store for a configuration, on an instance of the maps.
    pub(in crate::service) fn new(config: &E1, instance: u64) -> Result<Self> {
        let setup = e1ap::encode(&config.setup_request(0)?.into())?;
        let ends = format!("{instance} {} {:?}", config.cu_cp, config.local);
        let digest = oxirush_security::kdf::kdf(ends.as_bytes(), &setup);
        Ok(Self { name: format!("e1-{}", hex::encode(&digest[..8])) })
    }

    /// Whether there is a service manager to keep anything.
    pub(super) fn exists() -> bool {
        std::env::var_os("NOTIFY_SOCKET").is_some()
    }

    /// The socket that an earlier controller left for `wanted`. All others are closed.
    pub(in crate::service) fn inherit(wanted: Option<&Self>) -> Option<Socket> {
        let mut inherited = None;
        let passed = sd_notify::listen_fds_with_names().into_iter().flatten();
        for (descriptor, name) in passed.filter(|(_, name)| name.starts_with("e1-")) {
            // SAFETY: it was passed to this process, in which only this one call takes it.
            let socket = Socket::from(unsafe { OwnedFd::from_raw_fd(descriptor) });
            match wanted.is_some_and(|own| own.name == name) {
                true => inherited = Some(socket),
                false => Self { name }.close(&socket),
            }
        }
        inherited
    }

    /// Has a socket kept, once E1 has been set up on it.
    pub(super) fn keep(&self, socket: &Socket) {
        if let Err(error) =
            sd_notify::notify_with_fds(&[FdStore, FdName(&self.name)], &[socket.as_fd()])
        {
            warn!("the service manager cannot keep E1 open across a restart: {error}");
        }
    }

    /// Ends an association, whoever else still has its socket.
    pub(super) fn close(&self, socket: &Socket) {
        // Each fails only if there is nothing to undo.
        let _ = socket.shutdown(std::net::Shutdown::Both);
        let _ = sd_notify::notify(&[FdStoreRemove, FdName(&self.name)]);
    }
}
