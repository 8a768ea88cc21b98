//! The INPUT of `decode` and `signal`: a hex string, a file of hex with one PDU a line, a raw
//! PDU, or a capture.

use std::io::{Cursor, Read};
use std::net::SocketAddr;
use std::path::Path;

use anyhow::Result;
use baton_capture::{Capture, Pdu, is_capture};
use baton_signalling::e1ap::Decoded;
use baton_signalling::{Message, Protocol, text};
use serde::Serialize;

use super::pdu_list::{PduList, decode_e1ap};
use super::progress::{self, Progress};
use super::{file, output};
use crate::model::Error;

/// Far more than any list of PDUs; it stops a wrong file from filling the memory.
const PDUS_MIB: u64 = 256;

/// A handover message of a capture, decoded and as its octets.
pub(super) struct CapturedMessage {
    pub message: Message,
    pub pdu: Vec<u8>,
    pub captured: Captured,
}

/// Where in a capture a message is.
#[derive(Clone, Copy, Serialize)]
pub(super) struct Captured {
    pub frame: u64,
    /// Seconds since the Unix epoch.
    pub time: f64,
    /// `None` if the PDU was saved without its addresses.
    pub from: Option<SocketAddr>,
    pub to: Option<SocketAddr>,
}

impl Captured {
    fn of(pdu: &Pdu) -> Self {
        let (frame, time) = (pdu.at.frame, pdu.at.time.as_secs_f64());
        let (from, to) = pdu.has_addresses().then_some((pdu.source, pdu.destination)).unzip();
        Self { frame, time, from, to }
    }
}

/// PDUs that the user has written out, or a capture in which to look for them.
pub(super) enum Input {
    Given(PduList),
    Capture(Box<Messages>),
}

impl Input {
    /// Opens what `input` is or names. Of a capture, only the messages of `protocol` will be read.
    pub(super) fn open(input: &str, protocol: Option<Protocol>) -> Result<Self> {
        let path = Path::new(input);
        if input != "-" && !path.exists() {
            return PduList::hex("INPUT is neither a file nor hex", "INPUT", input.into())
                .map(Self::Given);
        }
        let (name, mut source) = (file::name(path), Progress::open(path)?);
        let start = file::read_from(path, source.by_ref().take(4), PDUS_MIB)?;
        let source = Cursor::new(start.clone()).chain(source);
        if is_capture(&start) {
            let capture = Capture::open(source).map_err(|error| Error::field(&name, error))?;
            return Ok(Self::Capture(Box::new(Messages { name, capture, protocol })));
        }
        let bytes = file::read_from(path, source, PDUS_MIB)?;
        if !text::is_text(&bytes) {
            return Ok(Self::Given(PduList::Raw { name, pdu: bytes }));
        }
        let hex = text::decode(bytes).map_err(|error| Error::field(&name, error))?;
        PduList::hex(&name, &name, hex).map(Self::Given)
    }
}

/// The handover messages of a capture. What cannot be read is reported on standard error.
pub(super) struct Messages {
    name: String,
    capture: Capture<'static>,
    protocol: Option<Protocol>,
}

impl Messages {
    fn warn(&self, warning: impl std::fmt::Display) {
        progress::clear();
        output::note(format_args!("warning: {}: {warning}", self.name));
    }

    /// The next PDU of any protocol. After the last come the capture's own warnings.
    fn next_pdu(&mut self) -> Option<Pdu> {
        let pdu = self.capture.next();
        if pdu.is_none() {
            self.capture.warnings().into_iter().for_each(|warning| self.warn(warning));
        }
        pdu
    }

    /// The next E1AP message, in place of the next handover message.
    pub(super) fn next_e1ap(&mut self) -> Option<(Decoded, Captured)> {
        loop {
            let pdu = self.next_pdu()?;
            if pdu.is_e1ap || pdu.unlabelled && pdu.protocol.is_none() {
                match decode_e1ap(&pdu.bytes) {
                    Ok(None) => {}
                    Ok(Some(decoded)) => return Some((decoded, Captured::of(&pdu))),
                    Err(fault) => self.warn(format_args!("frame {}, e1ap: {fault}", pdu.at.frame)),
                }
            }
        }
    }
}

impl Iterator for Messages {
    type Item = CapturedMessage;

    fn next(&mut self) -> Option<CapturedMessage> {
        while let Some(pdu) = self.next_pdu() {
            let protocol = pdu.protocol.or(self.protocol.filter(|_| pdu.unlabelled));
            let wanted = protocol.filter(|&found| self.protocol.is_none_or(|only| only == found));
            let Some(protocol) = wanted else { continue };
            let frame = pdu.at.frame;
            match baton_signalling::decode(protocol, &pdu.bytes) {
                Ok(None) => {}
                Ok(Some(message)) => {
                    let captured = Captured::of(&pdu);
                    return Some(CapturedMessage { message, pdu: pdu.bytes, captured });
                }
                Err(error) => self.warn(format_args!("frame {frame}, {protocol}: {error}")),
            }
        }
        None
    }
}
