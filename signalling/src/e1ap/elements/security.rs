//! Algorithms, keys, and the protection that a session asks for and gets.

use std::fmt;

use serde::{Serialize, Serializer};
use zeroize::Zeroizing;

use crate::e1ap::codec::*;
use crate::error::Class;

/// A user plane key. Nothing that formats or serializes it shows it, and it is wiped when dropped.
#[derive(Clone, PartialEq, Eq)]
pub struct Key(Zeroizing<Box<[u8]>>);

impl Key {
    /// A copy of `octets`, which stay the caller's to wipe.
    pub fn new(octets: &[u8]) -> Self {
        Self(Zeroizing::new(octets.into()))
    }

    /// The octets as they were sent. E1AP leaves their number open.
    pub fn expose(&self) -> &[u8] {
        &self.0
    }

    /// The key for a 128-bit algorithm. Some stacks send just that, and others all 256 bits of the
    /// derivation, of which the last 128 count (TS 33.501 A.8). Any other length gives `None`.
    pub fn expose_128(&self) -> Option<&[u8; 16]> {
        self.0.last_chunk().filter(|_| matches!(self.0.len(), 16 | 32))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("hidden")
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({self})")
    }
}

impl Serialize for Key {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Codec<Key> for Own {
    fn read(&self, reader: &mut Reader, _: &mut Findings) -> Result<Key, Error> {
        Ok(Key::new(reader.open()?.octets()))
    }

    fn write(&self, key: &Key, writer: &mut Writer) -> Result<(), Error> {
        writer.open(key.expose());
        Ok(())
    }
}

/// The whole value of an IE that holds keys. If a length in it is wrong, parts of a key are read as
/// other fields, so an error tells neither what was read nor where.
#[derive(Clone, Copy)]
pub(crate) struct Secret;

impl Codec<SecurityInformation> for Secret {
    fn read(
        &self,
        reader: &mut Reader,
        findings: &mut Findings,
    ) -> Result<SecurityInformation, Error> {
        let (start, mut within) = (reader.offset(), Findings::default());
        let value = Own.read(reader, &mut within).and_then(|value| reader.end().map(|()| value));
        value.inspect(|_| findings.extend(within)).map_err(|error| match error.class() {
            Class::TransferSyntax => Error::new("it is malformed").at(start),
            _ => not_understood(start, "it has a value or an IE that is not understood"),
        })
    }

    fn write(&self, value: &SecurityInformation, writer: &mut Writer) -> Result<(), Error> {
        Own.write(value, writer)
    }
}

enumerated! {
    /// A ciphering algorithm (TS 33.501 5.11.1.1).
    pub enum CipheringAlgorithm { Nea0, Nea1, Nea2, Nea3 }

    /// An integrity algorithm (TS 33.501 5.11.1.2).
    pub enum IntegrityAlgorithm { Nia0, Nia1, Nia2, Nia3 }

    /// How much a session wants one kind of protection.
    pub enum ProtectionNeed { Required, Preferred, NotNeeded }

    /// The rate up to which a UE can protect integrity.
    pub enum IntegrityRate { Bitrate64kbs, MaxUeRate }
}

sequence! {
    /// The algorithms and keys of a UE. Each session's indication says which of them apply.
    pub struct SecurityInformation: Extensible {
        /// The algorithms.
        algorithms: SecurityAlgorithms = Own,
        /// The keys.
        keys: SecurityKeys = Own,
    }

    /// The algorithms of a UE.
    #[derive(Copy)]
    pub struct SecurityAlgorithms: Extensible {
        /// For ciphering.
        ciphering: CipheringAlgorithm = Own,
        /// For integrity protection.
        integrity: Option<IntegrityAlgorithm> = Optional(Own),
    }

    /// The user plane keys of a UE.
    pub struct SecurityKeys: Extensible {
        /// K_UPenc.
        ciphering: Key = Own,
        /// K_UPint.
        integrity: Option<Key> = Optional(Own),
    }

    /// The protection that a session asks for.
    #[derive(Copy)]
    pub struct SecurityIndication: Extensible {
        /// Integrity protection.
        integrity: ProtectionNeed = Own,
        /// Ciphering.
        ciphering: ProtectionNeed = Own,
        /// What the core knows of the UE's ability.
        max_integrity_rate: Option<IntegrityRate> = Optional(Wrapped(Tail::Extensible, Own)),
    }

    /// The protection that a session got.
    #[derive(Copy)]
    pub struct SecurityResult: Extensible {
        /// Whether integrity is protected.
        integrity: bool = YES_NO,
        /// Whether it is ciphered.
        ciphering: bool = YES_NO,
    }
}
