//! Generates schemas/openapi.json from the route tables, and from each API's `contract`.
//!
//! A route that its contract does not describe fails the test.

use schemars::generate::SchemaSettings;
use serde_json::{Map, Value, json};

use super::keyless;
use crate::api::collect::FORM_PATH;
use crate::api::native;
use crate::api::openapi::{Components, Operation};
use crate::protocol::names::{MIN_POSITION, POSITION};
use crate::schemas::{check_current, event_shapes};
use crate::vendors::{basis_theory, gateway, piiano};

/// Describes the route with this line of its API's table.
type Contract = for<'a> fn(&str, Operation<'a>) -> Option<Operation<'a>>;

const KEYLESS_TAG: &str = "Node";

/// In the order of `apis`.
const CONTRACTS: [Contract; 4] = [
    native::contract::describe,
    basis_theory::contract::describe,
    piiano::contract::describe,
    gateway::contract::describe,
];

#[test]
fn the_document_in_schemas_is_current() {
    check_current("openapi.json", &document());
}

fn document() -> Value {
    let settings = |path: &'static str| {
        SchemaSettings::draft2020_12().with(|settings| settings.definitions_path = path.into())
    };
    let mut components = Components {
        requests: settings("/requests").for_deserialize().into_generator(),
        replies: settings("/components/schemas").for_serialize().into_generator(),
        parameters: Map::new(),
        responses: Map::new(),
    };
    let (mut paths, mut tags) = (json!({}), Vec::new());
    for (api, describe) in super::site::apis().iter().zip(CONTRACTS) {
        tags.push(json!({"name": api.name}));
        for route in &api.routes {
            let line = format!("{} {}", route.method, &route.path[api.base.len()..]);
            // The format cannot say that a parameter may hold slashes.
            let path = route.path.replace("{*", "{");
            let operation = Operation::new(api.name, &line, route.summary, &mut components)
                .path_parameters(&path)
                .certified(route.takes_certificates)
                .header::<u64>(
                    MIN_POSITION,
                    "Wait until this node has come so far, or answer 503.",
                );
            let operation = describe(&line, operation)
                .unwrap_or_else(|| panic!("the contract of {} lacks {line}", api.name));
            let operation = operation.finish();
            if let Some(input) = route.input {
                let parameters = operation["parameters"].as_array().unwrap().iter();
                let in_query = parameters.filter(|it| it["in"] == "query").map(|it| &it["name"]);
                assert_eq!(Vec::from_iter(in_query.cloned()), input.parameters, "{line}");
                assert_eq!(operation.get("requestBody").is_some(), input.has_body, "{line}");
            }
            paths[&path][route.method.as_str().to_lowercase()] = operation;
        }
    }
    tags.push(json!({"name": KEYLESS_TAG}));
    for (path, summary, _) in keyless::ROUTES {
        let route = Operation::new(KEYLESS_TAG, &format!("GET {path}"), summary, &mut components);
        let route = keyless::contract::describe(path, route.keyless());
        paths[path]["get"] = route.unwrap_or_else(|| panic!("no contract has {path}")).finish();
    }
    let pages = [
        ("/collect.js", "Get the script that mounts the card form"),
        (FORM_PATH, "Get the card form's frame"),
    ];
    for (path, summary) in pages {
        let route = Operation::new(KEYLESS_TAG, &format!("GET {path}"), summary, &mut components);
        paths[path]["get"] = keyless::contract::describe(path, route.keyless()).unwrap().finish();
    }

    let mut schemas = components.replies.take_definitions(true);
    let requests = components.requests.take_definitions(true).into_iter();
    schemas.extend(requests.map(|(name, schema)| (format!("Request.{name}"), schema)));
    schemas["Request.Event"]["allOf"] = event_shapes();
    let document = json!({
        "openapi": "3.1.0",
        "info": {
            "title": "tokenvault",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "Four APIs over one vault. One key works for all of them, \
                in any of the three schemes.",
        },
        "tags": tags,
        "security": [{"bearer": []}, {"apiKey": []}, {"merchant": []}],
        "paths": paths,
        "components": {
            "schemas": schemas,
            "parameters": components.parameters,
            "responses": components.responses,
            "headers": {POSITION: {
                "description": "How far this node has come in the log. \
                    Send it back as Vault-Min-Position.",
                "required": true,
                "schema": {"type": "integer", "minimum": 0},
            }},
            "securitySchemes": security_schemes(),
        },
    });
    let text = document.to_string().replace("#/requests/", "#/components/schemas/Request.");
    serde_json::from_str(&text).unwrap()
}

fn security_schemes() -> Value {
    json!({
        "bearer": {"type": "http", "scheme": "bearer"},
        "apiKey": {"type": "apiKey", "in": "header", "name": "BT-API-KEY"},
        "merchant": {
            "type": "http",
            "scheme": "basic",
            "description": "The user is `merchant.` and the application's name. \
                The password is its key.",
        },
        "certificate": {
            "type": "mutualTLS",
            "description": "A client certificate that names the tenant and the application.",
        },
    })
}
