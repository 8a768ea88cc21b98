//! Formatting and printing text. Nothing here panics on a closed pipe, as `println!` would.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Result;

/// Prints text and a newline.
pub(super) fn print(text: &str) -> Result<()> {
    Ok(writeln!(io::stdout().lock(), "{}", text.trim_end_matches('\n'))?)
}

/// Tells the user something on standard error.
pub(super) fn note(text: impl Display) {
    let lines: Vec<String> = text.to_string().lines().map(plain).collect();
    // With standard error closed there is nobody left to tell.
    let _ = writeln!(io::stderr().lock(), "baton: {}", lines.join("\n  "));
}

/// Escapes control characters, so that a UE's name cannot steer the terminal or forge a log line.
pub(super) fn plain(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    for c in text.chars() {
        let moves_text = matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if c.is_control() || moves_text {
            plain.extend(c.escape_default());
        } else {
            plain.push(c);
        }
    }
    plain
}

/// Items with commas between them.
pub(super) fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(",")
}

/// The set positions of a receive status, as `+1,+3`. Only the first few are shown.
pub(super) fn positions(positions: &[impl Display]) -> String {
    const SHOWN: usize = 16;
    let first = list(positions.iter().take(SHOWN).map(|position| format!("+{position}")));
    match positions.len().saturating_sub(SHOWN) {
        0 => first,
        more => format!("{first} and {more} more"),
    }
}

/// The time of day in UTC, to the microsecond.
pub(super) fn clock(unix_ns: u64) -> String {
    let (seconds, micros) = (unix_ns / 1_000_000_000, unix_ns / 1000 % 1_000_000);
    format!("{:02}:{:02}:{:02}.{micros:06}", seconds / 3600 % 24, seconds / 60 % 60, seconds % 60)
}
