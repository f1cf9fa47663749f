//! What each route takes and gives, for the OpenAPI document.
//!
//! Bodies are read and written by tables of dotted paths, so their schemas are built from paths too.

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Value, json};

use super::request::{DETAILS, Form, KINDS, OTHER_FIELDS, PROVIDED, text_details};
use super::{UNMASK_FIELD, VERSIONS};
use crate::api::openapi::Operation;
use crate::domain::brand::Brand;
use crate::domain::event::PaymentStatus;
use crate::domain::limits::PAGE_TOKENS_MAX;

pub fn describe<'a>(line: &str, route: Operation<'a>) -> Option<Operation<'a>> {
    let versions =
        json!({"type": "integer", "minimum": VERSIONS.start(), "maximum": VERSIONS.end()});
    let route = route
        .certified()
        .failures::<GatewayError>("application/json")
        .refine("version", json!({"schema": versions, "example": VERSIONS.end()}))
        .refine(
            "merchant",
            json!({"description": "The calling application's name.", "example": "admin"}),
        )
        .query::<String>("correlationId", "Sent back in the reply.")
        .query::<String>(
            UNMASK_FIELD,
            "UNMASK asks for whole numbers, which takes the right to them.",
        );
    let card = json!({"sourceOfFunds": {"type": "CARD", "provided": {"card": {"number": "5123450000000008", "expiry": {"month": "01", "year": "39"}}}}});
    Some(match line {
        "GET /tokenSearch" => route
            .query::<String>("query", "One operator, field and value. Required without nextPage.")
            .refine(
                "query",
                json!({"example": r#"{"LE":["sourceOfFunds.provided.card.expiry","1239"]}"#}),
            )
            .page_size("limit", 100, 1..=PAGE_TOKENS_MAX)
            .cursor("nextPage")
            .reply::<GatewayPage>(200),
        "POST /token" => route.body::<GatewayAccount>(card).reply::<GatewayToken>(201),
        "PUT /token/{id}" => {
            route.body::<GatewayAccount>(card).reply::<GatewayToken>(200).reply::<GatewayToken>(201)
        }
        "GET /token/{id}" => route.reply::<GatewayToken>(200),
        "DELETE /token/{id}" => route.reply::<GatewaySuccess>(200),
        "POST /session" => route.reply::<GatewaySession>(201),
        "PUT /session/{id}" => route.body::<GatewayAccount>(card).reply::<GatewaySession>(200),
        _ => return None,
    })
}

/// Gives each schema a name in the document.
macro_rules! named {
    ($($name:ident = $build:expr;)*) => {$(
        enum $name {}

        impl JsonSchema for $name {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(generator: &mut SchemaGenerator) -> Schema {
                let build: fn(&mut SchemaGenerator) -> Shape = $build;
                build(generator).0.try_into().unwrap()
            }
        }
    )*};
}

named! {
    GatewayAccount = |_| account();
    GatewayRecord = record;
    GatewayToken = |generator| record(generator).maybe_texts(&["response.gatewayCode"]).success();
    GatewayPage = page;
    GatewaySuccess = |_| Shape::new().success();
    GatewaySession = |_| session();
    GatewayError = |_| error();
}

fn account() -> Shape {
    let details = DETAILS.iter().fold(Shape::new(), |shape, (path, _, form)| {
        shape.maybe(&format!("{PROVIDED}.{path}"), form_schema(*form))
    });
    details
        .maybe_texts(OTHER_FIELDS)
        .maybe("sourceOfFunds.type", source_types())
        .maybe("verificationStrategy", json!({"enum": ["NONE", "BASIC"]}))
}

fn record(generator: &mut SchemaGenerator) -> Shape {
    let brand = generator.subschema_for::<Brand>().to_value();
    let mut shape = Shape::new();
    for (.., group) in KINDS {
        for (name, _) in text_details(group) {
            shape = shape.maybe(&format!("{PROVIDED}.{group}.{name}"), text());
        }
    }
    let derived = [
        "card.scheme",
        "card.expiry",
        "card.fundingMethod",
        "card.localBrand",
        "giftCard.scheme",
        "ach.accountIdentifier",
    ];
    let nested = Shape::new().always("time", text()).maybe_texts(&["merchantId"]).0;
    derived
        .iter()
        .fold(shape, |shape, path| shape.maybe(&format!("{PROVIDED}.{path}"), text()))
        .maybe(&format!("{PROVIDED}.card.brand"), brand.clone())
        .maybe(&format!("{PROVIDED}.giftCard.brand"), brand)
        .always("token", text())
        .always("repositoryId", text())
        .always("status", generator.subschema_for::<PaymentStatus>().to_value())
        .always("verificationStrategy", json!({"enum": ["NONE", "BASIC"]}))
        .always("sourceOfFunds.type", source_types())
        .always(
            "usage.lastUpdated",
            json!({"description": "An object from version 100 on.", "oneOf": [text(), nested]}),
        )
        .maybe_texts(&["usage.lastUpdatedBy", "usage.lastUsed", "usage.lastUsedTime"])
}

fn page(generator: &mut SchemaGenerator) -> Shape {
    let records = generator.subschema_for::<Vec<GatewayRecord>>().to_value();
    Shape::new().maybe("page.token", records).maybe_texts(&["nextPage"]).success()
}

fn session() -> Shape {
    Shape::new()
        .always("merchant", text())
        .always("session.id", text())
        .always("session.version", text())
        .always("session.updateStatus", json!({"enum": ["NO_UPDATE", "SUCCESS"]}))
        .success()
}

fn error() -> Shape {
    let causes = ["INVALID_REQUEST", "REQUEST_REJECTED", "SERVER_BUSY", "SERVER_FAILED"];
    Shape::new()
        .always("result", json!({"const": "ERROR"}))
        .always("error.cause", json!({"enum": causes}))
        .maybe("error.validationType", json!({"enum": ["INVALID", "MISSING", "UNSUPPORTED"]}))
        .maybe_texts(&["error.explanation", "error.field", "error.supportCode"])
}

fn form_schema(form: Form) -> Value {
    let matching = |pattern: &str| json!({"type": "string", "pattern": pattern});
    match form {
        Form::Digits(min, max) => matching(&format!("^[0-9]{{{min},{max}}}$")),
        Form::Text(max) => json!({"type": "string", "minLength": 1, "maxLength": max}),
        Form::OneOf(names) => json!({"enum": names}),
        Form::Month => matching("^(0?[1-9]|1[0-2])$"),
        Form::Year => matching("^[0-9]{2}$"),
    }
}

fn source_types() -> Value {
    json!({"enum": KINDS.map(|(_, name, _)| name)})
}

fn text() -> Value {
    json!({"type": "string"})
}

/// The schema of an object, built path by path.
struct Shape(Value);

impl Shape {
    fn new() -> Self {
        Self(json!({"type": "object"}))
    }

    fn success(self) -> Self {
        self.always("result", json!({"const": "SUCCESS"})).maybe_texts(&["correlationId"])
    }

    fn maybe_texts(self, paths: &[&str]) -> Self {
        paths.iter().fold(self, |shape, path| shape.maybe(path, text()))
    }

    fn maybe(self, path: &str, schema: Value) -> Self {
        self.with(path, schema, false)
    }

    fn always(self, path: &str, schema: Value) -> Self {
        self.with(path, schema, true)
    }

    fn with(mut self, path: &str, schema: Value, is_required: bool) -> Self {
        let leaf = path.split('.').fold(&mut self.0, |parent, name| {
            parent["type"] = "object".into();
            let mut required = parent["required"].as_array().cloned().unwrap_or_default();
            if is_required && !required.contains(&name.into()) {
                required.push(name.into());
                parent["required"] = required.into();
            }
            &mut parent["properties"][name]
        });
        *leaf = schema;
        self
    }
}
