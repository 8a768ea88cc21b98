//! The key that neighbours share.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use baton_handover::{Error, Result, require};
use zeroize::Zeroizing;

/// The shared key.
pub(super) type Key = Zeroizing<[u8; 32]>;

/// No key file is longer.
const FILE_BYTES: usize = 1024;

/// Reads a key file. No error repeats any of it.
pub(super) fn read(path: &Path) -> Result<Key> {
    const AT: &str = "neighbours.key_file";
    let name = path.display();
    let unread = |error| Error::field(AT, format_args!("cannot read {name}: {error}"));
    let file = File::open(path).map_err(unread)?;
    let mode = file.metadata().map_err(unread)?.permissions().mode();
    let mut octets = Zeroizing::new(Vec::with_capacity(2 * FILE_BYTES));
    file.take(FILE_BYTES as u64).read_to_end(&mut octets).map_err(unread)?;
    require!(mode & 0o077 == 0, AT, "others can read or write {name}; run `chmod 600 {name}`");
    let text = Zeroizing::new(baton_signalling::text::decode(&octets[..]).unwrap_or_default());
    let (digits, mut key) = (text.trim(), Key::default());
    require!(
        hex::decode_to_slice(digits.strip_prefix("0x").unwrap_or(digits), &mut key[..]).is_ok(),
        AT,
        "{name} must have just 64 hex digits; `openssl rand -hex 32` makes them"
    );
    Ok(key)
}
