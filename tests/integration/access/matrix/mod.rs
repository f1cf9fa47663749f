//! Every route, called by every kind of caller. A new route needs one line in `routes.rs`.

mod routes;
mod scene;

use std::collections::BTreeSet;

use serde_json::json;

use crate::support::*;
use routes::Row;
use scene::Scene;

/// The id of the token that the routes are called on.
const TOKEN: &str = "ourToken";

#[test]
fn every_route_checks_key_tenant_permission_container_and_transform() {
    let receiver = Receiver::start();
    receiver.answer(Answer::Echo);
    let node = Node::new(None, &receiver.flags()).started();
    let rows = Row::all();
    let (served, listed) = (served(&node), rows.iter().map(Row::route).collect::<BTreeSet<_>>());
    let unmatched: Vec<_> = served.symmetric_difference(&listed).collect();
    assert!(unmatched.is_empty(), "each route needs a row, and each row a route: {unmatched:?}");

    let mut scene = Scene::new(&node.admin, &receiver.url);
    for row in &rows {
        scene.check_refusals(row);
        for transform in ["redact", "mask", "reveal"] {
            scene.renew_if_changed();
            scene.give(&[], "/", transform, &scene.token_permissions);
            let caller = if transform == "mask" { scene.person() } else { scene.subject.clone() };
            row.check_shown(transform, &scene.call(&caller, row));
        }
        scene.renew_if_changed();
        row.check_viewed(&scene.call(&scene.viewer(), row));
        scene.renew_if_changed();
        row.check_in_session(&scene.call(&scene.owners_session(), row));
        // Else a row that no one can call would pass.
        if !row.is_for_tokens() && row.needs != "inbox" {
            let admin = match row.needs {
                "vault:operate" => &node.admin,
                "public" => &scene.page,
                _ => &scene.admin,
            };
            let reply = scene.call(admin, row);
            assert!(reply.status < 300, "{} as admin: {reply:?}", row.route());
        }
        scene.renew_if_changed();
    }
}

fn served(node: &Node) -> BTreeSet<String> {
    let document = node.admin.get("/openapi.json").ok();
    let paths = document["paths"].as_object().unwrap().iter();
    let routes = paths.flat_map(|(path, methods)| {
        let methods = methods.as_object().unwrap().iter();
        let keyed = methods.filter(|(_, operation)| operation["security"] != json!([]));
        keyed.map(move |(method, _)| format!("{} {path}", method.to_uppercase()))
    });
    routes.collect()
}
