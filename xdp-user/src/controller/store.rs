//! The state folder: a log of JSON lines, in which the last line about a context counts.
//!
//! Nothing is synced to the disk, since the maps that it describes do not outlive the kernel
//! either. When a log is mostly outdated, a new one is begun, and each write carries a few live
//! lines over. So no request ever waits for a whole rewrite.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use baton_handover::Error;
use serde::{Deserialize, Serialize};

use super::subject::{Id, Subject};

/// The version of the state folder. Version 2 adds only keys with defaults, but a release that
/// passed over those would send a protected bearer's packets in the clear.
const FORMAT: u32 = 2;
const KEYS: &str = "keys";
const RECEIPT: &str = "e1";
const LOG: &str = "state.jsonl";
const OLDER_LOG: &str = "state.older.jsonl";
const DRAFT: &str = "state.new";
/// How many outdated lines are never worth a new log.
const SLACK: usize = 4096;
/// How many lines each write carries over.
const CARRIED: usize = 2;
/// How many changes of each subject a reservation has room for. A UE that gives way needs about four.
const RESERVED: usize = 8;

/// Where subjects are kept for the next controller.
pub(crate) trait Store: Send {
    /// Keeps a context's subject, or forgets the context.
    fn save(&mut self, id: Id, subject: Option<&Subject>) -> io::Result<()>;
    /// Makes sure that there is room for a few changes of each of these subjects.
    fn reserve(&mut self, subjects: &[&Subject]) -> io::Result<()>;
}

/// A store, and why it last failed.
pub(super) struct Storage {
    store: Box<dyn Store>,
    failure: Option<String>,
    /// Contexts that are gone, but still stored. Others may have their TEIDs and bearers by now.
    stale: Vec<Id>,
}

impl Storage {
    pub(super) fn new(store: Box<dyn Store>) -> Self {
        Self { store, failure: None, stale: Vec::new() }
    }

    pub(super) fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }

    pub(super) fn save(&mut self, id: Id, subject: Option<&Subject>) -> Result<(), Error> {
        let result = self.remove_stale().and_then(|()| self.store.save(id, subject));
        self.note(result)
    }

    /// Notes that a context has gone although its removal could not be stored. Nothing else is
    /// stored before that is.
    pub(super) fn remove_later(&mut self, id: Id) {
        self.stale.push(id);
    }

    fn remove_stale(&mut self) -> io::Result<()> {
        while let Some(id) = self.stale.last() {
            self.store.save(*id, None)?;
            self.stale.pop();
        }
        Ok(())
    }

    pub(super) fn reserve(&mut self, subjects: &[&Subject]) -> Result<(), Error> {
        let result = self.remove_stale().and_then(|()| self.store.reserve(subjects));
        self.note(result)
    }

    fn note(&mut self, result: io::Result<()>) -> Result<(), Error> {
        self.failure = result.err().map(|error| format!("the state cannot be stored: {error}"));
        self.failure.clone().map_or(Ok(()), |failure| Err(Error::Failed(failure)))
    }
}

/// The first line of a log.
#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    /// The instance of the maps that it describes.
    instance: u64,
}

#[derive(Serialize, Deserialize)]
struct Line<S> {
    id: Id,
    subject: Option<S>,
}

/// What a state folder holds.
pub(crate) struct Stored<T> {
    pub(crate) instance: u64,
    pub(crate) subjects: BTreeMap<Id, T>,
}

/// Reads a state folder, and changes nothing. `keep` takes of each subject what is wanted.
pub(crate) fn read<T>(folder: &Path, keep: impl Fn(Subject) -> T) -> Result<Option<Stored<T>>> {
    let mut stored = None;
    // Both are opened first, since a running controller may go on to a new log meanwhile.
    let logs = [LOG, OLDER_LOG].map(|name| folder.join(name)).map(|path| (File::open(&path), path));
    for (log, path) in logs.into_iter().rev() {
        match log {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            log => replay(BufReader::new(log?), &mut stored, &keep)
                .with_context(|| format!("cannot open {}", path.display()))?,
        }
    }
    Ok(stored)
}

