//! No write shows its key more of a value that the key did not send, then or later.

use serde_json::{Value, json};

use super::{PIIANO, SSN, key_with, piiano_path};
use crate::support::gateway::{as_merchant, card_body, provided, source};
use crate::support::*;

const ONLY_TOKENIZE: &str = r#"
    users.app.role = "Clerk"
    roles.Clerk = {capabilities = ["CapTokensWriter"], policies = "*"}
    policies.P = {policy_type = "allow", operations = ["tokenize"], reasons = "*", resources = "*"}"#;

#[test]
fn a_move_or_a_join_cannot_lift_the_movers_mask() {
    let node = Node::embedded();
    let shared = with(card(VISA, 1, 2039), json!({"strategy": "pci"}));
    node.admin.publish(created("visa", shared.clone())).ok();
    for (rules, target) in [
        (["/pci/high/=mask=read,update,create", "/pci/=reveal=read,update,create"], "/pci/low/"),
        (["/mine/=reveal=search", "/=mask=update,create"], "/mine/"),
        (["/mine/=mask=read", "/=redact=update,create"], "/mine/"),
        (["/mine/=reveal=use", "/=mask=update,create"], "/mine/"),
    ] {
        let key = key_with(&node.admin, &rules);
        key.patch("/tokens/visa", json!({"containers": [target]})).expect(403);
        key.publish(updated(
            "visa",
            json!({"containers": [target], "data": {"expiration_month": 2}}),
        ))
        .expect(403);
    }
    let key = key_with(&node.admin, &["/mine/=reveal=read,create", "/=mask=read,update,create"]);
    key.patch("/tokens/visa", json!({"containers": ["/pci/high/", "/mine/"]})).expect(403);
    let join = |container: &str| {
        let token = with(shared.clone(), json!({"containers": [container], "object_id": "ann"}));
        key.publish(json!({"type": "token.created", "token": token}))
    };
    join("/mine/").expect(403);
    assert_eq!(join("/other/").ok()["results"][0]["token_id"], "visa");

    key.patch("/tokens/visa", json!({"containers": ["/elsewhere/"]})).ok();
    let replaced =
        updated("visa", with(card(MASTERCARD, 1, 2039), json!({"containers": ["/mine/"]})));
    key.publish(with(replaced, json!({"for_all_owners": true}))).ok();
    assert!(!key.get("/vault/v1/tokens/visa/history").text.contains(VISA));
}

#[test]
fn a_copy_shows_no_more_than_its_source() {
    let node = Node::embedded();
    let property = json!({"name": "ssn", "data_type_name": "SSN"});
    node.admin.post(&format!("{PIIANO}/ctl/collections"), people_with(property)).ok();
    let object = node.admin.post(&piiano_path("people", "objects"), json!({"ssn": SSN})).ok();
    let clerk = key_with(&node.admin, &["/=reveal=create,read"]);
    node.admin.send("POST", &format!("{PIIANO}/ctl/iam/conf"), ONLY_TOKENIZE).ok();
    let tokenize = |object: Value| {
        clerk.post(
            &piiano_path("people", "tokens"),
            json!([{"type": "randomized", "object": object}]),
        )
    };
    tokenize(object).expect(403);
    tokenize(json!({"fields": {"ssn": "111-22-3333"}})).ok();

    node.admin.publish(created("visa", card(VISA, 1, 2039))).ok();
    let key = key_with(&node.admin, &["/=mask=create,read,update"]);
    let loose = json!({"id": "own", "mask": {"number": "{{ data.number }}"}});
    key.post("/tokens", with(card(MASTERCARD, 1, 2039), loose)).expect(201);
    let copy = json!({"sourceOfFunds": {"token": "visa"}});
    as_merchant(&key, "app").put("/token/own", copy.clone()).expect(403);
    as_merchant(&key, "app").post("/token", copy).expect(201);
}

