//! `tokenvault keys recover-admin`.

use serde_json::json;

use crate::support::*;

/// The node's client with the new key, once the node has it.
fn recover(node: &Node, flags: &[&str]) -> Http {
    let key = node.tool(&[&["keys", "recover-admin"], flags].concat()).ok();
    let admin = node.admin.key(key.trim());
    wait_until("the new key", || admin.get("/applications/key").status == 200);
    admin
}

#[test]
fn the_master_key_gives_each_tenants_admin_a_new_key_while_nodes_serve() {
    on_both_logs(&[], |mut node, _| {
        node.start();
        node.admin.load(0..1);
        let shop = node.admin.tenant("shop", json!({}));
        shop.load(1..2);

        let admin = recover(&node, &[]);
        assert_eq!(admin.token("t0")["data"], "value 0");
        assert_eq!(admin.get("/applications/key").ok(), node.admin.get("/applications/key").ok());
        let recovered = recover(&node, &["--tenant", "shop"]);
        assert_eq!(recovered.find(""), ["t1"]);
        recovered.post("/vault/v1/tenants", json!({"name": "more"})).expect(403);
        let trail = shop.get("/vault/v1/audit").text;
        assert_eq!(trail.matches("tokenvault keys recover-admin").count(), 1, "{trail}");
        assert_no_file_holds(&node.path(""), admin.api_key());

        for tenant in ["nobody", "Testshop"] {
            node.tool(&["keys", "recover-admin", "--tenant", tenant]).fails_with("no tenant");
        }
        node.master_key = new_master_key();
        node.tool(&["keys", "recover-admin"]).fails_with("wrong master key");
    });
}

#[test]
fn an_admin_that_lost_its_rights_or_was_deleted_comes_back_without_its_old_keys() {
    let node = Node::embedded();
    node.admin.load(0..1);
    let id = node.admin.get("/applications/key").ok()["id"].take();
    let path = format!("/applications/{}", id.as_str().unwrap());
    let less = json!({"name": "admin", "permissions": ["application:update"]});
    node.admin.put(&path, less).ok();
    let admin = recover(&node, &[]);
    assert_eq!(admin.token("t0")["data"], "value 0");
    node.admin.get("/applications/key").expect(401);

    let own = admin.get("/applications/key").ok();
    admin.put(&path, with(own, json!({"name": "renamed"}))).ok();
    let made = recover(&node, &[]);
    assert_ne!(made.get("/applications/key").ok()["id"], id);
    made.delete(&path).expect(204);
}

#[test]
fn a_bootstrap_key_that_is_ignored_gets_a_warning() {
    let mut node = Node::embedded();
    node.restart();
    assert!(!node.log().contains("bootstrap key"), "it is still the admin's");
    node.flags = vec!["--bootstrap-key".into(), "key_that_comes_too_late".into()];
    node.restart();
    let log = node.log();
    assert!(log.contains("the bootstrap key is ignored") && !log.contains("too_late"), "{log}");
    node.admin.key("key_that_comes_too_late").get("/applications/key").expect(401);
}
