//! A stand-in host with a real UDP socket on the GTP-U port.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use nix::sys::socket::{setsockopt, sockopt};

use crate::net::{Host, Network};
use crate::wire::{self, GTPU_PORT, Gtpu};
use crate::{LARGEST_PACKET, Node, PATIENCE, RECEIVE_BUFFER, readable};

/// How long an endpoint listens before it believes that nothing comes.
const SILENCE: Duration = Duration::from_millis(40);
/// How many packets [`Endpoint::send_all`] has under way: a quarter of what a link holds.
const BURST: usize = 64;

/// The core, the radio side or a neighbouring base station, as a node sees it.
#[derive(Clone, Debug)]
pub struct Endpoint {
    /// Its namespace and interface.
    pub host: Host,
    /// The network that it is on.
    pub network: Network,
    socket: Arc<UdpSocket>,
    /// How many packets it has sent since it last waited for a node's transmit queues.
    undrained: Arc<AtomicUsize>,
}

impl Endpoint {
    pub(crate) fn new(host: Host, network: Network) -> Result<Self> {
        let address = SocketAddr::new(host.address(network), GTPU_PORT);
        let socket = host.namespace.enter(|| Ok(UdpSocket::bind(address)?))?;
        setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER)?;
        Ok(Self { host, network, socket: Arc::new(socket), undrained: Arc::default() })
    }

    /// Its address.
    pub fn address(&self) -> IpAddr {
        self.host.address(self.network)
    }

    /// Sends one message to a node.
    pub fn send(&self, node: &Node, message: &Gtpu) -> Result<()> {
        self.send_bytes(node.host.address(self.network), &message.to_bytes())
    }

    /// Sends any UDP payload to the GTP-U port of an address.
    pub fn send_bytes(&self, to: IpAddr, payload: &[u8]) -> Result<()> {
        self.undrained.fetch_add(1, Relaxed);
        self.socket
            .send_to(payload, (to, GTPU_PORT))
            .with_context(|| format!("sending to {to}"))?;
        Ok(())
    }

    /// Sends any number of messages without overrunning a link, and then [flushes](Self::flush).
    pub fn send_all(&self, node: &Node, messages: impl IntoIterator<Item = Gtpu>) -> Result<()> {
        for (index, message) in messages.into_iter().enumerate() {
            if index % BURST == BURST - 1 {
                self.flush(node)?;
            }
            self.send(node, &message)?;
        }
        self.flush(node)
    }

    /// Returns once the node's XDP program has seen all that was sent to it from here.
    ///
    /// An ordinary datagram follows the packets down the same link, to the node's own stack.
    /// Now and then this also waits for what the node has sent on, or that would overrun its link.
    pub fn flush(&self, node: &Node) -> Result<()> {
        let address = SocketAddr::new(node.host.address(self.network), 0);
        let listener = node.host.namespace.enter(|| Ok(UdpSocket::bind(address)?))?;
        self.socket.send_to(b"flush", listener.local_addr()?)?;
        if !readable(&[listener.as_fd()], PATIENCE)? {
            bail!("an ordinary datagram from {} did not reach {address}", self.address());
        }
        if self.undrained.load(Relaxed) >= BURST {
            self.undrained.store(0, Relaxed);
            node.host.drain()?;
        }
        Ok(())
    }

    /// The Ethernet frame in which it would send `payload` to a node, to be changed and sent raw.
    pub fn frame(&self, node: &Node, tags: &[u16], payload: &[u8]) -> Vec<u8> {
        let to = SocketAddr::new(node.host.address(self.network), GTPU_PORT);
        let packet = wire::udp(SocketAddr::new(self.address(), GTPU_PORT), to, payload);
        wire::ethernet(self.host.mac(self.network), node.host.mac(self.network), tags, &packet)
    }

    /// The next message and its sender, if one comes within `patience`.
    pub fn poll(&self, patience: Duration) -> Result<Option<(SocketAddr, Gtpu)>> {
        if !readable(&[self.as_fd()], patience)? {
            return Ok(None);
        }
        let mut buffer = [0; LARGEST_PACKET];
        let (length, sender) = self.socket.recv_from(&mut buffer)?;
        Ok(Some((sender, Gtpu::parse(&buffer[..length])?)))
    }

    /// The next message, which must come.
    pub fn receive(&self) -> Result<Gtpu> {
        Ok(self.receive_many(1)?.remove(0))
    }

    /// The next `count` messages, which must come.
    pub fn receive_many(&self, count: usize) -> Result<Vec<Gtpu>> {
        let mut messages = Vec::with_capacity(count);
        while messages.len() < count {
            let Some((_, message)) = self.poll(PATIENCE)? else {
                let (network, got, last) = (self.network, messages.len(), messages.last());
                bail!("{network:?} received {got} of {count} messages; the last was {last:?}");
            };
            messages.push(message);
        }
        Ok(messages)
    }

    /// Fails if a message is waiting or comes shortly.
    pub fn expect_silence(&self) -> Result<()> {
        Self::expect_silence_on(&[self])
    }

    /// As [`Self::expect_silence`], on several endpoints at once.
    pub fn expect_silence_on(endpoints: &[&Self]) -> Result<()> {
        readable(&endpoints.iter().map(|endpoint| endpoint.as_fd()).collect::<Vec<_>>(), SILENCE)?;
        for endpoint in endpoints {
            if let Some((_, message)) = endpoint.poll(Duration::ZERO)? {
                bail!("{:?} received an unexpected {message:?}", endpoint.network);
            }
        }
        Ok(())
    }
}

impl AsFd for Endpoint {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
