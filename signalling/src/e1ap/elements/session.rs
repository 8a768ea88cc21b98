//! What is asked for each PDU session, and what is answered.

use super::cause::Cause;
use super::common::*;
use super::drb::*;
use super::security::{SecurityIndication, SecurityResult};
use super::transport::*;
use crate::Endpoint;
use crate::e1ap::codec::*;

const NETWORK_INSTANCE: Optional<Integer> = Optional(integer(1, 256).extensible());

enumerated! {
    /// What the packets of a session are.
    pub enum SessionType { Ipv4, Ipv6, Ipv4v6, Ethernet, Unstructured }
}

sequence! {
    /// A session to set up.
    pub struct SessionToSetup: Extensible {
        /// Its id.
        id: u8 = SESSION_ID,
        /// What its packets are.
        session_type: SessionType = Own,
        /// Its slice.
        slice: Slice = Own,
        /// The protection that it asks for.
        security_indication: SecurityIndication = Own,
        /// Its aggregate maximum bit rate in the downlink, in bits a second.
        dl_ambr: Option<u64> = Optional(BIT_RATE),
        /// The core's end of its NG-U tunnel.
        uplink: Endpoint = TUNNEL,
        /// Asks for its forwarding tunnels.
        forwarding_request: Option<ForwardingRequest> = Optional(Own),
        /// The time after which it counts as inactive.
        inactivity_timer_s: Option<u16> = INACTIVITY_TIMER,
        /// An end of the NG-U tunnel that it has already, and may keep. A Modification lacks this.
        existing_downlink: Option<Endpoint> = Optional(TUNNEL),
        /// The transport network to use.
        network_instance: Option<u16> = NETWORK_INSTANCE,
        /// Its DRBs.
        drbs_to_setup: Vec<DrbToSetup> = DRBS,
    }

    /// The changes to a session.
    #[derive(Default)]
    pub struct SessionToModify: Extensible {
        /// Which one.
        id: u8 = SESSION_ID,
        /// No longer used by the specification; see `new_security_indication`.
        security_indication: Option<SecurityIndication> = Optional(Own),
        /// Its aggregate maximum bit rate in the downlink, in bits a second.
        dl_ambr: Option<u64> = Optional(BIT_RATE),
        /// The core's new end of its NG-U tunnel.
        uplink: Option<Endpoint> = Optional(TUNNEL),
        /// At a target: asks for its forwarding tunnels.
        forwarding_request: Option<ForwardingRequest> = Optional(Own),
        /// At a source: the tunnels to forward to.
        forwarding: Option<Forwarding> = Optional(Own),
        /// The time after which it counts as inactive.
        inactivity_timer_s: Option<u16> = INACTIVITY_TIMER,
        /// The transport network to use.
        network_instance: Option<u16> = NETWORK_INSTANCE,
        /// New DRBs.
        drbs_to_setup: Vec<DrbToSetup> = OrEmpty(DRBS),
        /// Changed DRBs.
        drbs_to_modify: Vec<DrbToModify> = OrEmpty(DRBS),
        /// The ids of the DRBs to remove.
        drbs_to_remove: Vec<u8> = OrEmpty(List(32, Wrapped(Tail::Extensible, DRB_ID))),
    }
    extensions {
        /// Its new slice.
        69 Reject slice: Option<Slice> = Optional(Own),
        /// The protection that it asks for from now on.
        143 Ignore new_security_indication: Option<SecurityIndication> = Optional(Own),
    }

    /// A session to remove.
    #[derive(Copy)]
    pub struct SessionToRemove: Extensible {
        /// Which one.
        id: u8 = SESSION_ID,
    }
    extensions {
        /// Why.
        0 Ignore cause: Option<Cause> = Optional(Own),
    }

    /// A session that was set up.
    pub struct SessionSetup: Extensible {
        /// Which one.
        id: u8 = SESSION_ID,
        /// The protection that it got.
        security_result: Option<SecurityResult> = Optional(Own),
        /// The gNB-CU-UP's end of its NG-U tunnel.
        downlink: Endpoint = TUNNEL,
        /// Its forwarding tunnels, if they were asked for.
        forwarding: Option<Forwarding> = Optional(Own),
        /// It keeps the request's `existing_downlink`. A Modification lacks this.
        downlink_unchanged: bool = FLAG,
        /// The DRBs that were set up.
        drbs_setup: Vec<DrbSetup> = DRBS,
        /// Those that were not.
        drbs_failed: Vec<FailedDrb> = OrEmpty(DRBS),
    }

    /// A session that was changed.
    #[derive(Default)]
    pub struct SessionModified: Extensible {
        /// Which one.
        id: u8 = SESSION_ID,
        /// The gNB-CU-UP's new end of its NG-U tunnel.
        downlink: Option<Endpoint> = Optional(TUNNEL),
        /// The protection that it got.
        security_result: Option<SecurityResult> = Optional(Own),
        /// Its forwarding tunnels, if they were asked for.
        forwarding: Option<Forwarding> = Optional(Own),
        /// The DRBs that were set up.
        drbs_setup: Vec<DrbSetup> = OrEmpty(DRBS),
        /// Those that were not.
        drbs_failed: Vec<FailedDrb> = OrEmpty(DRBS),
        /// The DRBs that were changed.
        drbs_modified: Vec<DrbModified> = OrEmpty(DRBS),
        /// Those that were not.
        drbs_failed_to_modify: Vec<FailedDrb> = OrEmpty(DRBS),
    }

    /// A session that could not be set up or changed.
    #[derive(Copy)]
    pub struct FailedSession: Extensible {
        /// Which one.
        id: u8 = SESSION_ID,
        /// Why.
        cause: Cause = Own,
    }

    /// The changes to a session that a gNB-CU-UP asks for.
    #[derive(Default)]
    pub struct SessionRequiredToModify: Extensible {
        /// Which one.
        id: u8 = SESSION_ID,
        /// The gNB-CU-UP's new end of its NG-U tunnel.
        downlink: Option<Endpoint> = Optional(TUNNEL),
        /// The DRBs to change.
        drbs_to_modify: Vec<DrbRequiredToModify> = OrEmpty(DRBS),
        /// The DRBs to remove.
        drbs_to_remove: Vec<FailedDrb> = OrEmpty(DRBS),
    }

    /// A session whose changes a gNB-CU-CP confirms.
    pub struct SessionConfirmed: Extensible {
        /// Which one.
        id: u8 = SESSION_ID,
        /// Its changed DRBs.
        drbs_modified: Vec<DrbConfirmed> = OrEmpty(DRBS),
    }
}

layout! {
    SetupMod for SessionToSetup: Extensible {
        id: u8 = SESSION_ID,
        session_type: SessionType = Own,
        slice: Slice = Own,
        security_indication: SecurityIndication = Own,
        dl_ambr: Option<u64> = Optional(BIT_RATE),
        uplink: Endpoint = TUNNEL,
        forwarding_request: Option<ForwardingRequest> = Optional(Own),
        inactivity_timer_s: Option<u16> = INACTIVITY_TIMER,
        drbs_to_setup: Vec<DrbToSetup> = List(32, SetupMod),
    }
    extensions {
        79 Ignore network_instance: Option<u16> = NETWORK_INSTANCE,
    }
    lacks [existing_downlink]
}

layout! {
    SetupMod for SessionSetup: Extensible {
        id: u8 = SESSION_ID,
        security_result: Option<SecurityResult> = Optional(Own),
        downlink: Endpoint = TUNNEL,
        forwarding: Option<Forwarding> = Optional(Own),
        drbs_setup: Vec<DrbSetup> = DRBS,
        drbs_failed: Vec<FailedDrb> = OrEmpty(DRBS),
    }
    lacks [downlink_unchanged]
}
