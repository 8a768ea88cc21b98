//! Whole PDUs.

use serde::{Serialize, Serializer};

use super::codec::*;
use super::elements::{MAX_DIAGNOSTICS, TRANSACTION_ID, UE_ID};
use super::fault::{Fault, FaultKind};
use super::message::{Message, Procedure};
use super::messages::UeConnection;
use crate::envelope::{Envelope, Header};
use crate::error::Class;

/// The protocol's name, as the command line and JSON spell it.
pub const NAME: &str = "e1ap";

/// A message that can be acted on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Decoded {
    /// The message.
    pub message: Message,
    /// The ids of the IEs, at any depth, that the message goes without, in ascending order.
    pub skipped_ies: Vec<u16>,
    /// Set if the sender asked to hear of some of those, by the criticality notify.
    pub notify: Option<Fault>,
}

/// The protocol and the message's name, and then its fields.
impl Serialize for Decoded {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Json<'a> {
            protocol: &'static str,
            message: &'static str,
            #[serde(flatten)]
            fields: &'a Message,
            #[serde(skip_serializing_if = "<[_]>::is_empty")]
            skipped_ies: &'a [u16],
        }
        let Self { message, skipped_ies, .. } = self;
        Json { protocol: NAME, message: message.name(), fields: message, skipped_ies }
            .serialize(serializer)
    }
}

/// Decodes one PDU.
pub fn decode(pdu: &[u8]) -> Result<Decoded, Fault> {
    let Envelope { header, message } = Envelope::read(pdu, "E1AP")
        .map_err(|error| fault(pdu, FaultKind::TransferSyntax, error, Vec::new()))?;
    let procedure = Procedure::from_header(header);
    let Some(name) = procedure.name() else {
        let problem = format!("this message of procedure {} is not understood", procedure.code);
        let error = Error::new(problem).at(1).within("procedureCode");
        return Err(fault(pdu, FaultKind::UnknownProcedure, error, Vec::new()));
    };
    let mut findings = Findings::default();
    let message = message.parse(|reader| {
        let has_additions = reader.flag()?;
        let message = Message::read_ies(procedure, reader, &mut findings)?;
        if has_additions {
            reader.skip_additions()?;
        }
        Ok(message)
    });
    let Findings { diagnostics, skipped } = findings;
    match message {
        Ok(message) => {
            let notify = diagnostics.first().copied().map(|ie| {
                let error = Error::new(format!("IE {} is not understood, and was skipped", ie.id));
                fault(pdu, FaultKind::Notify, error.within(name), diagnostics)
            });
            Ok(Decoded { message, skipped_ies: skipped.into_iter().collect(), notify })
        }
        Err(error) => {
            let (kind, ies) = match error.class() {
                Class::TransferSyntax => (FaultKind::TransferSyntax, Vec::new()),
                Class::FalselyConstructed => (FaultKind::FalselyConstructed, Vec::new()),
                Class::NotUnderstood | Class::Rejected => (FaultKind::Rejected, diagnostics),
            };
            Err(fault(pdu, kind, error.within(name), ies))
        }
    }
}

/// Encodes a message. It fails if a value is out of range, or a mandatory IE or list is empty.
///
/// Encoding leaves copies of any keys in freed memory. No message of a gNB-CU-UP has keys.
pub fn encode(message: &Message) -> Result<Vec<u8>, Error> {
    let content = Writer::build(|writer| {
        writer.flag(false);
        message.write_ies(writer)
    });
    message.procedure().header().enclose(&content.map_err(|error| error.within(message.name()))?)
}

/// A fault in `pdu`, with the ids that can still be read from that.
fn fault(pdu: &[u8], kind: FaultKind, error: Error, mut ies: Vec<IeDiagnostic>) -> Fault {
    ies.truncate(MAX_DIAGNOSTICS as usize);
    let mut fault = Fault {
        kind,
        error: Box::new(error),
        procedure: Header::of(pdu).map(Procedure::from_header),
        transaction_id: None,
        ue: UeConnection::default(),
        ies,
    };
    // Where the PDU breaks off, the ids before that point are all there is.
    let _ = Envelope::read(pdu, "")
        .and_then(|envelope| envelope.message.parse(|reader| read_ids(reader, &mut fault)));
    fault
}

/// Takes the first of each id from the IEs of any message.
fn read_ids(reader: &mut Reader, fault: &mut Fault) -> Result<(), Error> {
    fn keep<T>(id: &mut Option<T>, codec: impl Codec<T>, ie: &Frame) {
        let read = || ie.value.parse(|reader| codec.read(reader, &mut Findings::default())).ok();
        *id = id.take().or_else(read);
    }
    reader.flag()?;
    reader.list(PROTOCOL_IES, |reader| {
        let ie = Frame::read(reader, &mut Findings::default())?;
        match ie.id {
            2 => keep(&mut fault.ue.cu_cp_ue_id, UE_ID, &ie),
            3 => keep(&mut fault.ue.cu_up_ue_id, UE_ID, &ie),
            57 => keep(&mut fault.transaction_id, TRANSACTION_ID, &ie),
            _ => {}
        }
        Ok(())
    })
}
