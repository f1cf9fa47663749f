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

#[test]
fn the_native_document_is_current() {
    let (whole, base) = (document(), native::routes().base);
    let mut document = json!({"paths": {}, "tags": [], "security": [{"bearer": []}], "openapi": whole["openapi"], "info": whole["info"]});
    document["info"]["description"] = "The native API.".into();
    for (path, methods) in whole["paths"].as_object().unwrap() {
        for (method, operation) in
            methods.as_object().unwrap().iter().filter(|(_, it)| it["tags"][0] == "Native")
        {
            let mut operation = operation.clone();
            let line = format!("{} {}", method.to_uppercase(), &path[base.len()..]);
            operation["operationId"] = native::contract::plain_name(&line).into();
            operation.as_object_mut().unwrap().remove("tags");
            let bodies =
                operation.pointer_mut("/requestBody/content").and_then(Value::as_object_mut);
            bodies
                .into_iter()
                .for_each(|it| it.retain(|media_type, _| media_type == "application/json"));
            document["paths"][path][method] = operation;
        }
    }
    document["components"]["securitySchemes"]["bearer"] = security_schemes()["bearer"].take();
    // It gets the components that it names, and those that they name.
    let mut before = Value::Null;
    while before != document {
        before = document.clone();
        let text = before.to_string();
        for (kind, name) in text
            .split("#/components/")
            .skip(1)
            .filter_map(|it| it.split_once('"')?.0.split_once('/'))
        {
            document["components"][kind][name] = whole["components"][kind][name].clone();
        }
    }
    check_current("openapi-native.json", &document);
}

/// Spells out what the usual generators of clients do not take. `name` is that of the member which holds the node.
fn plain_for_generators(node: &mut Value, name: &str, schemas: &Map<String, Value>) {
    match node {
        Value::Array(items) => {
            items.iter_mut().for_each(|it| plain_for_generators(it, "", schemas))
        }
        Value::Object(members) => {
            for (member, value) in &mut *members {
                let is_schema = ["properties", "schemas"].contains(&name)
                    || ["schema", "items"].contains(&member.as_str());
                if is_schema && *value == true {
                    *value = json!({});
                } else if name == "properties" || member != "example" {
                    plain_for_generators(value, member, schemas);
                }
            }
            as_plain_enum(members);
            // Go's generator takes a format that it does not know for 32 bits.
            if let Some(format) = members
                .get_mut("format")
                .filter(|it| it.as_str().is_some_and(|it| it.starts_with("uint")))
            {
                *format = "int64".into();
            }
            let target =
                members.get("$ref").and_then(|it| schemas.get(it.as_str()?.rsplit('/').next()?));
            // A default beside a reference, and a reference to a reference.
            if let Some(target) = target {
                members.remove("default");
                members.extend(target.get("$ref").map(|it| ("$ref".to_owned(), it.clone())));
            }
        }
        _ => {}
    }
}

/// Python's generator tries only the first of several constants.
fn as_plain_enum(schema: &mut Map<String, Value>) {
    let Some(variants) = schema.get("oneOf").and_then(Value::as_array) else { return };
    let values = variants.iter().map(|variant| match (&variant["const"], &variant["enum"]) {
        (one @ Value::String(_), _) => Some(vec![one.clone()]),
        (_, several) => several.as_array().cloned(),
    });
    let Some(values) = values.collect::<Option<Vec<_>>>() else { return };
    let described = variants.iter().filter_map(|it| {
        Some(format!("\n\n`{}`: {}", it["const"].as_str()?, it["description"].as_str()?))
    });
    let own = schema.get("description").and_then(Value::as_str).unwrap_or_default();
    let description = own.to_owned() + &described.collect::<String>();
    schema.remove("oneOf");
    schema.extend(
        [
            ("type", "string".into()),
            ("enum", values.concat().into()),
            ("description", description.trim().into()),
        ]
        .map(|(name, value)| (name.to_owned(), value)),
    );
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
        (FORM_PATH, "Get the frame of a form or a shown secret"),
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
    let mut document: Value = serde_json::from_str(&text).unwrap();
    let schemas = document["components"]["schemas"].as_object().unwrap().clone();
    plain_for_generators(&mut document, "", &schemas);
    for (name, schema) in schemas {
        let own = &mut document["components"]["schemas"];
        if schema.get("$ref").is_some() {
            own.as_object_mut().unwrap().remove(&name);
            continue;
        }
        // Generators make up the name of a variant that has none, and those names then collide.
        for kind in ["anyOf", "oneOf"] {
            let variants =
                own[&name].get_mut(kind).and_then(Value::as_array_mut).into_iter().flatten();
            let named =
                variants.filter(|it| it["type"] == "object").zip(1..).map(|(variant, at)| {
                    let name = format!("{name}Form{at}");
                    let reference = json!({"$ref": format!("#/components/schemas/{name}")});
                    (name, std::mem::replace(variant, reference))
                });
            let named: Vec<_> = named.collect();
            own.as_object_mut().unwrap().extend(named);
        }
    }
    document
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
