//! What no mask covers holds no secret.

use serde_json::json;

use super::{SSN, key_with};
use crate::support::gateway::card_body;
use crate::support::*;

#[test]
fn a_tokens_own_number_is_refused_in_each_open_field_by_every_api() {
    let node = Node::embedded();
    let admin = &node.admin.tenant("shop", json!({"token_generation": "MERCHANT_PROVIDED"}));
    let refused = |reply: Reply| {
        assert!(
            reply.status == 400 && reply.text.contains("own secret") && !reply.text.contains(VISA),
            "{}",
            reply.text
        );
    };
    admin.publish(created("visa", card(VISA, 1, 2039))).ok();
    for more in [
        json!({"metadata": {"note": "was 4508 7500 1574 1019"}}),
        json!({"metadata": {VISA: "x"}}),
        json!({"tags": [VISA]}),
        json!({"tags": ["４５０８７５００１５７４１０１９"]}),
        json!({"containers": [format!("/pci/{VISA}/")]}),
        json!({"object_id": format!("cus-{VISA}")}),
    ] {
        let token = with(card(VISA, 1, 2039), more.clone());
        refused(admin.publish(created("new", token.clone())));
        refused(admin.post("/tokens", token.clone()));
        refused(admin.post("/tokenize", json!([token])));
        refused(admin.publish(updated("visa", more)));
    }
    refused(admin.publish(created(VISA, card(VISA, 1, 2039))));
    refused(admin.publish(created("587319046", ssn(SSN))));
    refused(admin.post("/tokens", json!({"type": "phone_number", "data": "+14155550100", "metadata": {"a": "(415) 555-0100"}})));
    assert_eq!(
        gateway::as_merchant(admin, "admin").put(&format!("/token/{VISA}"), card_body(VISA)).status,
        400
    );
    assert_eq!(admin.find(""), ["visa"]);
    admin.publish(updated("visa", json!({"metadata": {"order": "1234567890123456"}}))).ok();
}

#[test]
fn the_refusal_confirms_no_guess() {
    let node = Node::embedded();
    node.admin.publish(created("ssn", ssn(SSN))).ok();
    let key = key_with(&node.admin, &["/=mask=read,update"]);
    let [right, wrong] =
        [SSN, "111-22-9046"].map(|it| key.publish(updated("ssn", json!({"tags": [it]}))));
    assert_eq!((right.status, right.text), (400, wrong.text));
}

#[test]
fn an_import_leaves_out_addresses_and_free_text_unless_they_are_mapped() {
    let node = Node::embedded();
    let file = format!(
        "id,email,description,card.id,card.number,card.exp_month,card.exp_year,card.address_line1,card.address_zip\n\
         cus_1,ann@example.com,old card {MASTERCARD},card_1,{VISA},9,2031,1 Main St,94107\n"
    );
    let outcome = node.cli(&["import", "-"], &file);
    assert!(
        outcome.stderr.contains("email, description, card_address_line1"),
        "{}",
        outcome.stderr
    );
    assert_eq!(node.admin.token("card_1")["metadata"], json!({"address_zip": "94107"}));
    assert!(node.cli(&["import", "-"], &file).ok().contains("1 duplicates"));
    node.cli(&["import", "-", "--map", "metadata.email=email"], file.replace("card_1", "card_2"))
        .ok();
    assert_eq!(node.admin.token("card_2")["metadata"]["email"], "ann@example.com");
}

#[test]
fn the_gateway_shows_a_name_only_as_the_mask_does() {
    let node = Node::embedded();
    let data = json!({"number": VISA, "cardholder_name": "Quinn Rivera"});
    let mask = json!({"cardholder_name": "{{ data.cardholder_name }}"});
    let named = json!({"type": "card", "data": data});
    node.admin
        .publish(json!([
            created("hidden", named.clone()),
            created("shown", with(named, json!({"mask": mask})))
        ]))
        .ok();
    let shows = |key: &Http, merchant: &str, id: &str| {
        key.get(&format!("/api/rest/version/100/merchant/{merchant}/token/{id}"))
            .ok()
            .to_string()
            .contains("Rivera")
    };
    let support = key_with(&node.admin, &["/pci/=mask=read"]);
    assert!(
        !shows(&support, "app", "hidden")
            && shows(&support, "app", "shown")
            && shows(&node.admin, "admin", "hidden")
    );
}

#[test]
fn a_rule_that_can_never_apply_is_refused() {
    let node = Node::embedded();
    let create = |rules: [&str; 2]| {
        node.cli(&["app", "create", "desk", "--rule", rules[0], "--rule", rules[1]], "")
    };
    create(["/=reveal=token:read", "/pci/=mask=token:read"]).fails_with("never");
    create(["/pci/=mask=token:read", "/=reveal=token:read"]).ok();
}

#[test]
fn a_card_in_free_text_or_behind_a_pointer_is_refused_too() {
    let node = Node::embedded();
    let note = json!({"data": format!("card {VISA}, call later"), "metadata": {"a": VISA}});
    node.admin.publish(created("note", note)).expect(400);

    let cards = people_with(json!({"name": "card", "data_type_name": "CC_NUMBER"}));
    node.admin.post("/api/pvlt/1.0/ctl/collections", cards).ok();
    let pointer = |tag| {
        let item = json!({"type": "pointer", "object": {"fields": {"card": VISA}}, "store_object": true, "tags": [tag]});
        node.admin
            .post("/api/pvlt/1.0/data/collections/people/tokens?reason=Analytics", json!([item]))
    };
    pointer(VISA).expect(400);
    pointer("first").ok();

    let tokens = "/api/pvlt/1.0/data/collections/people/tokens?reason=Analytics";
    let item =
        json!({"type": "pci_oneway", "object": {"fields": {"card": VISA}}, "tags": ["second"]});
    node.admin.post(tokens, json!([item])).ok();
    for tag in ["first", "second"] {
        let retag = |new: &str| {
            node.admin.patch(&format!("{tokens}&tags={tag}"), json!({"tags": [tag, new]}))
        };
        for number in [&format!("card {VISA}0139"), "4508.7500.1574.1019", "456 78 9014"] {
            retag(number).expect(400);
        }
        retag("12345678-9012-4456-8890-123456789012").ok();
    }
    let item = json!({"type": "pci_oneway", "object": {"fields": {"card": VISA}}, "tags": ["order 123456789"]});
    node.admin.post(tokens, json!([item])).ok();
}

#[test]
fn a_key_that_cannot_read_an_object_cannot_point_at_it() {
    let node = Node::embedded();
    let pointer = json!({"strategy": "pointer", "object_id": "o1", "data": {"ssn": null}});
    let key = node.admin.application(json!({"permissions": ["token:create", "token:update"]}));
    key.publish(created("p", pointer.clone())).expect(403);
    node.admin.publish(created("p", pointer)).ok();
    key.publish(updated("p", json!({"object_id": "o2"}))).expect(403);
    key.publish(updated("p", json!({"tags": ["a"]}))).ok();
}
