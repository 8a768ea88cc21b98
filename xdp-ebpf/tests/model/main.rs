//! The memory that the kernel and the controller share, in every interleaving with up to three
//! preemptions. The gate and the shared types are the real ones, built here on loom's atomics.

mod atomic;
#[path = "../../src/maps/gate.rs"]
#[expect(dead_code, unreachable_pub, reason = "the model needs only a part of the file")]
mod gate;
mod memory;
mod order;
#[path = "../../src/shared/mod.rs"]
#[expect(dead_code, unreachable_pub, unused_imports, reason = "the model needs only a part")]
mod shared;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Whether a race ends well in every interleaving.
fn always(race: impl Fn() -> bool + Send + Sync + 'static) -> bool {
    let holds = Arc::new(AtomicBool::new(true));
    let (mut builder, shared) = (loom::model::Builder::new(), holds.clone());
    builder.preemption_bound = Some(3);
    builder.check(move || _ = shared.fetch_and(race(), Relaxed));
    holds.load(Relaxed)
}
