//! Rows and files that are refused.

use std::fs;

use serde_json::json;

use super::{ADYEN_HEADER, BRAINTREE_HEADER, counts, dry_run, export_text, refusals, summary};
use crate::support::*;

#[test]
fn bad_rows_are_listed_alike_by_an_import_and_a_dry_run() {
    let node = Node::embedded();
    let file = [
        "Cards",
        &format!("{BRAINTREE_HEADER},label"),
        &format!("c,good,{VISA},052031,\"two\r\nlines\""),
        "c,luhn,4508750015741018,052031,",
        "c,science,4.012E+15,052031,",
        "c,rounded,4508750015741010,052031,",
        "",
        &format!("c,month,{VISA},132031,"),
        "c,blank,,,",
        &format!("c,quote,{VISA},052031,\"open"),
        &format!("c,good,{MASTERCARD},052031,"),
        &format!("c,a/b,{VISA},052031,"),
        &format!("{VISA},leak,{VISA},052031,"),
        &format!("c,wide,{VISA},052031,a,b"),
        &format!("c,twice,{MASTERCARD},052031,"),
        &format!("c,twice,{MASTERCARD},5/31,"),
        "c,cut,45087500",
    ]
    .join("\r\n");
    let wanted = [
        "line 5: token.data.number: fails the Luhn check, so a digit is wrong",
        "line 6: token.data.number: a spreadsheet has rounded it to scientific notation, so digits \
         are lost; export it again with the column as text",
        "line 7: token.data.number: fails the Luhn check and ends in 0, as when a spreadsheet has \
         kept only 15 digits; export it again with the column as text",
        "line 9: token.data.expiry: must be a month and a year, as in 05/31, 05/2031, 052031 or \
         2031-05",
        "line 10: token.data.number: is required",
        "line 11: has a quote that is never closed",
        "line 12: token_id: is taken by another token",
        r"line 13: token_id: must not hold a control character or any of #/\+?[]|&=%<>{}^",
        "line 14: token.object_id: holds the token's own secret, and is never masked; leave that out",
        "line 15: has 6 cells and the header has 5; put quotes around a value that holds the \
         delimiter",
        "line 18: has 3 cells and the header has 5; the file may have been cut short",
    ];
    let map = node.path_text("ids.csv");
    let dry = node.cli(&["import", "-", "--dry-run", "--id-map", &map], &file);
    assert_eq!(refusals(&dry), wanted);
    assert_eq!(
        counts(&dry.stdout),
        "2 valid, 1 duplicates, 0 skipped, 11 refused; nothing was stored\n"
    );
    assert!(node.admin.find("").is_empty() && !fs::exists(&map).unwrap());

    let real = node.cli(&["import", "-"], &file);
    assert_eq!(refusals(&real), wanted);
    assert_eq!(counts(&real.stdout), summary(2, 1, 0, 11));
    assert_eq!(node.admin.find(""), ["twice", "good"]);
    let good = node.admin.token("good");
    assert_eq!(
        json!([good["data"]["number"], good["metadata"]]),
        json!([VISA, {"label": "two\nlines"}])
    );
}

#[test]
fn two_stray_quotes_do_not_hide_the_rows_between_them() {
    let file = format!("{ADYEN_HEADER}\n1,{VISA},5,31,\"Ann\n2,{VISA},5,31,Bo\"\n");
    let outcome = dry_run(&[], file);
    assert_eq!(refusals(&outcome), ["line 2: has a quote that is never closed"]);
    assert!(outcome.stdout.starts_with("1 valid"));
}

