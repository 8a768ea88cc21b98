//! What all the protocols put around a message.

use crate::Error;
use crate::aper::{Bounds, Joined, Reader, Writer};

const OUTCOMES: Bounds = Bounds { min: 0, max: 2, extensible: true };

/// What a PDU says before its message. The outcome and the criticality are indices from 0 to 2.
#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub(crate) outcome: u8,
    pub(crate) procedure_code: u8,
    pub(crate) criticality: u8,
}

impl Header {
    /// The header of a PDU, even if the rest is broken.
    pub(crate) fn of(pdu: &[u8]) -> Option<Self> {
        Reader::parse(pdu, |reader| Self::read(reader, "").inspect(|_| reader.skip_rest())).ok()
    }

    fn read(reader: &mut Reader, protocols: &str) -> Result<Self, Error> {
        let mut number = |name, max| match reader.constrained(0, max) {
            Ok(number) => Ok(number as u8),
            Err(error) => Err(error.within(name)),
        };
        // The extension bit is read as part of the index: no release adds a fourth outcome.
        let outcome = number("PDU type", 7)?;
        if u64::from(outcome) > OUTCOMES.max {
            let problem = format!("not an initiating message or an outcome of {protocols}");
            return Err(Error::new(problem).at(0).within("PDU type"));
        }
        let procedure_code = number("procedureCode", 255)?;
        Ok(Self { outcome, procedure_code, criticality: number("criticality", 2)? })
    }

    /// The PDU that has this header and an encoded `message`.
    pub(crate) fn enclose(self, message: &[u8]) -> Result<Vec<u8>, Error> {
        Writer::build(|writer| {
            writer.index(self.outcome.into(), OUTCOMES)?;
            writer.constrained(self.procedure_code.into(), 0, 255);
            writer.constrained(self.criticality.into(), 0, 2);
            writer.open(message);
            Ok(())
        })
    }
}

/// A PDU whose message is still encoded.
pub(crate) struct Envelope<'a> {
    pub(crate) header: Header,
    pub(crate) message: Joined<'a>,
}

impl<'a> Envelope<'a> {
    /// `protocols` tells the user, in an error, what the PDU was expected to be.
    pub(crate) fn read(pdu: &'a [u8], protocols: &str) -> Result<Self, Error> {
        Reader::parse(pdu, |reader| {
            let header = Header::read(reader, protocols)?;
            let message = reader.open().map_err(|error| error.within("message"))?;
            // Some stacks send their whole buffer, with zeros after the PDU.
            reader.skip_zero_padding();
            Ok(Self { header, message })
        })
    }
}
