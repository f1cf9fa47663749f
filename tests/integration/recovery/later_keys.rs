//! An older log with the keys of a later backup, and the proof of a backup.

use serde_json::{Value, json};

use crate::support::*;

fn shared(owner: &str) -> Value {
    json!({"type": "token.created", "token": with(card(VISA, 1, 2039), json!({"strategy": "pci", "object_id": owner}))})
}

#[test]
fn it_keeps_every_living_token_and_revives_no_key_or_right() {
    on_both_logs(&[], |restored, _| {
        let node = Node::embedded();
        let (admin, own) = (&node.admin, |id| created(id, json!({"data": id})));
        let made = admin
            .publish(json!([
                shared("ann"),
                shared("bob"),
                own("twice"),
                own("gone"),
                own("moved-and-gone")
            ]))
            .ok();
        let bobs = made["results"][1]["token_id"].as_str().unwrap();
        admin.publish(event("token.history_erased", "twice")).ok();
        let [leaked, narrowed] = ["support", "billing"].map(|name| {
            admin.application(json!({"name": name, "permissions": ["token:read", "token:search"]}))
        });
        node.tool(&["backup", &node.path_text("monday")]).ok();

        let renewed = node.cli(&["app", "rotate", "support", "--json"], "").json();
        let id = narrowed.get("/applications/key").ok()["id"].as_str().unwrap().to_owned();
        admin
            .put(
                &format!("/applications/{id}"),
                json!({"name": "billing", "permissions": ["token:read"]}),
            )
            .ok();
        let newcomer = admin.application(json!({"permissions": ["token:read"]}));
        node.cli(&["subject", "erase", "ann", "--yes"], "").ok();
        let erase = |id| event("token.history_erased", id);
        let delete = |id| event("token.deleted", id);
        admin
            .publish(json!([
                erase("twice"),
                erase("moved-and-gone"),
                delete("moved-and-gone"),
                delete("gone"),
                own("new")
            ]))
            .ok();
        // At once, so that the keys may not be destroyed yet.
        node.tool(&["backup", &node.path_text("friday")]).ok();

        let (log, keys) = (node.path_text("monday"), node.path_text("friday"));
        let proof = restored.tool(&["verify", "--backup", &log, "--keys-dir", &keys]).ok();
        assert!(!restored.path("data").exists());
        for said in [proof, restored.tool(&["restore", &log, "--keys-dir", &keys]).ok()] {
            for count in
                ["Tokens: 2.", "stay erased: 3.", "not in this log: 1.", "history was erased: 2."]
            {
                assert!(said.contains(count), "{said}");
            }
        }
        let mut restored = restored.started();
        let admin = &restored.admin;
        assert_eq!(admin.find("").len(), 2);
        assert_has(
            &admin.token(bobs),
            &json!({"object_id": "bob", "data": card(VISA, 1, 2039)["data"]}),
        );
        assert_eq!(admin.token("twice")["data"], "twice");
        assert!(admin.find("object_id:ann").is_empty());
        admin.key(leaked.api_key()).get("/vault/v1/tokens/twice").expect(401);
        admin.key(renewed["key"].as_str().unwrap()).token("twice");
        admin.key(newcomer.api_key()).token("twice");
        admin.key(narrowed.api_key()).search(json!({"query": ""})).expect(403);

        admin
            .publish(json!([updated("twice", json!({"data": 2})), erase("twice"), delete(bobs)]))
            .ok();
        admin.wait_for_erasures();
        restored.stop();
        restored.tool(&["verify"]).ok();
    });
}

#[test]
fn a_key_backup_without_a_ledger_is_refused_apart_from_its_log_until_the_loss_is_accepted() {
    let node = Node::new(None, &[]);
    let (log, keys) = (fixture("producers-2/backup"), node.path_text("keys"));
    std::fs::create_dir(&keys).unwrap();
    std::fs::copy(format!("{log}/keys.backup"), node.path("keys/keys.backup")).unwrap();
    let proof = node.tool(&["verify", "--backup", &log, "--keys-dir", &keys]);
    assert!(proof.succeeded && proof.stderr.contains("--accept-loss"), "{proof:?}");
    node.tool(&["restore", &log, "--keys-dir", &keys])
        .fails_with("even if they were revoked since: 5");
    assert!(!node.path("data").exists());
    node.tool(&["restore", &log, "--keys-dir", &keys, "--accept-loss"]).ok();
    node.started().admin.token("kept");
}

