//! A blocking client of the API.

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::header::HOST;
use hyper::{Method, Request};
use hyper_util::rt::TokioIo;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::net::UnixStream;
use tokio::runtime::{Builder, Runtime};

use super::Globals;
use crate::api::{Line, socket_path};
use crate::model::Error;

/// Every request is quick, so this long a silence means a stopped controller.
const PATIENCE: Duration = Duration::from_secs(30);

/// A name as one segment of a path, or as the value of a query parameter.
pub(super) fn segment(name: &str) -> String {
    utf8_percent_encode(name, NON_ALPHANUMERIC).to_string()
}

pub(super) struct Client {
    socket: PathBuf,
    runtime: Runtime,
}

impl Client {
    pub(super) fn new(globals: &Globals) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        Ok(Self { socket: socket_path(&globals.state_dir)?, runtime })
    }

    pub(super) fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.call(Method::GET, path, Vec::new())
    }

    pub(super) fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T> {
        self.call(Method::POST, path, serde_json::to_vec(body)?)
    }

    pub(super) fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        body: Vec<u8>,
    ) -> Result<T> {
        parse(&self.bytes(method, path, body)?)
    }

    pub(super) fn bytes(&self, method: Method, path: &str, body: Vec<u8>) -> Result<Bytes> {
        self.wait(async { collect(self.send(method, path, body).await?).await })
    }

    /// Subscribes to a stream: nothing that happens after this returns is left out unannounced.
    pub(super) fn follow(&self, path: &str) -> Result<Stream<'_>> {
        let body = self.wait(self.send(Method::GET, path, Vec::new()))?;
        Ok(Stream { runtime: &self.runtime, body, buffer: Vec::new(), taken: 0 })
    }

    fn wait<T>(&self, answer: impl Future<Output = Result<T>>) -> Result<T> {
        self.runtime.block_on(async { tokio::time::timeout(PATIENCE, answer).await }).map_err(
            |_| {
                anyhow!(
                    "the controller at {} has not answered in {PATIENCE:?}",
                    self.socket.display()
                )
            },
        )?
    }

    async fn send(&self, method: Method, path: &str, body: Vec<u8>) -> Result<Incoming> {
        let stream = UnixStream::connect(&self.socket).await.map_err(|e| self.unreachable(&e))?;
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(TokioIo::new(stream)).await.map_err(lost)?;
        tokio::spawn(connection);
        let request = Request::builder().method(method).uri(path).header(HOST, "baton");
        let request = request.body(Full::new(Bytes::from(body)))?;
        let response = sender.send_request(request).await.map_err(lost)?;
        if response.status().is_success() {
            return Ok(response.into_body());
        }
        Err(parse::<Error>(&collect(response.into_body()).await?)?.into())
    }

    fn unreachable(&self, error: &io::Error) -> anyhow::Error {
        let socket = self.socket.display();
        match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => anyhow!(
                "no controller is running at {socket}; start one with `baton run --iface IF`, \
                 or give the --state-dir of the one that you mean"
            ),
            ErrorKind::PermissionDenied => anyhow!(
                "permission denied on {socket}; use sudo, or join the group that socket_group names"
            ),
            _ => anyhow!("cannot connect to {socket}: {error}"),
        }
    }
}

/// An endless answer of one JSON object a line.
pub(super) struct Stream<'a> {
    runtime: &'a Runtime,
    body: Incoming,
    buffer: Vec<u8>,
    /// How much of `buffer` has been handed out.
    taken: usize,
}

impl Stream<'_> {
    /// Waits for the next line.
    pub(super) fn next<T: DeserializeOwned>(&mut self) -> Result<Line<T>> {
        loop {
            let rest = &self.buffer[self.taken..];
            if let Some(end) = rest.iter().position(|&byte| byte == b'\n') {
                self.taken += end + 1;
                return parse(&rest[..end]);
            }
            self.buffer.drain(..std::mem::take(&mut self.taken));
            let Some(Ok(frame)) = self.runtime.block_on(self.body.frame()) else {
                bail!("the controller has stopped");
            };
            self.buffer.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
        }
    }
}

async fn collect(body: Incoming) -> Result<Bytes> {
    Ok(body.collect().await.map_err(lost)?.to_bytes())
}

fn parse<T: DeserializeOwned>(answer: &[u8]) -> Result<T> {
    serde_json::from_slice(answer)
        .context("cannot read the controller's answer (is it of another version of Baton?)")
}

/// Keeps only the text of the error: a broken socket must not pass for a closed standard output.
fn lost(error: hyper::Error) -> anyhow::Error {
    anyhow!(
        "the controller stopped before it answered ({error}); the request may have taken effect"
    )
}
