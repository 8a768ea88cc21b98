//! Request bodies.

use std::sync::Arc;
use std::time::Duration;

use axum::body::HttpBody;
use axum::http::StatusCode;
use http_body_util::BodyExt;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::activity::CLIENT_TIMEOUT;
use super::reply::Refusal;
use crate::model::{Document, Error, Result};

/// How long the rest of a refused body is read and thrown away. A client that is cut off
/// while it writes sees a broken pipe and not the refusal.
const DISCARD_TIME: Duration = Duration::from_secs(1);
/// A body up to this size needs no share of the budget, so large ones cannot lock it out.
const SMALL_BYTES: usize = 64 << 10;
/// How many bodies of the largest size the budget has room for.
const LARGEST_BODIES: usize = 8;

/// What a route takes as its body: a document, or `()` for none.
pub(super) trait Body: Sized + Send + 'static {
    fn from_bytes(bytes: &[u8]) -> Result<Self>;
    fn schema(generator: &mut SchemaGenerator) -> Option<Schema>;
}

impl Body for () {
    fn from_bytes(_: &[u8]) -> Result<Self> {
        Ok(())
    }

    fn schema(_: &mut SchemaGenerator) -> Option<Schema> {
        None
    }
}

impl<T: Document + JsonSchema + Send + 'static> Body for T {
    fn from_bytes(bytes: &[u8]) -> Result<Self> {
        T::parse(bytes)
    }

    fn schema(generator: &mut SchemaGenerator) -> Option<Schema> {
        Some(generator.subschema_for::<T>())
    }
}

/// The memory for the bodies of all requests together.
#[derive(Clone)]
pub(super) struct Budget {
    /// Holds one permit for each byte of the budget that is not in use.
    free: Arc<Semaphore>,
    /// The most bytes that one body may have: `limits.request_bytes`.
    limit: usize,
}

/// A body's share of the budget, which goes back when this is dropped.
type Share = OwnedSemaphorePermit;

impl Budget {
    pub(super) fn new(limit: u32) -> Self {
        let limit = limit as usize;
        Self { free: Arc::new(Semaphore::new(limit * LARGEST_BODIES)), limit }
    }

    /// Reads a body that is within the limit and the budget, and that comes in time.
    pub(super) async fn read(
        &self,
        mut body: axum::body::Body,
    ) -> Result<(Vec<u8>, Share), Refusal> {
        let Ok(collected) = timeout(CLIENT_TIMEOUT, self.collect(&mut body)).await else {
            let message = format!("the request's body did not arrive within {CLIENT_TIMEOUT:?}");
            return Err(Refusal {
                status: StatusCode::REQUEST_TIMEOUT,
                error: Error::Limit(message),
            });
        };
        if collected.is_err() {
            let discard = async { while let Some(Ok(_)) = body.frame().await {} };
            let _ = timeout(DISCARD_TIME, discard).await;
        }
        collected
    }

    async fn collect(&self, body: &mut axum::body::Body) -> Result<(Vec<u8>, Share), Refusal> {
        let (mut bytes, mut share) = (Vec::new(), self.take(0)?);
        self.check_size(body.size_hint().lower() as usize)?;
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|error| Error::field("cannot read the request", error))?;
            let Some(data) = frame.data_ref() else { continue };
            let size = bytes.len() + data.len();
            self.check_size(size)?;
            if size > SMALL_BYTES {
                share.merge(self.take(size - share.num_permits())?);
            }
            bytes.extend_from_slice(data);
        }
        Ok((bytes, share))
    }

    fn check_size(&self, size: usize) -> Result<(), Refusal> {
        let limit = self.limit;
        if size <= limit {
            return Ok(());
        }
        let message =
            format!("the request is over the limit of {limit} bytes; raise limits.request_bytes");
        Err(Refusal { status: StatusCode::PAYLOAD_TOO_LARGE, error: Error::Limit(message) })
    }

    fn take(&self, bytes: usize) -> Result<Share> {
        self.free.clone().try_acquire_many_owned(bytes as u32).map_err(|_| {
            Error::Limit(format!(
                "the large requests in progress would take more than {LARGEST_BODIES} times \
                 limits.request_bytes; send this one again when they are done"
            ))
        })
    }
}
