//! An E1AP message for people: its JSON as an outline, with a line for each structure.

use baton_signalling::e1ap::{self, Decoded};
use serde_json::{Map, Value};

use crate::cli::output::{list, positions};

pub(super) fn describe(decoded: &Decoded) -> String {
    let Decoded { message, skipped_ies, .. } = decoded;
    let fields = serde_json::to_value(message).expect("a message has only strings as keys");
    let mut lines = outline(&format!("{} {}", e1ap::NAME, message.name()), &fields);
    if !skipped_ies.is_empty() {
        lines.push(format!("  skipped IEs {}", list(skipped_ies)));
    }
    lines.join("\n")
}

/// The lines of a structure, or of each in a list.
fn outline(name: &str, value: &Value) -> Vec<String> {
    match value {
        Value::Object(fields) => structure(name, fields),
        Value::Array(items) => items.iter().flat_map(|item| outline(name, item)).collect(),
        _ => Vec::new(),
    }
}

/// A line with the plain fields, and the others indented below it.
fn structure(name: &str, fields: &Map<String, Value>) -> Vec<String> {
    let (mut plain, mut below) = (Vec::new(), Vec::new());
    for (key, value) in fields {
        match word(key, value) {
            Some(word) => plain.push(format!("{key} {word}")),
            None => below.extend(outline(key, value)),
        }
    }
    let line = if plain.is_empty() { name.into() } else { format!("{name}: {}", plain.join("; ")) };
    std::iter::once(line).chain(below.iter().map(|line| format!("  {line}"))).collect()
}

/// A value that needs no line of its own.
fn word(key: &str, value: &Value) -> Option<String> {
    match (key, value) {
        (_, Value::Object(_)) => None,
        (_, Value::Array(items)) if items.iter().any(Value::is_object) => None,
        (_, Value::Array(items)) if items.is_empty() => Some("none".into()),
        ("received", Value::Array(items)) => Some(positions(items)),
        (_, Value::Array(items)) => Some(list(items)),
        ("teid", _) => value.as_u64().map(|teid| format!("{teid:#x}")),
        (_, Value::String(text)) => Some(text.clone()),
        _ => Some(value.to_string()),
    }
}
