//! The description from which a lab is built.

use std::path::PathBuf;

use crate::net::Wiring;

/// Where the XDP program runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// In the driver.
    Native,
    /// In the stack.
    Generic,
}

/// What a lab consists of.
#[derive(Clone, Debug)]
pub struct Plan {
    /// The `baton` binary.
    pub baton: PathBuf,
    /// The number of nodes, from 1 to 9.
    pub nodes: u8,
    /// How the hosts are connected.
    pub wiring: Wiring,
    /// The XDP mode, or none to let Baton choose.
    pub mode: Option<Mode>,
    /// The configuration file of each node.
    pub config: String,
}

impl Plan {
    /// One node with one IPv4 interface, in native mode, and small enough to start at once.
    pub fn new(baton: impl Into<PathBuf>) -> Self {
        Self {
            baton: baton.into(),
            nodes: 1,
            wiring: Wiring::default(),
            mode: Some(Mode::Native),
            config: "[limits]\nues = 256\nbearers = 512\npaths = 64\npool_mib = 32\n".into(),
        }
    }
}
