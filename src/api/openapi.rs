//! The words in which a contract describes one route.

use std::ops::RangeInclusive;

use axum::http::StatusCode;
use itertools::Itertools;
use schemars::{JsonSchema, SchemaGenerator};
use serde_json::{Map, Value, json};

use crate::api::http::reply::JSON;
use crate::protocol::names::POSITION;

/// The steps that every call goes through can end in these.
const FAILURES: [u16; 10] = [400, 401, 403, 404, 405, 409, 413, 429, 500, 503];

pub struct Operation<'a> {
    api: String,
    components: &'a mut Components,
    parameters: Vec<Value>,
    value: Value,
}

impl<'a> Operation<'a> {
    /// `line` is the method and the path below the API's base.
    pub fn new(api: &str, line: &str, summary: &str, components: &'a mut Components) -> Self {
        let words =
            [api, line].into_iter().flat_map(|text| text.split(|c: char| !c.is_alphanumeric()));
        let id = words.filter(|word| !word.is_empty()).map(str::to_lowercase).join("_");
        Self {
            api: api.replace(' ', ""),
            components,
            parameters: Vec::new(),
            value: json!({"operationId": id, "tags": [api], "summary": summary}),
        }
    }

    pub fn path_parameters(self, path: &str) -> Self {
        let names = path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
        names.fold(self, |operation, name| {
            let schema = json!({"type": "string", "minLength": 1});
            operation
                .parameter(json!({"name": name, "in": "path", "required": true, "schema": schema}))
        })
    }

    pub fn header<T: JsonSchema>(self, name: &str, description: &str) -> Self {
        let schema = self.components.requests.subschema_for::<T>();
        let header =
            json!({"name": name, "in": "header", "description": description, "schema": schema});
        self.components.parameters.insert(name.to_owned(), header);
        self.parameter(json!({"$ref": format!("#/components/parameters/{name}")}))
    }

    pub fn query<T: JsonSchema>(self, name: &str, description: &str) -> Self {
        let schema = self.components.requests.subschema_for::<T>();
        self.query_as(name, description, schema.to_value())
    }

    pub fn query_as(self, name: &str, description: &str, schema: Value) -> Self {
        self.parameter(
            json!({"name": name, "in": "query", "description": description, "schema": schema}),
        )
    }

    pub fn page_size(self, name: &str, default: usize, range: RangeInclusive<usize>) -> Self {
        let (min, max) = range.into_inner();
        let schema = json!({"type": "integer", "default": default, "minimum": min, "maximum": max});
        self.query_as(name, "The most that one page holds.", schema)
    }

    pub fn cursor(self, name: &str) -> Self {
        self.query::<String>(name, "The cursor that the page before gave.")
    }

    /// Replaces members of a parameter that is there already.
    pub fn refine(mut self, name: &str, members: Value) -> Self {
        let parameter = self.parameters.iter_mut().find(|known| known["name"] == name).unwrap();
        parameter.as_object_mut().unwrap().extend(members.as_object().unwrap().clone());
        self
    }

    pub fn body<T: JsonSchema>(self, example: Value) -> Self {
        self.body_in::<T>(JSON, example)
    }

    pub fn optional_body<T: JsonSchema>(self, example: Value) -> Self {
        let mut operation = self.body::<T>(example);
        operation.value["requestBody"]["required"] = false.into();
        operation
    }

    pub fn body_in<T: JsonSchema>(mut self, media_type: &str, example: Value) -> Self {
        let schema = self.components.requests.subschema_for::<T>();
        self.value["requestBody"]["required"] = true.into();
        self.value["requestBody"]["content"][media_type] =
            json!({"schema": schema, "example": example});
        self
    }

    pub fn reply<T: JsonSchema>(self, status: u16) -> Self {
        self.reply_in::<T>(JSON, status)
    }

    pub fn reply_in<T: JsonSchema>(self, media_type: &str, status: u16) -> Self {
        let schema = self.components.replies.subschema_for::<T>();
        let mut operation = self.empty_reply(status);
        operation.value["responses"][status.to_string()]["content"][media_type]["schema"] =
            schema.to_value();
        operation
    }

    pub fn empty_reply(mut self, status: u16) -> Self {
        self.value["responses"][status.to_string()] =
            response(StatusCode::from_u16(status).unwrap().canonical_reason().unwrap());
        self
    }

    /// Its 200 has a token's revision.
    pub fn tagged(mut self) -> Self {
        self.value["responses"]["200"]["headers"]["ETag"] = json!({
            "description": "The token's revision, in quotes.",
            "required": true,
            "schema": {"type": "string"},
        });
        self
    }

    /// For a route that passes another server's reply on. `T` is the shape of its own errors.
    pub fn any_reply<T: JsonSchema>(mut self, description: &str) -> Self {
        let own = self.components.replies.subschema_for::<T>();
        self.value["responses"]["default"] = response(description);
        self.value["responses"]["default"]["content"]["*/*"]["schema"] =
            json!({"anyOf": [own, {}]});
        self
    }

    /// The API's shape for every error.
    pub fn failures<T: JsonSchema>(mut self, media_type: &str) -> Self {
        let (name, mut failure) =
            (format!("{}Failure", self.api), response("The call was refused, or failed."));
        // With a name, a generated client has one type for every error.
        let (replies, problem) = (&mut self.components.replies, format!("{}Problem", self.api));
        let schema = replies.subschema_for::<T>().to_value();
        replies.definitions_mut().insert(problem.clone(), schema);
        failure["content"][media_type]["schema"] =
            json!({"$ref": format!("#/components/schemas/{problem}")});
        for status in FAILURES {
            self.value["responses"][status.to_string()] =
                json!({"$ref": format!("#/components/responses/{name}")});
        }
        self.components.responses.insert(name, failure);
        self
    }

    pub fn certified(mut self, takes_certificates: bool) -> Self {
        if takes_certificates {
            self.value["security"] =
                json!([{"merchant": []}, {"bearer": []}, {"apiKey": []}, {"certificate": []}]);
        }
        self
    }

    pub fn keyless(mut self) -> Self {
        self.value["security"] = json!([]);
        self
    }

    pub fn finish(mut self) -> Value {
        self.value["parameters"] = self.parameters.into();
        self.value
    }

    fn parameter(mut self, parameter: Value) -> Self {
        self.parameters.push(parameter);
        self
    }
}

fn response(description: &str) -> Value {
    let position = json!({"$ref": format!("#/components/headers/{POSITION}")});
    json!({"description": description, "headers": {POSITION: position}})
}

/// One type can have two schemas: a field with a default is optional only on the way in.
pub struct Components {
    pub requests: SchemaGenerator,
    pub replies: SchemaGenerator,
    pub parameters: Map<String, Value>,
    pub responses: Map<String, Value>,
}
