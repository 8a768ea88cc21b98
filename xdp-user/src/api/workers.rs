//! Where calls to the controller run, and how many at once.

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use tokio::sync::Semaphore;

use super::reply::Refusal;
use crate::model::{Error, Result};

/// Bounds the calls under way, each of which may come to need a thread. Further calls wait, in
/// order of arrival.
#[derive(Clone)]
pub(super) struct Workers(Arc<Semaphore>);

impl Workers {
    pub(super) fn new(threads: usize) -> Self {
        Self(Arc::new(Semaphore::new(threads)))
    }

    /// Runs a call that may take long on another thread, and encodes its answer there too.
    pub(super) async fn answer_aside<R: IntoResponse>(
        &self,
        call: impl FnOnce() -> Result<R> + Send + 'static,
    ) -> Response {
        let permit = self.0.clone().acquire_owned().await;
        let worker = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            respond(call)
        });
        worker.await.unwrap_or_else(|error| {
            Refusal::from(Error::Failed(format!("the call did not end: {error}"))).into_response()
        })
    }

    /// Runs a short call on the server's thread. Waking another would cost more than the call.
    pub(super) async fn answer<R: IntoResponse>(
        &self,
        call: impl FnOnce() -> Result<R>,
    ) -> Response {
        let _permit = self.0.acquire().await;
        respond(call)
    }
}

fn respond<R: IntoResponse>(call: impl FnOnce() -> Result<R>) -> Response {
    call().map_err(Refusal::from).into_response()
}
