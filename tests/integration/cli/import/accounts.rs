//! Tables that mix cards, bank accounts and IBANs, and the rule that none of them is skipped.

use serde_json::json;

use super::{
    ADYEN_HEADER, BRAINTREE_HEADER, IBAN, ZOES_NUMBER, all_stored, assert_starts, counts, dry_run,
    import, refusals, summary, zoes_visa,
};
use crate::support::*;

#[test]
fn a_row_gives_a_token_for_each_number_in_it() {
    let node = Node::embedded();
    let file = format!(
        "Who,Name,Card,Expires,Routing,Account,IBAN\n\
         a,Zoë O’Neil,{ZOES_NUMBER},5/31,,,\nb,Bo,,,021000322,0042,\nc,Cy,,,12030000,202051,{IBAN}\n\
         d,Zoë O’Neil,{ZOES_NUMBER},5/31,021000322,0043,\ne,Ed,,,,,\nf,Flo,,,,0044,\n"
    );
    let map = "--map=data.number=Card,data.expiry=Expires,data.cardholder_name=Name,\
               data.routing_number=Routing,data.account_number=Account,data.iban=IBAN";
    let outcome = import(&node, &[map, "--map=object_id=Who"], &file);
    assert_eq!(refusals(&outcome), ["line 7: token.data.routing_number: is required"]);
    let unmasked = "columns in unmasked metadata: Name, Routing\n";
    assert_eq!(outcome.stdout, summary(5, 0, 1, 1) + unmasked);
    let bank = |number, holder| json!({"routing_number": "021000322", "account_number": number, "account_holder": holder});
    let wanted = [
        json!(["card", zoes_visa(), "a", {}]),
        json!(["bank", bank("0042", "Bo"), "b", {}]),
        json!(["iban", IBAN, "c", {"name": "Cy", "routing": "12030000"}]),
        json!(["card", zoes_visa(), "d", {}]),
        json!(["bank", bank("0043", "Zoë O’Neil"), "d", {}]),
    ];
    assert_eq!(all_stored(&node), wanted);
    dry_run(&[map, "--map=token_id=Who"], &file).fails_with("line 5: holds more than one card");
    dry_run(&[map, "--set=type=card"], &file)
        .fails_with("line 5: token.data.account_number: has no place in a token of type card");
}

#[test]
fn one_column_can_hold_the_numbers_of_every_type() {
    let node = Node::embedded();
    let file =
        format!("Kind,Number,Routing\nCredit Card,{VISA},\nACH,0042,021000322\nSEPA,{IBAN},\n");
    let map = "--map=data.number=Number,data.account_number=Number,data=Number,\
               data.routing_number=Routing";
    assert_eq!(import(&node, &[map, "--map=type=Kind"], &file).ok(), summary(3, 0, 0, 0));
    let wanted = [
        json!(["card", {"number": VISA}, null, {}]),
        json!(["bank", {"routing_number": "021000322", "account_number": "0042"}, null, {}]),
        json!(["iban", IBAN, null, {}]),
    ];
    assert_eq!(all_stored(&node), wanted);
    assert_eq!(import(&node, &[map, "--omit=Kind"], &file).ok(), summary(0, 3, 0, 0));
}

#[test]
fn an_account_that_fills_no_secret_is_refused_unless_its_column_is_omitted() {
    let file = format!(
        "{BRAINTREE_HEADER},us_bank_account.account_number,note\n\
         a,,,,000123456789,\nb,,,,,pays by {IBAN}\nc,,,,,{VISA}\nd,,,,,no card\n"
    );
    let outcome = dry_run(&[], &file);
    let causes = [
        "line 2: holds a card, account or IBAN in `us_bank_account.account_number`",
        "line 3: holds a card, account or IBAN in `note`",
        "line 4: holds a card, account or IBAN in `note`",
    ];
    assert_starts(&refusals(&outcome), &causes);
    assert!(outcome.stdout.starts_with("0 valid, 0 duplicates, 1 skipped"));
    let omitted = dry_run(&["--omit=us_bank_account.account_number,note"], &file).ok();
    assert!(omitted.starts_with("0 valid, 0 duplicates, 4 skipped"));

    dry_run(&["--map=data.number=Card"], format!("Card,Other\n,{IBAN}\n"))
        .fails_with("line 2: holds a card, account or IBAN in `Other`");
}

#[test]
fn rows_that_were_sorted_above_the_header_are_refused() {
    let outcome =
        dry_run(&[], format!("Cards\n1,{VISA},5,31,Al\n{ADYEN_HEADER}\nz,{VISA},5,31,Zed\n"));
    assert_eq!(
        refusals(&outcome),
        ["line 2: holds a card, account or IBAN, but has no header that fits"]
    );
    assert!(outcome.stdout.starts_with("1 valid"));
}

#[test]
fn accounts_outside_the_cards_of_stripes_json_are_refused() {
    let node = Node::embedded();
    let banks = json!([{"routing_number": "021000322", "account_number": "000123456789"}]);
    let customers = json!([
        {"id": "a", "bank_accounts": banks},
        {"id": "b", "bank_accounts": banks, "cards": [{"id": "t", "number": VISA}]},
        {"id": "c", "sources": [{"number": MASTERCARD}]},
    ]);
    let outcome = import(&node, &[], json!({"customers": customers}).to_string());
    assert_eq!(counts(&outcome.stdout), summary(1, 0, 0, 3));
    outcome.fails_with(
        "customers[1]: holds a card, account or IBAN in `bank_accounts.0.account_number`",
    );
    let omitted = dry_run(&["--omit=bank_accounts,sources"], customers.to_string());
    assert_eq!(omitted.ok(), "1 valid, 0 duplicates, 2 skipped, 0 refused; nothing was stored\n");

    dry_run(&[], json!({"customers": [], "banks": banks}).to_string())
        .fails_with("line 1: a card, account or IBAN outside `customers` was not imported");
}
