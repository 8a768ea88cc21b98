//! The `[security]` table of a UE document.

use std::fmt;

use baton_handover::config::{KeyId, Protection};
use baton_handover::{Ciphering, Error, Integrity, Result, require};
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use zeroize::Zeroizing;

/// How Baton protects the PDCP PDUs of a UE's F1-U bearers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Security {
    /// The ciphering algorithm.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ciphering: Option<Ciphering>,
    /// K_UPenc. NEA0 needs none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ciphering_key: Option<Key>,
    /// The integrity algorithm. Without one, PDUs have no MAC-I.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub integrity: Option<Integrity>,
    /// K_UPint.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub integrity_key: Option<Key>,
}

impl Security {
    /// The protection that it describes, given the id of each key.
    pub(crate) fn protection(&self, mut id: impl FnMut(&[u8; 16]) -> KeyId) -> Result<Protection> {
        let mut key = |key: &Option<Key>, name| {
            let missing =
                || Error::field(format_args!("security.{name}"), "its algorithm needs it");
            key.as_ref().map(|key| id(&key.0)).ok_or_else(missing)
        };
        let ciphering = self.ciphering.filter(|own| *own != Ciphering::Nea0);
        let ciphering = ciphering.map(|own| Ok((own, key(&self.ciphering_key, "ciphering_key")?)));
        let integrity =
            self.integrity.map(|own| Ok((own, key(&self.integrity_key, "integrity_key")?)));
        for (name, is_unnamed) in [
            ("ciphering", self.ciphering.is_none() && self.ciphering_key.is_some()),
            ("integrity", self.integrity.is_none() && self.integrity_key.is_some()),
        ] {
            require!(
                !is_unnamed,
                format_args!("security.{name}"),
                "name the algorithm of {name}_key"
            );
        }
        Ok(Protection { ciphering: ciphering.transpose()?, integrity: integrity.transpose()? })
    }
}

/// A key of 128 bits, in hex. Of one with 256 bits, the last 128 count (TS 33.501 A.8).
#[derive(Clone, PartialEq, Eq, JsonSchema)]
pub struct Key(#[schemars(with = "String")] Zeroizing<[u8; 16]>);

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("hidden")
    }
}

/// Only the command line writes a document, to pass it to the controller.
impl Serialize for Key {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&Zeroizing::new(hex::encode(*self.0)))
    }
}

/// No error repeats any of what was given.
impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = Zeroizing::new(String::deserialize(deserializer).unwrap_or_default());
        let digits = text.strip_prefix("0x").unwrap_or(&text);
        let octets = Zeroizing::new(hex::decode(digits).unwrap_or_default());
        match octets.last_chunk().filter(|_| matches!(octets.len(), 16 | 32)) {
            Some(key) => Ok(Self(Zeroizing::new(*key))),
            None => Err(de::Error::custom("a key is a string of 32 or 64 hex digits")),
        }
    }
}
