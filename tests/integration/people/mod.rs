//! One person's data: reporting it, erasing it, and taking everything out.

mod erase;
mod export;
mod export_objects;
mod history;
mod holds;
mod namesakes;
mod report;

use serde_json::{Value, json};

use crate::support::*;

const ANN: &str = "7c1e0b52-9d3a-4f60-8a11-5be2c07d4e90";
const BOB: &str = "0b0b0b0b-9d3a-4f60-8a11-5be2c07d4e90";
const ALL: &str = "--all-collections";
const REPORT: &str = "/vault/v1/subjects/report";
const ERASE: &str = "/vault/v1/subjects/erase";

fn of(person: &str, id: &str, token: Value) -> Value {
    created(id, with(token, json!({"object_id": person})))
}

fn piiano(collection: &str, route: &str) -> String {
    format!("/api/pvlt/1.0/data/collections/{collection}/{route}?reason=Maintenance")
}

/// Ann and Bob with their names, and an address that Ann owns. Gives that one's id.
fn store_people(admin: &Http) -> String {
    let text = |name| json!({"name": name, "data_type_name": "STRING"});
    let addresses = json!({"name": "addresses", "type": "DATA", "properties": [text("street")]});
    for schema in [people_with(text("name")), addresses] {
        admin.post("/api/pvlt/1.0/ctl/collections", schema).ok();
    }
    for (id, name) in [(ANN, "Ann Erased"), (BOB, "Bob Kept")] {
        admin.post(&piiano("people", "objects"), json!({"id": id, "name": name})).ok();
    }
    let owned = json!({"street": "Ann's Street", "_owner_id": ANN, "_owner_collection": "people"});
    admin.post(&piiano("addresses", "objects"), owned).ok()["id"].as_str().unwrap().to_owned()
}

/// Both get a record in the token `shared`, with a tag of their own.
fn share_a_token(admin: &Http) {
    let record = |person, tag| {
        of(person, "shared", json!({"data": "a joint account", "strategy": "pci", "tags": [tag]}))
    };
    admin.publish(json!([record(ANN, "anns-tag"), record(BOB, "bobs-tag")])).ok();
}
