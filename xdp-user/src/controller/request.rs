//! Requests that have to wait for the kernel.
//!
//! Nothing sleeps while it holds the controller. A request that needs a UE's lanes closes them, and is
//! told that the kernel is busy. Its caller makes it again later, and the lanes stay closed
//! meanwhile.

use super::claims::Claims;
use super::subject::Id;
use crate::host::clock::Busy;
use crate::model::Error;

/// Why a request has not been carried out.
#[derive(Debug)]
pub(crate) enum Undone {
    /// It never will be.
    Refused(Error),
    /// It is to be made again.
    Busy(Busy),
}

impl From<Error> for Undone {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

impl From<Busy> for Undone {
    fn from(busy: Busy) -> Self {
        Self::Busy(busy)
    }
}

/// The result of one try at a request.
pub(crate) type Attempt<T> = Result<T, Undone>;

/// What a request keeps between its tries.
#[derive(Default)]
pub(crate) struct Reservation {
    /// The contexts whose gates stay closed.
    pub(super) contexts: Vec<Id>,
    /// The room that it will need, once it has begun to make other UEs give way.
    pub(super) claims: Option<Claims>,
    /// The TEIDs that it has drawn. Each try gets the same, so that they fit those claims.
    pub(super) teids: Vec<u32>,
}

impl Reservation {
    /// The UEs and relays that the request is waiting for.
    pub(crate) fn contexts(&self) -> &[Id] {
        &self.contexts
    }
}
