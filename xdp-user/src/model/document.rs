//! Reading TOML and JSON documents, with errors that name the field and the line.

use std::borrow::Cow;

use serde::de::DeserializeOwned;

use super::{Error, Result};

/// Keys whose value is a name, and so stays text even if it looks like a number.
const NAME_KEYS: [&str; 3] = ["\"ue\"", "\"relay\"", "\"hex\""];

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
    let explain = |path: &str, error: &toml::de::Error| {
        let before = error.span().and_then(|span| text.as_bytes().get(..span.start));
        let line = before.map(|before| 1 + before.iter().filter(|&&byte| byte == b'\n').count());
        located(path, line, error.message())
    };
    let parser =
        toml::Deserializer::parse(text).map_err(|error| explain("not valid TOML", &error))?;
    serde_path_to_error::deserialize(parser)
        .map_err(|error| explain(&error.path().to_string(), error.inner()))
}

fn from_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    let explain = |path: &str, error: &serde_json::Error| {
        let message = error.to_string();
        let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
        located(if error.is_data() { path } else { "not valid JSON" }, Some(error.line()), message)
    };
    let text = hex_to_decimal(text);
    let mut parser = serde_json::Deserializer::from_str(&text);
    let document = serde_path_to_error::deserialize(&mut parser)
        .map_err(|error| explain(&error.path().to_string(), error.inner()))?;
    parser.end().map_err(|error| explain(".", &error))?;
    Ok(document)
}

fn located(path: &str, line: Option<usize>, problem: &str) -> Error {
    match (path, line) {
        (".", None) => Error::Invalid(problem.to_owned()),
        (".", Some(line)) => Error::field(format_args!("line {line}"), problem),
        (_, None) => Error::field(path, problem),
        (_, Some(line)) => Error::field(format_args!("{path} (line {line})"), problem),
    }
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
