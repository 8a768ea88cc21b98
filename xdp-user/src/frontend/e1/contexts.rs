//! Finding bearer contexts among the UEs. One has the gNB-CU-CP's id at both ends of E1.

use baton_handover::Ue;

use crate::controller::{Attempt, Controller, Id};

const PREFIX: &str = "e1-";

/// The name of the UE with an E1AP id.
pub(crate) fn name(id: u32) -> String {
    format!("{PREFIX}{id}")
}

/// The E1AP id that a UE with this name has, if it is a bearer context.
pub(crate) fn id_of(name: &str) -> Option<u32> {
    name.strip_prefix(PREFIX)?.parse().ok().filter(|id| self::name(*id) == name)
}

/// The UE of a context, if it is a bearer context that has not been released.
pub(crate) fn get(controller: &Controller, context: Id) -> Option<&Ue> {
    let ue = controller.context(context)?.ue()?;
    (ue.context().is_some() && !ue.is_released()).then_some(ue)
}

/// The bearer context with an E1AP id, caught up with its packets.
pub(crate) fn find(controller: &mut Controller, id: u32) -> Attempt<Option<(Id, Ue)>> {
    let context = controller.find(&name(id))?;
    Ok(context.and_then(|context| Some((context, get(controller, context)?.clone()))))
}

/// The E1AP id and the context of each.
pub(crate) fn all(controller: &Controller) -> impl Iterator<Item = (u32, Id)> {
    let named = controller.registry().ues().range(PREFIX.to_owned()..);
    let named = named.take_while(|(name, _)| name.starts_with(PREFIX));
    named.filter_map(|(_, &context)| Some((get(controller, context)?.context()?.id, context)))
}

/// Whether a handover has been prepared for a UE that may never come.
pub(crate) fn is_only_expected(ue: &Ue) -> bool {
    ue.awaits_arrival() && ue.incoming().is_some_and(|incoming| !incoming.finished)
}
