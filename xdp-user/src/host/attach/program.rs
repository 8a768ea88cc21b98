//! Looking up a loaded BPF program by its id.

use std::io;

use aya::programs::{ProgramInfo, loaded_programs};

/// A program's name; empty if it has none or cannot be opened.
pub(in crate::host) fn program_name(id: u32) -> String {
    program_info(id).and_then(|info| info.name_as_str().map(str::to_owned)).unwrap_or_default()
}

/// Opening a program by its id needs CAP_SYS_ADMIN, so without that this gives `None`.
pub(super) fn program_info(id: u32) -> Option<ProgramInfo> {
    loaded_programs().take_while(|info| !is_denied(info)).flatten().find(|info| info.id() == id)
}

fn is_denied(info: &Result<ProgramInfo, aya::programs::ProgramError>) -> bool {
    matches!(info, Err(aya::programs::ProgramError::SyscallError(call))
        if call.io_error.kind() == io::ErrorKind::PermissionDenied)
}
