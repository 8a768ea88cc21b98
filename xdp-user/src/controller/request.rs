//! Requests that have to wait for the kernel.
//!
//! Nothing sleeps while it holds the engine. A request that needs a UE's lanes closes them, and is
//! told that the kernel is busy. Its caller makes it again later, and the lanes stay closed
//! meanwhile.

use super::context::{Context, Id};
use super::engine::Engine;
use crate::host::clock::Busy;
use crate::model::Error;

/// Why a request has not been carried out.
#[derive(Debug)]
pub(super) enum Undone {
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
pub(super) type Attempt<T> = Result<T, Undone>;

/// The contexts whose gates stay closed for a request that is to be made again.
#[derive(Default)]
pub(super) struct Reservation(pub(super) Vec<Id>);

impl Engine {
    /// Tries a request. One that is busy must be tried again with the same reservation.
    pub(super) fn request<R>(
        &mut self,
        reservation: &mut Reservation,
        request: impl FnOnce(&mut Self) -> Attempt<R>,
    ) -> Attempt<R> {
        let result = request(self);
        for id in std::mem::replace(reservation, std::mem::take(&mut self.reserving)).0 {
            if self.contexts.contains_key(&id) {
                self.with(id, |_, context| context.reservations -= 1);
            }
        }
        result
    }

    /// Lends a context to a request, and reserves it if that is busy.
    pub(super) fn serve_request<R>(
        &mut self,
        id: Id,
        request: impl FnOnce(&mut Self, &mut Context) -> Attempt<R>,
    ) -> Attempt<R> {
        self.with(id, |engine, context| {
            if context.reservations == 0 {
                context.requested = engine.now();
            }
            let result = request(engine, context);
            if let Err(Undone::Busy(_)) = result {
                context.reservations += 1;
                engine.reserving.0.push(id);
            }
            result
        })
    }
}
