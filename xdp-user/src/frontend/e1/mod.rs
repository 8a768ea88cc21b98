//! Bearer contexts, as a gNB-CU-CP manages them over E1 (TS 37.483 8.2.1 and 8.3).
//!
//! A request is first worked out on a copy of the UE, where each session and DRB is accepted or
//! refused. What is accepted is stored in one change, with the answer. The status transfer follows
//! that, in steps that can be made twice, so a request that a crash has cut short is just made again.

pub(crate) mod activity;
mod cause;
pub(crate) mod contexts;
mod drb;
mod edit;
mod forwarding;
mod modification;
pub(crate) mod notices;
mod orders;
mod protection;
pub(crate) mod release;
mod requests;
mod site;
mod transfer;

pub(crate) use self::requests::answer;
pub(crate) use self::site::Site;
pub(crate) use self::transfer::statuses_in;
