//! Generates schemas/ from the types. `UPDATE_SCHEMAS=1 cargo test --lib schemas` rewrites it.

use std::borrow::Cow;
use std::path::PathBuf;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema, schema_for};
use serde_json::{Value, json};
use strum::IntoEnumIterator;

use crate::domain::application::DailyLimit;
use crate::domain::security_code::{RETENTION_SECONDS_MAX, Retention};
use crate::{Event, EventError, EventType, NodeStatus, Published, SearchPage, Timestamp};

impl JsonSchema for Timestamp {
    fn schema_name() -> Cow<'static, str> {
        "Timestamp".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": "string",
            "description": "ISO 8601. Without an offset it is UTC, and without a time, midnight.",
            "pattern": r"^\d{4}-\d\d-\d\d",
        })
    }
}

impl JsonSchema for Retention {
    fn schema_name() -> Cow<'static, str> {
        "Retention".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "Seconds, or a time such as 15m. An hour at most.",
            "anyOf": [{"type": "integer", "minimum": 0, "maximum": RETENTION_SECONDS_MAX}, {"type": "string"}],
        })
    }
}

impl JsonSchema for DailyLimit {
    fn schema_name() -> Cow<'static, str> {
        "DailyLimit".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "Distinct wrong guesses a day at values that share their visible part.",
            "anyOf": [{"type": "integer", "minimum": 1, "maximum": u32::MAX}, {"const": "off"}],
        })
    }
}

/// Fails unless the file holds `generated`.
pub fn check_current(name: &str, generated: &Value) {
    let path = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("schemas").join(name);
    let text = format!("{generated:#}\n");
    if std::env::var_os("UPDATE_SCHEMAS").is_some() {
        std::fs::write(&path, &text).unwrap();
    }
    assert!(
        std::fs::read_to_string(&path).is_ok_and(|stored| stored == text),
        "{name} is stale; run UPDATE_SCHEMAS=1 cargo test --lib schemas"
    );
}

/// For a struct that is written without its null members.
pub fn absent_instead_of_null(schema: &mut Schema) {
    let mut required = Vec::new();
    let properties = schema.get_mut("properties").and_then(Value::as_object_mut).unwrap();
    for (name, property) in properties {
        match property["type"].as_array().map(Vec::as_slice) {
            Some([kind, null]) if null == "null" => property["type"] = kind.clone(),
            _ => required.push(name.clone()),
        }
    }
    schema.insert("required".into(), required.into());
}

/// Which fields an event needs depends on its type, which a struct cannot say.
pub fn event_shapes() -> Value {
    let shapes = EventType::iter().map(|kind| {
        let (required, optional) = kind.fields();
        let is_foreign = |field: &&str| !required.contains(field) && !optional.contains(field);
        let foreign = Event::FIELDS.into_iter().filter(is_foreign);
        let absent: Value = foreign.map(|field| (field, json!({"type": "null"}))).collect();
        json!({
            "if": {"properties": {"type": {"const": kind}}},
            "then": {"required": required, "properties": absent},
        })
    });
    shapes.collect()
}

#[test]
fn the_files_are_current() {
    let mut event = schema_for!(Event).to_value();
    event["allOf"] = event_shapes();
    check_current("event.schema.json", &event);
    check_current("published.schema.json", schema_for!(Published).as_value());
    check_current("event-error.schema.json", schema_for!(EventError).as_value());
    check_current("search-page.schema.json", schema_for!(SearchPage).as_value());
    check_current("status.schema.json", schema_for!(NodeStatus).as_value());
}
