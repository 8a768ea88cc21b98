//! One direction of a link: TCP under the Noise protocol, with the shared key.
//!
//! The handshake proves that both have the key, and gives each connection keys of its own. Its first
//! message could be a replay, so the dialler is believed only once it has sent one more.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use snow::{Builder, HandshakeState, TransportState};
use strum::{EnumIter, IntoStaticStr};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::key::Key;

const NOISE: &str = "Noise_NNpsk0_25519_ChaChaPoly_BLAKE2s";
/// The length of each handshake message: an ephemeral key, and a tag.
const HANDSHAKE: usize = 32 + TAG;
const TAG: usize = 16;
/// A note goes in parts of this length, and a shorter one ends it.
const PART: usize = u16::MAX as usize - TAG;
/// The longest note. An SN status with 32 full bitmaps takes a quarter of this.
const LONGEST: usize = 4 << 20;
/// A sender with nothing to say sends an empty note this often.
pub(super) const HEARTBEAT: Duration = Duration::from_secs(1);
/// After this much silence a connection is dead.
pub(super) const SILENCE: Duration = Duration::from_secs(3);

/// Why a connection was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(super) enum Refusal {
    /// It is not from a listed address.
    Stranger,
    /// Its first message is not under the shared key.
    WrongKey,
    /// Its first message is, but what follows is not from this connection.
    Replay,
    /// It does not speak this protocol.
    Malformed,
}

/// Why a connection has ended.
#[derive(Debug, thiserror::Error)]
pub(super) enum Ended {
    #[error("its connection was refused here, as {}", <&str>::from(.0))]
    Refused(Refusal),
    #[error("{0}")]
    Broken(#[from] io::Error),
}

/// A connection whose handshake is done.
pub(super) struct Channel {
    stream: TcpStream,
    noise: TransportState,
}

/// The start of a handshake. It is bound to both addresses, so no other pair of hosts can use it.
fn begin(key: &Key, dialler: IpAddr, listener: IpAddr, dials: bool) -> io::Result<HandshakeState> {
    let prologue =
        format!("baton neighbours 1 {} {}", dialler.to_canonical(), listener.to_canonical());
    let build = || {
        let builder = Builder::new(NOISE.parse()?).prologue(prologue.as_bytes())?.psk(0, key)?;
        if dials { builder.build_initiator() } else { builder.build_responder() }
    };
    build().map_err(io::Error::other)
}

/// Writes the message that `make` puts in a buffer, with its length in front.
async fn write(
    stream: &mut TcpStream,
    length: usize,
    make: impl FnOnce(&mut [u8]) -> Result<usize, snow::Error>,
) -> io::Result<()> {
    let mut frame = vec![0; 2 + length];
    frame[..2].copy_from_slice(&(length as u16).to_be_bytes());
    make(&mut frame[2..]).map_err(io::Error::other)?;
    timeout(SILENCE, stream.write_all(&frame))
        .await
        .map_err(|_| io::Error::other("it reads nothing"))?
}

/// Reads a message, which is refused unless its length `fits`.
async fn read(stream: &mut TcpStream, fits: impl Fn(usize) -> bool) -> Result<Vec<u8>, Ended> {
    let whole = async {
        let mut message = vec![0; stream.read_u16().await?.into()];
        if !fits(message.len()) {
            return Err(Ended::Refused(Refusal::Malformed));
        }
        stream.read_exact(&mut message).await?;
        Ok(message)
    };
    let silent = |_| io::Error::new(io::ErrorKind::TimedOut, "it has fallen silent");
    timeout(SILENCE, whole).await.map_err(silent)?
}

impl Channel {
    /// The dialler's handshake. The listener takes the connection at its first note.
    pub(super) async fn dial(mut stream: TcpStream, key: &Key) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        let mut noise = begin(key, stream.local_addr()?.ip(), stream.peer_addr()?.ip(), true)?;
        write(&mut stream, HANDSHAKE, |out| noise.write_message(&[], out)).await?;
        let refused = || {
            io::Error::other(
                "it refuses this host; check that it lists this address, and has the same key",
            )
        };
        let answer =
            read(&mut stream, |length| length == HANDSHAKE).await.map_err(|ended| match ended {
                Ended::Broken(error) if error.kind() == io::ErrorKind::TimedOut => error,
                _ => refused(),
            })?;
        let noise = noise.read_message(&answer, &mut []).and_then(|_| noise.into_transport_mode());
        Ok(Self { stream, noise: noise.map_err(|_| refused())? })
    }

    /// The listener's handshake, up to the dialler's first note, which is empty.
    pub(super) async fn accept(mut stream: TcpStream, key: &Key) -> Result<Self, Ended> {
        stream.set_nodelay(true)?;
        let mut noise = begin(key, stream.peer_addr()?.ip(), stream.local_addr()?.ip(), false)?;
        let first = read(&mut stream, |length| length == HANDSHAKE).await?;
        noise.read_message(&first, &mut []).map_err(|_| Ended::Refused(Refusal::WrongKey))?;
        write(&mut stream, HANDSHAKE, |out| noise.write_message(&[], out)).await?;
        let mut channel =
            Self { stream, noise: noise.into_transport_mode().map_err(io::Error::other)? };
        match channel.receive().await {
            Err(Ended::Broken(error)) if error.kind() == io::ErrorKind::TimedOut => {
                Err(Ended::Refused(Refusal::Replay))
            }
            confirmed => confirmed.map(|_| channel),
        }
    }

    pub(super) async fn send(&mut self, note: &[u8]) -> io::Result<()> {
        for part in note.chunks(PART).chain(note.len().is_multiple_of(PART).then_some(&[][..])) {
            write(&mut self.stream, part.len() + TAG, |out| self.noise.write_message(part, out))
                .await?;
        }
        Ok(())
    }

    pub(super) async fn receive(&mut self) -> Result<Vec<u8>, Ended> {
        let mut note = Vec::new();
        loop {
            let start = note.len();
            let part = read(&mut self.stream, |length| length >= TAG && start < LONGEST).await?;
            note.resize(start + part.len() - TAG, 0);
            let opened = self.noise.read_message(&part, &mut note[start..]);
            if opened.map_err(|_| Ended::Refused(Refusal::Replay))? < PART {
                return Ok(note);
            }
        }
    }

    /// Waits until the listener, which has nothing to say, closes the connection.
    pub(super) async fn closed(&mut self) -> io::Error {
        self.stream.read_u8().await.map_or_else(
            |_| io::Error::other("it has closed the connection"),
            |_| io::ErrorKind::InvalidData.into(),
        )
    }
}