fn replay<T>(
    mut log: impl BufRead,
    stored: &mut Option<Stored<T>>,
    keep: impl Fn(Subject) -> T,
) -> Result<()> {
    // A last line without its end was never acknowledged.
    let mut lines = std::iter::from_fn(|| {
        let mut line = Vec::new();
        log.read_until(b'\n', &mut line).map(|_| line.ends_with(b"\n").then_some(line)).transpose()
    });
    let Some(first) = lines.next() else { return Ok(()) };
    let Header { format, instance } = serde_json::from_slice(&first?).context("line 1")?;
    ensure!(
        (1..=FORMAT).contains(&format),
        "it has format {format}, and this release reads formats 1 to {FORMAT}"
    );
    let Stored { instance: current, subjects } =
        stored.get_or_insert(Stored { instance, subjects: BTreeMap::new() });
    // A crash in `Folder::create` can leave the log of maps that are gone behind the new one.
    if *current != instance {
        return Ok(());
    }
    for (line, number) in lines.zip(2..) {
        match serde_json::from_slice(&line?).with_context(|| format!("line {number}"))? {
            Line { id, subject: Some(subject) } => subjects.insert(id, keep(subject)),
            Line { id, subject: None } => subjects.remove(&id),
        };
    }
    Ok(())
}

/// Opens a file in the state folder that only the controller's user may read.
fn open_private(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    let file =
        options.read(true).write(true).create(true).truncate(false).mode(0o600).open(path)?;
    file.set_permissions(fs::Permissions::from_mode(0o600)).map(|()| file)
}

/// Opens the file of keys.
pub(crate) fn open_keys(folder: &Path) -> io::Result<File> {
    open_private(&folder.join(KEYS))
}

/// Opens the file that says how far the latest E1AP PDU has come.
pub(crate) fn open_receipt(folder: &Path) -> io::Result<File> {
    open_private(&folder.join(RECEIPT))
}

/// Removes the logs, and wipes and removes the keys.
pub(crate) fn remove(folder: &Path) -> io::Result<()> {
    if let Ok(keys) = File::options().write(true).open(folder.join(KEYS)) {
        keys.write_all_at(&vec![0; keys.metadata()?.len() as usize], 0)?;
    }
    [KEYS, RECEIPT, DRAFT, OLDER_LOG, LOG]
        .into_iter()
        .try_for_each(|name| remove_file(&folder.join(name)))
}

