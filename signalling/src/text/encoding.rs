//! From the bytes of a file to its text.

use std::borrow::Cow;

use super::TextError;

/// The text of a file in UTF-8 or UTF-16, with no byte order mark and with `\n` ending each line.
///
/// A `Vec` of UTF-8 becomes the text in place, so that a long file is in memory only once.
pub fn decode<'a>(bytes: impl Into<Cow<'a, [u8]>>) -> Result<String, TextError> {
    let bytes = bytes.into();
    let mut text = match *bytes {
        [0xff, 0xfe, 0, 0, ..]
        | [0, 0, 0xfe, 0xff, ..]
        | [1..0x80, 0, 0, 0, 1..0x80, 0, 0, 0, ..]
        | [0, 0, 0, 1..0x80, 0, 0, 0, 1..0x80, ..] => {
            return Err(TextError::after("", "the text is in UTF-32; save it as UTF-8"));
        }
        [0x1f, 0x8b, ..] => {
            return Err(TextError::after("", "this is gzip data, not text; unpack it first"));
        }
        // With no mark, UTF-16 shows by the zero half of its first character, if that is Latin.
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(&bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => utf16(&bytes, u16::from_be_bytes)?,
        _ => utf8(bytes)?,
    };
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    let text = with_unix_line_ends(text);
    match text.split_once('\0') {
        Some((before, _)) => Err(TextError::after(before, "a NUL: this is binary data, not text")),
        None => Ok(text),
    }
}

/// Whether a file is text, in whatever encoding, as opposed to a raw PDU.
pub fn is_text(bytes: &[u8]) -> bool {
    // Every PDU has a zero octet. So has wide text, but that has a mark or is mostly ASCII.
    let is_ascii = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    match bytes {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, 0, 0xfe, 0xff, ..] => true,
        _ if !bytes.contains(&0) => true,
        _ => decode(bytes)
            .is_ok_and(|text| text.bytes().filter(is_ascii).count() * 2 > text.chars().count()),
    }
}

fn with_unix_line_ends(text: String) -> String {
    if !text.contains('\r') {
        return text;
    }
    let (mut bytes, mut previous) = (text.into_bytes(), 0);
    bytes.retain_mut(|byte| {
        let ends_crlf = std::mem::replace(&mut previous, *byte) == b'\r' && *byte == b'\n';
        if *byte == b'\r' {
            *byte = b'\n';
        }
        !ends_crlf
    });
    String::from_utf8(bytes).expect("only ASCII was changed")
}

fn utf8(bytes: Cow<'_, [u8]>) -> Result<String, TextError> {
    if let Some(chunk) = bytes.utf8_chunks().next()
        && let Some(byte) = chunk.invalid().first()
    {
        return Err(TextError::after(
            chunk.valid(),
            format!(
                "byte {byte:#04x} is not UTF-8; if the text is in another encoding, such as \
                 Latin-1 or Windows-1252, save it as UTF-8"
            ),
        ));
    }
    Ok(String::from_utf8(bytes.into_owned()).expect("no byte is invalid"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, TextError> {
    let (units, rest) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(units.iter().copied().map(unit)) {
        match character {
            Ok(character) => text.push(character),
            Err(_) => return Err(TextError::after(&text, "broken UTF-16; save the text as UTF-8")),
        }
    }
    if rest.is_empty() {
        Ok(text)
    } else {
        Err(TextError::after(&text, "the UTF-16 text is cut off within a character"))
    }
}
