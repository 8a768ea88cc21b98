//! Reading and writing whole PDUs. A PDU is only looked at until it has been dealt with.

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd};

use baton_signalling::e1ap::{self, Decoded, Fault, Message};
use nix::sys::socket::{MsgFlags, recv, send};
use socket2::Socket;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use zeroize::{Zeroize, Zeroizing};

use super::receipt::Receipt;
use crate::host::clock;

/// A connection to the gNB-CU-CP.
pub(super) struct Association<'a> {
    socket: AsyncFd<Socket>,
    receipt: &'a mut Receipt,
    /// Has the PDU at the head, keys and all, until that is done with.
    buffer: Zeroizing<Vec<u8>>,
    length: usize,
}

/// The PDU at the head of the socket.
pub(super) struct Head {
    /// Stays the same if another controller finds the PDU still there.
    pub(super) serial: u64,
    /// An earlier controller has already answered it.
    pub(super) is_answered: bool,
    pub(super) decoded: Result<Decoded, Fault>,
}

fn encode(message: &Message) -> io::Result<Vec<u8>> {
    e1ap::encode(message).map_err(io::Error::other)
}

impl<'a> Association<'a> {
    /// Takes PDUs of up to `pdu_bytes`. A longer one is cut short, and so is malformed.
    pub(super) fn new(
        socket: Socket,
        receipt: &'a mut Receipt,
        pdu_bytes: usize,
    ) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        // SAFETY: a `Socket` owns its descriptor, and always gives the same one.
        let socket = unsafe { AsyncFd::register(socket) }?;
        Ok(Self { socket, receipt, buffer: vec![0; pdu_bytes].into(), length: 0 })
    }

    pub(super) fn socket(&self) -> &Socket {
        self.socket.get_ref()
    }

    /// Waits until a socket that was connecting has done so.
    pub(super) async fn connected(&mut self) -> io::Result<()> {
        self.receipt.clear();
        self.socket.writable().await?.retain_ready();
        self.socket().take_error()?.map_or(Ok(()), Err)
    }

    /// Waits for a PDU. It can be cancelled.
    pub(super) async fn head(&mut self) -> io::Result<Head> {
        let peek =
            |socket: &Socket| Ok(recv(socket.as_raw_fd(), &mut self.buffer, MsgFlags::MSG_PEEK)?);
        self.length = self.socket.async_io(Interest::READABLE | Interest::ERROR, peek).await?;
        if self.length == 0 {
            return Err(io::Error::new(ErrorKind::UnexpectedEof, "the gNB-CU-CP has closed it"));
        }
        let (serial, decoded) =
            (self.receipt.serial(clock::now()), e1ap::decode(&self.buffer[..self.length]));
        Ok(Head { serial, is_answered: self.receipt.is_answered(), decoded })
    }

    /// Sends the answer to the PDU at the head, if there is one, and takes that PDU off the socket.
    pub(super) async fn finish(&mut self, answer: Option<&Message>) -> io::Result<()> {
        if let Some(pdu) = answer.map(encode).transpose()? {
            self.socket
                .async_io(Interest::WRITABLE, |own| self.receipt.answer(own.as_fd(), &pdu))
                .await?;
        }
        let pdu = &mut self.buffer[..self.length];
        let removed = self.receipt.remove(self.socket.as_fd(), pdu);
        pdu.zeroize();
        removed
    }

    /// Sends a message that answers nothing.
    pub(super) async fn send(&self, message: &Message) -> io::Result<()> {
        let pdu = encode(message)?;
        let send = |socket: &Socket| Ok(send(socket.as_raw_fd(), &pdu, MsgFlags::MSG_NOSIGNAL)?);
        self.socket.async_io(Interest::WRITABLE, send).await.map(drop)
    }
}
