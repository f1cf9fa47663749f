//! The vendors' exports, and the map from their ids to ours.

use std::fs;

use serde_json::json;

use super::{
    ADYEN_HEADER, BRAINTREE_HEADER, IBAN, ZOES_NUMBER, all_stored, counts, export, export_text,
    import, refusals, stored, summary, zoes_visa,
};
use crate::support::*;

#[test]
fn stripes_two_exports_give_the_same_tokens() {
    let node = Node::embedded();
    assert_eq!(
        counts(&node.cli(&["import", &export("stripe.json")], "").ok()),
        summary(2, 0, 1, 0)
    );
    assert_eq!(
        stored(&node, "card_visa"),
        json!(["card", zoes_visa(), "cus_zoe", {"plan": "gold", "address_zip": "01234"}])
    );
    assert_eq!(node.admin.find("object_id:cus_zoe"), ["card_amex", "card_visa"]);
    assert_eq!(
        node.cli(&["import", &export("stripe.csv"), "--json"], "").json(),
        json!({"applied": 0, "duplicates": 2, "skipped": 1, "refused": 0,
               "unmasked_metadata": ["card.address_zip", "metadata.plan"]})
    );
}

#[test]
fn braintree_keeps_its_ids_and_their_zeros() {
    let node = Node::embedded();
    let map = node.path_text("ids.csv");
    let args = ["import", &export("braintree.csv"), "--id-map", &map];
    assert_eq!(counts(&node.cli(&args, "").ok()), summary(2, 0, 1, 0));
    assert_eq!(stored(&node, "0042"), json!(["card", zoes_visa(), "007", {}]));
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
    assert_eq!(counts(&node.cli(&args, start).ok()), summary(1, 0, 0, 0));
    assert_eq!(counts(&node.cli(&args, &whole).ok()), summary(2, 1, 0, 0));
    assert_eq!(counts(&node.cli(&args, &whole).ok()), summary(0, 3, 0, 0));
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
    assert_eq!(counts(&node.cli(&args, other).ok()), summary(1, 0, 0, 0));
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
    assert_eq!(counts(&outcome.ok()), summary(2_000, 0, 48_000, 0));
    assert_eq!(node.admin.find("")[0], "c49975");
}

#[test]
fn adyens_cards_ibans_and_ach_accounts_are_read_with_any_expiry_column() {
    let node = Node::embedded();
    let outcome = import(&node, &[], export_text("adyen-mixed.csv"));
    assert_eq!(outcome.stderr, "note: these columns are not imported: shopperemail\n");
    let unmasked = "columns in unmasked metadata: OwnerName\n";
    assert_eq!(outcome.ok(), summary(7, 0, 1, 0) + unmasked);
    let card = |shopper| json!(["card", zoes_visa(), shopper, {}]);
    let account = json!({"routing_number": "021000322", "account_number": "000123456789",
                         "account_holder": "Lee, Bo"});
    let wanted = [
        card("apart"),
        card("yymm"),
        card("mmyy"),
        card("mmyyyy"),
        card("yyyymm"),
        json!(["iban", IBAN, "sepa", {"ownername": "Lee, Bo"}]),
        json!(["bank", account, "ach", {}]),
    ];
    assert_eq!(all_stored(&node), wanted);

    for file in [
        format!(
            "ShopperReference,OwnerName,CardNumber,ExpiryYYMM\nyymm,Zoë O’Neil,{ZOES_NUMBER},3105\n"
        ),
        "ShopperReference,OwnerName,IBAN\nsepa,\"Lee, Bo\",de02 1203 0000 0000 2020 51\n".into(),
    ] {
        assert_eq!(counts(&import(&node, &[], file).ok()), summary(0, 1, 0, 0));
    }
    // Both halves of this one could be a month.
    import(&node, &[], format!("ShopperReference,CardNumber,ExpiryYYMM\nold,{ZOES_NUMBER},1203\n"))
        .ok();
    let data = json!({"number": ZOES_NUMBER, "expiration_month": 3, "expiration_year": 2012});
    assert_eq!(all_stored(&node)[7][1], data);
}

#[test]
fn stripes_ach_and_sepa_exports_keep_their_ids() {
    let node = Node::embedded();
    let ach = import(&node, &[], export_text("stripe-ach.csv")).ok();
    assert_eq!(counts(&ach), summary(1, 0, 1, 0));
    let account = json!({"routing_number": "021000322", "account_number": "000123456789",
                         "account_holder": "Zoë O’Neil"});
    let metadata = json!({"account_holder_type": "individual"});
    assert_eq!(stored(&node, "ba_zoe"), json!(["bank", account, "cus_zoe", metadata]));

    let sepa = export_text("stripe-sepa.csv") + "cus_cy,src_cy,,Cy,,M-3\n";
    assert_eq!(refusals(&import(&node, &[], sepa)), ["line 4: token.data: is required"]);
    let metadata = json!({"owner_name": "Zoë O’Neil", "mandate_reference": "M-1"});
    assert_eq!(stored(&node, "src_zoe"), json!(["iban", IBAN, "cus_zoe", metadata]));
    assert_eq!(node.admin.token("pm_bo")["data"], "NL91ABNA0417164300");
}

/// The events are those that the first release sent for these files.
#[test]
fn what_the_first_release_imported_is_all_duplicates() {
    let node = Node::embedded();
    node.cli(&["publish", &export("first-release.ndjson")], "").ok();
    let table = "--map=data.routing_number=Routing,data.account_number=Account,occurred_at=Opened";
    for (name, flags, duplicates, skipped) in [
        ("adyen.csv", &[][..], 3, 0),
        ("adyen-wide.csv", &[], 2, 0),
        ("braintree.csv", &[], 2, 1),
        ("stripe.json", &[], 2, 1),
        ("accounts.csv", &[table], 2, 0),
        ("adyen-wide.csv", &["--map=data.number=CardNumber"], 2, 0),
        ("adyen-wide.csv", &["--map=data.iban=ShopperReference"], 2, 0),
    ] {
        let outcome = import(&node, flags, export_text(name)).ok();
        assert_eq!(counts(&outcome), summary(0, duplicates, skipped, 0), "{name} {flags:?}");
    }
}
