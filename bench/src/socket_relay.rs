//! A relay on a UDP socket, as a RAN stack has it.

use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;

use anyhow::{Context, Result, bail};
use baton_lab::Endpoint;
use baton_lab::net::Host;
use baton_lab::wire::{Extension, GTPU_PORT, Gtpu};
use nix::sys::socket::SockaddrIn;

use crate::batch::{self, BATCH};

/// The room before a datagram, for longer headers than it came with.
const HEADROOM: usize = 32;

/// A G-PDU in a buffer that has room before and behind it.
pub(crate) struct Received<'a> {
    pub(crate) buffer: &'a mut [u8],
    pub(crate) teid: u32,
    /// Where the content of its last extension header starts.
    pub(crate) extension: usize,
    /// The QFI in its PDU Session Container, or 0.
    pub(crate) qfi: u8,
    pub(crate) payload: Range<usize>,
}

impl<'a> Received<'a> {
    /// Reads the G-PDU of some length that follows the [`HEADROOM`].
    fn parse(buffer: &'a mut [u8], length: usize) -> Option<Self> {
        let &[flags, Gtpu::G_PDU, _, _, a, b, c, d] = buffer[HEADROOM..].first_chunk()? else {
            return None;
        };
        let mut start = HEADROOM + if flags & 0x07 == 0 { 8 } else { 12 };
        let (mut extension, mut qfi) = (0, 0);
        while flags & 0x04 != 0 && *buffer.get(start - 1)? != 0 {
            if buffer[start - 1] == Extension::SESSION_CONTAINER {
                qfi = buffer.get(start + 2)? & 0x3f;
            }
            extension = start + 1;
            start += 4 * usize::from(*buffer.get(start).filter(|words| **words > 0)?);
        }
        let (teid, payload) = (u32::from_be_bytes([a, b, c, d]), start..HEADROOM + length);
        Some(Self { buffer, teid, extension, qfi, payload })
    }

    /// Puts some octets before the payload, of which they become a part.
    pub(crate) fn prepend(&mut self, octets: &[u8]) {
        self.payload.start -= octets.len();
        self.buffer[self.payload.start..][..octets.len()].copy_from_slice(octets);
    }

    /// The payload as a G-PDU with one whole extension header of some type.
    pub(crate) fn into_gpdu(mut self, teid: u32, kind: u8, extension: &[u8]) -> &'a [u8] {
        self.prepend(extension);
        let ([high, low], [a, b, c, d]) =
            ((self.payload.len() as u16 + 4).to_be_bytes(), teid.to_be_bytes());
        self.prepend(&[0x34, Gtpu::G_PDU, high, low, a, b, c, d, 0, 0, 0, kind]);
        &self.buffer[self.payload]
    }
}

/// What a relay does to G-PDUs.
pub(crate) trait Work {
    /// Rewrites a batch in place, and returns what is to be sent, unless one is a stray.
    fn rewrite<'a>(&mut self, batch: Vec<Received<'a>>) -> Option<Vec<&'a [u8]>>;

    /// What becomes of one message.
    #[cfg(test)]
    fn rewrite_one(&mut self, message: &Gtpu) -> Vec<Vec<u8>> {
        let message = message.to_bytes();
        let mut buffer = [&[0; HEADROOM], &message[..], &[0; 4]].concat();
        let batch = vec![Received::parse(&mut buffer, message.len()).unwrap()];
        self.rewrite(batch).unwrap().into_iter().map(Vec::from).collect()
    }
}

/// Takes G-PDUs with `recvmmsg`, rewrites them, and sends them on with `sendmmsg`.
pub(crate) struct SocketRelay<W> {
    socket: UdpSocket,
    to: SockaddrIn,
    work: W,
    buffers: Vec<[u8; 2048]>,
}

impl<W: Work> SocketRelay<W> {
    /// A relay on `host`, which sends to one stand-in.
    pub(crate) fn new(host: &Host, to: &Endpoint, work: W) -> Result<Self> {
        let SocketAddr::V4(to) = (to.address(), GTPU_PORT).into() else {
            bail!("the socket relay is for IPv4");
        };
        let socket = host.namespace.enter(|| Ok(UdpSocket::bind(("0.0.0.0", GTPU_PORT))?))?;
        Ok(Self { socket, to: to.into(), work, buffers: vec![[0; _]; BATCH] })
    }

    /// Relays so many datagrams, which must be waiting.
    pub(crate) fn relay(&mut self, mut waiting: usize) -> Result<()> {
        while waiting > 0 {
            let spaces = self.buffers.iter_mut().take(waiting).map(|own| &mut own[HEADROOM..]);
            let lengths = batch::receive(&self.socket, spaces)?;
            waiting -= lengths.len();
            let filled = self.buffers.iter_mut().zip(lengths);
            let received: Option<_> =
                filled.map(|(buffer, length)| Received::parse(buffer, length)).collect();
            let packets = received.and_then(|batch| self.work.rewrite(batch));
            let packets = packets.context("the socket relay got a stray packet")?;
            batch::send(&self.socket, &packets, Some(&self.to))?;
        }
        Ok(())
    }
}
