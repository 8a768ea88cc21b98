//! The words of a report: outcomes, checks and the parts that tunnels play.

use baton_signalling::Protocol;
use serde::Serialize;

/// Declares an enum whose variants each have a label for people.
macro_rules! labelled {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident => $label:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
        #[serde(rename_all = "snake_case")]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$about])* $variant,)*
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(match self { $(Self::$variant => $label,)* })
            }
        }
    };
}

labelled! {
    /// How a handover ended.
    Outcome {
        /// The UE reached the target.
        Completed => "completed",
        /// It was called off.
        Cancelled => "cancelled",
        /// The target or the core refused.
        Failed => "failed",
        /// The capture does not show its end.
        NotObserved => "end not observed",
    }
}

labelled! {
    /// The result of a check.
    Verdict {
        /// The capture shows that the rule was kept.
        Pass => "pass",
        /// The capture shows that it was broken.
        Fault => "FAULT",
        /// The capture shows neither.
        NotObserved => "not observed",
        /// The rule has nothing to say of this handover.
        NotApplicable => "not applicable",
    }
}

labelled! {
    /// A rule of handovers.
    Check {
        /// A status is for a handover that was prepared.
        Preparation => "preparation",
        /// The status reaches the target.
        StatusTransfer => "status transfer",
        /// Forwarded SNs lie before the DL COUNT.
        ForwardedSn => "forwarded SNs",
        /// A flow is forwarded on one tunnel only.
        FlowSplit => "one tunnel per flow",
        /// Each downlink forwarding tunnel gets an End Marker.
        EndMarker => "End Marker",
        /// No data follows an End Marker.
        DataAfterEndMarker => "data after End Marker",
        /// Every packet that enters a node leaves it.
        Loss => "loss",
        /// No packet leaves a node twice.
        Duplicates => "duplicates",
        /// A flow's packets leave a node in the order in which they entered.
        Reordering => "reordering",
        /// An answer reaches the node that it is for, with the ids of the request.
        Addressee => "addressee",
        /// No node refuses a message or a tunnel's user data.
        ErrorIndication => "Error Indication",
        /// The source is told to forward to where the target waits, and does.
        ForwardingEndpoint => "forwarding endpoint",
        /// The core passes on what is forwarded through it, with its SNs and QFIs.
        Relay => "relay",
        /// The downlink moves to the target.
        PathSwitch => "path switch",
    }
}

labelled! {
    /// The part that a tunnel plays, in the order in which a downlink packet could take them.
    Path {
        /// From the core to the source.
        OldCore => "core to source",
        /// From the source to its radio side.
        SourceRadio => "source to radio",
        /// Unacknowledged SDUs, from that radio side back to the source.
        HandBack => "handed back",
        /// From the source towards the target.
        Forwarding => "forwarding",
        /// A later hop of indirect forwarding.
        Relay => "relayed",
        /// From the core to the target.
        NewCore => "core to target",
        /// From the target to its radio side.
        TargetRadio => "target to radio",
        /// Uplink from either radio side.
        FromRadio => "from radio",
        /// Uplink to the core.
        ToCore => "to core",
    }
}

labelled! {
    /// Whether packets are for the UE or from it.
    Direction {
        /// Downlink.
        Dl => "DL",
        /// Uplink.
        Ul => "UL",
    }
}

labelled! {
    /// One of the two base stations.
    Node {
        /// The one that the UE leaves.
        Source => "source",
        /// The one that it goes to.
        Target => "target",
    }
}

impl Node {
    pub(super) const BOTH: [Self; 2] = [Self::Source, Self::Target];
}

impl Path {
    /// The base station at one end of the path, as far as the path tells.
    pub(super) fn node(self) -> Node {
        if matches!(self, Self::NewCore | Self::TargetRadio) { Node::Target } else { Node::Source }
    }

    pub(super) fn forwards(self) -> bool {
        matches!(self, Self::Forwarding | Self::Relay)
    }
}

impl Check {
    pub(super) fn clause(self, protocol: Protocol) -> &'static str {
        match (self, protocol) {
            (Self::Preparation | Self::StatusTransfer | Self::ForwardedSn, _) => match protocol {
                Protocol::X2ap => "TS 36.423 8.2.2",
                Protocol::S1ap => "TS 36.413 8.4.6, 8.4.7",
                Protocol::Xnap => "TS 38.423 8.2.2",
                Protocol::Ngap => "TS 38.413 8.4.6, 8.4.7",
            },
            (Self::Addressee, _) if protocol.is_lte() => "TS 36.413 8.4, 10.6",
            (Self::Addressee, _) => "TS 38.413 8.4, 10.6",
            (Self::ErrorIndication, _) => "TS 29.281 7.3.1",
            (Self::ForwardingEndpoint | Self::Relay | Self::PathSwitch, _) => match protocol {
                Protocol::X2ap | Protocol::S1ap => "TS 23.401 5.5.1",
                Protocol::Xnap | Protocol::Ngap => "TS 23.502 4.9.1",
            },
            (Self::DataAfterEndMarker, _) => "TS 29.281 7.3.2",
            (Self::EndMarker, Protocol::X2ap | Protocol::S1ap) => "TS 36.300 10.1.2.2",
            (_, Protocol::X2ap | Protocol::S1ap) => "TS 36.300 10.1.2.3",
            (Self::EndMarker | Self::FlowSplit, _) => "TS 38.300 9.2.3.2.3",
            (Self::Loss | Self::Duplicates | Self::Reordering, _) => "TS 38.300 9.2.3.2.2",
        }
    }
}