#[test]
fn an_id_keeps_no_digits_of_a_stored_card_that_its_maker_may_not_read() {
    let node = Node::embedded();
    let property = json!({"name": "card", "data_type_name": "CC_NUMBER"});
    node.admin.post(&format!("{PIIANO}/ctl/collections"), people_with(property)).ok();
    let object = node.admin.post(&piiano_path("people", "objects"), json!({"card": VISA})).ok();
    node.admin.send("POST", &format!("{PIIANO}/ctl/iam/conf"), ONLY_TOKENIZE).ok();
    let user =
        node.admin.post(&format!("{PIIANO}/ctl/iam/user/regen"), json!({"name": "app"})).ok();
    let tokenize = |object: Value| {
        let item = json!({"type": "randomized", "fptemplate": "primary_account_number", "fpprops": ["card"]});
        let user = node.admin.key(user["api_key"].as_str().unwrap());
        user.post(&piiano_path("people", "tokens"), json!([with(item, json!({"object": object}))]))
    };
    tokenize(object).expect(403);
    tokenize(json!({"fields": {"card": MASTERCARD}})).ok();
}

#[test]
fn knowing_a_number_does_not_give_a_producer_the_holders_name() {
    let node = Node::embedded();
    let admin = node.admin.tenant("unique", json!({"token_management": "UNIQUE_CARD"}));
    let named =
        json!({"number": VISA, "expiry": {"month": "01", "year": "39"}, "nameOnCard": "Ann"});
    let at_100 =
        |key: &Http, name| crate::support::gateway::version(&as_merchant(key, name), "100");
    let stored = at_100(&admin, "admin").post("/token", source("CARD", "card", named)).expect(201);
    let producer = at_100(&key_with(&admin, &["/=mask=create"]), "app");
    let again = producer.post("/token", card_body(VISA)).expect(201);
    assert_eq!(again["token"], stored["token"]);
    assert_has(&provided(&again)["card"], &json!({"nameOnCard": null, "expiry": "0139"}));
}

#[test]
fn expressions_set_without_reveal_do_not_print_what_another_key_writes() {
    let mut node = Node::embedded();
    let key = key_with(&node.admin, &["/=mask=create,read,update,search"]);
    let loose = json!({
        "mask": {"number": "{{ data.number }}", "end": "{{ data.number | last4 }}"},
        "search_indexes": ["{{ data.number | slice: 9 }}", "{{ data.number }}"],
        "fingerprint_expression": "{{ data.number | slice: 9 }}",
    });
    let own = with(card(MASTERCARD, 1, 2039), loose.clone());
    let ids = ["patched", "created", "saved", "trusted"];
    node.admin.publish(created("patched", card(VISA, 1, 2039))).ok();
    key.patch("/tokens/patched", own.clone()).ok();
    key.publish(ids[1..].iter().map(|id| created(id, own.clone())).collect()).ok();
    // Its own later data is still its own.
    let changed = key.patch("/tokens/created", json!({"data": {"expiration_month": 2}})).ok();
    assert_eq!(changed["data"]["number"], MASTERCARD);

    node.kill();
    node.remove_index();
    node.start();
    let key = key.at(&node.admin.url);
    let number = json!({"data": {"number": VISA}});
    node.admin.publish(updated("patched", number.clone())).expect(409);
    node.admin.patch("/tokens/created", number.clone()).expect(409);
    as_merchant(&node.admin, "admin").put("/token/saved", card_body(VISA)).expect(400);
    for id in &ids[..3] {
        assert_eq!(key.token(id)["data"]["number"], MASTERCARD);
    }
    node.admin.patch("/tokens/trusted", loose).ok();
    node.admin.patch("/tokens/trusted", number).ok();
    assert_eq!(key.token("trusted")["data"]["number"], VISA);
}

#[test]
fn a_mask_is_not_carried_out_of_the_container_where_its_author_has_reveal() {
    let node = Node::embedded();
    let key = key_with(&node.admin, &["/mine/=reveal=create,update", "/=mask=read,update"]);
    let token = json!({"data": "x", "mask": "{{ data }}", "containers": ["/mine/"]});
    key.publish(json!([created("own", token), updated("own", json!({"containers": ["/pii/"]}))]))
        .ok();
    node.admin.publish(updated("own", json!({"data": SSN}))).expect(409);
    assert_eq!(key.token("own")["data"], "x");
}

