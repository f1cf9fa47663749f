//! The input is a Lucene query.

use super::{Target, assert_no_secret, owned};
use crate::query::{Field, Query, parse};

pub const TARGET: Target = Target {
    name: "queries",
    run,
    seeds: || owned(SEEDS),
    words: b"AND OR NOT TO && || < <= > >= ~ ^ ? ! - ( ) [ ] { } \" \\ * : id: type: data: fingerprint: container: \
        metadata. tag: status: created_at: modified_at: expires_at: card_expiry: archived \
        9999-12-31 0000-01-01 T23:59:60.999999999 Z +23:59 4111111111111111 \xc3\xa9 \xc2\xa0",
};

const SEEDS: &[&str] = &[
    "data:4111111111111111 OR type:card AND NOT (tag:a -status:archived)",
    r#"metadata.a\ b:"c \" d" AND container:"/pci/*""#,
    "created_at:[2021-01-01 TO 2022-01-01T01:00:00.5+01:00} OR expires_at:2031-05-01",
    "tag:(a || -b && (c OR \"d e\")) && created_at:(>=2021-01-01 AND <\"2022-01-01\")",
    "card_expiry:{2027-01 TO *] !id:a",
];

fn run(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    check_quoting(&text);
    match parse(&text) {
        Ok(query) => {
            check_grouping(&text, &query);
            true
        }
        Err(error) => {
            assert!(error.position <= text.chars().count(), "{error}");
            assert_no_secret(error);
            false
        }
    }
}

/// A program that escapes a value must get that value searched for, and no other clause.
fn check_quoting(text: &str) {
    let escaped = text.replace('\\', r"\\").replace('"', "\\\"").replace('*', r"\*");
    match parse(&format!("tag:\"{escaped}\"")) {
        Ok(query) => assert!(query == Query::is(Field::Tag, text), "quoting changes the value"),
        Err(error) => assert!(error.expected.contains("at most"), "{error}"),
    }
}

fn check_grouping(text: &str, query: &Query) {
    match parse(&format!("({text})")) {
        Ok(grouped) => assert!(grouped == *query, "parentheses change the query"),
        Err(error) => {
            assert!(text.trim().is_empty() || error.expected.contains("at most"), "{error}");
        }
    }
}
