//! Queries as text, against the trees and errors that they give.

use rand::prelude::*;

use super::*;
use crate::domain::Timestamp;

fn tree(query: &Query) -> String {
    let list = |parts: &[Query]| parts.iter().map(tree).collect::<Vec<_>>().join(" ");
    match query {
        Query::And(parts) => format!("(and {})", list(parts)),
        Query::Or(parts) => format!("(or {})", list(parts)),
        Query::Not(inner) => format!("(not {})", tree(inner)),
        Query::Is(Field::Tag, tag) => tag.clone(),
        other => format!("{other:?}"),
    }
}

#[test]
fn operators_bind_as_not_then_and_then_or() {
    for (text, wanted) in [
        ("tag:a OR tag:b AND NOT tag:c", "(or a (and b (not c)))"),
        ("( tag:a OR tag:b ) AND tag:c", "(and (or a b) c)"),
        ("tag:a NOT tag:b !tag:c -tag:d", "(and a (not b) (not c) (not d))"),
        ("tag:a OR -tag:b", "(or a (not b))"),
        ("NOT NOT tag:a", "(not (not a))"),
        ("NOT(tag:a)AND(tag:b)", "(and (not a) b)"),
        ("tag:a || tag:b && !tag:c", "(or a (and b (not c)))"),
        (r#"(tag:a)&&tag:"b"||tag:c"#, "(or (and a b) c)"),
        ("tag:(a OR b AND NOT c) AND tag:d", "(and (or a (and b (not c))) d)"),
        (r#"-tag:( (a || "OR") -user:7 )"#, "(not (and (or a OR) (not user:7)))"),
        ("tag:(NOTE OR ORDER OR +1)", "(or NOTE ORDER +1)"),
        ("tag:a-b:c", "a-b:c"),
        ("tag:AND", "AND"),
        (r#"tag:"a \" (b) *" OR tag:c\ d\*"#, r#"(or a " (b) * c d*)"#),
        ("  ", "(and )"),
        (r#"container:"/a/*""#, r#"ContainerPrefix("/a/")"#),
        ("container:/a/", r#"Is(Container, "/a/")"#),
        (r"metadata.a\ b.c:D", r#"Metadata { key: "a b.c", value: "D", case: Ignored }"#),
    ] {
        assert_eq!(tree(&parse(text).unwrap()), wanted, "{text}");
    }
}

#[test]
fn ranges_become_inclusive_bounds() {
    let at = |text: &str| text.parse::<Timestamp>().unwrap().micros();
    for (text, measure, range) in [
        (
            "created_at:[2021-01-01 TO 2021-01-02]",
            Measure::CreatedAt,
            at("2021-01-01")..=at("2021-01-03") - 1,
        ),
        (
            "created_at:{2021-01-01 TO 2021-01-03}",
            Measure::CreatedAt,
            at("2021-01-02")..=at("2021-01-03") - 1,
        ),
        ("created_at:<=2021-01-31", Measure::CreatedAt, i64::MIN..=at("2021-02-01") - 1),
        ("created_at:>2021-01-31", Measure::CreatedAt, at("2021-02-01")..=i64::MAX),
        ("created_at:{* TO 2022-01-01}", Measure::CreatedAt, i64::MIN..=at("2022-01-01") - 1),
        (
            "modified_at:{2021-01-01T01:00:00+01:00 TO *]",
            Measure::ModifiedAt,
            at("2021-01-01") + 1..=i64::MAX,
        ),
        ("expires_at:2021-01-01", Measure::Expiry, at("2021-01-01")..=at("2021-01-02") - 1),
        (
            "created_at:2021-01-01T00:00:00Z",
            Measure::CreatedAt,
            at("2021-01-01")..=at("2021-01-01"),
        ),
        ("card_expiry:[2027-01 TO 2028-01}", Measure::CardExpiry, 2027 * 12..=2027 * 12 + 11),
    ] {
        assert_eq!(parse(text), Ok(Query::Within(measure, range)), "{text}");
    }
}

#[test]
fn a_comparison_is_a_range_with_one_open_end() {
    for (comparison, range) in [
        ("created_at:<2025-01-01", "created_at:[* TO 2025-01-01}"),
        ("modified_at:<=2025-01-01T10:00:00Z", "modified_at:[* TO 2025-01-01T10:00:00Z]"),
        (r#"expires_at:>"2025-01-01T10:00:00+01:00""#, "expires_at:{2025-01-01T09:00:00Z TO *]"),
        (r#"card_expiry:>="2027-01""#, "card_expiry:[2027-01 TO *]"),
        (
            "card_expiry:(>=2027-01 && <2028-01 || [2030-01 TO 2030-02])",
            "card_expiry:[2027-01 TO *] AND card_expiry:[* TO 2028-01} \
             OR card_expiry:[2030-01 TO 2030-02]",
        ),
    ] {
        assert_eq!(parse(comparison).unwrap(), parse(range).unwrap(), "{comparison}");
    }
}

#[test]
fn a_value_that_only_contains_an_operator_is_text() {
    let bare =
        "a?b=~1 why? a~b ~1.2 ^1.2 /home/~ a^ a^b a>b <none> <a@b.example> > <= a&&b a||b -1";
    for value in bare.split(' ') {
        assert_eq!(parse(&format!("tag:{value}")), Ok(Query::is(Field::Tag, value)));
    }
    for (text, value) in [(r#"tag:"a~1""#, "a~1"), (r"tag:2\^8", "2^8"), (r"tag:\>5", ">5")] {
        assert_eq!(parse(text), Ok(Query::is(Field::Tag, value)));
    }
}

#[test]
fn errors_give_the_position_and_what_was_expected() {
    for (text, position, expected) in [
        ("tag:é tag:b", 6, "AND, NOT, OR or the end"),
        ("tag:a and tag:b", 6, "AND, NOT, OR or the end"),
        ("tag:a AND", 9, "a term such as type:card"),
        ("(tag:a", 6, "a closing parenthesis"),
        ("tag:a)", 5, "the end"),
        ("4242", 4, "a colon after the field name"),
        ("tag:", 4, "a value"),
        ("data:\"4242", 10, "a closing quote"),
        ("data:4242*", 5, "only container and data.INDEX take a wildcard"),
        ("data:[4242 TO 5]", 6, "takes no range"),
        ("tag:a OR n4242:1", 9, "a field: data, "),
        ("metadata.:1", 0, "metadata.KEY"),
        ("container:/a*/b/", 10, "* only at its end"),
        ("created_at:[2021-01-01 2022-01-01]", 23, "TO"),
        ("created_at:[2021-01-01 TO *", 27, "] or }"),
        ("created_at:[4242 TO *]", 12, "a date such as"),
        ("card_expiry:2027-13", 12, "a month such as"),
        ("NOT metadata.n:>4242", 16, "takes no range or comparison"),
        (r#"last4:<="4242""#, 8, "takes no range or comparison"),
        ("created_at:>*", 12, "a bound to compare with"),
        ("created_at:>4242", 12, "a date such as"),
        ("data:4242~", 5, "no fuzzy searches"),
        ("tag:(a OR red~0.8)", 10, "no fuzzy searches"),
        ("tag:red^2", 4, "or boosts"),
        ("tag:red~^2.5", 4, "or boosts"),
        (r#"tag:"a b"~2"#, 9, "the end"),
        ("tag:(a OR b)^2", 12, "the end"),
        ("last4:42?2", 6, "no wildcard or pattern"),
        ("id:tok?", 3, "no wildcard or pattern"),
        ("container:/pc?/", 10, "no wildcard or pattern"),
        ("brand:/vi.a/", 6, "no wildcard or pattern"),
        ("metadata.*:a", 0, "a whole field name"),
        ("tag:a&&type:card", 4, "spaces around && and ||"),
        ("tag:a & tag:b", 6, "the end"),
        ("tag:a ||", 8, "a term such as type:card"),
        ("tag:()", 5, "a value"),
        ("tag:(a b)", 7, "a closing parenthesis"),
        ("tag:(a OR AND)", 10, "looks like an operator"),
        ("tag:(a||b)", 5, "looks like an operator"),
        ("tag:(+a -b)", 5, "looks like an operator"),
        ("tag:(a OR type:card)", 10, "cannot name another field"),
        ("status:gone", 7, "active or archived"),
    ] {
        let error = parse(text).unwrap_err();
        assert!(error.position == position && error.expected.contains(expected), "{text}: {error}");
        assert!(!error.to_string().contains("4242"), "{error}");
    }
}

#[test]
fn limits_hold_at_their_edge() {
    let nested = |depth| format!("{}tag:a{}", "(".repeat(depth), ")".repeat(depth));
    let negated = |depth| format!("{}tag:a", "!".repeat(depth));
    let terms = |count| vec!["tag:a"; count].join(" OR ");
    let values = |count| format!("tag:({})", vec!["a"; count].join(" || "));
    let grouped = |depth| format!("tag:{}a{}", "(".repeat(depth), ")".repeat(depth));
    let named = |chars| format!("metadata.{}:(a OR b)", "k".repeat(chars));
    let long = |bytes: usize| format!("tag:{}", "a".repeat(bytes - 4));
    for (fits, over, limit) in [
        (nested(32), nested(33), "32 levels"),
        (negated(32), negated(9_000), "32 levels"),
        (terms(1_024), terms(1_025), "1,024 terms"),
        (values(1_024), values(1_025), "1,024 terms"),
        (grouped(32), grouped(33), "32 levels"),
        (named(256), named(257), "too long"),
        (long(16 << 10), long((16 << 10) + 1), "16 KiB"),
    ] {
        assert!(parse(&fits).is_ok(), "{limit}");
        assert!(parse(&over).unwrap_err().expected.contains(limit), "{limit}");
    }
}

#[test]
fn any_text_parses_or_fails_at_a_position_inside_it() {
    let words = [
        "tag:a",
        "created_at:",
        "container:",
        "(",
        ")",
        "[",
        "}",
        "\"",
        "\\",
        " ",
        " AND ",
        " OR ",
        "NOT",
        "tag:(",
        "&&",
        " || ",
        "<",
        ">=",
        "~",
        " TO ",
        "-",
        "*",
        "é",
        "2021-01-01",
    ];
    let mut rng = StdRng::seed_from_u64(1);
    for _ in 0..5_000 {
        let text: String =
            (0..rng.random_range(1..9)).map(|_| *words.choose(&mut rng).unwrap()).collect();
        if let Err(error) = parse(&text) {
            assert!(
                error.position <= text.chars().count() && !error.expected.is_empty(),
                "{text}: {error}"
            );
        }
    }
}
