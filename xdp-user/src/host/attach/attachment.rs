//! The record of one interface that runs the program.

use super::mode::Mode;
use crate::host::interface::Interface;

/// An interface that runs the program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Attachment {
    /// The interface's name.
    pub(crate) name: String,
    /// The interface's index.
    pub(crate) ifindex: u32,
    /// How the program runs there.
    pub(crate) mode: Mode,
    /// What the operator would not expect: a fallback, or that the interface was not asked for.
    pub(crate) note: Option<String>,
}

impl Attachment {
    pub(super) fn new(interface: &Interface, mode: Mode, note: Option<String>) -> Self {
        Self { name: interface.name.clone(), ifindex: interface.index, mode, note }
    }
}
