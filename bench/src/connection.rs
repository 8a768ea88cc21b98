//! An HTTP connection to a controller that stays open, as that of a busy RAN stack does.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;

use anyhow::{Context, Result, ensure};
use baton_lab::{Node, PATIENCE};

/// A connection to one node's API.
pub(crate) struct Connection(BufReader<UnixStream>);

impl Connection {
    pub(crate) fn open(node: &Node) -> Result<Self> {
        let stream = UnixStream::connect(node.host.namespace.path("/run/baton/baton.sock"))?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Makes a request that must succeed, and returns the body of the answer.
    pub(crate) fn call(&mut self, method: &str, path: &str, body: &str) -> Result<String> {
        let length = body.len();
        let request = format!(
            "{method} {path} HTTP/1.1\r\nHost: baton\r\nContent-Length: {length}\r\n\r\n{body}"
        );
        self.0.get_mut().write_all(request.as_bytes())?;

        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            ensure!(self.0.read_line(&mut head)? > 0, "the controller hung up");
        }
        head.make_ascii_lowercase();
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        let mut answer = vec![0; length.context("an answer has no length")?.parse()?];
        self.0.read_exact(&mut answer)?;
        let answer = String::from_utf8(answer)?;
        ensure!(head.starts_with("http/1.1 2"), "{method} {path} was refused: {answer}");
        Ok(answer)
    }
}
