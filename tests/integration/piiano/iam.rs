//! Denials outside Piiano's routes, and the bounds of an IAM writer.

use super::*;
use crate::support::gateway::{NUMBER, card_body, search_path, signed_in};

fn configure(client: &Http, document: &Value) -> Reply {
    client.send("POST", &format!("{BASE}/ctl/iam/conf"), toml::to_string(document).unwrap())
}

fn regenerate(client: &Http, user: &str) -> Reply {
    client.post(&format!("{BASE}/ctl/iam/user/regen"), json!({"name": user}))
}

fn policy(effect: &str, operation: &str, resource: &str) -> Value {
    json!({
        "policy_type": effect, "operations": [operation], "reasons": ["*"], "resources": [resource],
    })
}

/// An application that may reveal and change every token, but for this one denial.
fn denied(node: &Node, name: &str, operation: &str, resource: &str) -> Http {
    let rule = rule(1, "/", "reveal", &TOKEN_RIGHTS);
    let application = node.admin.application(json!({"name": name, "rules": [rule]}));
    let document = json!({
        "users": {name: {"role": "Limited"}},
        "roles": {"Limited": {"capabilities": ["*"], "policies": ["*"]}},
        "policies": {"All": policy("allow", "*", "*"), "No": policy("deny", operation, resource)},
    });
    configure(&node.admin, &document).ok();
    application
}

fn with_card() -> Node {
    let node = Node::embedded();
    node.admin.publish(created("visa", card(VISA, 1, 2039))).ok();
    node
}

#[test]
fn a_denied_read_holds_through_every_api() {
    let node = with_card();
    let piiano = format!("{BASE}/data/collections/default/tokens?reason=Analytics&token_ids=visa");
    // The status of a read by id, whether searches list the token, and whether its digits show.
    for (name, operation, resource, status, is_listed, shows_digits) in [
        ("unrelated", "read", "people/tokens", 200, true, true),
        ("tokens", "read", "default/tokens", 403, false, false),
        ("property", "read", "*/properties/number", 200, true, false),
        ("type", "read", "*/types/CC_NUMBER", 200, true, false),
        ("other", "read", "*/types/SSN", 200, true, true),
        ("detokenize", "detokenize", "default/properties/*", 200, true, false),
    ] {
        let client = denied(&node, name, operation, resource);
        let gateway = signed_in(&client, name);
        let reads = [
            client.get("/vault/v1/tokens/visa"),
            client.get("/vault/v1/tokens/visa/history"),
            client.get("/tokens/visa"),
            client.post("/detokenize", json!({"card": "{{ visa }}"})),
            gateway.get("/token/visa"),
        ];
        let searches = [
            client.search(json!({})),
            client.post("/tokens/search", json!({})),
            client.get("/v2/tokens"),
            gateway.get(&search_path("EQ", NUMBER, VISA)),
        ];
        for reply in &reads {
            assert_eq!(reply.status, status, "{name}: {}", reply.text);
        }
        for reply in &searches {
            assert_eq!((reply.status, reply.text.contains("\"visa\"")), (200, is_listed), "{name}");
        }
        for reply in reads.iter().chain(&searches).chain([&client.get(&piiano)]) {
            let shown = [VISA, "x1019", "\"1019\""].iter().any(|part| reply.text.contains(part));
            assert_eq!(shown, shows_digits, "{name}: {}", reply.text);
        }
    }
}

#[test]
fn a_denial_of_archived_properties_holds_through_the_native_api() {
    let node = with_card();
    let client = denied(&node, "app", "read", "default/archived/properties/number");
    assert_eq!(client.token("visa")["data"]["number"], VISA);
    node.admin.publish(event("token.archived", "visa")).ok();
    assert_eq!(client.token("visa").get("data"), None);
}

#[test]
fn a_denied_write_holds_through_every_api() {
    let node = with_card();
    let before = node.admin.token("visa");
    for (operation, resource) in
        [("write", "*/tokens"), ("delete", "*/tokens"), ("tokenize", "*/properties/number")]
    {
        let client = denied(&node, operation, operation, resource);
        let (gateway, new) = (signed_in(&client, operation), card(MASTERCARD, 1, 2039));
        let patch = json!({"data": new["data"]});
        let mut replies = match operation {
            "delete" => vec![
                client.publish(event("token.deleted", "visa")),
                client.delete("/tokens/visa"),
                gateway.delete("/token/visa"),
            ],
            _ => vec![
                client.publish(updated("visa", patch.clone())),
                client.patch("/tokens/visa", patch),
                gateway.put("/token/visa", card_body(MASTERCARD)),
            ],
        };
        if operation == "tokenize" {
            replies.push(client.publish(created("new", new.clone())));
            replies.push(client.post("/tokens", new));
            replies.push(gateway.post("/token", card_body(MASTERCARD)));
        }
        for reply in replies {
            assert_eq!(reply.status, 403, "{operation}: {}", reply.text);
        }
    }
    assert_eq!((node.admin.find(""), node.admin.token("visa")), (vec!["visa".to_owned()], before));
}

