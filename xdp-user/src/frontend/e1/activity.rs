//! Telling the gNB-CU-CP what has been idle for its inactivity timer, and what is no longer
//! (TS 37.483 8.3.6). Activity shows in the COUNTs, so the kernel keeps no times for this.

use std::collections::BTreeMap;

use baton_handover::config::{Bearer, Session};
use baton_handover::context::ActivityLevel;
use baton_handover::{Direction, MILLISECOND, Time};
use baton_signalling::e1ap::{
    Activity, BearerContextInactivityNotification, DrbActivity, SessionActivity,
};

use super::contexts;
use crate::controller::{Controller, Id};

/// What was last seen of a UE, a session or a DRB.
#[derive(Clone, Copy)]
struct Seen {
    /// The sum of its COUNTs.
    counts: u32,
    since: Time,
    is_reported: bool,
}

/// One look at all bearer contexts. It is compared with the one before.
#[derive(Default)]
pub(crate) struct Scan(BTreeMap<(Id, u32), Seen>);

impl Scan {
    /// Looks at one context, and gives the notification that is due for it.
    pub(crate) fn look(
        &mut self,
        before: &Self,
        controller: &Controller,
        context: Id,
    ) -> Option<BearerContextInactivityNotification> {
        let ue = contexts::get(controller, context)
            .filter(|ue| !ue.is_suspended() && ue.frozen().is_none())?;
        let (own, indexes) =
            (ue.context()?, controller.context(context)?.subject.as_ref()?.indexes());
        let (tables, mut news) = (controller.tables(), Vec::new());
        let now = tables.ledger.now();
        for &(id, seconds) in &own.timers {
            let is_meant = |(session, bearer): &(&Session, &Bearer)| match own.level {
                ActivityLevel::Ue => true,
                ActivityLevel::Session => session.id == id,
                ActivityLevel::Drb => bearer.id == id,
            };
            let counts = ue.config().bearers().filter(is_meant).flat_map(|(_, bearer)| {
                [Direction::Dl, Direction::Ul]
                    .map(|way| tables.bearers.count(indexes[&bearer.id], way).0)
            });
            let (counts, last) = (counts.fold(0, u32::wrapping_add), before.0.get(&(context, id)));
            let since = last.filter(|last| last.counts == counts).map_or(now, |last| last.since);
            let is_idle = now - since >= Time::from(seconds) * 1000 * MILLISECOND;
            news.extend(
                (is_idle != last.is_some_and(|last| last.is_reported))
                    .then_some((id as u8, !is_idle)),
            );
            self.0.insert((context, id), Seen { counts, since, is_reported: is_idle });
        }
        let (_, is_active) = *news.first()?;
        let news = news.into_iter();
        let activity = match own.level {
            ActivityLevel::Ue => Activity::UeActive(is_active),
            ActivityLevel::Session => Activity::Sessions(
                news.map(|(id, active)| SessionActivity { id, active }).collect(),
            ),
            ActivityLevel::Drb => {
                Activity::Drbs(news.map(|(id, active)| DrbActivity { id, active }).collect())
            }
        };
        Some(BearerContextInactivityNotification {
            cu_cp_ue_id: own.id,
            cu_up_ue_id: own.id,
            activity,
        })
    }
}
