//! The vendors' exports, and the map from their ids to ours.

use std::fs;

use serde_json::json;

use super::{ADYEN_HEADER, BRAINTREE_HEADER, export, export_text, stored, summary, zoes_visa};
use crate::support::*;

#[test]
fn stripes_two_exports_give_the_same_tokens() {
    let node = Node::embedded();
    assert_eq!(node.cli(&["import", &export("stripe.json")], "").ok(), summary(2, 0, 1, 0));
    assert_eq!(
        stored(&node, "card_visa"),
        json!(["card", zoes_visa(), "cus_zoe", {"email": "zoe@example.com", "plan": "gold",
               "address_line1": "1 Rue de l'Église, Apt 2", "address_zip": "01234"}])
    );
    assert_eq!(node.admin.find("object_id:cus_zoe"), ["card_amex", "card_visa"]);
    assert_eq!(
        node.cli(&["import", &export("stripe.csv"), "--json"], "").json(),
        json!({"applied": 0, "duplicates": 2, "skipped": 1, "refused": 0})
    );
}

#[test]
fn braintree_keeps_its_ids_and_their_zeros() {
    let node = Node::embedded();
    let map = node.path_text("ids.csv");
    let args = ["import", &export("braintree.csv"), "--id-map", &map];
    assert_eq!(node.cli(&args, "").ok(), summary(2, 0, 1, 0));
    assert_eq!(
        stored(&node, "0042"),
        json!(["card", zoes_visa(), "007", {"email": "zoe@example.com"}])
    );
    assert_eq!(
        fs::read_to_string(map).unwrap(),
        "line,customer,old_id,token_id\n2,007,0042,0042\n4,009,4e15,4e15\n"
    );
}

#[test]
fn an_interrupted_import_is_run_again_and_its_id_map_is_whole() {
    let node = Node::embedded();
    let (map, whole) = (node.path_text("ids.csv"), export_text("adyen.csv"));
    let args = ["import", "-", "--id-map", &map];
    let start = whole.lines().take(2).collect::<Vec<_>>().join("\n");
    assert_eq!(node.cli(&args, start).ok(), summary(1, 0, 0, 0));
    assert_eq!(node.cli(&args, &whole).ok(), summary(2, 1, 0, 0));
    assert_eq!(node.cli(&args, &whole).ok(), summary(0, 3, 0, 0));
    node.cli(&[&args[..], &["--api-key", "wrong"]].concat(), &whole).fails_with("API key");

    let [third, second, first] = &node.admin.find("")[..] else { panic!("wanted three tokens") };
    assert_eq!(
        fs::read_to_string(&map).unwrap(),
        format!(
            "line,customer,old_id,token_id\n2,0001,,{first}\n3,0001,,{second}\n4,0002,,{third}\n"
        )
    );
    assert_eq!(stored(&node, first), json!(["card", zoes_visa(), "0001", {}]));

    let other = format!("{ADYEN_HEADER}\n0001,{VISA},05,2031,Zoë O’Neil\n");
    assert_eq!(node.cli(&args, other).ok(), summary(1, 0, 0, 0));
    assert_eq!(fs::read_to_string(&map).unwrap().lines().count(), 2);
}

#[test]
fn old_ids_can_be_replaced_and_cannot_become_formulas() {
    let node = Node::embedded();
    let map = node.path_text("ids.csv");
    let file = format!("{BRAINTREE_HEADER}\n=1+1,@a;=2/b,{VISA},052031\n");
    let flags = ["--map", "old_id=credit_card.token", "--id-map", &map];
    node.cli(&[&["import", "-"], &flags[..]].concat(), file).ok();
    let id = &node.admin.find("")[0];
    assert_eq!(node.admin.token(id)["metadata"], json!({"old_id": "@a;=2/b"}));
    let written = format!("line,customer,old_id,token_id\n2,'=1+1,'@a;'=2/b,{id}\n");
    assert_eq!(fs::read_to_string(&map).unwrap(), written);

    let text = export_text("adyen.csv");
    let both = node.write_file("ids.csv", &text);
    node.cli(&["import", &both, "--id-map", &both], "").fails_with("is being imported");
    assert_eq!(fs::read_to_string(both).unwrap(), text);
}

#[test]
fn a_long_export_goes_in_batches_and_shows_progress() {
    let node = Node::embedded();
    let customer = |n: u32| match n % 25 {
        0 => json!({"id": format!("cus_{n}"), "cards": [{"id": format!("c{n}"), "number": VISA}]}),
        _ => json!({"id": format!("cus_{n}")}),
    };
    let file = json!({"customers": (0..50_000).map(customer).collect::<Vec<_>>()});
    let outcome = node.cli(&["import", "-"], file.to_string());
    assert_eq!(outcome.stderr, "50000 rows so far\n");
    assert_eq!(outcome.ok(), summary(2_000, 0, 48_000, 0));
    assert_eq!(node.admin.find("")[0], "c49975");
}
