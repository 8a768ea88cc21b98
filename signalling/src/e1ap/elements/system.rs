//! The two forms of a bearer message: for E-UTRAN, and for NG-RAN.

use std::fmt;

use serde::{Serialize, Serializer};

use crate::e1ap::codec::*;

choice! {
    /// The bearers of a message.
    pub enum System<T> {
        /// E-UTRAN bearers, which are recognised but not decoded.
        0 Eutran(Vec<OpaqueIe>) = OpaqueIes,
        /// PDU sessions.
        1 NgRan(T) = Own,
    }
}

/// An IE whose value is not decoded. As JSON it is its id.
#[derive(Clone, PartialEq, Eq)]
pub struct OpaqueIe {
    /// Its id.
    pub id: u16,
    /// Its criticality.
    pub criticality: Criticality,
    /// The encoding of its value.
    pub value: Vec<u8>,
}

/// Nothing is known of the value, so it is not shown.
impl fmt::Debug for OpaqueIe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpaqueIe").field("id", &self.id).finish_non_exhaustive()
    }
}

impl Serialize for OpaqueIe {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u16(self.id)
    }
}

/// A container whose IEs are not decoded.
struct OpaqueIes;

impl Codec<Vec<OpaqueIe>> for OpaqueIes {
    fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<Vec<OpaqueIe>, Error> {
        let mut ies = Vec::new();
        reader.list(PROTOCOL_IES, |reader| {
            let Frame { id, criticality, value } = Frame::read(reader, findings)?;
            ies.push(OpaqueIe { id, criticality, value: value.octets().to_vec() });
            Ok(())
        })?;
        Ok(ies)
    }

    fn write(&self, ies: &Vec<OpaqueIe>, writer: &mut Writer) -> Result<(), Error> {
        writer.count(ies.len(), PROTOCOL_IES)?;
        ies.iter().try_for_each(|ie| Frame::write(ie.id, ie.criticality, &ie.value, writer))
    }
}
