//! A blocking HTTP/1.1 client for the control socket, which the command line, the lab and the
//! benchmark share.
//!
//! `httparse` reads the protocol. There is no runtime round it, so a request costs one write and
//! one read, and the benchmark measures the controller and not its client.

mod response;

use std::io::{self, BufReader, ErrorKind, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use nix::sys::socket::{AddressFamily, SockFlag, SockType, UnixAddr, connect, socket};

pub use self::response::Response;

/// A connection that stays open from one request to the next.
#[derive(Debug)]
pub struct Connection(BufReader<UnixStream>);

impl Connection {
    /// Connects to a Unix socket. This and every later step fails with [`ErrorKind::WouldBlock`]
    /// once the controller has made no progress for `timeout`.
    pub fn open(path: &Path, timeout: Duration) -> io::Result<Self> {
        let socket = socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?;
        let stream = UnixStream::from(socket);
        stream.set_read_timeout(Some(timeout))?;
        // This one also bounds the wait for a place in the listener's queue.
        stream.set_write_timeout(Some(timeout))?;
        connect(stream.as_raw_fd(), &UnixAddr::new(path)?)?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Makes a request, and returns the status and the whole body of the answer.
    pub fn request(&mut self, method: &str, path: &str, body: &[u8]) -> io::Result<(u16, Vec<u8>)> {
        self.send(method, path, body)?;
        let response = Response::begin(&mut self.0)?;
        Ok((response.status(), response.into_bytes()?))
    }

    /// Asks for an answer that is read as it comes, such as a stream of events.
    pub fn follow(mut self, path: &str) -> io::Result<Stream> {
        self.send("GET", path, &[])?;
        Response::begin(self.0)
    }

    fn send(&mut self, method: &str, path: &str, body: &[u8]) -> io::Result<()> {
        let length = body.len();
        let head =
            format!("{method} {path} HTTP/1.1\r\nHost: baton\r\nContent-Length: {length}\r\n\r\n");
        match self.0.get_mut().write_all(&[head.as_bytes(), body].concat()) {
            // A controller that hangs up on a request may have said why.
            Err(error)
                if matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset) =>
            {
                Ok(())
            }
            sent => sent,
        }
    }
}

/// An answer that has its connection to itself.
pub type Stream = Response<BufReader<UnixStream>>;

impl Stream {
    /// Lets reads wait without a time-out, since a stream is silent while nothing happens.
    pub fn wait_for_ever(&self) -> io::Result<()> {
        self.source().get_ref().set_read_timeout(None)
    }
}
