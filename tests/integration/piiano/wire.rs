//! The server's settings, the quirks of the wire, and exact errors.

use super::*;

#[test]
fn the_settings_default_the_reason_the_aggregate_and_the_expiry() {
    let flags =
        ["--force-access-reason", "false", "--always-aggregate", "--default-token-expiry", "3600"];
    let node = with_people(&flags);
    let tokens = format!("{BASE}/data/collections/people/tokens");
    let time = |value: &Value| value.as_str().map(|text| text.parse::<jiff::Timestamp>().unwrap());
    // Each row tokenizes the same value again. The default applies only where it is later.
    for (id, query, life) in [
        ("a", "", Some(3600)),
        ("b", "?expiration_secs=60", Some(60)),
        ("b", "", Some(3600)),
        ("c", "?expiration_secs=", None),
        ("c", "", None),
    ] {
        node.admin.post(&format!("{tokens}{query}"), json!([item("pci", id)])).ok();
        let (entry, token) = (entry(&node.admin, id), node.admin.token(id));
        let written = time(&token["modified_at"]).or(time(&token["created_at"])).unwrap();
        let expiry = &entry["tokens"][0]["expiration_time"];
        assert_eq!(time(expiry).map(|end| end.duration_since(written).as_secs()), life, "{id}");
        assert_eq!(entry["agg"], json!({"max_effective_expiration_time": expiry}));
    }
    let wrong = node.admin.get(&format!("{tokens}?token_ids=a&reason=Whim"));
    assert_eq!(wrong.expect(400)["error_code"], "PV1002");
}

#[test]
fn lists_headers_and_empty_values_are_read_as_clients_send_them() {
    let node = with_people(&[]);
    let tagged = |id, tag| with(item("randomized", id), json!({"tags": [tag]}));
    let admin = node.admin.header("x-tenant-id", "t1");
    let tokenize = people("tokens", "&options=&import=false&export=false&format=json");
    admin.post(&tokenize, json!([tagged("a", "x,y"), tagged("b", "x"), tagged("c", "y")])).ok();

    for (tenants, query, wanted) in [
        ("", "&token_ids=a&token_ids=c", &["a", "c"][..]),
        ("t0,t1", "&token_ids=c,b", &["b", "c"]),
        ("t0, t1", "&tags=x,y", &["a"]),
        ("t1", "&tags=x&token_ids=&options=", &["b"]),
        ("t1", "&tags=y&reload_cache=true&custom_audit=note", &["c"]),
    ] {
        let reply = admin.header("x-tenant-id", tenants).get(&people("tokens", query));
        assert_eq!(reply.header("content-type"), "application/json");
        assert_eq!(each(&reply.ok(), "token_id"), wanted, "{query}");
    }
    assert_eq!(entry(&admin, "a,b"), Value::Null);

    let typed = admin.header("content-type", "application/json");
    for (method, id) in [("PATCH", "a"), ("DELETE", "b")] {
        let reply = typed.send(method, &people("tokens", &format!("&token_ids={id}")), "");
        assert_eq!((reply.status, reply.header("content-type"), &*reply.text), (200, "", ""));
    }
    let rotated = admin.send("POST", &people("rotate/tokens", "&token_ids=c"), "").ok();
    assert_eq!(entry(&admin, rotated["c"].as_str().unwrap())["tokens"][0]["tags"], json!(["y"]));
}

#[test]
fn errors_have_exactly_the_vendors_four_keys() {
    let node = with_people(&[]);
    let admin = &node.admin;
    let writer = admin.application(json!({"permissions": ["token:create"]}));
    admin.post(&people("tokens", ""), json!([item("randomized", "a")])).ok();
    let (search, by_id) = (people("query/tokens", ""), || json!({"token_ids": ["a"]}));
    let changed = |from, to| admin.post(&search.replace(from, to), by_id());
    let object = "7c1e0b52-9d3a-4f60-8a11-5be2c07d4e90";
    let no_object =
        format!("One or more Objects is not found: {object}. For more details, view the logs.");
    let tokenize = |fields| {
        admin.post(&people("tokens", ""), json!([{"type": "pci", "object": {"fields": fields}}]))
    };
    let (no_reason, invalid) = ("The access reason is missing.", "One or more values are invalid.");
    let user = || json!({"username": "app"});
    #[rustfmt::skip]
    let cases = [
        (changed("reason=AppFunctionality", ""), 400, "PV1001", no_reason, json!({"reason": null})),
        (changed("AppFunctionality", "Other"), 400, "PV1001", no_reason, json!({"reason": null})),
        (admin.key("wrong").post(&search, by_id()),
            401, "PV1005", "The request is unauthorized.", json!({})),
        (writer.post(&search.replace("reason", "x"), by_id()),
            403, "PV1007", "The operation is forbidden due to missing capabilities.", user()),
        (admin.header("x-tenant-id", "t1").post(&search, by_id()),
            403, "PV1006", "The operation is forbidden due to a policy violation.",
            json!({"username": "admin"})),
        (changed("people", "nobody"), 404, "PV1004", "The collection is not found.", json!({})),
        (admin.post(&search, json!({"object_ids": [object]})),
            404, "PV3005", &no_object, json!({"ids": object})),
        (admin.delete(&people("tokens", "&token_ids=b")),
            404, "PV3009", "The token is not found.", json!({})),
        (admin.send("POST", &people("rotate/tokens", &format!("&token_ids=a,b,{VISA}")), ""),
            404, "PV3087", "One or more token IDs not found.", json!({"token_ids": "b,*"})),
        (tokenize(json!({"age": 1})), 404, "PV3003", invalid, json!({"property": "age"})),
        (tokenize(json!({"email": VISA})), 400, "PV3002", invalid,
            json!({"field": "fields.email", "cause": "is not a valid EMAIL"})),
        (admin.post(&search, json!({"ids": []})), 400, "PV1012", "The request is invalid.",
            json!({"field": "ids", "cause": "is not a known field"})),
        (admin.post(&people("tokens", ""), json!([item("randomized", "a")])),
            409, "PV3218", "Concurrent conflicting updates to the same object.",
            json!({"cause": "token_id: is taken by another token"})),
        (admin.get(&search), 405, "PV1026", "The operation is not allowed.", json!({})),
        (admin.patch(&format!("{BASE}/ctl/collections/people"), json!({})),
            501, "PV2001", "This operation is not implemented.", json!({})),
        (changed("query/tokens", "encrypt/objects"),
            501, "PV2001", "This operation is not implemented.", json!({})),
    ];
    for (reply, status, code, message, context) in cases {
        assert_eq!(reply.header("content-type"), "application/json");
        let url = format!("https://docs.piiano.com/api/error-codes#{code}");
        let wanted =
            json!({"error_code": code, "error_url": url, "message": message, "context": context});
        assert_eq!((reply.status, reply.json), (status, wanted));
    }
}

#[test]
fn our_limit_on_tags_replaces_the_vendors() {
    let node = with_people(&[]);
    let tokenize = |count: usize| {
        let tags: Vec<_> = (0..count).map(|n| format!("tag{n}")).collect();
        let item = with(item("randomized", &format!("with{count}")), json!({"tags": tags}));
        node.admin.post(&people("tokens", ""), json!([item]))
    };
    tokenize(64).ok();
    tokenize(65).expect(400);
}
