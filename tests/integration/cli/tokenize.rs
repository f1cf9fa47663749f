//! Swapping a table's secrets for ids, and back.

use serde_json::{Value, json};

use crate::support::*;

const TOKENIZE: [&str; 10] = [
    "tokenize",
    "-",
    "--column",
    "ssn=ssn",
    "--column",
    "note=token",
    "--joinable",
    "ssn",
    "--object-id",
    "id",
];
const DETOKENIZE: [&str; 6] = ["detokenize", "-", "--column", "ssn", "--column", "note"];

fn cell(table: &str, row: usize, column: usize) -> &str {
    table.lines().nth(row).unwrap().split(';').nth(column).unwrap()
}

#[test]
fn a_table_comes_back_as_it_went_in() {
    let node = Node::embedded();
    let table = "id;SSN;note;city\n1;123-45-6789;same; Köln \n2;123-45-6789;same;\"\"\n3;;\"a;\"\"b\"\"\";\"two\nlines\"\n4;;;\n";
    let safe =
        node.cli(&TOKENIZE, format!("\u{feff}{}", table.replace("Köln \n", "Köln \r\n"))).ok();
    assert!(!safe.contains("6789") && !safe.contains("same"), "{safe}");
    assert!(cell(&safe, 1, 1) == cell(&safe, 2, 1) && cell(&safe, 1, 2) != cell(&safe, 2, 2));
    let position = node.admin.vault_status()["log_position"].take();
    assert_eq!(node.cli(&TOKENIZE, table.replace("1;123-45-6789", "1;123456789")).ok(), safe);
    assert_eq!(node.admin.vault_status()["log_position"], position);
    assert_eq!(node.cli(&DETOKENIZE, &safe).ok(), table);

    node.cli(&["subject", "erase", "1", "--yes"], "").ok();
    for (args, input, cause) in [
        (&DETOKENIZE[..], &*safe, "line 2, note: names no token"),
        (&TOKENIZE, table, "has been erased"),
    ] {
        let outcome = node.cli(args, input);
        assert!(!outcome.stdout.contains("Köln") && outcome.stdout.contains("lines"));
        outcome.fails_with(cause);
    }
    let masked = node.admin.application(json!({"rules": [rule(1, "/", "mask", &["token:read"])]}));
    run(node.cli_command(&DETOKENIZE).env("TOKENVAULT_API_KEY", masked.api_key()), &safe)
        .fails_with("may see in plain");
}

#[test]
fn a_bad_row_is_listed_and_never_printed() {
    let node = Node::embedded();
    let table = "Report\nid,ssn,note\n1,12-34,secret1\n,123-45-6789,secret2\n3,secret3\n4,123-45-6789,a,secret4\n5,1.23457E+08,secret5\n6,,=1+1\n";
    let outcome = node.cli(&TOKENIZE, table);
    assert_eq!(outcome.stdout.lines().count(), 2, "{outcome:?}");
    assert!(
        (3..8).all(|line| outcome.stderr.contains(&format!("line {line}")))
            && !outcome.stderr.contains("secret"),
        "{outcome:?}"
    );
    assert_eq!(node.admin.find("").len(), 1);
    let back = |flags: &[&str]| node.cli(&[&DETOKENIZE, flags].concat(), &outcome.stdout).ok();
    assert!(back(&[]).ends_with(",'=1+1\n") && back(&["--exact"]).ends_with(",=1+1\n"));
    outcome.fails_with("1 rows, 1 cells, 5 refused");
    for input in ["id,snn,note\n1,123-45-6789,a\n", r#"{"id":1,"snn":"123-45-6789","note":"a"}"#] {
        let outcome = node.cli(&TOKENIZE, input);
        assert_eq!(outcome.stdout, "");
        outcome.fails_with("ssn");
    }
}

#[test]
fn json_keeps_its_order_and_its_digits() {
    let node = Node::embedded();
    let lines = format!(
        r#"{{"z":1.10,"cards":[{{"number":"{VISA}"}},{{"number":null}}],"a":{{"b":[1.50]}}}}{}{{"z":2}}{0}"#,
        "\n"
    );
    let safe = node
        .cli(
            &["tokenize", "-", "--column", "cards.number=card", "--column", "a=token"],
            format!("[{}]", lines.trim().replace('\n', ",\n")),
        )
        .ok();
    let first: Value = safe.lines().next().unwrap().parse().unwrap();
    assert_eq!(node.admin.token(first["cards"][0]["number"].as_str().unwrap())["last4"], "1019");
    assert_eq!(
        node.cli(&["detokenize", "-", "--column", "cards.number", "--column", "a"], safe).ok(),
        lines
    );
}

#[test]
fn rows_stay_in_order_and_a_value_that_too_many_share_is_explained() {
    let node = Node::embedded();
    let rows = |count, row: fn(usize) -> String| {
        format!("id,ssn,note\n{}", String::from_iter((0..count).map(row)))
    };
    let table = rows(2_500, |n| {
        format!("{n},,{}\n", if n % 7 == 0 { String::new() } else { format!("n{n}") })
    });
    assert_eq!(node.cli(&DETOKENIZE, node.cli(&TOKENIZE, &table).ok()).ok(), table);
    let common = rows(1_002, |n| format!("{n},123-45-6789,\n"));
    assert_eq!(node.cli(&TOKENIZE[..8], &common).ok().lines().count(), 1_003);
    let outcome = node.cli(&TOKENIZE, &common);
    assert!(outcome.stdout.lines().count() >= 1_000);
    outcome.fails_with("which 1000 objects share already");
}

#[test]
fn each_customer_in_a_list_owns_its_own_cards() {
    let node = Node::embedded();
    let customer = |id, number| json!({"cards": [{"number": number}], "id": id});
    let file = json!({"customers": [customer("ann", VISA), customer("bob", MASTERCARD)]});
    let flags =
        ["tokenize", "-", "--column", "customers.cards.number=card", "--object-id", "customers.id"];
    node.cli(&flags, file.to_string()).ok();
    for (owner, number) in [("ann", VISA), ("bob", MASTERCARD)] {
        let owned = node.admin.find(&format!("object_id:{owner}"));
        assert_eq!((owned.len(), node.admin.find(&format!("number:{number}"))), (1, owned));
    }
}

#[test]
fn a_secret_out_of_its_place_is_not_printed() {
    let node = Node::embedded();
    let shapes =
        json!([{"cards": [{"number": "a"}]}, {"cards": "hunter2"}, {"cards": ["hunter2"]}]);
    for (column, file, cause) in [
        ("cards.number=token", shapes.to_string(), "has a bare value"),
        ("secret=token", "id,secret\n1,a\nsecret,id\nhunter2,3\n".into(), "in another order"),
    ] {
        let run = node.cli(&["tokenize", "-", "--column", column], file);
        assert!(!run.stdout.contains("hunter2"), "{}", run.stdout);
        run.fails_with(cause);
    }
}
