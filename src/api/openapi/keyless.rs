//! The routes that need no key. They skip the steps of a call, so no API's table has them.

use std::collections::BTreeMap;

use serde_json::{Map, Value};

use super::{Components, Operation};
use crate::api::piiano::HEALTH_PATHS;
use crate::api::problem::{self, NativeProblem};

pub const TAG: &str = "Node";

type Replies = fn(Operation) -> Operation;

const ROUTES: [(&str, &str, Replies); 4] = [
    ("/healthz", "See that the node is running", text),
    ("/readyz", "See whether the node has caught up", |route| {
        text(route).reply_in::<NativeProblem>(problem::MEDIA_TYPE, 503)
    }),
    ("/metrics", "Get the node's metrics", |route| {
        route.reply_in::<String>("application/openmetrics-text", 200)
    }),
    ("/openapi.json", "Get this document", |route| route.reply::<Map<String, Value>>(200)),
];

pub fn describe(paths: &mut Value, components: &mut Components) {
    let health: Replies = |route| route.reply::<BTreeMap<String, String>>(200);
    let piiano = HEALTH_PATHS.map(|path| (path, "Answer a Piiano client's health check", health));
    for (path, summary, replies) in ROUTES.into_iter().chain(piiano) {
        let route = Operation::new(TAG, &format!("GET {path}"), summary, components);
        paths[path]["get"] = replies(route.keyless()).finish();
    }
}

fn text(route: Operation) -> Operation {
    route.reply_in::<String>("text/plain", 200)
}
