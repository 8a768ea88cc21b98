//! What a connection is doing, which decides whether it may be closed.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, sleep_until};

/// How long a client may take over a request's head or its body, or leave an answer unread.
pub(super) const CLIENT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// The connection is new, or the head of a request has begun to arrive.
    Head,
    /// The body is arriving. Its time-out is in `Budget::read`, which can answer with status 408.
    Body,
    /// The controller is at work on the request.
    Call,
    /// The answer is being sent.
    Answer,
    /// The client has had its answer, and keeps the connection for its next request.
    Idle,
    /// The answer is a stream of events or trace records, which has no end.
    Stream,
}

/// The phase of one connection, and the time since which it is in that phase.
#[derive(Clone)]
pub(super) struct Activity(Arc<Mutex<(Phase, Instant)>>);

impl Activity {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new((Phase::Head, Instant::now()))))
    }

    pub(super) fn get(&self) -> (Phase, Instant) {
        *self.0.lock()
    }

    pub(super) fn enter(&self, phase: Phase) {
        *self.0.lock() = (phase, Instant::now());
    }

    /// Completes once the client has stalled for [`CLIENT_TIMEOUT`].
    pub(super) async fn stalled(&self) {
        loop {
            let now = Instant::now();
            let deadline = match self.get() {
                (Phase::Head | Phase::Answer, since) => since + CLIENT_TIMEOUT,
                // No phase that begins later can time out before this.
                _ => now + CLIENT_TIMEOUT,
            };
            if deadline <= now {
                return;
            }
            sleep_until(deadline).await;
        }
    }

    fn advance(&self, from: Phase, to: Phase) {
        if self.get().0 == from {
            self.enter(to);
        }
    }
}

/// A socket that infers changes of phase from reads and writes, since hyper does not report them.
pub(super) struct Observed<S> {
    pub(super) socket: S,
    pub(super) activity: Activity,
}

impl<S: AsyncRead + Unpin> AsyncRead for Observed<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let result = ready!(Pin::new(&mut self.socket).poll_read(context, buffer));
        self.activity.advance(Phase::Idle, Phase::Head);
        Poll::Ready(result)
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for Observed<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let result = ready!(Pin::new(&mut self.socket).poll_write_vectored(context, parts));
        // The client has read some of the answer, so its time-out starts again.
        self.activity.advance(Phase::Answer, Phase::Answer);
        Poll::Ready(result)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    /// The server flushes whenever it has written all that it has. It does not read while it
    /// answers, so this is also where the reader of a silent stream is seen to leave.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.activity.advance(Phase::Answer, Phase::Idle);
        while self.activity.get().0 == Phase::Stream {
            let mut ignored = [0; 256];
            let mut ignored = ReadBuf::new(&mut ignored);
            if Pin::new(&mut self.socket).poll_read(context, &mut ignored)?.is_pending() {
                break;
            }
            if ignored.filled().is_empty() {
                return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
            }
        }
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
