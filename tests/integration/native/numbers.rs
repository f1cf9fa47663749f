//! Numbers in `data` come back as they were written, through every API.

use serde_json::json;

use crate::support::*;

const LONG: &str = "12345678901234567.89";
const NUMBERS: &str =
    "[12345678901234567.89,1.10,1E2,-0,1e-400,0.1000000000000000055511151231257827]";

#[track_caller]
fn assert_data(reply: Reply, member: &str, data: &str) {
    assert!(reply.text.contains(&format!("\"{member}\":{data}")), "{}", reply.text);
}

#[test]
fn creates_and_patches_keep_every_digit() {
    let mut node = Node::embedded();
    let admin = node.admin.header("content-type", "application/merge-patch+json");
    let data = format!(r#"{{"a":{NUMBERS},"b":2.50,"c":2.50}}"#);
    let token = format!(r#"{{"type":"token","data":{data}}}"#);
    let event = |kind: &str, token: &str| {
        let event = format!(r#"{{"type":"token.{kind}","token_id":"own","token":{token}}}"#);
        admin.send("POST", "/vault/v1/events", event).ok();
    };
    event("created", &token);
    let named = format!(r#"{{"id":"vendor",{}"#, &token[1..]);
    assert_data(admin.send("POST", "/tokens", named), "data", &data);

    let patch = r#"{"data":{"b":2.5,"d":{"e":7.000}}}"#;
    event("updated", patch);
    admin.send("PATCH", "/tokens/vendor", patch).ok();
    admin.patch("/tokens/vendor", json!({"data": {"f": 1}, "mask": "{{ data.a[0] }}"})).ok();
    event("updated", r#"{"data":{"f":1}}"#);
    let ids = admin.send("POST", "/tokenize", NUMBERS).ok();

    node.stop();
    node.remove_index();
    node.start();
    let merged = format!(r#"{{"a":{NUMBERS},"b":2.5,"c":2.50,"d":{{"e":7.000}},"f":1}}"#);
    for path in ["/tokens/vendor", "/vault/v1/tokens/own"] {
        assert_data(node.admin.get(path), "data", &merged);
    }
    assert_data(node.admin.get("/vault/v1/tokens/own/history"), "data", &data);
    let expressions = ids.as_array().unwrap().iter();
    let expressions = expressions.map(|id| format!("{{{{ {} }}}}", id.as_str().unwrap()));
    assert_eq!(node.admin.post("/detokenize", expressions.collect()).text, NUMBERS);

    // To an expression, a number that a float would round is text.
    let masked = node.admin.application(json!({"permissions": ["token:read"]}));
    assert_eq!(masked.token("vendor")["data"], LONG);
    let picked = node.admin.post("/detokenize", json!(["{{ own | json: '$.a[0]' }}"]));
    assert_eq!(picked.ok(), json!([LONG]));
}

#[test]
fn tokens_are_duplicates_only_if_their_numbers_are_equal() {
    let node = Node::embedded();
    let create = |number: &str| {
        let token = format!(r#"{{"type":"token","deduplicate_token":true,"data":[{number}]}}"#);
        node.admin.send("POST", "/tokens", token).expect(201)["id"].take()
    };
    assert_eq!(create("1.10"), create("1.1"));
    assert_eq!(create(LONG), create(LONG));
    assert_ne!(create(LONG), create("12345678901234567.88"));
}

#[test]
fn a_number_that_is_too_large_is_refused() {
    let node = Node::embedded();
    for (number, cause) in [("18446744073709551616", "too large"), ("1e400", "out of range")] {
        let token = format!(r#"{{"type":"token","data":[{number}]}}"#);
        let refusal = node.admin.send("POST", "/tokens", token).expect(400);
        assert!(refusal["detail"].as_str().unwrap().contains(cause), "{refusal}");
    }
    assert!(node.admin.find("").is_empty());
}

#[test]
fn piianos_objects_and_tokens_keep_them_and_are_matched_by_value() {
    let node = Node::embedded();
    let people = people_with(json!({"name": "n", "data_type_name": "JSON"}));
    node.admin.post("/api/pvlt/1.0/ctl/collections", people).ok();
    let send = |method, route: &str, query: &str, body: String| {
        let path = format!("/api/pvlt/1.0/data/collections/people/{route}?reason=Analytics{query}");
        node.admin.send(method, &path, body)
    };
    let fields = format!(r#"{{"n":{NUMBERS}}}"#);
    let id = send("POST", "objects", "", fields.clone()).ok()["id"].take();
    let search = |n: String| {
        send("POST", "query/objects", "&props=n", format!(r#"{{"match":{{"n":{n}}}}}"#))
    };
    assert_data(search(NUMBERS.replace("1.10", "1.1")), "n", NUMBERS);
    assert_eq!(search(NUMBERS.replace(".89", ".88")).ok()["results"], json!([]));

    for (name, object) in
        [("given", format!(r#"{{"fields":{fields}}}"#)), ("copied", json!({"id": id}).to_string())]
    {
        let item = format!(r#"[{{"type":"randomized","token_id":"{name}","object":{object}}}]"#);
        send("POST", "tokens", "", item).ok();
        assert_data(
            send("GET", "tokens", &format!("&token_ids={name}"), String::new()),
            "n",
            NUMBERS,
        );
    }
    send("PATCH", "tokens", "&token_ids=given", r#"{"object":{"fields":{"n":3.140}}}"#.into()).ok();
    assert_data(node.admin.get("/tokens/given"), "n", "3.140");
    send("PATCH", "bulk/objects", "", format!(r#"[{{"id":{id},"n":9.90}}]"#)).ok();
    assert_data(search("9.9".into()), "n", "9.90");
}

#[test]
fn no_api_takes_the_member_that_would_be_read_as_json_text() {
    let node = Node::embedded();
    let data = json!({"A": 1, "$serde_json::private::RawValue": "12"});
    let token = json!({"type": "token", "data": data});
    for (path, body) in [
        ("/vault/v1/events", created("a", token.clone())),
        ("/tokens", token.clone()),
        ("/tokenize", json!([token])),
        ("/tokenize", json!({"x": data})),
        ("/api/rest/version/100/merchant/admin/session", json!({"order": data})),
    ] {
        let refusal = node.admin.post(path, body).expect(400).to_string();
        assert!(refusal.contains("no member named"), "{path}: {refusal}");
    }
}

#[test]
fn the_commands_and_the_rust_client_show_every_digit() {
    let node = Node::embedded();
    let token = format!(r#"{{"data":{{"n":{LONG},"price":1.10}},"object_id":"ann"}}"#);
    let event = format!(r#"{{"type":"token.created","token_id":"t","token":{token}}}"#);
    node.admin.send("POST", "/vault/v1/events", event).ok();
    for command in
        ["search", "search --all", "token get t", "token history t", "subject report ann"]
    {
        for form in ["", "--json"] {
            let printed =
                node.cli(&Vec::from_iter(format!("{command} {form}").split_whitespace()), "").ok();
            assert!(
                printed.contains(LONG) && printed.contains("1.10"),
                "{command} {form}: {printed}"
            );
        }
    }
    let client = tokenvault::Client::new(&node.admin.url, ADMIN_KEY).unwrap();
    let found = block_on(client.search("", 1, None)).unwrap().tokens.remove(0);
    assert_eq!(found.data, Some(json!({"n": LONG, "price": 1.1})));
    let exact = format!(r#"{{"n":{LONG},"price":1.10}}"#);
    assert_eq!(found.data_json.as_ref().unwrap().get(), exact);
    assert!(serde_json::to_string(&found).unwrap().contains(&exact));
}
