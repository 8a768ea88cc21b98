//! The UEs' keys: in memory, and in a file that only the controller's user can read.
//!
//! Everything else knows a key by its id. The file is a row of records that are overwritten in
//! place, so a key that no UE has any more is gone from it.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use baton_handover::config::{KeyId, Protection};
use zeroize::Zeroizing;

use super::pdcp::Entity;

/// A record is an octet that says whether it is in use, and then the key.
const RECORD: usize = 17;

struct Entry {
    /// Boxed, so that a growing table leaves no copies behind.
    key: Box<Zeroizing<[u8; 16]>>,
    users: u32,
    /// The offset of its record, once it has one.
    offset: Option<u64>,
}

/// The keys.
pub(crate) struct Vault {
    file: File,
    /// Makes the ids differ from host to host.
    salt: u64,
    entries: HashMap<KeyId, Entry>,
    /// The keys that may have no user.
    offered: Vec<KeyId>,
    free: Vec<u64>,
    length: u64,
}

impl Vault {
    /// The keys that an earlier controller left in a file. They have no users yet.
    pub(crate) fn open(file: File, salt: u64) -> io::Result<Self> {
        let mut records = Zeroizing::new(vec![0; file.metadata()?.len() as usize]);
        file.read_exact_at(&mut records, 0)?;
        let (entries, offered, free) = Default::default();
        let mut vault = Self { file, salt, entries, offered, free, length: 0 };
        for [is_used, key @ ..] in records.as_chunks::<RECORD>().0 {
            let id = (*is_used != 0).then(|| vault.offer(key));
            match id.and_then(|id| vault.entries.get_mut(&id)).filter(|own| own.offset.is_none()) {
                Some(entry) => entry.offset = Some(vault.length),
                None => vault.wipe(vault.length),
            }
            vault.length += RECORD as u64;
        }
        Ok(vault)
    }

    /// Gives a key its id. It is forgotten at the next [sweep](Self::sweep), unless it has a user.
    pub(crate) fn offer(&mut self, key: &[u8; 16]) -> KeyId {
        let digest = oxirush_security::kdf::kdf(key, &self.salt.to_be_bytes());
        let id = KeyId(u64::from_be_bytes(digest.as_chunks().0[0]));
        let new = || Entry { key: Box::new(Zeroizing::new(*key)), users: 0, offset: None };
        self.entries.entry(id).or_insert_with(new);
        self.offered.push(id);
        id
    }

    /// Gives a key one more user, and stores it for the first.
    pub(crate) fn acquire(&mut self, id: KeyId) -> io::Result<()> {
        let Some(entry) = self.entries.get_mut(&id) else { return Ok(()) };
        if entry.offset.is_none() {
            let mut record = Zeroizing::new([1; RECORD]);
            record[1..].copy_from_slice(&entry.key[..]);
            self.file.write_all_at(&*record, self.free.last().copied().unwrap_or(self.length))?;
            entry.offset = Some(self.free.pop().unwrap_or_else(|| {
                self.length += RECORD as u64;
                self.length - RECORD as u64
            }));
        }
        entry.users += 1;
        Ok(())
    }

    /// Takes a user off a key, and wipes it after the last.
    pub(crate) fn release(&mut self, id: KeyId) {
        self.entries.entry(id).and_modify(|entry| entry.users = entry.users.saturating_sub(1));
        // A request that is under way may be about to give it to another UE.
        if !self.offered.contains(&id) {
            self.forget_if_unused(id);
        }
    }

    /// Wipes the keys that were offered, and have no user.
    pub(crate) fn sweep(&mut self) {
        std::mem::take(&mut self.offered).into_iter().for_each(|id| self.forget_if_unused(id));
    }

    fn forget_if_unused(&mut self, id: KeyId) {
        if self.entries.get(&id).is_some_and(|entry| entry.users == 0)
            && let Some(offset) = self.entries.remove(&id).and_then(|entry| entry.offset)
        {
            self.wipe(offset);
        }
    }

    fn wipe(&mut self, offset: u64) {
        if let Err(error) = self.file.write_all_at(&[0; RECORD], offset) {
            tracing::warn!("cannot wipe a key from the state folder: {error}");
        }
        self.free.push(offset);
    }

    /// What protects the PDUs of a DRB. `None` if one of its keys has been wiped.
    pub(crate) fn entity(&self, protection: Protection, drb: u32) -> Option<Entity<'_>> {
        let key = |id| self.entries.get(&id).map(|entry| &**entry.key);
        let ciphering = protection.ciphering.map(|(algorithm, id)| Some((algorithm, key(id)?)));
        let integrity = protection.integrity.map(|(algorithm, id)| Some((algorithm, key(id)?)));
        let is_lacking = matches!(ciphering, Some(None)) || matches!(integrity, Some(None));
        Entity::new(drb, ciphering.flatten(), integrity.flatten()).filter(|_| !is_lacking)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_in_the_file_for_just_as_long_as_it_has_a_user() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let has = |key: [u8; 16]| std::fs::read(&file).unwrap().windows(16).any(|own| own == key);
        let mut vault = Vault::open(file.reopen().unwrap(), 7).unwrap();
        let ids = [1, 2, 3].map(|octet| vault.offer(&[octet; 16]));
        for id in [ids[1], ids[1], ids[2]] {
            vault.acquire(id).unwrap();
        }
        vault.sweep();
        vault.release(ids[1]);
        assert_eq!([1, 2, 3].map(|octet| has([octet; 16])), [false, true, true]);
        vault.release(ids[1]);
        assert!(!has([2; 16]));

        let mut next = Vault::open(file.reopen().unwrap(), 7).unwrap();
        assert_eq!(Vec::from_iter(next.entries.keys()), [&ids[2]]);
        next.sweep();
        assert!(!has([3; 16]));
    }
}
