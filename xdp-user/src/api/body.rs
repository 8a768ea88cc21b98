//! Request bodies.

use std::time::Duration;

use axum::http::StatusCode;
use http_body_util::BodyExt;
use schemars::{JsonSchema, Schema, SchemaGenerator};

use super::reply::Refusal;
use crate::model::{Document, Error, Result};

/// How long the rest of an oversized body is read and thrown away. A client that is cut off
/// while it writes sees a broken pipe and not the refusal.
const DISCARD_TIME: Duration = Duration::from_secs(1);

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

/// Reads a body of at most `limit` bytes.
pub(super) async fn read(mut body: axum::body::Body, limit: u32) -> Result<Vec<u8>, Refusal> {
    let mut bytes = Vec::new();
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|error| Error::field("cannot read the request", error))?;
        let Some(data) = frame.data_ref() else { continue };
        if bytes.len() + data.len() > limit as usize {
            let discard = async { while let Some(Ok(_)) = body.frame().await {} };
            let _ = tokio::time::timeout(DISCARD_TIME, discard).await;
            let message = format!(
                "the request is over the limit of {limit} bytes; raise limits.request_bytes"
            );
            return Err(Refusal {
                status: StatusCode::PAYLOAD_TOO_LARGE,
                error: Error::Limit(message),
            });
        }
        bytes.extend_from_slice(data);
    }
    Ok(bytes)
}
