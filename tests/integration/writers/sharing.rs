//! A token that several people share.

use serde_json::json;

use crate::support::*;

#[test]
fn its_value_changes_only_if_the_write_is_for_all_of_them() {
    let node = Node::embedded();
    let admin = &node.admin;
    let held_by = |person| {
        created("1", with(card(VISA, 1, 2039), json!({"strategy": "pci", "object_id": person})))
    };
    admin.publish(json!([held_by("ann"), held_by("bob")])).ok();
    let patch = json!({"data": {"number": MASTERCARD}});
    let refusal = admin.publish(updated("1", patch.clone())).expect(409);
    assert_eq!(refusal["errors"][0]["field"], "token.data");
    admin.patch("/tokens/1", patch.clone()).expect(409);
    let merchant = gateway::merchant(admin, "shop");
    assert!(
        gateway::refusal(merchant.put("/token/1", gateway::card_body(MASTERCARD)))
            .contains("shares")
    );
    admin.patch("/tokens/1", json!({"data": {"cvc": "123"}, "metadata": {"k": "v"}})).ok();
    assert_eq!(admin.token("1")["data"]["number"], VISA);

    admin.publish(with(updated("1", patch), json!({"for_all_owners": true}))).ok();
    assert_eq!(admin.token("1")["data"]["number"], MASTERCARD);
}

#[test]
fn piiano_must_name_all_of_them() {
    let node = Node::embedded();
    let admin = node.admin.at(&format!("{}/api/pvlt/1.0", node.admin.url));
    admin
        .post("/ctl/collections", people_with(json!({"name": "name", "data_type_name": "NAME"})))
        .ok();
    let tokens = "/data/collections/people/tokens?reason=Maintenance";
    let item = json!({"type": "pci", "object": {"fields": {"name": "Ann"}}, "store_object": true, "props": ["name"]});
    let made = admin.post(tokens, json!([item, item])).ok();
    let (token, objects) = (made[0]["token_id"].as_str().unwrap(), each(&made, "object_id"));
    let change = json!({"object": {"fields": {"name": "Anne"}}, "props": ["name"]}).to_string();
    let update =
        |chosen: String| admin.send("PATCH", &format!("{tokens}&{chosen}"), change.clone());
    update(format!("token_ids={token}")).expect(409);
    update(format!("object_ids={}", objects[0])).expect(409);
    update(format!("object_ids={}", objects.join(","))).ok();
    assert_eq!(node.admin.token(token)["data"]["name"], "Anne");
}
