//! Putting the XDP program on interfaces so that it outlives the controller, and taking it off.

mod attachment;
mod bpffs;
mod change;
mod error;
mod interfaces;
mod keeper;
mod link;
mod lock;
mod mode;
mod pins;
mod program;
mod refusal;
#[cfg(test)]
mod tests;

pub(crate) use self::attachment::Attachment;
pub(crate) use self::bpffs::ensure_bpffs;
pub(super) use self::bpffs::{MOUNT_POINT, is_on_bpffs};
#[cfg(test)]
pub(super) use self::interfaces::attach;
pub(crate) use self::interfaces::{attached, detach_all};
pub(crate) use self::keeper::{Keeper, Placement};
#[cfg(test)]
pub(super) use self::link::{bpf, pin_object};
pub(crate) use self::lock::Lock;
pub(super) use self::mode::Mode;
pub(super) use self::program::program_name;
