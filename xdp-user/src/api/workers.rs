//! Calling the controller off the server's thread, since a call such as the freeze may have to
//! wait until packets have left the interface.

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use tokio::sync::Semaphore;

use super::reply::Refusal;
use crate::model::{Error, Result};

/// A bounded number of threads. Further calls wait for one, in order of arrival.
#[derive(Clone)]
pub(super) struct Workers(Arc<Semaphore>);

impl Workers {
    pub(super) fn new(threads: usize) -> Self {
        Self(Arc::new(Semaphore::new(threads)))
    }

    /// Runs a call that may block, and encodes its answer there too.
    pub(super) async fn answer<R: IntoResponse>(
        &self,
        call: impl FnOnce() -> Result<R> + Send + 'static,
    ) -> Response {
        let permit = self.0.clone().acquire_owned().await;
        let worker = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            call().map_err(Refusal::from).into_response()
        });
        worker.await.unwrap_or_else(|error| {
            Refusal::from(Error::Failed(format!("the call did not end: {error}"))).into_response()
        })
    }
}
