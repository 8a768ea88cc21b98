//! Netlink as blocking requests and as a queue of notifications.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_packet_core::{
    ErrorMessage, NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, NetlinkBuffer, NetlinkDeserializable,
    NetlinkHeader, NetlinkMessage, NetlinkPayload, NetlinkSerializable, NlasIterator,
};
use netlink_sys::Socket;

/// The kernel fills no datagram beyond 32 KiB unless one message needs more.
const DATAGRAM_BYTES: usize = 64 << 10;

/// The kernel's answer to a request that it did not carry out.
#[derive(Debug, thiserror::Error)]
#[error("{}", .message.clone().unwrap_or_else(|| io::Error::from_raw_os_error(*.errno).to_string()))]
pub(super) struct Refusal {
    pub(super) errno: i32,
    /// The explanation in the extended acknowledgement.
    pub(super) message: Option<String>,
}

impl Refusal {
    /// The refusal behind an error of [`Netlink::request`], if that is what it was.
    pub(super) fn of(error: &io::Error) -> Option<&Self> {
        error.get_ref()?.downcast_ref()
    }

    fn error(message: &ErrorMessage) -> io::Error {
        const NLMSGERR_ATTR_MSG: u16 = 1;
        let attributes = message.header.get(size_of::<libc::nlmsghdr>()..).unwrap_or_default();
        let text = attribute(attributes, NLMSGERR_ATTR_MSG)
            .map(|text| String::from_utf8_lossy(&text).trim_end_matches('\0').to_owned());
        let refusal = Self { errno: message.raw_code().abs(), message: text };
        io::Error::new(message.to_io().kind(), refusal)
    }
}

/// A message of a family that is both written and read.
pub(super) trait Payload: NetlinkSerializable + NetlinkDeserializable {}
impl<M: NetlinkSerializable + NetlinkDeserializable> Payload for M {}

/// A netlink socket, used either for requests or for notifications.
pub(super) struct Netlink {
    socket: Socket,
    sequence: u32,
    datagram: Vec<u8>,
}

impl Netlink {
    /// Opens a socket for links, addresses, routes and neighbours.
    pub(super) fn route() -> io::Result<Self> {
        Self::open(netlink_sys::protocols::NETLINK_ROUTE)
    }

    /// Opens a socket for the generic families.
    pub(super) fn generic() -> io::Result<Self> {
        Self::open(netlink_sys::protocols::NETLINK_GENERIC)
    }

    fn open(protocol: isize) -> io::Result<Self> {
        let mut socket = Socket::new(protocol)?;
        socket.bind_auto()?;
        socket.set_ext_ack(true)?;
        socket.set_cap_ack(true)?;
        Ok(Self { socket, sequence: 0, datagram: Vec::with_capacity(DATAGRAM_BYTES) })
    }

    /// Joins a multicast group.
    pub(super) fn subscribe(&self, group: u32) -> io::Result<()> {
        self.socket.add_membership(group)
    }

    /// Asks for one object; `None` if the kernel answers that it has no such thing.
    pub(super) fn get<M: Payload>(&mut self, message: M) -> io::Result<Option<M>> {
        let absent = |refusal: &Refusal| matches!(refusal.errno, libc::ENOENT | libc::ENODEV);
        match self.request(message, 0) {
            Err(error) if Refusal::of(&error).is_some_and(absent) => Ok(None),
            replies => Ok(replies?.pop()),
        }
    }

    /// Asks for all objects of a kind.
    pub(super) fn dump<M: Payload>(&mut self, message: M) -> io::Result<Vec<M>> {
        self.request(message, NLM_F_DUMP)
    }

    /// Sends a request and collects the replies up to its acknowledgement.
    pub(super) fn request<M: Payload>(&mut self, message: M, flags: u16) -> io::Result<Vec<M>> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut header = NetlinkHeader::default();
        header.flags = NLM_F_REQUEST | NLM_F_ACK | flags;
        header.sequence_number = self.sequence;
        let mut request = NetlinkMessage::new(header, NetlinkPayload::InnerMessage(message));
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        self.socket.send(&bytes, 0)?;

        // A reply that cannot be read fails the request only at its end: a dump that is left
        // half read makes the kernel refuse the next one.
        let mut replies = Vec::new();
        loop {
            self.receive(0)?;
            for reply in messages(&self.datagram).filter(|m| m.sequence_number() == self.sequence) {
                match NetlinkMessage::deserialize(reply.into_inner()).map(|reply| reply.payload) {
                    Ok(NetlinkPayload::InnerMessage(inner)) => replies.push(Ok(inner)),
                    Ok(NetlinkPayload::Error(error)) if error.code.is_some() => {
                        return Err(Refusal::error(&error));
                    }
                    Ok(_) => return replies.into_iter().collect(),
                    Err(error) => replies.push(Err(io::Error::other(error))),
                }
            }
        }
    }

    /// Hands over each waiting notification without blocking: `None` stands for notifications that
    /// were lost to an overflow or could not be read.
    pub(super) fn drain<M: NetlinkDeserializable>(
        &mut self,
        mut each: impl FnMut(Option<M>),
    ) -> io::Result<()> {
        loop {
            match self.receive(libc::MSG_DONTWAIT) {
                Ok(()) => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(()),
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => each(None),
                Err(error) => return Err(error),
            }
            for message in messages(&self.datagram) {
                each(match NetlinkMessage::deserialize(message.into_inner()).map(|m| m.payload) {
                    Ok(NetlinkPayload::InnerMessage(inner)) => Some(inner),
                    _ => None,
                });
            }
        }
    }

    fn receive(&mut self, flags: i32) -> io::Result<()> {
        loop {
            self.datagram.clear();
            match self.socket.recv(&mut self.datagram, flags) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => return result.map(drop),
            }
        }
    }
}

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// The value of the first of these encoded attributes that is of a kind.
pub(super) fn attribute(attributes: &[u8], kind: u16) -> Option<Vec<u8>> {
    let found = NlasIterator::new(attributes).map_while(Result::ok).find(|a| a.kind() == kind)?;
    Some(found.value().to_vec())
}

/// Splits a datagram into its messages.
fn messages(mut datagram: &[u8]) -> impl Iterator<Item = NetlinkBuffer<&[u8]>> {
    std::iter::from_fn(move || {
        let length = NetlinkBuffer::new_checked(datagram).ok()?.length() as usize;
        let message = NetlinkBuffer::new(&datagram[..length]);
        datagram = datagram.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(message)
    })
}
