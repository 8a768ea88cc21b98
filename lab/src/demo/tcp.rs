//! A transfer through the kernel's TCP, from the server to the UE.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sys::socket::{setsockopt, sockopt};
use serde::Serialize;

use crate::PATIENCE;
use crate::net::Tun;
use crate::traffic::Users;
use crate::wire::UserPacket;

/// What the server may have unacknowledged, which fits the queue of its device.
const SEND_BUFFER: usize = 128 << 10;
/// The octets that are written and read at once.
const CHUNK: usize = 64 << 10;

/// What became of a transfer.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Tcp {
    /// The octets that the UE's program has read.
    pub bytes: u64,
    /// Whether those are all that the server wrote, unchanged and in order.
    pub intact: bool,
    /// The segments that the server's kernel has sent again.
    pub retransmitted: u32,
    /// The longest time between two reads, in microseconds.
    pub longest_stall_us: u64,
}

/// A transfer that is under way.
pub(super) struct Transfer {
    server: JoinHandle<Result<u32>>,
    ue: JoinHandle<Result<Tcp>>,
}

impl Transfer {
    /// Begins one that takes more than so many packets.
    pub(super) fn start(users: &Users, packets: u32) -> Result<Self> {
        // A tail loss probe comes after two round trips, and the lab's are far shorter than a radio
        // link's. Without probes, a segment is sent again only if it is lost or times out.
        users.server.sysctl("ipv4/tcp_early_retrans", "0")?;
        let listener = users.server.enter(|| Ok(TcpListener::bind((UserPacket::SERVER, 0))?))?;
        setsockopt(&listener, sockopt::SndBuf, &SEND_BUFFER)?;
        let (address, host) = (listener.local_addr()?, users.ue.clone());
        let length = u64::from(packets) * Tun::MTU as u64;
        let connect = move || Ok(TcpStream::connect_timeout(&address, PATIENCE)?);
        Ok(Self {
            server: thread::spawn(move || send(listener.accept()?.0, length)),
            ue: thread::spawn(move || receive(host.enter(connect)?, length)),
        })
    }

    /// Waits for its end.
    pub(super) fn finish(self) -> Result<Tcp> {
        let tcp = self.ue.join().expect("it does not panic").context("the UE's TCP has failed")?;
        let sent = self.server.join().expect("it does not panic");
        Ok(Tcp { retransmitted: sent.context("the server's TCP has failed")?, ..tcp })
    }
}

/// The chunk at an offset. Each word is its own place, so any that is moved or changed shows.
fn chunk(offset: u64, length: u64) -> Vec<u8> {
    let mut chunk = vec![0; (length - offset).min(CHUNK as u64) as usize];
    for (word, place) in chunk.as_chunks_mut().0.iter_mut().zip(offset / 8..) {
        *word = place.to_be_bytes();
    }
    chunk
}

/// Sends it all, and says how many segments went again.
fn send(mut stream: TcpStream, length: u64) -> Result<u32> {
    (0..length).step_by(CHUNK).try_for_each(|offset| stream.write_all(&chunk(offset, length)))?;
    stream.shutdown(Shutdown::Write)?;
    // The UE closes its end once it has everything.
    stream.read_to_end(&mut Vec::new())?;
    // SAFETY: it is a C structure of integers, for which zero is valid.
    let mut info: libc::tcp_info = unsafe { std::mem::zeroed() };
    let (into, mut size) = ((&raw mut info).cast(), size_of_val(&info) as libc::socklen_t);
    // SAFETY: the kernel writes no more than `size` bytes.
    Errno::result(unsafe {
        libc::getsockopt(stream.as_raw_fd(), libc::SOL_TCP, libc::TCP_INFO, into, &raw mut size)
    })?;
    Ok(info.tcpi_total_retrans)
}

fn receive(mut stream: TcpStream, length: u64) -> Result<Tcp> {
    stream.set_read_timeout(Some(PATIENCE))?;
    let (mut bytes, mut intact, mut stall, mut last) = (0, true, Duration::ZERO, None);
    let mut buffer = vec![0; CHUNK];
    'all: for offset in (0..length).step_by(CHUNK) {
        let expected = chunk(offset, length);
        let mut rest = &expected[..];
        while !rest.is_empty() {
            let (read, now) = (stream.read(&mut buffer[..rest.len()])?, Instant::now());
            if read == 0 {
                break 'all;
            }
            stall = stall.max(now - last.replace(now).unwrap_or(now));
            (bytes, intact) = (bytes + read as u64, intact && buffer[..read] == rest[..read]);
            rest = &rest[read..];
        }
    }
    let intact = intact && bytes == length && stream.read(&mut buffer)? == 0;
    Ok(Tcp { bytes, intact, retransmitted: 0, longest_stall_us: stall.as_micros() as u64 })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::Namespace;

    #[test]
    fn a_transfer_that_is_changed_cut_or_too_long_is_not_intact() -> Result<()> {
        let host = Namespace::new()?;
        host.ip("link set lo up")?;
        let is_intact = |sent: &[u8]| {
            host.enter(|| {
                let listener = TcpListener::bind("127.0.0.1:0")?;
                let stream = TcpStream::connect(listener.local_addr()?)?;
                let mut server = listener.accept()?.0;
                server.write_all(sent).and_then(|()| server.shutdown(Shutdown::Write))?;
                Ok(receive(stream, 64)?.intact)
            })
        };
        let sound = chunk(0, 64);
        assert!(is_intact(&sound)?);
        for unsound in [[&sound[8..], &sound[..8]].concat(), sound[..63].to_vec(), chunk(0, 72)] {
            assert!(!is_intact(&unsound)?);
        }
        Ok(())
    }
}
