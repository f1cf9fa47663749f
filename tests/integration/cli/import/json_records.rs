//! JSON arrays and NDJSON that `--map` describes.

use serde_json::json;

use super::{
    ZOES_NUMBER, all_stored, assert_starts, counts, dry_run, export_text, import, refusals, stored,
    summary, zoes_visa,
};
use crate::support::*;

#[test]
fn an_array_ndjson_and_a_table_give_the_same_tokens() {
    let node = Node::embedded();
    let records = [
        json!({"ref": 7, "card": {"number": ZOES_NUMBER, "exp": "5/31"}, "name": "Zoë O’Neil",
               "labels": ["eu", 2]}),
        json!({"ref": "8", "card": {"number": 5555555555554444_u64}, "labels": []}),
        json!({"name": "No card", "card": null}),
    ];
    let map = "--map=token_id=ref,data.number=card.number,data.expiry=card.exp,\
               data.cardholder_name=name,tags=labels";
    assert_eq!(import(&node, &[map], format!("{:#}", json!(records))).ok(), summary(2, 0, 1, 0));
    assert_eq!(stored(&node, "7"), json!(["card", zoes_visa(), null, {}]));
    assert_eq!(node.admin.token("7")["tags"], json!(["eu", "2"]));
    let table = format!(
        "ref,card.number,card.exp,name,labels\n7,{ZOES_NUMBER},5/31,Zoë O’Neil,eu;2\n\
         8,5555555555554444,,,\n,,,No card,\n"
    );
    for file in [records.map(|record| record.to_string()).join("\r\n"), table] {
        assert_eq!(import(&node, &[map], file).ok(), summary(0, 2, 1, 0));
    }
}

#[test]
fn a_secret_keeps_every_digit_and_blank_and_a_bad_record_costs_only_itself() {
    let node = Node::embedded();
    let file = [
        r#"{"key": 123456789012345678901234567890}"#,
        r#"{"key": 1.50}"#,
        r#"{"key": " a\r\n"}"#,
        r#"{"key": {"inner": "x"}}"#,
        r#"{"key": "a", "key": "b"}"#,
        r#"{"key": "cut"#,
        "42",
        &json!({"other": VISA}).to_string(),
    ];
    let outcome = import(&node, &["--map=data=key"], file.join("\n"));
    let causes = [
        "line 4: token.data: is an object or an array",
        "line 5: has two members with one name",
        "line 6: not valid JSON",
        "line 7: must be an object",
        "line 8: holds a card, account or IBAN in `other`",
    ];
    assert_starts(&refusals(&outcome), &causes);
    let data: Vec<_> = all_stored(&node).iter().map(|token| token[1].clone()).collect();
    assert_eq!(data, ["123456789012345678901234567890", "1.50", " a\r\n"]);
}

#[test]
fn a_member_that_no_record_has_is_an_error() {
    let node = Node::embedded();
    let record = json!({"n": VISA, "exp": "5/31"}).to_string() + "\n";
    let (map, cause) = ("--map=data.number=n,data.expiry=expiry", "which --map names: expiry");
    import(&node, &[map], &record).fails_with(cause);
    assert!(node.admin.find("").is_empty());
    let long = json!({"key": "a", "pad": "x".repeat(100_000)}).to_string() + "\n";
    dry_run(&["--map=data=kye"], long.repeat(50)).fails_with("which --map names: kye");
}

#[test]
fn map_still_adjusts_stripes_export() {
    let node = Node::embedded();
    let whole = export_text("stripe.json");
    import(&node, &[], &whole).ok();
    let renamed = whole.replace("\"number\"", "\"pan\"");
    let bare =
        serde_json::from_str::<serde_json::Value>(&renamed).unwrap()["customers"].to_string();
    for file in [renamed, bare] {
        let outcome = import(&node, &["--map=data.number=card.pan"], file).ok();
        assert_eq!(counts(&outcome), summary(0, 2, 1, 0));
    }
}

#[test]
fn records_that_resemble_stripes_customers_keep_their_own_secrets() {
    let records = json!([{"key": "a", "cards": []}, {"key": "b"}]);
    for file in [json!({"customers": records}), records] {
        assert!(dry_run(&["--map=data=key"], file.to_string()).ok().starts_with("2 valid"));
    }
}
