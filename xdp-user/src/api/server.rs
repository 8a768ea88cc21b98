//! Serving the API, and the metrics where they are asked for.

use std::convert::Infallible;
use std::future::pending;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use axum::Router;
use axum::routing::get;
use tokio::runtime::{Builder, Runtime};

use super::body::Budget;
use super::metrics::Metrics;
use super::table::Shared;
use super::workers::Workers;
use super::{connections, routes, socket};
use crate::model::{Config, Control, Limits};

/// How many calls from the control socket run at once.
const API_THREADS: usize = 32;
/// Anyone may ask for the metrics over TCP, so those calls have threads of their own.
const METRICS_THREADS: usize = 2;

/// The API, ready to serve.
pub struct Server {
    path: PathBuf,
    group: Option<u32>,
    metrics: Option<TcpListener>,
    limits: Limits,
}

impl Server {
    /// The runtime to serve in. It has one thread, whose work passes to another while a call is
    /// [`waiting`](crate::model::waiting).
    pub fn runtime() -> std::io::Result<Runtime> {
        Builder::new_multi_thread().worker_threads(1).thread_name("api").enable_all().build()
    }

    /// Does all that a wrong configuration can make fail, so that it fails before anything is
    /// attached. The state folder is not touched: it may still be another controller's.
    pub fn prepare(state_dir: &Path, config: &Config) -> Result<Self> {
        let metrics = config.metrics_address.map(|address| {
            socket::listen_tcp(address).with_context(|| {
                format!("metrics_address: cannot listen on {address} (is a controller running?)")
            })
        });
        Ok(Self {
            path: socket::socket_path(state_dir)?,
            group: config.socket_group.as_deref().map(socket::group_id).transpose()?,
            metrics: metrics.transpose()?,
            limits: config.limits,
        })
    }

    /// Serves until `stop` completes, and then removes the socket. `stop` is first polled when
    /// clients can connect.
    pub async fn serve(
        self,
        control: Arc<dyn Control>,
        stop: impl Future<Output = ()>,
    ) -> Result<()> {
        let metrics = self.metrics.map(tokio::net::TcpListener::from_std).transpose();
        let metrics = metrics.context("metrics_address failed")?;
        let listener = socket::listen(&self.path, self.group)
            .with_context(|| format!("cannot listen on {}", self.path.display()))?;
        let api = routes::all().into_parts().0.with_state(Shared {
            control: control.clone(),
            limits: self.limits,
            budget: Budget::new(self.limits.request_bytes),
            workers: Workers::new(API_THREADS),
        });
        tokio::select! {
            never = connections::serve(listener, api) => match never {},
            never = serve_metrics(metrics, control) => match never {},
            () = stop => {}
        }
        // A socket that stays behind does no harm: the next controller replaces it.
        let _ = std::fs::remove_file(&self.path);
        Ok(())
    }
}

/// The TCP listener has no access control, so it serves `/metrics` and nothing else.
async fn serve_metrics(
    listener: Option<tokio::net::TcpListener>,
    control: Arc<dyn Control>,
) -> Infallible {
    let Some(listener) = listener else { return pending().await };
    let workers = Workers::new(METRICS_THREADS);
    let scrape = move || async move { workers.answer_aside(move || Metrics::of(&*control)).await };
    connections::serve(listener, Router::new().route("/metrics", get(scrape))).await
}
