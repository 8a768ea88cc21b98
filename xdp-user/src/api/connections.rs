//! Serving a listener's connections, so that those which do nothing cannot lock others out.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::Request;
use axum::response::IntoResponse;
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use nix::sys::resource::{Resource, getrlimit};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

use super::activity::{Activity, Observed, Phase};
use super::reply::Refusal;
use super::stream::Endless;
use crate::model::Error;

/// The most connections of one listener.
const CONNECTIONS: u64 = 256;
/// A connection must have waited this long for its client before it is closed to make room.
const GRACE: Duration = Duration::from_millis(250);
/// How often a full listener looks for room.
const RECHECK: Duration = Duration::from_millis(5);
/// The size of a connection's read buffer, and so of a request's head.
const BUFFER_BYTES: usize = 64 << 10;

/// Serves for ever. Each request carries its connection's [`Activity`] as an extension.
pub(super) async fn serve(mut listener: impl Listener, router: Router) -> Infallible {
    // Two full listeners leave half of the descriptors to the controller.
    let descriptors = getrlimit(Resource::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft);
    let capacity = (descriptors / 4).clamp(4, CONNECTIONS) as usize;
    let streams = Arc::new(Semaphore::new(capacity / 4));
    let mut open = Vec::new();
    loop {
        let (socket, _) = listener.accept().await;
        make_room(&mut open, capacity).await;
        let activity = Activity::new();
        let socket = Observed { socket, activity: activity.clone() };
        open.push((
            activity,
            tokio::spawn(serve_connection(socket, router.clone(), streams.clone())),
        ));
    }
}

/// Waits until there is room for one more connection, and closes another if that makes it.
async fn make_room(open: &mut Vec<(Activity, JoinHandle<()>)>, capacity: usize) {
    loop {
        open.retain(|(_, task)| !task.is_finished());
        if open.len() < capacity {
            return;
        }
        match connection_to_close(&Vec::from_iter(open.iter().map(|(activity, _)| activity.get())))
        {
            Some(index) => {
                let (_, task) = open.swap_remove(index);
                task.abort();
                let _ = task.await;
            }
            None => sleep(RECHECK).await,
        }
    }
}

/// Picks the connection that has waited longest for its client. A RAN stack keeps its connection
/// open between requests, so idle ones are picked only while they are the majority.
fn connection_to_close(open: &[(Phase, Instant)]) -> Option<usize> {
    let idle = open.iter().filter(|(phase, _)| *phase == Phase::Idle).count();
    let may_go = |phase| match phase {
        Phase::Head | Phase::Body | Phase::Answer => true,
        Phase::Idle => idle > open.len() / 2,
        Phase::Call | Phase::Stream => false,
    };
    let candidates = (0..open.len()).filter(|&index| may_go(open[index].0));
    candidates.min_by_key(|&index| open[index].1).filter(|&index| open[index].1.elapsed() >= GRACE)
}

/// Answers one client until it leaves or stalls.
async fn serve_connection<S: AsyncRead + AsyncWrite + Unpin>(
    socket: Observed<S>,
    router: Router,
    streams: Arc<Semaphore>,
) {
    let (activity, router) = (socket.activity.clone(), TowerToHyperService::new(router));
    // A stream is its connection's last answer, so its permit lasts as long as the connection.
    let stream_permit = std::sync::OnceLock::new();
    let answer = service_fn(|mut request: Request<_>| {
        activity.enter(Phase::Call);
        request.extensions_mut().insert(activity.clone());
        let response = router.call(request);
        async {
            let mut response = response.await?;
            if response.extensions().get::<Endless>().is_some() {
                if let Ok(permit) = streams.try_acquire() {
                    stream_permit.get_or_init(|| permit);
                    activity.enter(Phase::Stream);
                    return Ok(response);
                }
                let message = "too many streams are open; end a `baton events` or `baton trace`";
                response = Refusal::from(Error::Limit(message.into())).into_response();
            }
            activity.enter(Phase::Answer);
            Ok::<_, Infallible>(response)
        }
    });
    let mut http = http1::Builder::new();
    // A client that shuts its sending side after the request still gets the answer.
    http.half_close(true).max_buf_size(BUFFER_BYTES);
    tokio::select! {
        // A failed connection concerns only its client.
        _ = http.serve_connection(TokioIo::new(socket), answer) => {}
        () = activity.stalled() => {}
    }
}
