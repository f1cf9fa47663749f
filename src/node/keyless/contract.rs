//! What each route gives, for the OpenAPI document.

use std::collections::BTreeMap;

use serde_json::{Map, Value};

use crate::api::collect::FORM_PATH;
use crate::api::openapi::Operation;
use crate::api::problem::{self, NativeProblem};
use crate::vendors::piiano::HEALTH_PATHS;

pub fn describe<'a>(path: &str, route: Operation<'a>) -> Option<Operation<'a>> {
    Some(match path {
        "/healthz" => route.reply_in::<String>("text/plain", 200),
        "/readyz" => route
            .query::<String>("for", "With `reads`, ask only whether the node can answer reads.")
            .reply_in::<String>("text/plain", 200)
            .reply_in::<NativeProblem>(problem::MEDIA_TYPE, 503),
        "/metrics" => route.reply_in::<String>("application/openmetrics-text", 200),
        "/openapi.json" | "/vault/v1/openapi.json" => route.reply::<Map<String, Value>>(200),
        "/collect.js" => route.reply_in::<String>("text/javascript", 200),
        FORM_PATH => route
            .query::<String>(
                "key",
                "A public application's key. A frame without one waits for a session.",
            )
            .query::<String>(
                "origin",
                "That of the page around it, which the application must allow.",
            )
            .failures::<NativeProblem>(problem::MEDIA_TYPE)
            .reply_in::<String>("text/html", 200),
        _ if HEALTH_PATHS.contains(&path) => route.reply::<BTreeMap<String, String>>(200),
        _ => return None,
    })
}
