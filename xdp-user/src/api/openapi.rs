//! The OpenAPI 3.1 document, built up as routes are added.

use axum::http::Method;
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Value, json};

use super::body::Body;
use super::reply::Reply;
use crate::model::Error;

const ABOUT: &str = "Served on the Unix socket baton.sock in the state folder. A body is read as \
    JSON if it starts with a brace, and else as TOML. In JSON, an integer may also be written as \
    a string such as \"0x101\".";

/// The operations so far, and the schemas that they refer to.
pub(super) struct Description {
    generator: SchemaGenerator,
    paths: Value,
}

impl Description {
    pub(super) fn new() -> Self {
        let mut settings = SchemaSettings::draft2020_12();
        settings.definitions_path = "/components/schemas".into();
        Self { generator: settings.into_generator(), paths: json!({}) }
    }

    pub(super) fn operation<P: JsonSchema, Q: JsonSchema, B: Body, R: Reply>(
        &mut self,
        method: &Method,
        path: &str,
        id: &str,
        summary: &str,
    ) {
        let parameters = [self.parameters::<P>("path"), self.parameters::<Q>("query")].concat();
        let mut operation = json!({
            "operationId": id,
            "summary": summary,
            "parameters": parameters,
            "responses": {
                "200": {
                    "description": "Done",
                    "content": { R::MEDIA_TYPE: { "schema": R::schema(&mut self.generator) } },
                },
                "default": {
                    "description": "Refused, and nothing has changed",
                    "content": {
                        "application/json": { "schema": self.generator.subschema_for::<Error>() },
                    },
                },
            },
        });
        if let Some(schema) = B::schema(&mut self.generator) {
            operation["requestBody"] = json!({
                "required": true,
                "content": {
                    "application/json": { "schema": schema },
                    "application/toml": { "schema": schema },
                },
            });
        }
        self.paths[path][method.as_str().to_lowercase()] = operation;
    }

    /// One parameter for each field of `T`.
    fn parameters<T: JsonSchema>(&mut self, place: &str) -> Vec<Value> {
        let schema = T::json_schema(&mut self.generator).to_value();
        let fields = schema["properties"].as_object().into_iter().flatten();
        let parameter = |(name, schema): (&String, &Value)| json!({ "name": name, "in": place, "required": place == "path", "schema": schema });
        fields.map(parameter).collect()
    }

    pub(super) fn finish(mut self) -> Value {
        json!({
            "openapi": "3.1.0",
            "info": { "title": "Baton", "version": env!("CARGO_PKG_VERSION"), "description": ABOUT },
            "paths": self.paths,
            "components": { "schemas": self.generator.take_definitions(true) },
        })
    }
}
