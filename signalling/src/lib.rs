//! The handover messages of X2AP, S1AP, XnAP and NGAP as one protocol-neutral [`Message`].
//!
//! Nothing here does I/O, and no input makes it panic. [`text`] reads what users write.

mod error;
mod model;
pub mod text;

pub use error::{Error, GuessError};
pub use model::*;

/// Decodes one PDU. `None` is a PDU of a procedure that plays no part in a handover.
pub fn decode(protocol: Protocol, _pdu: &[u8]) -> Result<Option<Message>, Error> {
    Err(Error::new(format!("no codec for {protocol}")))
}

/// Decodes a PDU whose protocol is not known. `None` is a PDU that is no handover message in any.
pub fn guess(pdu: &[u8]) -> Result<Option<Message>, GuessError> {
    decode(Protocol::X2ap, pdu).map_err(|error| GuessError::Invalid(Protocol::X2ap, error))
}

/// Encodes a message. Mandatory IEs that [`Message`] does not model get plain filler values.
pub fn encode(message: &Message) -> Result<Vec<u8>, Error> {
    Err(Error::new(format!("no codec for {}", message.protocol)))
}
