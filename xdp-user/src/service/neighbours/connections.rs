//! Dialling the neighbours, and taking their connections.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{sleep, timeout};

use super::channel::{Channel, Ended, HEARTBEAT, Refusal};
use super::key::{self, Key};
use crate::frontend::neighbours::Note;
use crate::host::addresses;
use crate::model::Neighbours;

/// The pause before the next try at dialling, and how long a try waits for an answer.
const PAUSE: Duration = Duration::from_millis(250);
const CONNECT_TIMEOUT: Duration = Duration::from_millis(750);
/// How many connections of listed addresses are open at once, for each neighbour.
const CONNECTIONS: usize = 16;
/// How many notes can wait for a neighbour, or for this host.
pub(super) const BACKLOG: usize = 4096;

/// What has happened on the connections of one neighbour. Those that it dials have a number.
pub(super) enum Happening {
    Dialled(mpsc::Sender<Note>),
    DialEnded(String),
    Accepted(u64),
    Received(u64, Note),
    AcceptEnded(u64, String),
    Refused(Refusal),
}

type Happenings = mpsc::Sender<(IpAddr, Happening)>;

/// All that the connections need.
pub(in crate::service) struct Network {
    /// The neighbours.
    pub(super) peers: BTreeSet<IpAddr>,
    key: Key,
    port: u16,
    local: Option<IpAddr>,
    listener: std::net::TcpListener,
}

impl Network {
    /// Does all that a wrong configuration can make fail.
    pub(in crate::service) fn open(config: &Neighbours) -> Result<Self> {
        let (key, own) = (key::read(&config.key_file)?, addresses::all()?);
        let peers =
            config.peers.iter().copied().filter(|peer| own.iter().all(|(_, own)| own != peer));
        let any = match config.peers.iter().any(IpAddr::is_ipv6) {
            true => Ipv6Addr::UNSPECIFIED.into(),
            false => Ipv4Addr::UNSPECIFIED.into(),
        };
        let address = SocketAddr::new(config.local.unwrap_or(any), config.port);
        let listener = std::net::TcpListener::bind(address)
            .with_context(|| format!("neighbours: cannot listen on {address}"))?;
        listener.set_nonblocking(true)?;
        Ok(Self { peers: peers.collect(), key, port: config.port, local: config.local, listener })
    }

    /// Starts the tasks that keep all connections.
    pub(super) fn start(self, happenings: &Happenings) -> io::Result<()> {
        let (listener, network) =
            (TcpListener::from_std(self.listener.try_clone()?)?, Arc::new(self));
        for &peer in &network.peers {
            tokio::spawn(network.clone().keep_dialling(peer, happenings.clone()));
        }
        tokio::spawn(network.listen(listener, happenings.clone()));
        Ok(())
    }

    async fn keep_dialling(self: Arc<Self>, peer: IpAddr, happenings: Happenings) {
        loop {
            let Err(error) = self.dial(peer, &happenings).await;
            let _ = happenings.send((peer, Happening::DialEnded(error.to_string()))).await;
            sleep(PAUSE).await;
        }
    }

    async fn dial(&self, peer: IpAddr, happenings: &Happenings) -> io::Result<Infallible> {
        let socket = if peer.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        self.local.map_or(Ok(()), |local| socket.bind(SocketAddr::new(local, 0)))?;
        let stream =
            timeout(CONNECT_TIMEOUT, socket.connect(SocketAddr::new(peer, self.port))).await;
        let stream = stream.map_err(|_| io::Error::other("it does not answer"))??;
        let (mut channel, (sender, mut notes)) =
            (Channel::dial(stream, &self.key).await?, mpsc::channel(BACKLOG));
        // This is known here before the neighbour can send anything that needs an answer.
        let _ = happenings.send((peer, Happening::Dialled(sender))).await;
        let mut note = Vec::new();
        loop {
            channel.send(&note).await?;
            note = tokio::select! {
                note = notes.recv() => serde_json::to_vec(&note.ok_or_else(|| io::Error::other("it is dialled anew"))?)?,
                () = sleep(HEARTBEAT) => Vec::new(),
                error = channel.closed() => return Err(error),
            };
        }
    }

    async fn listen(self: Arc<Self>, listener: TcpListener, happenings: Happenings) {
        let room = Vec::from_iter(
            self.peers.iter().map(|peer| (*peer, Arc::new(Semaphore::new(CONNECTIONS)))),
        );
        for number in 0.. {
            let Ok((stream, from)) = listener.accept().await else {
                sleep(PAUSE).await;
                continue;
            };
            let peer = from.ip().to_canonical();
            let Some((_, room)) = room.iter().find(|(own, _)| *own == peer) else {
                let _ = happenings.send((peer, Happening::Refused(Refusal::Stranger))).await;
                continue;
            };
            let Ok(place) = room.clone().try_acquire_owned() else { continue };
            let (network, happenings) = (self.clone(), happenings.clone());
            tokio::spawn(async move {
                let tell = async |happening| _ = happenings.send((peer, happening)).await;
                let Err(ended) = network.receive(stream, number, peer, &happenings).await;
                if let Ended::Refused(refusal) = ended {
                    tell(Happening::Refused(refusal)).await;
                }
                let reason = match ended {
                    Ended::Broken(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                        "it has closed the connection".into()
                    }
                    ended => ended.to_string(),
                };
                tell(Happening::AcceptEnded(number, reason)).await;
                drop(place);
            });
        }
    }

    async fn receive(
        &self,
        stream: TcpStream,
        number: u64,
        peer: IpAddr,
        happenings: &Happenings,
    ) -> Result<Infallible, Ended> {
        let mut channel = Channel::accept(stream, &self.key).await?;
        let _ = happenings.send((peer, Happening::Accepted(number))).await;
        loop {
            let note = channel.receive().await?;
            if !note.is_empty() {
                let note = serde_json::from_slice(&note)
                    .map_err(|_| Ended::Refused(Refusal::Malformed))?;
                let _ = happenings.send((peer, Happening::Received(number, note))).await;
            }
        }
    }
}
