//! Memory that the kernel and the controller both touch.
//!
//! | Type | Holds | Written by |
//! |---|---|---|
//! | [`Word`] | 64 bits, with atomic updates | Both |
//! | [`Shared`] | One number or flag | Both |
//! | [`Published`] | A struct | The controller |
//! | [`Bytes`] | Packets, or keystream | Both |
//!
//! In the controller each of them consists of atomics, and is read by copying. So a mistake in the
//! protocols that say whose turn it is can give a wrong value, but never undefined behaviour.

#[cfg(target_arch = "bpf")]
mod bpf;
#[cfg(not(target_arch = "bpf"))]
mod host;
mod kinds;

#[cfg(target_arch = "bpf")]
pub use self::bpf::{Bytes, Published, Shared, Word};
#[cfg(not(target_arch = "bpf"))]
pub use self::host::{Bytes, Published, Shared, Word};
pub use self::kinds::{EPOCH, Record, Scalar};
