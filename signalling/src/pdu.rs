//! Whole PDUs of the four handover protocols.

use crate::envelope::{Envelope, Header};
use crate::schema::{self, Decoder};
use crate::tables::{self, Definition};
use crate::{Error, Message, Protocol, mapping};

/// Decodes one PDU. `None` is a PDU of a procedure that plays no part in a handover.
pub fn decode(protocol: Protocol, pdu: &[u8]) -> Result<Option<Message>, Error> {
    message(protocol, &open(pdu)?)
}

/// Why [`guess`] has no answer.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum GuessError {
    /// The PDU is a valid handover message in each of these protocols.
    #[error("the PDU is valid as {}; name its protocol", either(.0))]
    Ambiguous(Vec<Protocol>),
    /// The PDU is valid in none. This is the fault in the protocol that it most resembles.
    #[error("the PDU is valid in no protocol; as {0}, which fits best: {1}")]
    Invalid(Protocol, Error),
    /// The framing that all four protocols share is broken.
    #[error(transparent)]
    Malformed(Error),
}

fn either(protocols: &[Protocol]) -> String {
    protocols.iter().map(Protocol::to_string).collect::<Vec<_>>().join(" or ")
}

/// Decodes a PDU whose protocol is not known. `None` is a PDU that is no handover message in any.
pub fn guess(pdu: &[u8]) -> Result<Option<Message>, GuessError> {
    let envelope = open(pdu).map_err(GuessError::Malformed)?;
    let (mut valid, mut faults) = (Vec::new(), Vec::new());
    for protocol in Protocol::ALL {
        match message(protocol, &envelope) {
            Ok(message) => valid.extend(message),
            Err(error) => faults.push((protocol, error)),
        }
    }
    if valid.len() > 1 {
        return Err(GuessError::Ambiguous(valid.iter().map(|message| message.protocol).collect()));
    }
    if !valid.is_empty() || faults.is_empty() {
        return Ok(valid.pop());
    }

    // The PDU is a broken handover message, or another protocol's procedure with the same code. One
    // IE id may match by chance, so it takes two mandatory IEs to report it as broken.
    let mut ids = Vec::new();
    let framing = envelope.message.parse(|reader| schema::each_ie(reader, |id, _| ids.push(id)));
    let matching_ies = |protocol| {
        let mandatory = definition(protocol, envelope.header).map(|known| known.ty.mandatory_ies());
        mandatory.into_iter().flatten().filter(|id| ids.contains(id)).count()
    };
    match faults.into_iter().max_by_key(|fault| matching_ies(fault.0)) {
        Some((protocol, error)) if matching_ies(protocol) >= 2 => {
            Err(GuessError::Invalid(protocol, error))
        }
        _ => framing.map(|()| None).map_err(|error| GuessError::Malformed(error.within("message"))),
    }
}

/// Encodes a message.
///
/// Mandatory IEs that [`Message`] does not model get plain filler, and values for which this
/// message has no field are left out.
pub fn encode(message: &Message) -> Result<Vec<u8>, Error> {
    let Message { protocol, name, .. } = *message;
    let kind = message.body.kind();
    let definition = tables::definitions(protocol)
        .iter()
        .find(|known| known.name == name && known.kind == kind)
        .ok_or_else(|| Error::new(format!("{protocol} has no {kind:?} message named {name:?}")))?;
    let content = mapping::record(message)
        .and_then(|record| schema::encode(&definition.ty, &record))
        .map_err(|error| error.within(name))?;
    let header = Header {
        outcome: definition.outcome(),
        procedure_code: definition.procedure_code,
        criticality: definition.criticality as u8,
    };
    header.enclose(&content)
}

/// The transparent container of an S1AP or NGAP preparation message. The core passes it on as it
/// is, so it tells which message to the target belongs to which from the source.
pub fn transparent_container(protocol: Protocol, pdu: &[u8]) -> Option<Vec<u8>> {
    let wanted = tables::transparent_containers(protocol);
    let mut found = None;
    let mut keep =
        |id, value: &[u8]| found = found.take().or(wanted.contains(&id).then(|| value.to_vec()));
    open(pdu).ok()?.message.parse(|reader| schema::each_ie(reader, &mut keep)).ok()?;
    found
}

pub(crate) fn open(pdu: &[u8]) -> Result<Envelope<'_>, Error> {
    Envelope::read(pdu, "X2AP, S1AP, XnAP or NGAP")
}

fn definition(protocol: Protocol, header: Header) -> Option<&'static Definition> {
    tables::definitions(protocol).iter().find(|known| {
        known.procedure_code == header.procedure_code && known.outcome() == header.outcome
    })
}

fn message(protocol: Protocol, envelope: &Envelope) -> Result<Option<Message>, Error> {
    let Some(Definition { name, kind, ty, .. }) = definition(protocol, envelope.header) else {
        return Ok(None);
    };
    let mut decoder = Decoder::new(tables::highest_ie(protocol));
    let record = envelope.message.parse(|reader| decoder.record(ty, reader));
    let record = record.map_err(|error| error.within(name))?;
    Ok(Some(Message {
        protocol,
        name,
        ue_ids: mapping::ue_ids(&record),
        unknown_ies: decoder.unknown_ies,
        body: mapping::body(protocol, *kind, &record),
    }))
}
