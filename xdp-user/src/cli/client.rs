//! Calling the API, with errors in the user's terms.

use std::io::{self, BufRead, BufReader, ErrorKind};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use axum::http::Method;
use baton_client::Connection;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::globals::Globals;
use crate::api::{Line, socket_path};
use crate::model::Error;

/// Percent-encodes a name for use as one segment of a path, or as the value of a query parameter.
pub(super) fn segment(name: &str) -> String {
    utf8_percent_encode(name, NON_ALPHANUMERIC).to_string()
}

pub(super) struct Client {
    socket: PathBuf,
    timeout: Duration,
}

impl Client {
    pub(super) fn new(globals: &Globals) -> Result<Self> {
        let timeout = Duration::from_millis(globals.timeout_ms.into());
        Ok(Self { socket: socket_path(&globals.state_dir)?, timeout })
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

    pub(super) fn bytes(&self, method: Method, path: &str, body: Vec<u8>) -> Result<Vec<u8>> {
        let answer = self.connect()?.request(method.as_str(), path, &body);
        match answer.map_err(|error| self.no_answer_error(&error))? {
            (200, answer) => Ok(answer),
            (_, refusal) => Err(parse::<Error>(&refusal)?.into()),
        }
    }

    /// Subscribes to a stream. Each later item is either delivered or counted in a `missed` line.
    pub(super) fn follow(&self, path: &str) -> Result<Stream> {
        let stream = self.connect()?.follow(path).map_err(|error| self.no_answer_error(&error))?;
        if stream.status() != 200 {
            let refusal = stream.into_bytes().map_err(|error| self.no_answer_error(&error))?;
            return Err(parse::<Error>(&refusal)?.into());
        }
        stream.wait_for_ever()?;
        Ok(Stream(BufReader::new(stream)))
    }

    fn connect(&self) -> Result<Connection> {
        Connection::open(&self.socket, self.timeout).map_err(|error| self.connect_error(&error))
    }

    /// Keeps only the text of the error. A `BrokenPipe` as its cause would be taken for a closed
    /// standard output, and the command would exit with 0.
    fn no_answer_error(&self, error: &io::Error) -> anyhow::Error {
        let what = match error.kind() {
            ErrorKind::WouldBlock => self.connect_error(error).to_string(),
            _ => format!("the controller stopped before it answered ({error})"),
        };
        anyhow!("{what}; the request may have taken effect")
    }

    fn connect_error(&self, error: &io::Error) -> anyhow::Error {
        let socket = self.socket.display();
        match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => anyhow!(
                "no controller is running at {socket}; start one with `baton run --iface IF`, \
                 or give the --state-dir of the one that you mean"
            ),
            ErrorKind::PermissionDenied => anyhow!(
                "permission denied on {socket}; use sudo, or join the group that socket_group names"
            ),
            ErrorKind::WouldBlock => {
                anyhow!(
                    "the controller at {socket} has not answered in {:?} (--timeout-ms)",
                    self.timeout
                )
            }
            _ => anyhow!("cannot connect to {socket}: {error}"),
        }
    }
}

/// An endless answer of one JSON object a line.
pub(super) struct Stream(BufReader<baton_client::Stream>);

impl Stream {
    /// Waits for the next line.
    pub(super) fn next<T: DeserializeOwned>(&mut self) -> Result<Line<T>> {
        let mut line = Vec::new();
        let is_whole = self.0.read_until(b'\n', &mut line).is_ok() && line.ends_with(b"\n");
        ensure!(is_whole, "the controller has stopped");
        parse(&line)
    }
}

fn parse<T: DeserializeOwned>(answer: &[u8]) -> Result<T> {
    serde_json::from_slice(answer)
        .context("cannot read the controller's answer (is it of another version of Baton?)")
}
