//! Taking over the UEs and relays of an earlier controller.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use baton_handover::Result;

use super::claims::Claims;
use super::context::Context;
use super::registry::Registry;
use super::release::changes;
use super::subject::{Id, Subject};
use super::transaction::Transaction;
use crate::datapath::Tables;

/// Installs the stored subjects, and removes from the maps all that is not theirs.
pub(super) fn restore(
    subjects: BTreeMap<Id, Subject>,
    tables: &mut Tables,
    registry: &mut Registry,
) -> Result<HashMap<Id, Box<Context>>> {
    let used =
        BTreeSet::from_iter(subjects.values().flat_map(|own| own.indexes().values().copied()));
    tables.bearers.sweep(&used, &subjects.values().flat_map(Subject::confirmed).collect());
    let mut contexts = HashMap::new();
    for (id, mut subject) in subjects {
        if let Subject::Ue(own) = &mut subject {
            own.ue = baton_handover::restore(&own.ue);
        }
        let (mut context, plans) = (Box::new(Context::new(id)), subject.plan());
        let claims = Claims::acquire(&mut subject, &plans, tables)?;
        let owes = subject.ue().is_some_and(|ue| !ue.owed().is_empty());
        Transaction::new(Some(subject), Vec::new()).install(claims, &mut context, tables, registry);
        changes::take_over(&mut context.queues, owes, &tables.lanes);
        contexts.insert(id, context);
    }
    tables.lanes.sweep();
    tables.paths.sweep();
    tables.vault.sweep();
    Ok(contexts)
}
