//! What reaches the disk, and what can be read back.

use super::*;

#[test]
fn no_api_has_a_one_way_tokens_value() {
    let mut node = with_people(&[]);
    node.admin.post(&people("tokens", ""), json!([item("pci_oneway", "hash")])).ok();
    assert_eq!(entry(&node.admin, "hash")["type"], "pci_oneway");
    for (path, status) in [
        (people("tokens", "&token_ids=hash").as_str(), 400),
        ("/vault/v1/tokens/hash", 200),
        ("/vault/v1/tokens/hash/history", 200),
        ("/tokens/hash", 200),
    ] {
        let reply = node.admin.get(path);
        assert_eq!((reply.status, reply.text.contains(EMAIL)), (status, false), "{path}");
    }
    node.stop();
    assert_no_file_holds(&node.path(""), EMAIL);
}

#[test]
fn an_object_is_sealed_and_stays_erased_after_a_replay() {
    let mut node = with_people(&[]);
    let [kept, erased] = [EMAIL, "bob@example.com"].map(|email| {
        let fields = json!({"email": email, "_tenant_id": "customer-one"});
        let made = node.admin.post(&people("objects", ""), fields).ok();
        made["id"].as_str().unwrap().to_owned()
    });
    let path = |id: &str| people(&format!("objects/{id}"), "&props=email");
    node.admin.delete(&path(&erased)).ok();
    node.admin.wait_for_erasures();
    node.stop();
    for secret in [EMAIL, "bob@example.com", "customer-one", &kept, &erased] {
        assert_no_file_holds(&node.path(""), secret);
    }

    node.remove_index();
    node.start();
    assert_eq!(node.admin.get(&path(&kept)).ok(), json!({"email": EMAIL}));
    assert_eq!(node.admin.get(&path(&erased)).expect(404)["error_code"], "PV3005");
}

#[test]
fn a_changed_schema_is_the_same_after_a_replay() {
    let mut node = with_people(&[]);
    let path = format!("{BASE}/ctl/collections/people");
    let age = json!({"name": "age", "data_type_name": "INTEGER"});
    node.admin.post(&format!("{path}/properties/age"), age).ok();
    node.admin.delete(&format!("{path}/properties/email")).ok();
    let changed = node.admin.get(&path).ok();
    assert_eq!(each(&changed["properties"], "name"), ["age"]);
    node.stop();
    node.remove_index();
    node.start();
    assert_eq!(node.admin.get(&path).ok(), changed);
}
