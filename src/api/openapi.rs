//! The list of routes as an OpenAPI document. It does not describe their bodies.

use serde_json::{Value, json};

use super::routes::Api;

pub fn document(apis: &[Api]) -> Value {
    let mut paths = json!({});
    for api in apis {
        for route in &api.routes {
            let names =
                route.path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
            let parameters = names.map(|name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}}));
            paths[&route.path][route.method.as_str().to_lowercase()] = json!({"tags": [api.name], "summary": route.summary, "parameters": parameters.collect::<Vec<_>>()});
        }
    }
    json!({
        "openapi": "3.1.0",
        "info": {"title": "tokenvault", "version": env!("CARGO_PKG_VERSION")},
        "components": {"securitySchemes": {"key": {"type": "http", "scheme": "bearer"}}},
        "security": [{"key": []}],
        "paths": paths,
    })
}
