//! PDUs that are given as hex or as a raw file, and not in a capture.

use std::borrow::Cow;

use anyhow::{Result, ensure};
use baton_signalling::e1ap::{self, Decoded, Fault, FaultKind};
use baton_signalling::{Message, Protocol, decode, guess, text};

use crate::model::Error;

/// At least one PDU. Hex is kept as its text, since a list of short PDUs takes many times as much.
pub(super) enum PduList {
    Raw { name: String, pdu: Vec<u8> },
    Hex { name: String, hex: String, count: usize },
}

impl PduList {
    /// Checks the whole text, so that a typing error is found before any PDU is used.
    pub(super) fn hex(if_unreadable: &str, name: &str, hex: String) -> Result<Self> {
        let count = text::each_hex_pdu(&hex).try_fold(0, |count, pdu| pdu.map(|_| count + 1));
        let count = count.map_err(|error| Error::field(if_unreadable, error))?;
        ensure!(count > 0, Error::field(name, "there is no PDU in it"));
        Ok(Self::Hex { name: name.into(), hex, count })
    }

    pub(super) fn is_single(&self) -> bool {
        matches!(self, Self::Raw { .. } | Self::Hex { count: 1, .. })
    }

    pub(super) fn iter(&self) -> Box<dyn Iterator<Item = GivenPdu<'_>> + '_> {
        match self {
            Self::Raw { name, pdu } => {
                Box::new([GivenPdu { place: name.clone(), pdu: pdu.into() }].into_iter())
            }
            Self::Hex { name, hex, .. } => {
                Box::new(text::each_hex_pdu(hex).map_while(Result::ok).map(move |hex| GivenPdu {
                    place: format!("{name}, line {}", hex.line),
                    pdu: hex.octets.into(),
                }))
            }
        }
    }
}

/// One PDU of the list, with the file and line by which an error names it.
pub(super) struct GivenPdu<'a> {
    pub place: String,
    pub pdu: Cow<'a, [u8]>,
}

impl GivenPdu<'_> {
    /// The PDU as a handover message, or `None` if it is of another procedure.
    pub(super) fn decode(&self, protocol: Option<Protocol>) -> Result<Option<Message>, Error> {
        let Self { place, pdu } = self;
        match protocol {
            Some(protocol) => decode(protocol, pdu).map_err(|error| Error::field(place, error)),
            None => guess(pdu).map_err(|error| Error::field(place, error)),
        }
    }

    /// The PDU as an E1AP message, or `None` if it is of a procedure that is not read.
    pub(super) fn decode_e1ap(&self) -> Result<Option<Decoded>, Error> {
        decode_e1ap(&self.pdu).map_err(|fault| Error::field(&self.place, fault))
    }
}

pub(super) fn decode_e1ap(pdu: &[u8]) -> Result<Option<Decoded>, Fault> {
    match e1ap::decode(pdu) {
        Err(fault) if fault.kind == FaultKind::UnknownProcedure => Ok(None),
        other => other.map(Some),
    }
}
