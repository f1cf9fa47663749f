//! What each route takes and gives, for the OpenAPI document.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Value, json};

use super::errors::GatewayError;
use super::exchange::{Success, VERSIONS};
use super::fields::{
    CORRELATION_ID, DETAILS, Form, KINDS, OTHER_FIELDS, PROVIDED, SENSITIVE_DATA, TYPE,
    VERIFICATION,
};
use super::record::Record;
use super::search::{LIMIT_DEFAULT, Results};
use super::sessions::MerchantSession;
use super::tokens::{Deleted, Saved};
use crate::api::http::reply::JSON;
use crate::api::openapi::Operation;
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::domain::tenant::Verification;

pub fn describe<'a>(line: &str, route: Operation<'a>) -> Option<Operation<'a>> {
    let versions =
        json!({"type": "integer", "minimum": VERSIONS.start(), "maximum": VERSIONS.end()});
    let route = route
        .failures::<GatewayError>(JSON)
        .refine("version", json!({"schema": versions, "example": VERSIONS.end()}))
        .refine(
            "merchant",
            json!({"description": "The calling application's name.", "example": "admin"}),
        )
        .query::<String>(CORRELATION_ID, "Sent back in the reply.")
        .query::<String>(
            SENSITIVE_DATA,
            "UNMASK asks for whole numbers, which takes the right to them.",
        );
    let details = json!({"number": "5123450000000008", "expiry": {"month": "01", "year": "39"}});
    let card = json!({"sourceOfFunds": {"type": "CARD", "provided": {"card": details}}});
    Some(match line {
        "GET /tokenSearch" => route
            .query::<String>("query", "One operator, field and value. Required without nextPage.")
            .refine(
                "query",
                json!({"example": r#"{"LE":["sourceOfFunds.provided.card.expiry","1239"]}"#}),
            )
            .page_size("limit", LIMIT_DEFAULT, 1..=PAGE_TOKENS_MAX)
            .cursor("nextPage")
            .reply::<Success<Results>>(200),
        "POST /token" => route.body::<GatewayAccount>(card).reply::<Success<Saved>>(201),
        "PUT /token/{id}" => route
            .body::<GatewayAccount>(card)
            .reply::<Success<Saved>>(200)
            .reply::<Success<Saved>>(201),
        "GET /token/{id}" => route.reply::<Success<Record>>(200),
        "DELETE /token/{id}" => route.reply::<Success<Deleted>>(200),
        "POST /session" => route.reply::<Success<MerchantSession>>(201),
        "GET /session/{id}" => route.reply::<Success<MerchantSession>>(200),
        "PUT /session/{id}" => {
            route.body::<GatewayAccount>(card).reply::<Success<MerchantSession>>(200)
        }
        _ => return None,
    })
}

/// A body is read by the tables of dotted paths, so its schema is built from them too.
enum GatewayAccount {}

impl JsonSchema for GatewayAccount {
    fn schema_name() -> Cow<'static, str> {
        "GatewayAccount".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let mut schema = json!({});
        for (path, _, form) in DETAILS {
            *property(&mut schema, &format!("{PROVIDED}.{path}")) = form_schema(*form);
        }
        for &path in OTHER_FIELDS {
            *property(&mut schema, path) = match path {
                TYPE => json!({"enum": KINDS.map(|(_, name, _)| name)}),
                VERIFICATION => generator.subschema_for::<Verification>().to_value(),
                _ => json!({"type": "string"}),
            };
        }
        schema.try_into().unwrap()
    }
}

/// Makes the objects on the way to it.
fn property<'a>(schema: &'a mut Value, path: &str) -> &'a mut Value {
    path.split('.').fold(schema, |parent, name| {
        parent["type"] = "object".into();
        &mut parent["properties"][name]
    })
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
