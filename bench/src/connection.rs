//! An HTTP connection to a controller that stays open, as that of a busy RAN stack does.

use anyhow::{Result, ensure};
use baton_lab::Node;

/// A connection to one node's API.
pub(crate) struct Connection(baton_client::Connection);

impl Connection {
    pub(crate) fn open(node: &Node) -> Result<Self> {
        node.connect().map(Self)
    }

    /// Makes a request that must succeed, and returns the body of the answer.
    pub(crate) fn call(&mut self, method: &str, path: &str, body: &str) -> Result<String> {
        let (status, answer) = self.0.request(method, path, body.as_bytes())?;
        let answer = String::from_utf8(answer)?;
        ensure!(status == 200, "{method} {path} was refused: {answer}");
        Ok(answer)
    }
}
