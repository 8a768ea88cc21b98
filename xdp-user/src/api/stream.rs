//! Endless answers of one JSON object a line.

use std::convert::Infallible;

use axum::Extension;
use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Serialize};
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;

use super::reply::{Reply, push_line};

/// Items that are already waiting go out together, up to about this many bytes.
const CHUNK_BYTES: usize = 64 * 1024;

/// A line of a stream.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
#[schemars(rename = "{T}Line")]
pub(crate) enum Line<T> {
    /// The reader was too slow, and items were left out here.
    Missed {
        /// How many.
        missed: u64,
    },
    /// The next item.
    Item(T),
}

/// Marks a response that is a stream.
#[derive(Clone)]
pub(super) struct Endless;

/// Follows a broadcast channel. The sender never waits: the channel overwrites what a slow reader
/// has not taken, and the reader is told how much that was.
pub(super) struct Lines<T> {
    receiver: Receiver<T>,
    wanted: Box<dyn Fn(&T) -> bool + Send>,
}

impl<T: Clone + Serialize> Lines<T> {
    pub(super) fn new(receiver: Receiver<T>, wanted: impl Fn(&T) -> bool + Send + 'static) -> Self {
        Self { receiver, wanted: Box::new(wanted) }
    }

    async fn next_chunk(&mut self) -> Option<Vec<u8>> {
        let mut chunk = Vec::new();
        while chunk.is_empty() || (chunk.len() < CHUNK_BYTES && !self.receiver.is_empty()) {
            match self.receiver.recv().await {
                Ok(item) if (self.wanted)(&item) => push_line(&mut chunk, &item),
                Ok(_) => {}
                Err(RecvError::Lagged(missed)) => {
                    push_line(&mut chunk, &Line::<T>::Missed { missed })
                }
                Err(RecvError::Closed) => return None,
            }
        }
        Some(chunk)
    }
}

impl<T: Clone + Serialize + JsonSchema + Send + 'static> Reply for Lines<T> {
    const MEDIA_TYPE: &'static str = "application/x-ndjson";

    fn schema(generator: &mut SchemaGenerator) -> Schema {
        generator.subschema_for::<Line<T>>()
    }
}

impl<T: Clone + Serialize + JsonSchema + Send + 'static> IntoResponse for Lines<T> {
    fn into_response(self) -> Response {
        let chunks = futures_util::stream::unfold(self, |mut lines| async {
            let chunk = lines.next_chunk().await?;
            Some((Ok::<_, Infallible>(chunk), lines))
        });
        ([(CONTENT_TYPE, Self::MEDIA_TYPE)], Extension(Endless), Body::from_stream(chunks))
            .into_response()
    }
}
