//! The association with the gNB-CU-CP.

mod association;
mod client;
mod receipt;
mod socket;

pub(super) use self::client::{Client, Stopper};
pub(super) use self::socket::{Keeper, check_kernel};
