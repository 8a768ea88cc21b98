//! Between the records of the schema and the public model, for all four protocols at once.
//!
//! For encoding, a value is put in every slot that any message uses for it. The message's table
//! then picks the slots that it has fields for.

mod items;
mod resources;
mod status;

pub(crate) use self::resources::read_tunnels as tunnels;
use crate::schema::{Record, Slot};
use crate::{Body, Cause, Error, Kind, Message, Protocol, Session, UeIds};

pub(crate) fn ue_ids(record: &Record) -> UeIds {
    UeIds::from_fn(|key| record.number(Slot::Ue(key)))
}

pub(crate) fn cause(record: &Record) -> Option<Cause> {
    record.slots().find_map(|slot| match slot {
        Slot::Cause(group) => Some(Cause { group, value: record.number(slot)? as u32 }),
        _ => None,
    })
}

pub(crate) fn body(protocol: Protocol, kind: Kind, record: &Record) -> Body {
    let resources = || resources::read(protocol, record);
    let given = cause(record);
    let cause = given.unwrap_or(Cause::unspecified(protocol));
    match kind {
        Kind::StatusTransfer => Body::StatusTransfer(status::read(record)),
        Kind::EarlyStatus => Body::EarlyStatus(status::read_early(record)),
        Kind::Required => Body::Required(resources()),
        Kind::Request => Body::Request(resources()),
        Kind::Acknowledge => Body::Acknowledge(resources()),
        Kind::Command => Body::Command(resources()),
        Kind::PreparationFailure => Body::PreparationFailure(cause),
        Kind::Failure => Body::Failure(cause),
        Kind::Cancel => Body::Cancel(cause),
        Kind::CancelAcknowledge => Body::CancelAcknowledge,
        Kind::ConditionalCancel => Body::ConditionalCancel(cause),
        Kind::Success => Body::Success,
        Kind::Notify => Body::Notify,
        Kind::PathSwitch => Body::PathSwitch(resources()),
        Kind::PathSwitchAcknowledge => Body::PathSwitchAcknowledge(resources()),
        Kind::PathSwitchFailure => Body::PathSwitchFailure(given),
        Kind::UeContextRelease => Body::UeContextRelease(given),
        Kind::UeContextReleaseComplete => Body::UeContextReleaseComplete,
    }
}

pub(crate) fn record(message: &Message) -> Result<Record, Error> {
    let Message { protocol, ref ue_ids, ref body, .. } = *message;
    let cause = body.cause().unwrap_or(match body {
        Body::UeContextRelease(_) => Cause::SUCCESSFUL_HANDOVER,
        _ => Cause::unspecified(protocol),
    });
    let mut record = start_record(protocol, ue_ids, Some(cause))?;
    match body {
        Body::StatusTransfer(bearers) => status::write(protocol, bearers, &mut record)?,
        Body::EarlyStatus(status) => status::write_early(protocol, status, &mut record)?,
        _ => {}
    }
    if let Some(resources) = body.resources() {
        resources::write(protocol, body.kind(), resources, &mut record);
    }
    Ok(record)
}

/// The record of a message of [`crate::context`].
pub(crate) fn context_record(
    protocol: Protocol,
    ue_ids: &UeIds,
    cause: Option<Cause>,
    sessions: &[Session],
) -> Result<Record, Error> {
    let mut record = start_record(protocol, ue_ids, cause)?;
    resources::write_tunnels(protocol, sessions, &mut record);
    Ok(record)
}

fn start_record(protocol: Protocol, ue_ids: &UeIds, cause: Option<Cause>) -> Result<Record, Error> {
    ue_ids.validate(protocol)?;
    let mut record = Record::default();
    for (key, id) in ue_ids.iter() {
        record.put_number(Slot::Ue(key), id);
    }
    if let Some(cause) = cause {
        record.put_number(Slot::Cause(cause.group), cause.value);
    }
    Ok(record)
}
