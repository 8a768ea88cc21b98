//! Reading TOML and JSON documents, with errors that name the field and the line.

use std::borrow::Cow;

use serde::de::DeserializeOwned;
use serde_path_to_error::Path;
use toml_parser::lexer::TokenKind;

use super::{Error, Result};

/// Keys whose value is a name, and so stays text even if it looks like a number.
const NAME_KEYS: [&str; 4] = ["\"ue\"", "\"relay\"", "\"hex\"", "_key\""];
/// How much of a malformed line an error repeats.
const QUOTED_CHARS: usize = 80;
/// More hex digits in a row than any number of a document has.
const KEY_DIGITS: usize = 21;
/// The TOML parser takes up to 80 bytes for a token, and this many times as much for a table.
const TOKENS_PER_TABLE: usize = 15;
/// TOML of any length may cost this many tokens, so that short texts get the parser's own errors.
const ALWAYS_ALLOWED_TOKENS: usize = 1 << 20;

/// Something that people write as TOML or JSON.
pub trait Document: DeserializeOwned {
    /// Makes every check that needs no state of the controller.
    fn validate(&self) -> Result<()> {
        Ok(())
    }

    /// Reads and validates a document: JSON if it starts with a brace, and else TOML.
    fn parse(bytes: &[u8]) -> Result<Self> {
        let text = baton_signalling::text::decode(bytes)
            .map_err(|error| Error::Invalid(error.to_string()))?;
        let document: Self = match text.trim_start().starts_with('{') {
            true => from_json(&text)?,
            false => from_toml(&text)?,
        };
        document.validate()?;
        Ok(document)
    }
}

fn from_toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    check_toml_cost(text)?;
    let line = |error: &toml::de::Error| {
        let before = text.bytes().take(error.span().map_or(0, |span| span.start));
        1 + before.filter(|&byte| byte == b'\n').count()
    };
    let parser = toml::Deserializer::parse(text)
        .map_err(|error| malformed("TOML", text, line(&error), error.message()))?;
    serde_path_to_error::deserialize(parser)
        .map_err(|error| wrong_value(error.path(), line(error.inner()), error.inner().message()))
}

/// Refuses TOML for which the parser would take more than about 80 times the text's size.
///
/// The parser builds the whole tree before any key is checked, and two bytes such as `a.` add a
/// table to it. A text may cost one token for each of its bytes. That admits a valid document of
/// any length and layout: the keys of a tunnel have more bytes than its table costs.
fn check_toml_cost(text: &str) -> Result<()> {
    let cost = toml_parser::Source::new(text).lex().map(|token| match token.kind() {
        TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket | TokenKind::Dot => {
            TOKENS_PER_TABLE
        }
        TokenKind::Eof => 0,
        _ => 1,
    });
    if cost.sum::<usize>() > text.len().max(ALWAYS_ALLOWED_TOKENS) {
        let problem = "too many TOML tables and arrays for its size; is this the right file?";
        return Err(Error::Invalid(problem.into()));
    }
    Ok(())
}

fn from_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    let problem = |error: &serde_json::Error| {
        let message = error.to_string();
        message.rsplit_once(" at line ").map_or(&*message, |(problem, _)| problem).to_owned()
    };
    let syntax = |error: &serde_json::Error| malformed("JSON", text, error.line(), &problem(error));
    let decimal = hex_to_decimal(text);
    // Keeping track of the path is slow, and only an error needs it.
    if let Ok(document) = serde_json::from_str(&decimal) {
        return Ok(document);
    }
    let mut parser = serde_json::Deserializer::from_str(&decimal);
    let document =
        serde_path_to_error::deserialize(&mut parser).map_err(|error| match error.inner() {
            inner if inner.is_data() => wrong_value(error.path(), inner.line(), &problem(inner)),
            inner => syntax(inner),
        })?;
    parser.end().map_err(|error| syntax(&error))?;
    Ok(document)
}

/// A fault of syntax. The line is quoted with escapes, which shows characters that an editor hides.
fn malformed(format: &str, text: &str, line: usize, problem: &str) -> Error {
    let quoted = text.lines().nth(line.saturating_sub(1)).unwrap_or_default();
    // What follows the name of a key is one, however it is broken.
    let quoted = quoted.split_inclusive("_key").next().unwrap_or_default();
    let quoted: String = without_keys(quoted).trim_ascii().chars().take(QUOTED_CHARS).collect();
    let problem = without_keys(problem);
    Error::Invalid(format!("not valid {format} (line {line}): {problem}, in {quoted:?}"))
}

/// A well-formed value that does not fit its field. The document as a whole has no one line.
fn wrong_value(path: &Path, line: usize, problem: &str) -> Error {
    match path.iter().len() {
        0 => Error::Invalid(without_keys(problem)),
        _ => Error::field(without_keys(&format!("{path} (line {line})")), without_keys(problem)),
    }
}

/// A text without the long runs of hex digits that could be a key in the wrong place.
fn without_keys(text: &str) -> String {
    let runs = text.as_bytes().chunk_by(|a, b| a.is_ascii_hexdigit() == b.is_ascii_hexdigit());
    let is_key = |run: &[u8]| run.len() >= KEY_DIGITS && run[0].is_ascii_hexdigit();
    let kept = runs.flat_map(|run| if is_key(run) { &b"..."[..] } else { run });
    String::from_utf8_lossy(&Vec::from_iter(kept.copied())).into_owned()
}

/// JSON has no hex integers, so `"0x101"` stands for 257. Rewriting the text, and not a parsed
/// tree, keeps the line numbers of errors and the refusal of doubled keys.
fn hex_to_decimal(json: &str) -> Cow<'_, str> {
    let mut rewritten = String::new();
    let mut copied = 0;
    for (start, _) in json.match_indices("\"0") {
        let Some((literal, _)) = json[start + 1..].split_once('"') else { break };
        let digits = literal.strip_prefix("0x").or_else(|| literal.strip_prefix("0X"));
        if let Some(Ok(value)) = digits.map(|digits| u64::from_str_radix(digits, 16))
            && start >= copied
            && takes_a_number(&json[..start])
        {
            rewritten.push_str(&json[copied..start]);
            rewritten.push_str(&value.to_string());
            copied = start + literal.len() + 2;
        }
    }
    match copied {
        0 => Cow::Borrowed(json),
        _ => Cow::Owned(rewritten + &json[copied..]),
    }
}

/// Whether the JSON text `before` ends where a value other than a name begins.
fn takes_a_number(before: &str) -> bool {
    let before = before.trim_end();
    match before.strip_suffix(':') {
        Some(key) => !NAME_KEYS.iter().any(|name| key.trim_end().ends_with(name)),
        None => before.ends_with(['[', ',']),
    }
}