fn remove_file(path: &Path) -> io::Result<()> {
    fs::remove_file(path)
        .or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

fn json_line(value: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut line = Vec::with_capacity(2048);
    serde_json::to_writer(&mut line, value)?;
    line.write_all(b"\n").map(|()| line)
}

/// One file of lines.
struct Log {
    file: File,
    length: u64,
    lines: usize,
    /// The offset and the length of each line that counts.
    live: HashMap<Id, (u64, usize)>,
}

impl Log {
    fn create(path: &Path, instance: u64) -> io::Result<Self> {
        let file = open_private(path)?;
        file.set_len(0)?;
        let mut log = Self { file, length: 0, lines: 0, live: HashMap::new() };
        log.append(&json_line(&Header { format: FORMAT, instance })?).map(|_| log)
    }

    /// A write that fails leaves part of a line, which has no end and is overwritten by the next.
    fn append(&mut self, line: &[u8]) -> io::Result<(u64, usize)> {
        self.file.write_all_at(line, self.length)?;
        self.length += line.len() as u64;
        self.lines += 1;
        Ok((self.length - line.len() as u64, line.len()))
    }

    fn save(&mut self, id: Id, subject: Option<&Subject>) -> io::Result<()> {
        let location = self.append(&json_line(&Line { id, subject })?)?;
        match subject {
            Some(_) => self.live.insert(id, location),
            None => self.live.remove(&id),
        };
        Ok(())
    }
}

/// The [`Store`] in a state folder.
pub(crate) struct Folder {
    path: PathBuf,
    instance: u64,
    log: Log,
    /// The older log, and the ids whose lines may have yet to be carried over.
    older: Option<(Log, Vec<Id>)>,
}

impl Folder {
    /// Replaces the logs with one that holds these subjects.
    pub(crate) fn create(
        path: &Path,
        instance: u64,
        subjects: &BTreeMap<Id, Subject>,
    ) -> io::Result<Self> {
        let draft = path.join(DRAFT);
        let mut log = Log::create(&draft, instance)?;
        subjects.iter().try_for_each(|(id, subject)| log.save(*id, Some(subject)))?;
        // Replaying the last log over this one changes nothing, so a crash between these is safe.
        fs::rename(&draft, path.join(OLDER_LOG))?;
        fs::rename(path.join(OLDER_LOG), path.join(LOG))?;
        Ok(Self { path: path.to_owned(), instance, log, older: None })
    }

    fn compact(&mut self) -> io::Result<()> {
        let Some((older, ids)) = &mut self.older else {
            if self.log.lines > 4 * self.log.live.len() + SLACK {
                fs::rename(self.path.join(LOG), self.path.join(OLDER_LOG))?;
                let next = Log::create(&self.path.join(LOG), self.instance);
                let next = next.inspect_err(|_| {
                    drop(fs::rename(self.path.join(OLDER_LOG), self.path.join(LOG)))
                })?;
                let older = std::mem::replace(&mut self.log, next);
                let ids = older.live.keys().copied().collect();
                self.older = Some((older, ids));
            }
            return Ok(());
        };
        for _ in 0..CARRIED {
            let Some(id) = ids.last() else {
                return remove_file(&self.path.join(OLDER_LOG)).map(|()| self.older = None);
            };
            if let Some(&(offset, length)) = older.live.get(id) {
                let mut line = vec![0; length];
                older.file.read_exact_at(&mut line, offset)?;
                let location = self.log.append(&line)?;
                self.log.live.insert(*id, location);
            }
            ids.pop();
        }
        Ok(())
    }
}

impl Store for Folder {
    fn save(&mut self, id: Id, subject: Option<&Subject>) -> io::Result<()> {
        self.log.save(id, subject)?;
        if let Some((older, _)) = &mut self.older {
            older.live.remove(&id);
        }
        // The line is stored. What fails here is tried again with the next.
        let _ = self.compact();
        Ok(())
    }

    /// Blanks beyond the last line count as a line without its end, and the next ones overwrite them.
    fn reserve(&mut self, subjects: &[&Subject]) -> io::Result<()> {
        let blanks = vec![b' '; RESERVED * json_line(&subjects)?.len()];
        self.log.file.write_all_at(&blanks, self.log.length)
    }
}

#[cfg(test)]
mod tests {
    use std::convert::identity;
    use std::sync::Arc;

    use baton_handover::config::Relay;
    use parking_lot::Mutex;
    use serde_json::Value;

    use super::*;

    fn subject(number: u64) -> Subject {
        Subject::Relay(Relay { name: number.to_string(), tunnels: Vec::new() })
    }

    #[test]
    fn what_was_saved_last_is_read_back_through_every_compaction() {
        let folder = tempfile::tempdir().unwrap();
        let mut expected = BTreeMap::from([(1000, subject(0))]);
        let mut store = Folder::create(folder.path(), 7, &expected).unwrap();
        let mut seen_older = 0;
        for number in 0..3 * SLACK as u64 {
            let (id, subject) = (number * number % 101, (number % 7 != 0).then(|| subject(number)));
            store.save(id, subject.as_ref()).unwrap();
            match subject {
                Some(subject) => expected.insert(id, subject),
                None => expected.remove(&id),
            };
            if store.older.is_some() && number % 8 == 0 {
                assert_eq!(read(folder.path(), identity).unwrap().unwrap().subjects, expected);
                seen_older += 1;
            }
        }
        assert!(seen_older > 0 && store.log.lines < 2 * SLACK);
        assert_eq!(read(folder.path(), identity).unwrap().unwrap().subjects, expected);
    }

    #[test]
    fn a_log_of_earlier_maps_is_not_replayed_over_its_replacement() {
        let [earlier, current] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        Folder::create(earlier.path(), 7, &BTreeMap::from([(1, subject(1))])).unwrap();
        Folder::create(current.path(), 8, &BTreeMap::new()).unwrap();
        fs::rename(current.path().join(LOG), earlier.path().join(OLDER_LOG)).unwrap();
        let stored = read(earlier.path(), identity).unwrap().unwrap();
        assert_eq!((stored.instance, stored.subjects.len()), (8, 0));
    }

    /// Fails unless `now` has all that `then` has. A renamed field could load as its default.
    fn assert_keeps(now: &Value, then: &Value, at: &str) {
        match then {
            Value::Object(fields) => fields
                .iter()
                .for_each(|(name, then)| assert_keeps(&now[name], then, &format!("{at}.{name}"))),
            Value::Array(items) => (items.iter().enumerate()).for_each(|(index, then)| {
                assert_keeps(&now[index], then, &format!("{at}[{index}]"))
            }),
            _ => assert_eq!(now, then, "{at} is lost: keep it, or raise FORMAT and migrate"),
        }
    }

    /// The folder stands for what released versions have written, so it is never edited.
    #[test]
    fn a_state_folder_of_format_1_opens_with_every_field() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/state-1");
        let stored = read(&folder, identity).expect("a new field needs a default").unwrap();
        let names = Vec::from_iter(stored.subjects.values().map(Subject::name));
        assert_eq!(names, ["leaving", "coming", "lte", "indirect"]);
        let log = fs::read_to_string(folder.join(LOG)).unwrap();
        for (subject, line) in stored.subjects.values().zip(log.lines().skip(1)) {
            let then = &serde_json::from_str::<Value>(line).unwrap()["subject"];
            assert_keeps(&serde_json::to_value(subject).unwrap(), then, subject.name());
            assert!(!subject.plan().is_empty());
        }
    }

    #[test]
    fn a_cut_line_is_left_out_and_a_broken_one_is_named() {
        let header = "{\"format\":1,\"instance\":7}\n";
        let mut stored = None;
        replay(format!("{header}{{\"id\":1,\"subj").as_bytes(), &mut stored, identity).unwrap();
        assert!(stored.unwrap().subjects.is_empty());
        let error = |text: String| {
            format!("{:#}", replay(text.as_bytes(), &mut None, identity).unwrap_err())
        };
        assert!(error(format!("{header}nonsense\n")).contains("line 2"));
        assert!(error(header.replace('1', "3")).contains("format 3"));
    }

    /// Keeps the ids that it is given, while it has room for that many lines.
    struct Scarce(Arc<Mutex<(usize, Vec<Id>)>>);

    impl Store for Scarce {
        fn save(&mut self, id: Id, _: Option<&Subject>) -> io::Result<()> {
            let (room, saved) = &mut *self.0.lock();
            *room = room.checked_sub(1).ok_or(io::ErrorKind::StorageFull)?;
            saved.push(id);
            Ok(())
        }

        fn reserve(&mut self, _: &[&Subject]) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn nothing_is_stored_before_a_removal_that_is_overdue() {
        let disk = Arc::new(Mutex::new((0, Vec::new())));
        let mut storage = Storage::new(Box::new(Scarce(disk.clone())));
        storage.remove_later(1);
        for room in [0, 1, 1] {
            disk.lock().0 = room;
            let _ = storage.save(2, Some(&subject(2)));
        }
        assert_eq!((&disk.lock().1[..], storage.failure()), (&[1, 2][..], None));
    }
}
