//! An export carries objects, and fails if it leaves out what was asked for.

use serde_json::{Value, json};

use crate::support::*;

const PEOPLE: &str = "/api/pvlt/1.0/data/collections/people";

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// Gives the ids of an owner, of an object that it owns, and of a pointer to that.
fn fill(admin: &Http) -> [String; 3] {
    admin
        .post(
            "/api/pvlt/1.0/ctl/collections",
            people_with(json!({"name": "ssn", "data_type_name": "SSN"})),
        )
        .ok();
    let add = |fields| {
        text(&admin.post(&format!("{PEOPLE}/objects?reason=Analytics"), fields).ok()["id"])
            .to_owned()
    };
    // The owner comes later, so that the export must bring it forward.
    let (owned, owner) = (
        add(json!({"ssn": "123-45-6789"})),
        add(json!({"ssn": "078-05-1120", "_tenant_id": "east"})),
    );
    admin
        .patch(&format!("{PEOPLE}/objects/{owned}?reason=Analytics"), json!({"_owner_id": owner}))
        .ok();
    let pointer = json!([{"type": "pointer", "object": {"id": owned}, "props": ["ssn"]}]);
    let made = admin.post(&format!("{PEOPLE}/tokens?reason=Analytics"), pointer).ok();
    [owner, owned, text(&made[0]["token_id"]).to_owned()]
}

#[test]
fn pointers_read_their_objects_in_the_new_vault_and_a_second_publish_revives_no_one() {
    let node = Node::embedded();
    let [owner, owned, pointer] = fill(&node.admin);
    for query in ["", "type:token"] {
        let (file, copy) = (node.cli(&["export", query], "").ok(), Node::embedded());
        copy.cli(&["publish", "-"], &file).ok();
        let objects = [&owner, &owned].map(|id| format!("{PEOPLE}/objects/{id}?reason=Analytics&props=ssn,_owner_id,_tenant_id,_creation_time"));
        for path in objects
            .into_iter()
            .chain([format!("{PEOPLE}/tokens?reason=Analytics&token_ids={pointer}")])
        {
            assert_eq!(copy.admin.get(&path).ok(), node.admin.get(&path).ok());
        }
        copy.cli(&["subject", "erase", &owner, "--yes"], "").ok();
        assert!(copy.cli(&["publish", "-"], &file).ok().starts_with("0 applied"));
    }
    let trail = node.admin.get(&format!("/vault/v1/audit?token={owner}")).ok();
    let last = trail["entries"]
        .as_array()
        .unwrap()
        .iter()
        .rfind(|it| it["operation"] == "POST /vault/v1/export");
    assert_eq!(last.unwrap()["revealed"], true);

    let end = json!({"type": "object.updated", "collection": "people", "object_id": owner, "object": {"expires_at": "2020-01-01"}});
    node.admin.publish(end).ok();
    let copy = Node::embedded();
    copy.cli(&["publish", "-"], node.cli(&["export"], "").ok()).ok();
    assert_eq!(copy.admin.find("status:archived"), [pointer]);
}

#[test]
fn it_fails_where_containers_objects_or_a_format_keep_something_out() {
    let node = Node::embedded();
    node.admin
        .publish(json!([created("card", card(VISA, 1, 2039)), created("ssn", ssn("123-45-6789"))]))
        .ok();
    let key = |container| {
        node.admin.application(json!({"rules": [rule(1, container, "reveal", &["token:search"])]}))
    };
    let export = |key: &Http, args: &[&str]| {
        node.cli(&[&["export", "--api-key", key.api_key()], args].concat(), "")
    };
    let (cards, tokens) = (key("/pci/"), key("/"));
    for query in ["", "type:card", r#"container:"/pci/*" OR container:"/pii/*""#] {
        export(&cards, &[query]).fails_with("containers that are closed");
    }
    for args in [&["--skip-closed"], &[r#"container:"/pci/*" AND type:card"#]] {
        assert!(export(&cards, args).ok().contains(VISA));
    }
    export(&tokens, &[]).ok();

    fill(&node.admin);
    export(&tokens, &["type:card"]).ok();
    for query in ["", "type:token"] {
        let outcome = export(&tokens, &[query]);
        assert!(!outcome.stdout.contains("078-05"));
        outcome.fails_with("objects");
    }
    export(&node.admin, &["--format", "csv"]).fails_with("CSV cannot hold");
    assert!(!export(&node.admin, &["--masked"]).ok().contains("078-05"));
}

#[test]
fn an_objects_event_obeys_its_schema_its_id_and_the_rights_on_objects() {
    let node = Node::embedded();
    let admin = &node.admin;
    let [taken, ..] = fill(admin);
    let object = |id: &str, ssn: &str| json!({"id": "1", "type": "object.created", "collection": "people", "object_id": id, "fields": {"ssn": ssn}});
    admin.publish(object("ann", "no number")).expect(400);
    admin.publish(object(&taken, "123-45-6789")).expect(409);
    let tokens_only = admin.application(json!({"rules": [rule(1, "/", "reveal", &TOKEN_RIGHTS)]}));
    tokens_only.publish(object("ann", "123-45-6789")).expect(403);
    for status in ["applied", "duplicate"] {
        assert_eq!(
            admin.publish(object("ann", "123-45-6789")).ok()["results"][0]["status"],
            status
        );
    }
    admin.publish(object("ann", "078-05-1120")).expect(409);
    let schema =
        json!({"type": "DATA", "properties": [{"name": "ssn", "data_type_name": "STRING"}]});
    let collection =
        |name| json!({"type": "collection.created", "collection": name, "schema": schema});
    admin.publish(collection("people")).expect(409);
    tokens_only.publish(collection("others")).expect(403);
}
