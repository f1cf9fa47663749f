//! `tokenvault import`.

use std::fs;

use serde_json::{Value, json};

use crate::support::*;

const ADYEN_HEADER: &str = "ShopperReference,CardNumber,ExpiryMonth,ExpiryYear,OwnerName";
const BRAINTREE_HEADER: &str = "id,credit_card.token,credit_card.number,credit_card.expiration";

fn fixture(name: &str) -> String {
    format!("{}/tests/fixtures/import/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn text_of(name: &str) -> String {
    fs::read_to_string(fixture(name)).unwrap()
}

fn summary(applied: u32, duplicates: u32, skipped: u32, refused: u32) -> String {
    format!("{applied} applied, {duplicates} duplicates, {skipped} skipped, {refused} refused\n")
}

/// The type, data, object and metadata of a token.
fn stored(node: &Node, id: &str) -> Value {
    let token = node.admin.token(id);
    json!([token["type"], token["data"], token["object_id"], token["metadata"]])
}

fn zoes_visa() -> Value {
    json!({"number": "4111111111111111", "expiration_month": 5, "expiration_year": 2031,
           "cardholder_name": "Zoë O’Neil"})
}

/// With no server and no key.
fn dry_run(flags: &[&str], input: impl AsRef<[u8]>) -> Outcome {
    run(command(&["import", "-", "--dry-run"]).args(flags), input)
}

/// The lines before the final `error:`.
fn refusals(outcome: &Outcome) -> Vec<&str> {
    assert!(!outcome.succeeded, "{outcome:?}");
    outcome.stderr.lines().filter(|line| !line.starts_with("error: not every row")).collect()
}

#[test]
fn stripes_two_exports_give_the_same_tokens() {
    let node = Node::embedded();
    assert_eq!(node.cli(&["import", &fixture("stripe.json")], "").ok(), summary(2, 0, 1, 0));
    assert_eq!(
        stored(&node, "card_visa"),
        json!(["card", zoes_visa(), "cus_zoe", {"email": "zoe@example.com", "plan": "gold",
               "address_line1": "1 Rue de l'Église, Apt 2", "address_zip": "01234"}])
    );
    assert_eq!(node.admin.find("object_id:cus_zoe"), ["card_amex", "card_visa"]);
    assert_eq!(
        node.cli(&["import", &fixture("stripe.csv"), "--json"], "").json(),
        json!({"applied": 0, "duplicates": 2, "skipped": 1, "refused": 0})
    );
}

#[test]
fn braintree_keeps_its_ids_and_their_zeros() {
    let node = Node::embedded();
    let map = node.path("ids.csv");
    let args = ["import", &fixture("braintree.csv"), "--id-map", map.to_str().unwrap()];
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
    let (map, whole) = (node.path("ids.csv"), text_of("adyen.csv"));
    let args = ["import", "-", "--id-map", map.to_str().unwrap()];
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
fn files_as_people_save_them_are_repeats_of_the_clean_one() {
    let node = Node::embedded();
    let clean = text_of("braintree.csv");
    node.cli(&["import", "-"], &clean).ok();
    let (header, rows) = clean.split_once('\n').unwrap();
    let delimited = |by: &str| clean.replace(',', by).replace(&format!("Lee{by}"), "Lee,");
    let mut files = [
        format!("\u{feff}{clean}"),
        delimited(";"),
        delimited("\t"),
        format!("sep=;\n{}", delimited(";")),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        format!("[Confidential] \"Cards, 2031\n\n{clean}"),
        clean.replace('\n', "\n\n,,,,,\n"),
        format!("{}\n{rows}", header.to_uppercase().replace(['_', '.'], " ").replace(',', " , ")),
        format!("{clean}\u{feff}{header}\n"),
        clean.replace("4111111111111111", "4111 1111\u{a0}1111-1111"),
        clean.replace("0042", "\"=\"\"0042\"\"\""),
        clean.replace("4111111111111111", "\"4,111,111,111,111,111\""),
        clean.replace("4111", "４１１１").replace("052031", "０５／３１").replace("Neil", "Neil\0"),
        clean.replace("ë", "e\u{308}"),
    ]
    .map(String::into_bytes)
    .to_vec();
    for expiry in ["5/31", "05/2031", "2031-05", "52031", "May-31"] {
        files.push(clean.replace("052031", expiry).into_bytes());
    }
    files.push(format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect());
    files.push(clean.encode_utf16().flat_map(u16::to_be_bytes).collect());
    for file in files {
        let outcome = node.cli(&["import", "-"], &file);
        assert_eq!(
            (outcome.stdout, outcome.stderr),
            (summary(0, 2, 1, 0), String::new()),
            "{}",
            String::from_utf8_lossy(&file)
        );
    }
}

#[test]
fn windows_1252_needs_no_flag_and_other_code_pages_take_one() {
    let node = Node::embedded();
    let late = format!("{}{}", " ".repeat(100_000), text_of("stripe.csv"));
    let outcome = node.cli(&["import", "-"], encoding_rs::WINDOWS_1252.encode(&late).0);
    assert_eq!(
        outcome.stderr,
        "note: the input is not UTF-8, so it is read as Windows-1252; --encoding names another\n"
    );
    assert_eq!(node.admin.token("card_visa")["data"], zoes_visa());

    let russian = format!("{BRAINTREE_HEADER},city\nc,ru,{VISA},052031,Москва\n");
    let bytes = encoding_rs::WINDOWS_1251.encode(&russian).0;
    node.cli(&["import", "-"], &bytes).fails_with("neither UTF-8 nor Windows-1252");
    node.cli(&["import", "-", "--encoding", "windows-1251"], bytes).ok();
    assert_eq!(node.admin.token("ru")["metadata"], json!({"city": "Москва"}));

    let damaged = [text_of("adyen.csv").as_bytes(), b"3,4111111111111111,5,31,Zo\xc3\n"].concat();
    assert_eq!(
        refusals(&dry_run(&[], damaged)),
        ["line 5: is not UTF-8, unlike the rest of the file; correct it, or name the encoding \
          with --encoding"]
    );
}

#[test]
fn bad_rows_are_listed_alike_by_an_import_and_a_dry_run() {
    let node = Node::embedded();
    let file = [
        "Cards",
        &format!("{BRAINTREE_HEADER},note"),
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
        &format!("c,leak,{VISA},052031,was {VISA}"),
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
        "line 14: has its secret number in an id, a tag or metadata too, where it would not be \
         masked; leave that column out (see --omit)",
        "line 15: has 6 cells and the header has 5; put quotes around a value that holds the \
         delimiter",
        "line 18: has 3 cells and the header has 5; the file may have been cut short",
    ];
    let map = node.path("ids.csv");
    let dry = node.cli(&["import", "-", "--dry-run", "--id-map", map.to_str().unwrap()], &file);
    assert_eq!(refusals(&dry), wanted);
    assert_eq!(dry.stdout, "2 valid, 1 duplicates, 0 skipped, 11 refused; nothing was stored\n");
    assert!(node.admin.find("").is_empty() && !map.exists());

    let real = node.cli(&["import", "-"], &file);
    assert_eq!(refusals(&real), wanted);
    assert_eq!(real.stdout, summary(2, 1, 0, 11));
    assert_eq!(node.admin.find(""), ["twice", "good"]);
    let good = node.admin.token("good");
    assert_eq!(
        json!([good["data"]["number"], good["metadata"]]),
        json!([VISA, {"note": "two\nlines"}])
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
    let whole = text_of("stripe.json");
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
fn map_and_set_reach_any_type_and_field() {
    let node = Node::embedded();
    let mut import = command(&["import", &fixture("accounts.csv"), "--set", "tags=migrated"]);
    import.args(["--set", "collection=people,containers=/bank/eu/"]).envs([
        ("TOKENVAULT_URL", node.admin.url.as_str()),
        ("TOKENVAULT_API_KEY", ADMIN_KEY),
        (
            "TOKENVAULT_MAP",
            "token_id=ref,data.account_holder=Holder,data.routing_number=Routing,\
             data.account_number=Account,metadata.plan=Plan,tags=Labels,occurred_at=Opened",
        ),
    ]);
    assert_eq!(run(&mut import, "").stderr, "note: these columns are not imported: remarks\n");
    let data = json!({"account_holder": "Zoë O’Neil", "routing_number": "021000322",
                      "account_number": "000123456789"});
    assert_eq!(stored(&node, "acct_1"), json!(["bank", data, null, {"plan": "gold"}]));
    let token = node.admin.token("acct_1");
    assert_eq!(
        json!([token["tags"], token["collection"], token["containers"], token["created_at"]]),
        json!([["payroll", "eu", "migrated"], "people", ["/bank/eu/"], "2021-03-01T00:00:00Z"])
    );

    let staff =
        "Name;Kind;Number\nAnn;Social Security Number;012 34 5678\nBo;token;007\nCy;token;007\n";
    let args = ["import", "-", "--map", "type=Kind", "--map", "data=Number"];
    assert_eq!(node.cli(&args, staff).ok(), summary(3, 0, 0, 0));
    let newest = node.admin.find("").into_iter().take(3);
    let data: Vec<_> = newest.map(|id| node.admin.token(&id)["data"].clone()).collect();
    assert_eq!(data, ["007", "007", "012-34-5678"]);
}

#[test]
fn a_date_is_read_only_if_it_has_one_reading() {
    let file = "n;at\n1;2021-03-01\n1;1 Mar 2021\n1;March 1, 2021\n1;2021/03/01 00:00:00 UTC\n\
                1;1614556800\n1;01/03/2021\n";
    let outcome = dry_run(&["--map", "data=n,occurred_at=at"], file);
    assert_eq!(
        refusals(&outcome),
        [
            "line 7: occurred_at: must be a date that has one reading, as in 2031-01-31, 31 Jan 2031 \
          or 2031-01-31T08:00:00Z"
        ]
    );
    assert_eq!(outcome.stdout, "1 valid, 4 duplicates, 0 skipped, 1 refused; nothing was stored\n");
}

#[test]
fn old_ids_can_be_replaced_and_cannot_become_formulas() {
    let node = Node::embedded();
    let map = node.path("ids.csv");
    let file = format!("{BRAINTREE_HEADER}\n=1+1,@a;=2/b,{VISA},052031\n");
    let flags = ["--map", "old_id=credit_card.token", "--id-map", map.to_str().unwrap()];
    node.cli(&[&["import", "-"], &flags[..]].concat(), file).ok();
    let id = &node.admin.find("")[0];
    assert_eq!(node.admin.token(id)["metadata"], json!({"old_id": "@a;=2/b"}));
    let written = format!("line,customer,old_id,token_id\n2,'=1+1,'@a;'=2/b,{id}\n");
    assert_eq!(fs::read_to_string(&map).unwrap(), written);

    let (export, text) = (map.to_str().unwrap(), text_of("adyen.csv"));
    fs::write(export, &text).unwrap();
    node.cli(&["import", export, "--id-map", export], "").fails_with("is being imported");
    assert_eq!(fs::read_to_string(export).unwrap(), text);
}

#[test]
fn security_codes_and_other_secrets_do_not_become_metadata() {
    let node = Node::embedded();
    let file = format!(
        "{BRAINTREE_HEADER},credit_card.cvv,Security Code,CID,cvc_check,IBAN,phone\n\
         c,t,{VISA},052031,123,123,1234,pass,DE02120300000000202051,555\n"
    );
    assert_eq!(
        node.cli(&["import", "-", "--omit", "phone"], &file).stderr,
        "note: these columns are not imported: credit_card_cvv, security_code, iban\n"
    );
    assert_eq!(node.admin.token("t")["metadata"], json!({"cvc_check": "pass"}));

    let card =
        json!({"id": "j", "number": VISA, "cvc": "123", "metadata": {"CVV2": 123, "Ref": 1}});
    node.cli(&["import", "-"], json!({"customers": [{"cards": [card]}]}).to_string()).ok();
    assert_eq!(node.admin.token("j")["metadata"], json!({"Ref": "1"}));
    for map in ["data.cvc=CID", "metadata.code=Security Code"] {
        dry_run(&["--map", map], &file).fails_with("a security code is never imported");
    }
}

#[test]
fn a_file_that_cannot_be_read_is_refused_with_the_remedy() {
    let adyen = text_of("adyen.csv");
    for (flags, file, cause) in [
        (&[][..], "", "the input is empty"),
        (&[], adyen.split_once('\n').unwrap().1, "found no header of a Stripe"),
        (&[], &adyen.replace("ExpiryYear", "Year"), "an Adyen export needs; missing: ExpiryYear"),
        (&[], &adyen.replace("OwnerName", "CardNumber"), "several columns are named `CardNumber`"),
        (&[], r#"{"type":"token.created"}"#, "use `tokenvault publish`"),
        (&[], "PK\u{3}\u{4}", "save it as CSV"),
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