#[test]
fn a_bad_card_in_stripes_json_is_named_by_line_and_path() {
    let whole = export_text("stripe.json");
    let bad = whole.replace("378282246310005", "378282246310006");
    let cause =
        "customers[0].cards[1]: token.data.number: fails the Luhn check, so a digit is wrong";
    assert_eq!(refusals(&dry_run(&[], &bad)), [format!("line 18, {cause}")]);
    assert_eq!(refusals(&dry_run(&[], bad.replace('\n', ""))), [format!("line 1, {cause}")]);

    let unquoted = dry_run(&[], whole.replace("\"card_visa\"", "\"card_visa"));
    assert!(refusals(&unquoted)[0].starts_with("line 4, customers[0]: not valid JSON"));
    assert!(unquoted.stdout.starts_with("0 valid, 0 duplicates, 1 skipped, 1 refused"));
    dry_run(&[], whole.split("  ],\n  \"count").next().unwrap()).fails_with("cut short");
    dry_run(&[], whole.replace("    },\n    {", "    }],\n    {")).fails_with("do not match");
}

#[test]
fn a_file_that_cannot_be_read_is_refused_with_the_remedy() {
    let adyen = export_text("adyen.csv");
    for (flags, file, cause) in [
        (&[][..], "", "the input is empty"),
        (&[], adyen.split_once('\n').unwrap().1, "found no header of a Stripe"),
        (&[], &adyen.replace("ExpiryYear", "Year"), "an Adyen export needs; missing: ExpiryYear"),
        (&[], &adyen.replace("OwnerName", "CardNumber"), "several columns are named `CardNumber`"),
        (&[], r#"{"type":"token.created"}"#, "use `tokenvault publish`"),
        (&[], "PK\u{3}\u{4}", "save it again as .xlsx or CSV"),
        (&[], "-----BEGIN PGP MESSAGE-----", "gpg -d"),
        (&["--format", "braintree-csv"], &adyen, "a Braintree export needs; missing: id,"),
        (&["--format", "table"], &adyen, "name the column to protect"),
        (&["--map", "data=Card"], &adyen, "missing: Card."),
        (&["--map", "number=CardNumber"], &adyen, "A card has data.number"),
        (
            &["--map", "data=CardNumber,data.x=OwnerName"],
            &adyen,
            "data.x is already filled by data",
        ),
    ] {
        let outcome = dry_run(flags, file);
        assert!(!outcome.stderr.contains("4111"), "{outcome:?}");
        outcome.fails_with(cause);
    }
}

#[test]
fn half_an_expiry_is_refused_and_so_are_two_that_differ() {
    let rows = [",2031,", "5,,", "5,2031,0631", "6,,0531", "5,,0531", ",,"];
    let rows = rows.map(|expiry| format!("c,{VISA},{expiry}\n")).concat();
    let file = format!("ShopperReference,CardNumber,ExpiryMonth,ExpiryYear,ExpiryMMYY\n{rows}");
    let outcome = dry_run(&[], file);
    let wanted = [
        "line 2: token.data.expiry: has a year but no month",
        "line 3: token.data.expiry: has a month but no year",
        "line 4: token.data.expiry: is given in several columns, which disagree",
        "line 5: token.data.expiry: is given in several columns, which disagree",
    ];
    assert_eq!(refusals(&outcome), wanted);
    assert!(outcome.stdout.starts_with("2 valid"));
    dry_run(&[], export_text("stripe.json").replace("\"exp_month\": 5,", ""))
        .fails_with("cards[0]: token.data.expiry: has a year but no month");
}

#[test]
fn a_secret_that_looks_like_something_else_is_not_passed_over() {
    for (flags, input, cause) in [
        ("data=password", "password\nhunter2\n\"password\"\n", "line 3: equals the header"),
        ("data.number=Card", "Who,Card,Account\nv,,12345678\n", "in `Account`"),
        ("data=ssn", r#"{"ssn":null,"SSN":"123-45-6702"}"#, "in `SSN`"),
        ("data.number=C,tags=T", "C,T\n4111111111111111,4111.1111.1111.1111\n", "is never masked"),
    ] {
        dry_run(&["--map", flags], input).fails_with(cause);
    }
    let codes = dry_run(&[], format!("{ADYEN_HEADER},CSC\nc1,{VISA},5,2031,Zoë,123.0\n"));
    assert!(
        codes.stderr.contains("not imported: csc") && !codes.stdout.contains("CSC"),
        "{codes:?}"
    );
}
