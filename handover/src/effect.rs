//! What comes out of the state machine.

use alloc::vec::Vec;

use baton_ebpf::count::{Count, Mark, Sn};

use crate::event::{EventKind, Finish, Timer};
use crate::keywords::{Direction, Role};
use crate::pdu::Pdu;
use crate::ue::Ue;

/// The result of an input. The caller makes all of it come true, or none.
#[derive(Debug)]
pub struct Outcome {
    /// The UE's next state.
    pub ue: Ue,
    /// What has to be done with it, in order.
    pub effects: Vec<Effect>,
    /// What to tell whoever gave the input.
    pub answer: Answer,
}

/// Something to do beside following the UE's new [plan](crate::plan). Bearers are named by their ids.
#[derive(Clone, Debug, PartialEq)]
pub enum Effect {
    /// Set a bearer's next downlink COUNT, or its first missing uplink COUNT.
    SetCount(u32, Direction, Count),
    /// Set the COUNT from which the SNs on the tunnel with a TEID take their HFN.
    SetMark(u32, Mark),
    /// Free a bearer's retained SDUs, up to and including an SN.
    Acknowledge(u32, Sn),
    /// Note the SDUs of a bearer that the UE has: a block of 64 COUNTs, and a bit for each.
    Confirm(u32, u32, u64),
    /// Stop waiting for a bearer's uplink SDUs before a COUNT.
    GiveUpGaps(u32, Count),
    /// Free a bearer's retained SDUs, and take back the COUNTs of those that wait.
    Forget(u32),
    /// Start on a bearer's retained SDUs again, from the first.
    Resend(u32),
    /// Start the NR-U numbers and the flow control of a bearer that has a new DU.
    NewDu(u32),
    /// Drop the downlink that waits.
    DiscardDownlink,
    /// Count and announce that a wait was given up, on a bearer or for the whole UE.
    Expired(Timer, Option<u32>),
    /// Count and announce the end of a handover.
    Finished(Role, Finish),
    /// Announce something else.
    Announce(EventKind),
}

/// What an input is answered with.
#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    /// It has been acted on.
    Done,
    /// It is in order, but changes nothing, for this reason.
    Ignored(&'static str),
    /// The control plane is to send this.
    Pdu(Pdu),
}
