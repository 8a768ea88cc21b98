//! The route table. A handler's types give both its parsing and its entry in the OpenAPI
//! document, so the two cannot disagree.

use std::sync::Arc;

use axum::extract::{FromRequestParts, Path, Query, Request, State};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, Uri};
use axum::routing::{MethodFilter, on};
use axum::{Extension, Router};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;

use super::activity::{Activity, Phase};
use super::body::{Body, Budget};
use super::openapi::Description;
use super::reply::{Refusal, Reply};
use super::workers::Workers;
use crate::model::{Control, Error, Limits, Result};

/// What every request has access to.
#[derive(Clone)]
pub(super) struct Shared {
    pub(super) control: Arc<dyn Control>,
    pub(super) limits: Limits,
    pub(super) budget: Budget,
    pub(super) workers: Workers,
}

/// A request, parsed and validated.
pub(super) struct Call<P, Q, B> {
    pub(super) control: Arc<dyn Control>,
    pub(super) limits: Limits,
    pub(super) path: P,
    pub(super) query: Q,
    pub(super) body: B,
}

/// A struct of path or query parameters.
pub(super) trait Parameters: DeserializeOwned + JsonSchema + Send + 'static {}
impl<T: DeserializeOwned + JsonSchema + Send + 'static> Parameters for T {}

impl<P: Parameters, Q: Parameters, B: Body> Call<P, Q, B> {
    /// Parsing takes many times a body's size in memory. It runs on the server's one thread, so
    /// that only one body is being parsed at a time.
    async fn parse(shared: &Shared, mut head: Parts, bytes: Vec<u8>) -> Result<Self> {
        let path = Path::from_request_parts(&mut head, &()).await;
        let Path(path) = path.map_err(|error| Error::Invalid(error.body_text()))?;
        let Query(query) =
            Query::try_from_uri(&head.uri).map_err(|error| Error::Invalid(error.body_text()))?;
        let (control, limits) = (shared.control.clone(), shared.limits);
        Ok(Self { control, limits, path, query, body: B::from_bytes(&bytes)? })
    }
}

/// The routes, and their description.
pub(super) struct Table {
    router: Router<Shared>,
    description: Description,
}

impl Table {
    pub(super) fn new() -> Self {
        Self { router: Router::new(), description: Description::new() }
    }

    pub(super) fn route<P: Parameters, Q: Parameters, B: Body, R: Reply>(
        &mut self,
        method: Method,
        path: &str,
        id: &str,
        summary: &str,
        handler: fn(Call<P, Q, B>) -> Result<R>,
    ) {
        self.description.operation::<P, Q, B, R>(&method, path, id, summary);
        // A change concerns one UE or relay, whereas a reading may cover them all.
        let is_reading = method == Method::GET;
        let serve = move |State(shared): State<Shared>,
                          Extension(activity): Extension<Activity>,
                          request: Request| async move {
            let (head, body) = request.into_parts();
            activity.enter(Phase::Body);
            let (bytes, _share) = shared.budget.read(body).await?;
            activity.enter(Phase::Call);
            let call = Call::parse(&shared, head, bytes).await?;
            Ok::<_, Refusal>(match is_reading {
                true => shared.workers.answer_aside(move || handler(call)).await,
                false => shared.workers.answer(move || handler(call)).await,
            })
        };
        let method = MethodFilter::try_from(method).expect("routes use the standard methods");
        self.router = std::mem::take(&mut self.router).route(path, on(method, serve));
    }

    /// The router and the OpenAPI document.
    pub(super) fn into_parts(self) -> (Router<Shared>, serde_json::Value) {
        let router = self
            .router
            .fallback(async |method, uri| no_route(StatusCode::NOT_FOUND, &method, &uri))
            .method_not_allowed_fallback(async |method, uri| {
                no_route(StatusCode::METHOD_NOT_ALLOWED, &method, &uri)
            });
        (router, self.description.finish())
    }
}

fn no_route(status: StatusCode, method: &Method, uri: &Uri) -> Refusal {
    let message = format!("there is no {method} {uri}; GET /v1/openapi.json lists the routes");
    Refusal { status, error: Error::NotFound(message) }
}