#[test]
fn the_proof_of_a_backup_finds_damage_in_each_file_and_a_url_is_refused() {
    let node = Node::embedded();
    node.admin.load(0..3);
    let dir = node.path_text("backup");
    node.tool(&["backup", &dir]).ok();
    assert!(node.tool(&["verify", "--backup", &dir]).ok().contains("Tokens: 3."));
    for kind in ["log", "keys", "audit"] {
        let damaged =
            Damaged::new(node.path(format!("backup/{kind}.backup")), |bytes| bytes[60] ^= 1);
        node.tool(&["verify", "--backup", &dir]).fails_with("damaged");
        damaged.mend();
    }
    for args in [
        &["backup", "s3://user:hidden@bucket/vault"][..],
        &["backup", "other", "--keys-dir", "ftp://bucket"],
        &["restore", "nosuch://bucket"],
    ] {
        let outcome = run(node.tool_command(args).current_dir(node.path("backup")), "");
        assert!(!outcome.stderr.contains("hidden"));
        outcome.fails_with("URL");
    }
    assert_eq!(std::fs::read_dir(&dir).unwrap().count(), 4);
}

#[test]
fn nothing_of_a_deleted_person_comes_back_on_what_had_left_them() {
    const PEOPLE: &str = "/api/pvlt/1.0/data/collections/people/objects";
    let node = Node::embedded();
    let admin = &node.admin;
    admin
        .post(
            "/api/pvlt/1.0/ctl/collections",
            people_with(json!({"name": "city", "data_type_name": "STRING"})),
        )
        .ok();
    let add = |fields| {
        admin.post(&format!("{PEOPLE}?reason=Analytics"), fields).ok()["id"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    let old = add(json!({"city": "Oslo"}));
    let owned =
        format!("{PEOPLE}/{}?reason=Analytics", add(json!({"city": "Bern", "_owner_id": old})));
    let mut anns = shared("ann");
    anns["token"]["metadata"] = json!({"note": "of Ann"});
    let own = |id, owner| created(id, json!({"data": id, "object_id": owner}));
    let made = admin
        .publish(json!([anns, shared("bob"), own("passed-on", "ann"), own("undone", "bob")]))
        .ok();
    let bobs = made["results"][1]["token_id"].as_str().unwrap();
    node.tool(&["backup", &node.path_text("monday")]).ok();

    let new = add(json!({"city": "Rome"}));
    admin.patch(&owned, json!({"_owner_id": new})).ok();
    node.cli(&["subject", "erase", &old, "--yes"], "").ok();
    let pass_on = |id| updated(id, json!({"object_id": "cy"}));
    admin.publish(json!([pass_on("passed-on"), pass_on("undone"), {"type": "object.deleted", "object_id": "ann"}])).ok();
    node.tool(&["backup", &node.path_text("friday")]).ok();

    let mut restored = Node::new(None, &[]);
    restored.master_key.clone_from(&node.master_key);
    let said = restored
        .tool(&["restore", &node.path_text("monday"), "--keys-dir", &node.path_text("friday")])
        .ok();
    assert!(said.contains("who is erased: 3."), "{said}");
    restored.start();
    assert!(restored.admin.find("object_id:ann").is_empty());
    for id in [bobs, "passed-on"] {
        assert_eq!(restored.admin.token(id), admin.token(id));
    }
    assert_eq!(restored.admin.token("undone")["object_id"], "bob");
    let history = restored.admin.get("/vault/v1/tokens/passed-on/history").ok();
    assert_eq!(history["events"].as_array().unwrap().len(), 2);

    let copy = Node::embedded();
    copy.cli(&["publish", "-"], restored.cli(&["export"], "").ok()).ok();
    for vault in [&restored, &copy] {
        assert_eq!(vault.admin.get(&format!("{owned}&props=_owner_id")).ok()["_owner_id"], *new);
        vault.cli(&["subject", "erase", &new, "--yes"], "").ok();
        vault.admin.get(&format!("{owned}&props=city")).expect(404);
    }
    restored.stop();
    restored.tool(&["verify"]).ok();
}

#[test]
fn an_audit_file_of_an_earlier_backup_is_refused() {
    let node = Node::embedded();
    let [first, second] = ["first", "second"].map(|name| node.path_text(name));
    [&first, &second].iter().for_each(|dir| _ = node.tool(&["backup", dir]).ok());
    let [early, late] =
        [&first, &second].map(|dir| std::fs::read(format!("{dir}/audit.backup")).unwrap());
    std::fs::write(format!("{first}/audit.backup"), late).unwrap();
    std::fs::write(format!("{second}/audit.backup"), early).unwrap();
    node.tool(&["verify", "--backup", &first]).ok();
    node.tool(&["verify", "--backup", &second]).fails_with("from an earlier backup");
}