#[test]
fn an_iam_writer_cannot_exceed_its_own_rights() {
    let node = with_people(&[]);
    node.admin.application(json!({"name": "shop", "permissions": TOKEN_RIGHTS}));
    let role = |can: &[&str], policies: &[&str]| json!({"capabilities": can, "policies": policies});
    let own = ["CapIAMWriter", "CapTokensReader"];
    let document = json!({
        "users": {
            "writer": {"role": "Writer"}, "TESTwriter": {"role": "Writer", "test": true}, "boss": {"role": "Boss"},
        },
        "roles": {
            "Writer": role(&own, &["See", "NotStaff"]),
            "Boss": role(&["*"], &["All"]),
            "Finder": role(&own[1..], &["See", "NotStaff"]),
        },
        "policies": {
            "All": policy("allow", "*", "*"),
            "See": policy("allow", "read", "*/tokens"),
            "NotStaff": policy("deny", "*", "staff/*"),
        },
    });
    configure(&node.admin, &document).ok();
    let key = |by: &Http, name| by.key(regenerate(by, name).ok()["api_key"].as_str().unwrap());
    let writer = key(&node.admin, "writer");
    let changed = |section: &str, name: &str, value| {
        let mut document = document.clone();
        document[section][name] = value;
        document
    };
    for (section, name, value) in [
        ("users", "writer", json!({"role": "Boss"})),
        ("users", "helper", json!({"role": "Boss"})),
        ("users", "boss", json!({"role": "Boss", "disabled": true})),
        ("users", "shop", json!({"role": "Finder"})),
        ("users", "Admin", json!({"role": "Finder"})),
        ("roles", "Writer", role(&["CapSystem"], &["See", "NotStaff"])),
        ("roles", "Writer", role(&own, &["All", "NotStaff"])),
        ("roles", "Writer", role(&own, &["See"])),
        ("policies", "See", policy("allow", "*", "*/tokens")),
    ] {
        let reply = configure(&writer, &changed(section, name, value.clone()));
        assert_eq!(reply.status, 403, "{section}.{name} = {value}");
    }
    for name in ["boss", "shop", "admin"] {
        assert_eq!(regenerate(&writer, name).status, 403, "{name}");
    }

    // A test profile would leave its twin with a real user's key.
    let tester = key(&node.admin, "TESTwriter");
    regenerate(&tester, "writer").expect(403);
    configure(&tester, &document).expect(403);

    configure(&writer, &changed("users", "helper", json!({"role": "Finder"}))).ok();
    node.admin.post(&people("tokens", ""), json!([item("randomized", "a")])).ok();
    assert_eq!(entry(&key(&writer, "helper"), "a")["token_id"], "a");
}

#[test]

fn a_guess_in_an_open_collection_counts_if_it_can_meet_a_closed_one() {
    let node = with_people(&[]);
    let other = with(
        people_with(json!({"name": "email", "data_type_name": "EMAIL"})),
        json!({"name": "other"}),
    );
    node.admin.post(&format!("{BASE}/ctl/collections"), other).ok();
    let cases =
        [("plain", "mine", false), ("global", "global:mine", false), ("named", "mine", true)];
    let document = json!({
        "users": Value::from_iter(cases.map(|(user, ..)| (user, json!({"role": "Other"})))),
        "roles": {"Other": {"capabilities": ["*"], "policies": ["Own"]}},
        "policies": {"Own": policy("allow", "*", "other/*")},
    });
    configure(&node.admin, &document).ok();
    let statuses = cases.map(|(user, scope, names_id)| {
        let key = node.admin.key(regenerate(&node.admin, user).ok()["api_key"].as_str().unwrap());
        let guess = |n: u32| {
            let object = json!({"fields": {"email": format!("{user}.{n}319046@example.com")}});
            let id = names_id.then(|| format!("id{n}"));
            json!({"type": "pci", "scope": scope, "token_id": id, "object": object})
        };
        key.post(&people("tokens", "").replace("people", "other"), (100..300).map(guess).collect())
            .status
    });
    assert_eq!(statuses, [200, 429, 429]);
}

#[test]
fn a_change_of_schema_opens_no_value_that_a_token_holds() {
    let node = with_people(&[]);
    node.admin.post(&people("tokens", ""), json!([item("randomized", "a")])).ok();
    let email = format!("{BASE}/ctl/collections/people/properties/email");
    denied(&node, "clerk", "read", "*/types/EMAIL");
    node.admin.delete(&email).expect(409);
    denied(&node, "keeper", "delete", "people/properties/email").delete(&email).expect(403);

    let document = json!({
        "users": {"designer": {"role": "Strings"}},
        "roles": {"Strings": {"capabilities": ["*"], "policies": ["Strings"]}},
        "policies": {"Strings": policy("allow", "*", "*/types/STRING")},
    });
    configure(&node.admin, &document).ok();
    let designer =
        node.admin.key(regenerate(&node.admin, "designer").ok()["api_key"].as_str().unwrap());
    let as_string = json!({"name": "email", "data_type_name": "STRING"});
    designer.delete(&email).ok();
    designer.post(&email, as_string.clone()).expect(403);
    node.admin.delete(&people("tokens", "&token_ids=a")).ok();
    designer.post(&email, as_string).ok();
}

#[test]
fn a_denial_holds_for_each_object_of_a_bulk_call_and_hides_which_exist() {
    let node = with_people(&[]);
    let id = node.admin.post(&people("objects", ""), json!({"email": EMAIL})).ok()["id"].take();
    let (clerk, bulk) = (denied(&node, "clerk", "*", "*/types/EMAIL"), people("bulk/objects", ""));
    clerk.patch(&bulk, json!([{"id": id}, {"id": id, "email": "bob@example.com"}])).expect(403);
    clerk.send("DELETE", &bulk, json!([{"id": id}]).to_string()).expect(403);
    clerk.get(&people("objects", "&props=email&ids=unknown")).expect(403);
    let listed = node.admin.get(&people("objects", "&props=email")).ok();
    assert_eq!(listed["results"], json!([{"email": EMAIL}]));
}
