//! From hex, as people and tools write it, to octets.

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
    let mut pdus: Vec<HexPdu> = Vec::new();
    let mut in_dump = false;
    for (index, text) in text.lines().enumerate() {
        let line = Line { number: index + 1, text };
        let dump = pdus.last_mut().filter(|_| in_dump);
        match (line.dump_row(in_dump), dump) {
            (Some((0, octets)), _) => {
                pdus.push(HexPdu { line: line.number, octets });
                in_dump = true;
            }
            (Some((offset, octets)), Some(pdu)) if offset == pdu.octets.len() => {
                pdu.octets.extend(octets);
            }
            (Some((offset, _)), Some(pdu)) => {
                let length = pdu.octets.len();
                let problem = format!("the dump goes on at offset {offset:#x}, not at {length:#x}");
                return Err(line.error(0, problem));
            }
            // hexdump and od end with the length alone.
            (None, Some(pdu)) if offset(text.trim()) == Some(pdu.octets.len()) => in_dump = false,
            _ => {
                let octets = line.octets()?;
                if !octets.is_empty() {
                    pdus.push(HexPdu { line: line.number, octets });
                    in_dump = false;
                }
            }
        }
    }
    Ok(pdus)
}

/// All the octets of a hex text that holds one value, over however many lines.
pub fn hex_octets(text: &str) -> Result<Vec<u8>, TextError> {
    Ok(hex_pdus(text)?.into_iter().flat_map(|pdu| pdu.octets).collect())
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

    /// Reads a row of a dump from Wireshark, tshark, tcpdump, xxd, hexdump or od.
    ///
    /// A PDU too may start with `0000`, so a dump's first offset must be set off by a colon or two
    /// spaces, or be longer than any run of zeros that starts a PDU.
    fn dump_row(&self, in_dump: bool) -> Option<(usize, Vec<u8>)> {
        let (head, rest) = self.text.trim_start().split_once([' ', '\t'])?;
        let set_off = head.ends_with(':') || rest.starts_with(' ');
        let offset = offset(head.trim_end_matches(':'))?;
        if !(set_off || (head.len() >= 6 && (offset == 0 || in_dump))) {
            return None;
        }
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
        (!octets.is_empty()).then_some((offset, octets))
    }
}

fn offset(word: &str) -> Option<usize> {
    let digits = word.strip_prefix("0x").unwrap_or(word);
    usize::from_str_radix(digits, 16).ok().filter(|_| (4..=8).contains(&digits.len()))
}

/// The octets of a run of digits, unless it is empty or odd.
fn pairs(digits: &str) -> Option<Vec<u8>> {
    let nibble = |digit: u8| char::from(digit).to_digit(16);
    match digits.as_bytes().as_chunks() {
        (pairs @ [_, ..], []) => pairs
            .iter()
            .map(|&[high, low]| Some((nibble(high)? << 4 | nibble(low)?) as u8))
            .collect(),
        _ => None,
    }
}
