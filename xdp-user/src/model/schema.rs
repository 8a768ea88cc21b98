//! JSON Schemas: of the signalling crate's types, and of a document as a file.

pub(crate) use baton_handover::protocol_schema as protocol;
use baton_signalling::{Protocol, UeIds};
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::{Map, Value, json};

/// The schema by which editors and validators judge a document.
pub fn of_document<T: JsonSchema>() -> Schema {
    let settings = SchemaSettings::draft2020_12().with_transform(RecursiveTransform(allow_hex));
    settings.into_generator().into_root_schema_for::<T>()
}

fn allow_hex(schema: &mut Schema) {
    let mut types = match schema.get("type") {
        Some(Value::Array(types)) => types.clone(),
        one => one.into_iter().cloned().collect(),
    };
    if types.contains(&json!("integer")) {
        types.push(json!("string"));
        schema.insert("type".into(), types.into());
        schema.insert("pattern".into(), "^0[xX][0-9a-fA-F]+$".into());
    }
}

pub(super) fn ue_ids(_: &mut SchemaGenerator) -> Schema {
    let ids = Protocol::ALL.into_iter().flat_map(|protocol| {
        UeIds::keys(protocol).map(move |(key, max)| {
            let about = format!("Only with {protocol}.");
            (
                key.into(),
                json!({ "type": "integer", "minimum": 0, "maximum": max, "description": about }),
            )
        })
    });
    let properties: Map<String, Value> = ids.collect();
    json_schema!({ "type": "object", "properties": properties, "additionalProperties": false })
}
