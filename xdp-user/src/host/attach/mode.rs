//! Native and generic XDP, as the kernel and `ip link` name them.

use std::fmt;

use crate::host::interface::Interface;
pub(crate) use crate::model::AttachMode as Mode;
use crate::model::keyword;

impl Mode {
    /// The `XDP_FLAGS_*_MODE` bit.
    pub(super) fn flag(self) -> u32 {
        match self {
            Self::Generic => 1 << 1,
            Self::Native => 1 << 2,
        }
    }

    /// The word for this mode in `ip link set`.
    pub(in crate::host) fn keyword(self) -> &'static str {
        match self {
            Self::Native => "xdpdrv",
            Self::Generic => "xdpgeneric",
        }
    }

    /// The mode and the id of the program on an interface.
    pub(in crate::host) fn of(interface: &Interface) -> Option<(Self, u32)> {
        let native = interface.native_program.map(|id| (Self::Native, id));
        native.or(interface.generic_program.map(|id| (Self::Generic, id)))
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&keyword(self))
    }
}
