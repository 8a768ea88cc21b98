//! From hex, as people and tools write it, to octets.

use std::iter::{self, Peekable};

use super::TextError;

/// One PDU of a hex text.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HexPdu {
    /// The line on which it starts, from 1.
    pub line: usize,
    /// Its octets.
    pub octets: Vec<u8>,
}

/// The PDUs of a hex text: one a line, or one for each hex dump with offsets.
///
/// Digits are of either case. `0x`, `\x`, quotes, and spaces, colons, commas or dashes between
/// octets are allowed. `#` and `//` start a comment.
pub fn hex_pdus(text: &str) -> Result<Vec<HexPdu>, TextError> {
    each_hex_pdu(text).collect()
}

/// The same PDUs as [`hex_pdus`], read one at a time. Stop at the first error.
pub fn each_hex_pdu(text: &str) -> impl Iterator<Item = Result<HexPdu, TextError>> {
    let mut lines = text.lines().zip(1..).map(|(text, number)| Line { number, text }).peekable();
    let pdus = iter::from_fn(move || {
        let line = lines.next()?;
        let next_row = lines.peek().and_then(Line::row);
        let octets = match line.row() {
            Some(row) if row.starts_dump(next_row) => dump(row.octets, &mut lines),
            Some(row) if row.is_unmistakable() => {
                let problem = format!("the dump starts at offset {:#x}, not at 0", row.offset);
                Err(line.error(0, problem))
            }
            _ => line.octets(),
        };
        Some(octets.map(|octets| HexPdu { line: line.number, octets }))
    });
    pdus.filter(|pdu| !pdu.as_ref().is_ok_and(|pdu| pdu.octets.is_empty()))
}

/// Adds the further rows of a dump to the `octets` of its first.
fn dump<'a>(
    mut octets: Vec<u8>,
    lines: &mut Peekable<impl Iterator<Item = Line<'a>>>,
) -> Result<Vec<u8>, TextError> {
    while let Some(line) = lines.peek() {
        let len = octets.len();
        match line.row() {
            Some(row) if row.offset == len => octets.extend(row.octets),
            Some(row) if row.offset != 0 && row.is_unmistakable() => {
                let problem =
                    format!("the dump goes on at offset {:#x}, not at {len:#x}", row.offset);
                return Err(line.error(0, problem));
            }
            // hexdump and od end with the length alone.
            None if offset(line.text.trim()) == Some(len) => {}
            _ if line.text.trim().is_empty() => {}
            _ => break,
        }
        lines.next();
    }
    Ok(octets)
}

/// All the octets of a hex text that holds one value, over however many lines.
pub fn hex_octets(text: &str) -> Result<Vec<u8>, TextError> {
    Ok(hex_pdus(text)?.into_iter().flat_map(|pdu| pdu.octets).collect())
}

/// A line that could be a row of a dump. It could as well be a PDU in groups of digits: that of a
/// Handover Request even starts with `0000`.
struct Row {
    offset: usize,
    /// Whether a colon or a wide gap follows the offset.
    is_set_off: bool,
    octets: Vec<u8>,
}

impl Row {
    /// No tool makes narrower rows, and no handover message is shorter.
    const SHORTEST: usize = 8;

    fn starts_dump(&self, next: Option<Self>) -> bool {
        let is_continued = next.is_some_and(|next| next.offset == self.octets.len());
        self.offset == 0 && (is_continued || self.is_unmistakable())
    }

    fn is_unmistakable(&self) -> bool {
        self.is_set_off && self.octets.len() >= Self::SHORTEST && self.offset.is_multiple_of(8)
    }
}

struct Line<'a> {
    number: usize,
    text: &'a str,
}

impl Line<'_> {
    fn error(&self, at: usize, problem: String) -> TextError {
        TextError { line: self.number, ..TextError::after(&self.text[..at], problem) }
    }

    /// Reads a line of nothing but octets.
    fn octets(&self) -> Result<Vec<u8>, TextError> {
        let mut octets = Vec::new();
        let mut rest = self.text;
        loop {
            rest = rest
                .trim_start_matches(|c: char| c.is_whitespace() || ":,-\"'\u{feff}".contains(c));
            if rest.is_empty() || rest.starts_with('#') || rest.starts_with("//") {
                return Ok(octets);
            }
            rest = ["0x", "0X", "\\x"].iter().find_map(|p| rest.strip_prefix(p)).unwrap_or(rest);
            let at = self.text.len() - rest.len();
            let (digits, after) =
                rest.split_at(rest.find(|c: char| !c.is_ascii_hexdigit()).unwrap_or(rest.len()));
            if let Some(c) =
                after.chars().next().filter(|c| digits.is_empty() || c.is_alphanumeric())
            {
                return Err(self.error(at + digits.len(), format!("{c:?} is not a hex digit")));
            }
            let Some(group) = pairs(digits) else {
                let problem = format!("{} hex digits, but each octet takes two", digits.len());
                return Err(self.error(at, problem));
            };
            octets.extend(group);
            rest = after;
        }
    }

    /// Reads the line as a row of a dump from Wireshark, tshark, tcpdump, xxd, hexdump or od.
    fn row(&self) -> Option<Row> {
        let (head, rest) = self.text.trim_start().split_once([' ', '\t'])?;
        let offset = offset(head.trim_end_matches(':'))?;
        let is_set_off = head.ends_with(':') || rest.starts_with(' ');
        let mut octets = Vec::new();
        let mut gap = 0;
        for word in rest.trim_start().split(' ') {
            if word.is_empty() {
                gap += 1;
                continue;
            }
            // The ASCII column may look like hex. It comes after a wider gap than the one, of two
            // spaces, that may divide a row into halves.
            let between_halves = gap == 1 && octets.len() == 8 && word.len() == 2;
            match pairs(word) {
                Some(group) if gap == 0 || between_halves => octets.extend(group),
                None if gap == 0 && octets.len() < 16 && !word.starts_with('#') => return None,
                _ => break,
            }
            gap = 0;
        }
        (!octets.is_empty()).then_some(Row { offset, is_set_off, octets })
    }
}

fn offset(word: &str) -> Option<usize> {
    let digits = word.strip_prefix("0x").unwrap_or(word);
    usize::from_str_radix(digits, 16).ok().filter(|_| (4..=8).contains(&digits.len()))
}

/// The octets of a run of digits, unless it is empty or odd.
fn pairs(digits: &str) -> Option<Vec<u8>> {
    hex::decode(digits).ok().filter(|octets| !octets.is_empty())
}
