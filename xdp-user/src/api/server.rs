//! Serving the API, and the metrics where they are asked for.

use std::future::pending;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use axum::Router;
use axum::routing::get;

use super::metrics::Metrics;
use super::reply::Refusal;
use super::table::Shared;
use super::{routes, socket};
use crate::model::{Config, Control, Limits};

/// The API, ready to serve.
pub struct Server {
    path: PathBuf,
    group: Option<u32>,
    metrics: Option<TcpListener>,
    limits: Limits,
}

impl Server {
    /// Does all that a wrong configuration can make fail, so that it fails before anything is
    /// attached. The state folder is not touched: it may still be another controller's.
    pub fn prepare(state_dir: &Path, config: &Config) -> Result<Self> {
        let metrics = config.metrics_address.map(|address| {
            TcpListener::bind(address).with_context(|| {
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
        let listener = socket::listen(&self.path, self.group)
            .with_context(|| format!("cannot listen on {}", self.path.display()))?;
        let shared = Shared { control: control.clone(), limits: self.limits };
        let api = routes::all().into_parts().0.with_state(shared);
        let result = tokio::select! {
            result = axum::serve(listener, api) => result.context("the control socket failed"),
            result = serve_metrics(self.metrics, control) => result.context("metrics_address failed"),
            () = stop => Ok(()),
        };
        // A socket that stays behind does no harm: the next controller replaces it.
        let _ = std::fs::remove_file(&self.path);
        result
    }
}

/// TCP has no access control, so it gets `/metrics` and nothing else.
async fn serve_metrics(
    listener: Option<TcpListener>,
    control: Arc<dyn Control>,
) -> std::io::Result<()> {
    let Some(listener) = listener else { return pending().await };
    listener.set_nonblocking(true)?;
    let scrape = move || async move { Metrics::of(&*control).map_err(Refusal::from) };
    let router = Router::new().route("/metrics", get(scrape));
    axum::serve(tokio::net::TcpListener::from_std(listener)?, router).await
}
