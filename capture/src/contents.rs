//! The census of a capture: what its frames hold, and which of them could not be looked into.

use std::borrow::Cow;
use std::collections::BTreeMap;

/// How many tunnels over IP may lie around a packet. A frame with more counts as unread.
pub const MAX_DEPTH: usize = 8;
/// Kinds of unread frames that are told apart.
const MAX_KINDS: usize = 32;
/// What a frame counts as whose fragment does not complete a datagram.
pub(crate) const FRAGMENTS: &str = "IP fragments";

/// What the frames of a capture hold. Each frame is counted once.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Contents {
    /// Frames by what they hold under all their wrappings, such as "SCTP", "UDP" or "NGAP".
    pub read: BTreeMap<&'static str, u64>,
    /// Frames that may hide signalling or GTP-U, by what stood in the way, such as "ciphered ESP".
    pub unread: BTreeMap<String, Unread>,
}

/// The frames of one kind that could not be looked into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unread {
    /// How many there are.
    pub frames: u64,
    /// The number of the first.
    pub first: u64,
}

/// What a frame was found to hold, or why that is not known.
pub(crate) type Found = Result<&'static str, Obstacle>;

/// Why a frame cannot be looked into.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Obstacle {
    LinkType(i32),
    Damaged,
    TruncatedSctp,
    IncompleteDatagram,
    TooDeep,
    /// A protocol that ciphers its payload.
    Ciphered(&'static str),
    /// A protocol that is not read.
    Unsupported(&'static str),
    /// An exported PDU for this dissector or table.
    Dissector(String),
    /// A signalling PDU whose protocol neither the file nor its content settles.
    UnknownProtocol,
}

impl Obstacle {
    fn name(&self) -> Cow<'static, str> {
        match self {
            Self::LinkType(number) => format!("link type {number}").into(),
            Self::Damaged => "damaged or cut-off headers".into(),
            Self::TruncatedSctp => "truncated SCTP packets".into(),
            Self::IncompleteDatagram => "IP datagrams that lack a fragment".into(),
            Self::TooDeep => format!("nested deeper than {MAX_DEPTH}").into(),
            Self::Ciphered(name) | Self::Unsupported(name) => (*name).into(),
            Self::Dissector(name) => format!("exported PDUs for \"{name}\"").into(),
            Self::UnknownProtocol => "signalling of an unknown protocol".into(),
        }
    }

    fn advice(&self) -> Option<&'static str> {
        Some(match self {
            Self::LinkType(_) => "capture as Ethernet, Linux cooked or raw IP",
            Self::Damaged => "if they are cut off, raise the snap length",
            Self::TruncatedSctp => "raise the snap length",
            Self::IncompleteDatagram => "filter by host, as a filter by port drops later fragments",
            Self::TooDeep => "capture inside the tunnels",
            Self::Ciphered(_) => "capture where the traffic is in the clear",
            Self::Dissector(_) | Self::UnknownProtocol => "capture the packets with their headers",
            Self::Unsupported(_) => return None,
        })
    }
}

/// Counts frames.
#[derive(Default)]
pub(crate) struct Census {
    pub contents: Contents,
    /// For the keys of `contents.unread`.
    advice: BTreeMap<String, &'static str>,
}

impl Census {
    pub(crate) fn count(&mut self, found: Found, frame: u64) {
        match found {
            Ok(name) => *self.contents.read.entry(name).or_default() += 1,
            Err(obstacle) => self.count_unread(&obstacle, Unread { frames: 1, first: frame }),
        }
    }

    /// Counts fragments as unread after all, since their datagrams never became whole.
    pub(crate) fn recount_fragments(&mut self, fragments: Unread) {
        self.contents.read.entry(FRAGMENTS).and_modify(|frames| *frames -= fragments.frames);
        self.contents.read.retain(|_, frames| *frames > 0);
        self.count_unread(&Obstacle::IncompleteDatagram, fragments);
    }

    /// A sentence for each kind of unread frames.
    pub(crate) fn warnings(&self) -> impl Iterator<Item = String> {
        self.contents.unread.iter().map(|(name, Unread { frames, first })| {
            let advice = self.advice.get(name).map(|advice| format!(": {advice}"));
            let which = match frames {
                1 => format!("frame {first} was"),
                _ => format!("{frames} frames, from frame {first} on, were"),
            };
            format!("{which} not read ({name}){}", advice.unwrap_or_default())
        })
    }

    fn count_unread(&mut self, obstacle: &Obstacle, more: Unread) {
        let unread = &mut self.contents.unread;
        let name = obstacle.name();
        if let Some(known) = unread.get_mut(&*name) {
            known.frames += more.frames;
            return;
        }
        let name = if unread.len() < MAX_KINDS {
            self.advice.extend(obstacle.advice().map(|advice| (name.to_string(), advice)));
            name
        } else {
            "further kinds".into()
        };
        unread.entry(name.into()).or_insert(Unread { frames: 0, ..more }).frames += more.frames;
    }
}
