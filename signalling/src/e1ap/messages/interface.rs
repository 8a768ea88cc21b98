//! E1 Setup by the gNB-CU-UP, E1 Release, and Error Indication (TS 37.483 9.2.1).

use crate::e1ap::codec::*;
use crate::e1ap::elements::*;

container! {
    /// The first message of a gNB-CU-UP.
    pub struct E1SetupRequest {
        /// Pairs a request with its answer.
        57 Reject transaction_id: u8 = TRANSACTION_ID,
        /// Its gNB-CU-UP ID, of 36 bits.
        7 Reject cu_up_id: u64 = NODE_ID,
        /// Its name, of at most 150 characters. A strict peer takes only letters, digits, spaces
        /// and `'()+,-./:=?`.
        8 Ignore name: Option<String> = Optional(Name),
        /// The cores that it can serve.
        10 Reject cn_support: CnSupport = Own,
        /// The networks that it serves, at most 12.
        11 Reject plmns: Vec<SupportedPlmn> = List(12, Own),
        /// Its capacity, relative to that of others.
        64 Ignore capacity: Option<u8> = Optional(integer(0, 255)),
    }
    // Its support of multicast and broadcast.
    skips [171]

    /// The gNB-CU-CP accepts the gNB-CU-UP.
    #[derive(Default)]
    pub struct E1SetupResponse {
        /// Pairs a request with its answer.
        57 Reject transaction_id: u8 = TRANSACTION_ID,
        /// The gNB-CU-CP's name.
        9 Ignore name: Option<String> = Optional(Name),
        /// The IEs of the request that were not understood or missing.
        1 Ignore diagnostics: Option<CriticalityDiagnostics> = Optional(Own),
    }

    /// The gNB-CU-CP refuses the gNB-CU-UP.
    pub struct E1SetupFailure {
        /// Pairs a request with its answer.
        57 Reject transaction_id: u8 = TRANSACTION_ID,
        /// Why. A sender must give it.
        0 Ignore cause: Option<Cause> = CAUSE,
        /// How long to wait before trying again: 1, 2, 5, 10, 20 or 60 s.
        12 Ignore time_to_wait_s: Option<u8> = Optional(one_of(&[1, 2, 5, 10, 20, 60])),
        /// The IEs of the request that were not understood or missing.
        1 Ignore diagnostics: Option<CriticalityDiagnostics> = Optional(Own),
    }

    /// Either node ends the interface, and with it every bearer context.
    pub struct E1ReleaseRequest {
        /// Pairs a request with its answer.
        57 Reject transaction_id: u8 = TRANSACTION_ID,
        /// Why. A sender must give it.
        0 Ignore cause: Option<Cause> = CAUSE,
    }

    /// The interface has ended.
    #[derive(Default)]
    pub struct E1ReleaseResponse {
        /// Pairs a request with its answer.
        57 Reject transaction_id: u8 = TRANSACTION_ID,
        /// The IEs of the request that were not understood or missing.
        1 Ignore diagnostics: Option<CriticalityDiagnostics> = Optional(Own),
    }

    /// Reports a fault for which the procedure has no message of its own.
    #[derive(Default)]
    pub struct ErrorIndication {
        /// It means nothing if the message is about a UE.
        57 Reject transaction_id: u8 = TRANSACTION_ID,
        /// The gNB-CU-CP's id of the UE, if it is about one.
        2 Ignore cu_cp_ue_id: Option<u32> = Optional(UE_ID),
        /// The gNB-CU-UP's id of that UE.
        3 Ignore cu_up_ue_id: Option<u32> = Optional(UE_ID),
        /// What kind of fault it was.
        0 Ignore cause: Option<Cause> = Optional(Own),
        /// The message and the IEs at fault.
        1 Ignore diagnostics: Option<CriticalityDiagnostics> = Optional(Own),
    }
}

enumerated! {
    /// The cores that a gNB-CU-UP can serve.
    pub enum CnSupport { Epc, FiveGc, Both }
}

sequence! {
    /// A network that a gNB-CU-UP serves. An empty list sets no limit.
    pub struct SupportedPlmn: Extensible {
        /// The network.
        plmn: Plmn = Own,
        /// The slices that it serves there.
        slices: Vec<Slice> = OrEmpty(List(1024, Wrapped(Tail::Closed, Own))),
        /// The cells that it serves.
        cells: Vec<NrCgi> = OrEmpty(List(512, Wrapped(Tail::Closed, Own))),
        /// The QoS that it offers.
        qos: Option<SupportedQos> = Optional(Own),
    }
    // Its non-public networks, and its slices beyond the first 1,024.
    skips [110, 125]

    /// The global id of an NR cell.
    #[derive(Copy)]
    pub struct NrCgi: Closed {
        /// Its network.
        plmn: Plmn = Own,
        /// Its identity there, of 36 bits.
        cell: u64 = Bits(36),
    }

    /// The QoS that a gNB-CU-UP offers.
    #[derive(Default)]
    pub struct SupportedQos: Extensible {
        /// For E-UTRAN bearers.
        eutran: Vec<EutranQos> = OrEmpty(List(256, Wrapped(Tail::Closed, Own))),
        /// For QoS flows.
        ng_ran: Vec<NonDynamic5qi> = OrEmpty(List(256, Wrapped(Tail::Closed, Own))),
    }
}
