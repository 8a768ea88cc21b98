//! The messages around a handover that an observer needs: those that set up or modify a UE's
//! tunnels, and the Error Indication. Nothing acts on them, so IEs that are not read are skipped
//! whatever their criticality.

mod message;

pub(crate) use self::message::Kind;
pub use self::message::{Body, Message};
use crate::envelope::Header;
use crate::schema::{self, Decoder};
use crate::{Error, Protocol, mapping, pdu, tables};

/// Decodes one PDU. `None` is a PDU of another procedure.
pub fn decode(protocol: Protocol, pdu: &[u8]) -> Result<Option<Message>, Error> {
    let envelope = pdu::open(pdu)?;
    let Header { procedure_code, outcome, .. } = envelope.header;
    let mut known = tables::context(protocol).iter();
    let Some(known) = known.find(|known| known.procedure == (procedure_code, outcome)) else {
        return Ok(None);
    };
    let record = envelope.message.parse(|reader| Decoder::lenient().record(&known.ty, reader));
    let record = record.map_err(|error| error.within(known.name))?;
    let body = match known.kind {
        Kind::FromCore => Body::FromCore(mapping::tunnels(&record)),
        Kind::FromStation => Body::FromStation(mapping::tunnels(&record)),
        Kind::ErrorIndication => Body::ErrorIndication(mapping::cause(&record)),
    };
    Ok(Some(Message { protocol, name: known.name, ue_ids: mapping::ue_ids(&record), body }))
}

/// Encodes as much of a message as [`decode`] reads, for the captures that tests make.
pub fn encode(message: &Message) -> Result<Vec<u8>, Error> {
    let Message { protocol, name, ref ue_ids, ref body } = *message;
    let kind = Kind::from(body);
    let known = tables::context(protocol)
        .iter()
        .find(|known| (known.name, known.kind) == (name, kind))
        .ok_or_else(|| Error::new(format!("{protocol} has no {kind:?} message named {name:?}")))?;
    let record = match body {
        Body::FromCore(sessions) | Body::FromStation(sessions) => {
            mapping::context_record(protocol, ue_ids, None, sessions)
        }
        Body::ErrorIndication(cause) => mapping::context_record(protocol, ue_ids, *cause, &[]),
    };
    let content = record.and_then(|record| schema::encode(&known.ty, &record));
    let (procedure_code, outcome) = known.procedure;
    let criticality = u8::from(kind == Kind::ErrorIndication);
    Header { outcome, procedure_code, criticality }.enclose(&content.map_err(|e| e.within(name))?)
}