#[test]
fn a_public_keys_mask_does_not_print_what_the_next_browser_sends() {
    let node = Node::embedded();
    let web = node
        .admin
        .application(json!({"type": "public", "permissions": ["token:create", "token:update"]}));
    web.post("/tokens", json!({"id": "form", "type": "token", "data": "x", "mask": "{{ data }}"}))
        .expect(201);
    web.patch("/tokens/form", json!({"data": SSN})).expect(409);
    web.patch("/tokens/form", json!({"data": SSN, "mask": null})).ok();
    assert_eq!(web.patch("/tokens/form", json!({})).ok()["data"], Value::Null);
}

#[test]
fn an_admins_expression_cannot_be_steered_or_joined_by_a_telling_one() {
    let node = Node::embedded();
    let key = key_with(&node.admin, &["/=mask=read,update"]);
    let data = json!({"name": "Annabel", "ssn": SSN, "pin": "9182"});
    let (initials, by_metadata) = (
        "{{ data.name | append: data.ssn | slice: 0, 7 }}",
        "{{ data.ssn | reveal_last: metadata.shown }}",
    );
    let cases = [
        (initials, json!({"data": {"name": ""}}), 403),
        (initials, json!({"data": {"pin": "1111"}}), 200),
        (
            "{{ data | stringify | slice: 0, 17 }}",
            json!({"data": {"name": null, "pin": null}}),
            403,
        ),
        (by_metadata, json!({"metadata": {"shown": "10"}}), 403),
        (by_metadata, json!({"metadata": {"plan": "gold", "shown": "4"}}), 200),
        ("{{ data.name }}", json!({"data": {"name": "Ann"}}), 200),
        ("{{ data.name }}", json!({"search_indexes": ["{{ data.name | strip }}"]}), 403),
        ("{{ data.name }}", json!({"search_indexes": ["{{ data.name }}"]}), 200),
        ("{{ data.name }}", json!({"search_indexes": ["{{ data.pin }}"]}), 403),
        ("{{ data.name }}", json!({"fingerprint_expression": "{{ data.ssn }}0001"}), 403),
        ("{{ data.name }}", json!({"mask": "{{ data.ssn | last4 }}"}), 403),
    ];
    for (at, (mask, patch, status)) in cases.into_iter().enumerate() {
        let token = json!({"data": data, "mask": mask, "metadata": {"shown": "4"}});
        node.admin.publish(created(&format!("t{at}"), token)).ok();
        assert_eq!(
            key.patch(&format!("/tokens/t{at}"), patch.clone()).status,
            status,
            "{mask} {patch}"
        );
    }
    node.admin.publish(created("bare", json!({"data": SSN}))).ok();
    key.patch("/tokens/bare", json!({"mask": "{{ data | last4 }}"})).expect(403);
}

#[test]
fn history_and_repeats_keep_to_the_present_mask() {
    let node = Node::embedded();
    let key = key_with(&node.admin, &["/=mask=read,update"]);
    let shown = |id: &str| {
        let history = key.get(&format!("/vault/v1/tokens/{id}/history")).ok();
        let events = history["events"].as_array().unwrap().iter();
        events.map(|event| event["token"]["data"].clone()).collect::<Value>()
    };
    node.admin.publish(created("loose", json!({"data": SSN, "mask": "{{ data }}"}))).ok();
    let repeatable = key.header("bt-idempotency-key", "once");
    assert_eq!(repeatable.patch("/tokens/loose", json!({})).ok()["data"], SSN);
    node.admin.patch("/tokens/loose", json!({"mask": "{{ data | reveal_last: 4 }}"})).ok();
    assert_eq!(shown("loose"), json!(vec!["XXX-XX-9046"; 3]));
    assert_eq!(repeatable.patch("/tokens/loose", json!({})).ok()["data"], "XXX-XX-9046");
    key.patch("/tokens/loose", json!({"data": "own", "mask": "{{ data }}"})).ok();
    assert_eq!(shown("loose"), json!([null, null, null, "own"]));

    node.admin
        .publish(json!([
            created("visa", card(VISA, 1, 2039)),
            updated("visa", card(MASTERCARD, 2, 2040))
        ]))
        .ok();
    assert_eq!(each(&shown("visa"), "number"), ["XXXXXXXXXXXX1019", "XXXXXXXXXXXX0008"]);
}
