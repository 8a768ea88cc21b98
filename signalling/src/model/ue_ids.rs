//! The identifiers that tie a message to a UE.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Error, Protocol};

/// Declares each key once, with its protocol and its width in bits.
macro_rules! ue_ids {
    ($($(#[$doc:meta])* $key:ident: $protocol:ident, $bits:literal;)*) => {
        /// The UE ids of one association. Any may be missing, since they are learned one by one.
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct UeIds {
            $($(#[$doc])*
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub $key: Option<u64>,)*
        }

        const KEYS: &[(&str, Protocol, u32)] =
            &[$((stringify!($key), Protocol::$protocol, $bits)),*];

        impl UeIds {
            fn values(&self) -> [Option<u64>; KEYS.len()] {
                [$(self.$key),*]
            }

            pub(crate) fn from_fn(id: impl Fn(&'static str) -> Option<u64>) -> Self {
                Self { $($key: id(stringify!($key)),)* }
            }

            /// Takes every id that `other` has, and keeps the rest.
            pub fn merge(&mut self, other: &Self) {
                $(self.$key = other.$key.or(self.$key);)*
            }
        }
    };
}

ue_ids! {
    /// X2AP: the source eNB's id.
    old: X2ap, 12;
    /// X2AP: the target eNB's id.
    new: X2ap, 12;
    /// X2AP: the extension of `old`.
    old_ext: X2ap, 12;
    /// X2AP: the extension of `new`.
    new_ext: X2ap, 12;
    /// S1AP: the MME's id.
    mme: S1ap, 32;
    /// S1AP: the eNB's id.
    enb: S1ap, 24;
    /// XnAP: the source node's id.
    source: Xnap, 32;
    /// XnAP: the target node's id.
    target: Xnap, 32;
    /// NGAP: the AMF's id.
    amf: Ngap, 40;
    /// NGAP: the NG-RAN node's id.
    ran: Ngap, 32;
}

impl UeIds {
    /// Both ids of a protocol: `old` and `new`, `mme` and `enb`, `source` and `target`, or `amf`
    /// and `ran`.
    pub fn pair(protocol: Protocol, first: u64, second: u64) -> Self {
        let (first, second, none) = (Some(first), Some(second), Self::default());
        match protocol {
            Protocol::X2ap => Self { old: first, new: second, ..none },
            Protocol::S1ap => Self { mme: first, enb: second, ..none },
            Protocol::Xnap => Self { source: first, target: second, ..none },
            Protocol::Ngap => Self { amf: first, ran: second, ..none },
        }
    }

    /// The keys that a protocol has, each with its greatest value.
    pub fn keys(protocol: Protocol) -> impl Iterator<Item = (&'static str, u64)> {
        KEYS.iter().filter(move |key| key.1 == protocol).map(|key| (key.0, (1 << key.2) - 1))
    }

    /// The ids that are present, by key.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        KEYS.iter().zip(self.values()).filter_map(|(key, value)| Some((key.0, value?)))
    }

    /// Whether no id is present.
    pub fn is_empty(&self) -> bool {
        self.iter().next().is_none()
    }

    /// Whether both ids of `protocol` are present, as a status transfer needs.
    pub fn is_complete(&self, protocol: Protocol) -> bool {
        Self::pair(protocol, 0, 0).iter().all(|(key, _)| self.iter().any(|id| id.0 == key))
    }

    /// Checks that each id belongs to `protocol` and is within its range.
    pub fn validate(&self, protocol: Protocol) -> Result<(), Error> {
        for (key, value) in self.iter() {
            let problem = match Self::keys(protocol).find(|known| known.0 == key) {
                Some((_, max)) if value <= max => continue,
                Some((_, max)) => format!("{value} is above {max}, the greatest value"),
                None => {
                    let keys: Vec<_> = Self::keys(protocol).map(|known| known.0).collect();
                    format!("{protocol} has no such id; its keys are {}", keys.join(", "))
                }
            };
            return Err(Error::new(format!("ue_ids.{key}: {problem}")));
        }
        Ok(())
    }

    /// Whether both name the same UE: they share an id, and differ in none that they share.
    ///
    /// An X2 id is the id together with its extension, so the same number with and without an
    /// extension names two UEs (TS 36.423 9.2.86).
    pub fn agrees_with(&self, other: &Self) -> bool {
        let mut shared = self
            .extended_ids()
            .into_iter()
            .zip(other.extended_ids())
            .filter_map(|(a, b)| a.zip(b))
            .peekable();
        shared.peek().is_some() && shared.all(|(ours, theirs)| ours == theirs)
    }

    /// Each id with its extension.
    fn extended_ids(&self) -> [Option<(u64, Option<u64>)>; 8] {
        let Self { old, new, old_ext, new_ext, mme, enb, source, target, amf, ran } = *self;
        let [old, new] = [(old, old_ext), (new, new_ext)].map(|(id, ext)| Some((id?, ext)));
        let [mme, enb, source, target, amf, ran] =
            [mme, enb, source, target, amf, ran].map(|id| Some((id?, None)));
        [old, new, mme, enb, source, target, amf, ran]
    }
}

/// As `mme=1 enb=0`.
impl fmt::Display for UeIds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ids: Vec<_> = self.iter().map(|(key, value)| format!("{key}={value}")).collect();
        f.pad(&ids.join(" "))
    }
}
