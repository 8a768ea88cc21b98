//! The four application protocols that carry a handover.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::Error;

/// An application protocol between base stations, or between one and the core.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    /// Between eNBs, TS 36.423.
    X2ap,
    /// Between an eNB and the MME, TS 36.413.
    S1ap,
    /// Between NG-RAN nodes, TS 38.423.
    Xnap,
    /// Between an NG-RAN node and the AMF, TS 38.413.
    Ngap,
}

impl Protocol {
    /// Every protocol.
    pub const ALL: [Self; 4] = [Self::X2ap, Self::S1ap, Self::Xnap, Self::Ngap];

    /// The name in lower case, as documents and the command line spell it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::X2ap => "x2ap",
            Self::S1ap => "s1ap",
            Self::Xnap => "xnap",
            Self::Ngap => "ngap",
        }
    }

    /// The SCTP port (TS 36.422, 36.412, 38.422 and 38.412).
    pub const fn sctp_port(self) -> u16 {
        match self {
            Self::X2ap => 36422,
            Self::S1ap => 36412,
            Self::Xnap => 38422,
            Self::Ngap => 38412,
        }
    }

    /// The SCTP payload protocol identifier.
    pub const fn ppid(self) -> u32 {
        match self {
            Self::X2ap => 27,
            Self::S1ap => 18,
            Self::Xnap => 61,
            Self::Ngap => 60,
        }
    }

    /// The protocol that listens on this SCTP port.
    pub fn from_sctp_port(port: u16) -> Option<Self> {
        Self::ALL.into_iter().find(|protocol| protocol.sctp_port() == port)
    }

    /// The protocol with this payload protocol identifier.
    pub fn from_ppid(ppid: u32) -> Option<Self> {
        Self::ALL.into_iter().find(|protocol| protocol.ppid() == ppid)
    }

    /// Whether it deals in E-RABs, as opposed to PDU sessions and DRBs.
    pub const fn is_lte(self) -> bool {
        matches!(self, Self::X2ap | Self::S1ap)
    }

    /// Whether the core stands between source and target, each of which has UE ids of its own.
    pub const fn via_core(self) -> bool {
        matches!(self, Self::S1ap | Self::Ngap)
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Protocol {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::ALL.into_iter().find(|known| known.name().eq_ignore_ascii_case(name)).ok_or_else(
            || Error::new(format!("{name:?} is not a protocol; use x2ap, s1ap, xnap or ngap")),
        )
    }
}
