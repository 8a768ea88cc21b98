//! Reading an answer, whose body has a length or comes in chunks (RFC 9112 6.3).

use std::io::{self, BufRead, ErrorKind, Read};

use httparse::Status::Complete;

/// Far more than the head of any answer of the controller.
const HEAD_BYTES: u64 = 16 << 10;

/// An answer. Reading from it gives its body.
#[derive(Debug)]
pub struct Response<R> {
    source: R,
    status: u16,
    /// What is unread of the body, or of its current chunk.
    left: u64,
    /// Whether another chunk follows that.
    chunked: bool,
}

impl<R: BufRead> Response<R> {
    /// Reads the status line and the headers.
    pub(crate) fn begin(mut source: R) -> io::Result<Self> {
        let head = read_through(&mut source, b"\r\n\r\n")?;
        let mut headers = [httparse::EMPTY_HEADER; 16];
        let mut parsed = httparse::Response::new(&mut headers);
        parsed.parse(&head).map_err(malformed)?;
        let header = |name: &str| {
            let found = parsed.headers.iter().find(|header| header.name.eq_ignore_ascii_case(name));
            found.and_then(|header| str::from_utf8(header.value).ok())
        };
        let chunked = header("transfer-encoding") == Some("chunked");
        let length = if chunked { Some("0") } else { header("content-length") };
        let left = length.ok_or_else(|| malformed("no length"))?.parse().map_err(malformed)?;
        let status = parsed.code.ok_or_else(|| malformed("no status"))?;
        Ok(Self { source, status, left, chunked })
    }

    /// The HTTP status.
    pub fn status(&self) -> u16 {
        self.status
    }

    /// The rest of the body.
    pub fn into_bytes(mut self) -> io::Result<Vec<u8>> {
        let mut body = Vec::with_capacity(self.left.min(1 << 20) as usize);
        self.read_to_end(&mut body).map(|_| body)
    }

    pub(crate) fn source(&self) -> &R {
        &self.source
    }

    fn begin_chunk(&mut self) -> io::Result<()> {
        let mut line = read_through(&mut self.source, b"\r\n")?;
        // An empty line is the end of the chunk before.
        if line == b"\r\n" {
            line = read_through(&mut self.source, b"\r\n")?;
        }
        let Ok(Complete((_, size))) = httparse::parse_chunk_size(&line) else {
            return Err(malformed("no chunk size"));
        };
        (self.left, self.chunked) = (size, size > 0);
        if size == 0 {
            read_through(&mut self.source, b"\r\n")?;
        }
        Ok(())
    }
}

impl<R: BufRead> Read for Response<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.left == 0 && self.chunked {
            self.begin_chunk()?;
        }
        if self.left == 0 || buffer.is_empty() {
            return Ok(0);
        }
        let length = self.source.by_ref().take(self.left).read(buffer)?;
        self.left -= length as u64;
        if length == 0 { Err(closed()) } else { Ok(length) }
    }
}

/// Reads whole lines, up to and including `end`.
fn read_through(source: impl BufRead, end: &[u8]) -> io::Result<Vec<u8>> {
    let (mut source, mut text) = (source.take(HEAD_BYTES), Vec::with_capacity(128));
    while !text.ends_with(end) {
        if source.read_until(b'\n', &mut text)? == 0 {
            return Err(if source.limit() == 0 {
                malformed("a head without end")
            } else {
                closed()
            });
        }
    }
    Ok(text)
}

fn closed() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the connection was closed")
}

fn malformed(problem: impl std::fmt::Display) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("not an HTTP answer: {problem}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIZED: &[u8] = b"HTTP/1.1 404 Not Found\r\nContent-Length: 4\r\n\r\nbody";
    const CHUNKED: &[u8] =
        b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\n\r\n\r\nA\r\n0123456789\r\n0\r\n\r\n";

    fn answer(source: impl BufRead) -> io::Result<(u16, Vec<u8>)> {
        let response = Response::begin(source)?;
        Ok((response.status(), response.into_bytes()?))
    }

    #[test]
    fn an_answer_ends_where_the_next_begins_however_it_is_cut_up() {
        let all = [CHUNKED, SIZED, CHUNKED].concat();
        for piece in [1, 7, 1000] {
            let mut source = io::BufReader::with_capacity(piece, &all[..]);
            let answers = [(); 3].map(|()| answer(&mut source).unwrap());
            let chunked = (200, b"\r\n0123456789".to_vec());
            assert_eq!(answers, [chunked.clone(), (404, b"body".to_vec()), chunked]);
        }
    }

    #[test]
    fn an_answer_that_is_cut_short_or_is_not_http_is_an_error() {
        for whole in [SIZED, CHUNKED] {
            for length in 0..whole.len() {
                assert_eq!(answer(&whole[..length]).unwrap_err().kind(), ErrorKind::UnexpectedEof);
            }
        }
        for wrong in [&b"hello\r\n\r\n"[..], b"HTTP/1.1 200 OK\r\n\r\n", &[b'x'; 20_000]] {
            assert_eq!(answer(wrong).unwrap_err().kind(), ErrorKind::InvalidData);
        }
    }
}
