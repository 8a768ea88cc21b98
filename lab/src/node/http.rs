//! Just enough HTTP to call the API. Version 1.0 spares us chunks: a body ends with the connection.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use anyhow::{Context, Result};

use crate::PATIENCE;

/// Sends a request, and returns the status and a reader that stands at the start of the body.
pub(super) fn request(
    socket: &Path,
    method: &str,
    path: &str,
    body: &[u8],
) -> Result<(u16, BufReader<UnixStream>)> {
    let mut stream = UnixStream::connect(socket).context("the controller does not answer")?;
    stream.set_read_timeout(Some(PATIENCE))?;
    let head = format!(
        "{method} {path} HTTP/1.0\r\nContent-Type: application/json\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    stream.write_all(&[head.as_bytes(), body].concat())?;

    let mut reply = BufReader::new(stream);
    let mut lines = (&mut reply).lines();
    let first = lines.next().context("the controller hung up")??;
    let status = first.split(' ').nth(1).and_then(|status| status.parse().ok());
    let status = status.with_context(|| format!("not an HTTP reply: {first}"))?;
    for line in lines {
        if line?.is_empty() {
            break;
        }
    }
    Ok((status, reply))
}
