//! loom's atomics. loom weakens `SeqCst` on an access to acquire and release, so the fence that
//! the CPU makes for it is added here.

use loom::sync::atomic::{self, Ordering, fence};
pub(crate) use loom::sync::atomic::{AtomicU8, AtomicU16, AtomicU32};

#[derive(Debug, Default)]
#[expect(unreachable_pub, reason = "a public trait of the real code names it")]
pub struct AtomicU64(atomic::AtomicU64);

fn fenced<T>(result: T, order: Ordering) -> T {
    if order == Ordering::SeqCst {
        fence(order);
    }
    result
}

macro_rules! writes {
    ($($name:ident -> $result:ty),*) => {$(
        pub(crate) fn $name(&self, value: u64, order: Ordering) -> $result {
            fenced(self.0.$name(value, order), order)
        }
    )*};
}

impl AtomicU64 {
    pub(crate) fn load(&self, order: Ordering) -> u64 {
        self.0.load(order)
    }

    writes!(store -> (), swap -> u64, fetch_add -> u64, fetch_or -> u64, fetch_and -> u64);

    pub(crate) fn compare_exchange(
        &self,
        old: u64,
        new: u64,
        success: Ordering,
        failure: Ordering,
    ) -> Result<u64, u64> {
        fenced(self.0.compare_exchange(old, new, success, failure), success)
    }
}
