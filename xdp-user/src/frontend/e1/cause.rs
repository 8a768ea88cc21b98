//! The causes with which requests, or parts of them, are refused (TS 37.483 9.3.1.2).

use baton_handover::Error;
use baton_signalling::e1ap::{Cause, MiscCause, ProtocolCause, RadioNetworkCause, TransportCause};

/// What has been accepted, or the cause with which it is refused.
pub(super) type Verdict<T> = Result<T, Cause>;

/// A tunnel's far end cannot be used.
pub(super) const NO_TRANSPORT: Cause =
    Cause::Transport(TransportCause::TransportResourceUnavailable);
/// The bearer context is not in a state that allows it.
pub(super) const WRONG_STATE: Cause =
    Cause::Protocol(ProtocolCause::MessageNotCompatibleWithReceiverState);
/// It makes no sense.
pub(super) const SENSELESS: Cause = Cause::Protocol(ProtocolCause::SemanticError);

/// Refuses with a cause unless a condition holds.
pub(super) fn demand(holds: bool, cause: RadioNetworkCause) -> Verdict<()> {
    if holds { Ok(()) } else { Err(Cause::RadioNetwork(cause)) }
}

/// The cause that stands for a refusal by the controller.
pub(super) fn of(error: &Error) -> Cause {
    match error {
        Error::Invalid(_) | Error::NotFound(_) => SENSELESS,
        Error::Conflict(_) => WRONG_STATE,
        Error::Limit(_) => Cause::Misc(MiscCause::NotEnoughUserPlaneProcessingResources),
        Error::Failed(_) => Cause::Misc(MiscCause::Unspecified),
    }
}
