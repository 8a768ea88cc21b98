//! Answers and refusals.

use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::Serialize;

use crate::model::Error;

/// What a route answers with.
pub(super) trait Reply: IntoResponse + 'static {
    const MEDIA_TYPE: &'static str;
    fn schema(generator: &mut SchemaGenerator) -> Schema;
}

/// One JSON value, on one line.
pub(super) struct Json<T>(pub(super) T);

impl<T: Serialize + JsonSchema + 'static> Reply for Json<T> {
    const MEDIA_TYPE: &'static str = "application/json";

    fn schema(generator: &mut SchemaGenerator) -> Schema {
        generator.subschema_for::<T>()
    }
}

impl<T: Serialize + JsonSchema + 'static> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        let mut body = Vec::with_capacity(1024);
        push_line(&mut body, &self.0);
        ([(CONTENT_TYPE, Self::MEDIA_TYPE)], body).into_response()
    }
}

/// Appends a value as a line of JSON.
pub(super) fn push_line(buffer: &mut Vec<u8>, value: &impl Serialize) {
    serde_json::to_writer(&mut *buffer, value).expect("the model's maps have text keys");
    buffer.push(b'\n');
}

/// An error and its HTTP status.
pub(super) struct Refusal {
    pub(super) status: StatusCode,
    pub(super) error: Error,
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::Invalid(_) => StatusCode::BAD_REQUEST,
            Error::NotFound(_) => StatusCode::NOT_FOUND,
            Error::Conflict(_) => StatusCode::CONFLICT,
            Error::Limit(_) => StatusCode::INSUFFICIENT_STORAGE,
            Error::Failed(_) => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self { status, error }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.status, Json(self.error)).into_response()
    }
}
