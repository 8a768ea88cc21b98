//! A map that forgets its oldest entries.

use std::collections::HashMap;
use std::hash::Hash;

/// The memory of one generation. It holds over ten thousand messages of 100 octets.
const GENERATION: usize = 4 << 20;

/// Keeps two generations of entries, and drops the older when the younger is full.
pub(super) struct Recent<K, V> {
    young: HashMap<K, V>,
    old: HashMap<K, V>,
    octets: usize,
}

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self { young: HashMap::new(), old: HashMap::new(), octets: 0 }
    }
}

impl<K: Eq + Hash, V> Recent<K, V> {
    pub(super) fn get(&mut self, key: &K) -> Option<&mut V> {
        self.young.get_mut(key).or_else(|| self.old.get_mut(key))
    }

    /// Adds or replaces an entry whose value holds `heap` octets elsewhere.
    pub(super) fn insert(&mut self, key: K, value: V, heap: usize) {
        if self.octets > GENERATION {
            (self.old, self.octets) = (std::mem::take(&mut self.young), 0);
        }
        self.octets += size_of::<(K, V)>() + heap;
        self.young.insert(key, value);
    }
}
