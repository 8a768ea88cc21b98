//! Why something failed, or is asked for (TS 37.483 9.3.1.2).

use crate::e1ap::codec::*;

choice! {
    /// A cause. An unknown value in a known group is kept, and is no error.
    #[derive(Copy)]
    pub enum Cause {
        /// Of the radio network layer.
        0 RadioNetwork(RadioNetworkCause) = Own,
        /// Of the transport layer.
        1 Transport(TransportCause) = Own,
        /// A fault in a message.
        2 Protocol(ProtocolCause) = Own,
        /// Any other.
        3 Misc(MiscCause) = Own,
    }
}

enumerated! {
    /// A cause of the radio network layer.
    pub enum RadioNetworkCause {
        Unspecified,
        UnknownOrAlreadyAllocatedGnbCuCpUeE1apId,
        UnknownOrAlreadyAllocatedGnbCuUpUeE1apId,
        UnknownOrInconsistentPairOfUeE1apId,
        InteractionWithOtherProcedure,
        PdcpCountWrapAround,
        NotSupportedQciValue,
        NotSupportedFiveQiValue,
        EncryptionAlgorithmsNotSupported,
        IntegrityProtectionAlgorithmsNotSupported,
        UpIntegrityProtectionNotPossible,
        UpConfidentialityProtectionNotPossible,
        MultiplePduSessionIdInstances,
        UnknownPduSessionId,
        MultipleQosFlowIdInstances,
        UnknownQosFlowId,
        MultipleDrbIdInstances,
        UnknownDrbId,
        InvalidQosCombination,
        ProcedureCancelled,
        NormalRelease,
        NoRadioResourcesAvailable,
        ActionDesirableForRadioReasons,
        ResourcesNotAvailableForTheSlice,
        PdcpConfigurationNotSupported;
        UeDlMaxIpDataRateReason,
        UpIntegrityProtectionFailure,
        ReleaseDueToPreEmption,
        RsnNotAvailableForTheUp,
        NpnNotSupported,
        ReportCharacteristicEmpty,
        ExistingMeasurementId,
        MeasurementTemporarilyNotAvailable,
        MeasurementNotSupportedForTheObject,
        ScgActivationDeactivationFailure,
        ScgDeactivationFailureDueToDataTransmission,
        UnknownOrAlreadyAllocatedGnbCuCpMbsE1apId,
        UnknownOrAlreadyAllocatedGnbCuUpMbsE1apId,
        UnknownOrInconsistentPairOfMbsE1apId,
        UnknownOrInconsistentMrbId
    } else Later

    /// A cause of the transport layer.
    pub enum TransportCause {
        Unspecified,
        TransportResourceUnavailable;
        UnknownTnlAddressForIab
    } else Later

    /// A fault in a message.
    pub enum ProtocolCause {
        TransferSyntaxError,
        AbstractSyntaxErrorReject,
        AbstractSyntaxErrorIgnoreAndNotify,
        MessageNotCompatibleWithReceiverState,
        SemanticError,
        AbstractSyntaxErrorFalselyConstructedMessage,
        Unspecified
    } else Later

    /// A cause of no other group.
    pub enum MiscCause {
        ControlProcessingOverload,
        NotEnoughUserPlaneProcessingResources,
        HardwareFailure,
        OmIntervention,
        Unspecified
    } else Later
}

/// The Cause IE of a message that must have one.
pub(crate) const CAUSE: Expected<Optional<Own>> = Expected(Optional(Own));
