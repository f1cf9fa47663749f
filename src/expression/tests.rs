//! Expressions as text, against the values and errors that they give.

use std::collections::BTreeMap;

use rand::prelude::*;
use serde_json::{Value, json};

use super::*;

const A: &str = "3622-7206-2716-5567";
const B: &str = "3622720627165567";

fn run(source: &str, data: impl Into<Value>) -> Result<Value, ExpressionError> {
    evaluate(source, &Scope::new(&data.into(), &BTreeMap::from([("plan", "gold")])))
}

fn filter(chain: &str, data: impl Into<Value>) -> Value {
    run(&format!("{{{{ data | {chain} }}}}"), data)
        .unwrap_or_else(|error| panic!("{chain}: {error}"))
}

#[test]
fn text_filters_give_the_reference_results() {
    for (chain, data, wanted) in [
        ("last4", "36227206271667", "1667"),
        ("last4", "12", "XX"),
        ("last4", "+1234", "XXXX"),
        ("last4", "12345", "XX45"),
        ("last4", "1234567", "4567"),
        ("reveal_last: 4", "123-45-6789", "XXX-XX-6789"),
        ("reveal_last: 4", "12-3456789", "XX-XXX6789"),
        ("reveal_last: 4", "Sensitive Value", "XXXXXXXXXXXalue"),
        ("reveal_last: 4", "1234", "XXXX"),
        ("reveal_last: 4", "-1234", "XXXXX"),
        ("reveal_last: 4, '#'", "barbar", "##rbar"),
        ("reveal: 6", A, "3622-7XXXXXXXXXXXXX"),
        ("reveal: 7, 5", A, "3622-72XXXXXXX-5567"),
        ("reveal: 7, 4, '#', '-'", A, "3622-72##-####-5567"),
        ("reveal: 10, 9", A, "XXXXXXXXXXXXXXXXXXX"),
        ("reveal: 1, 1, 'X', '-'", "1-2", "XXX"),
        ("card_bin", "362272", "XXXXXX"),
        ("card_bin", B, "36227206"),
        ("card_bin", "36227206271667", "362272"),
        ("card_bin: '-'", A, "3622-7206"),
        ("card_mask: 'true', 'true', '#', '-'", B, "36227206####5567"),
        ("card_mask: 'true', 'false', 'X', '-'", A, "3622-7206-XXXX-XXXX"),
        ("card_mask: 'false', 'true', 'X', '-'", A, "XXXX-XXXX-XXXX-5567"),
        ("card_mask: 'true', 'true'", "1234567890", "XXXXXXXXXX"),
        ("pad_left: 6, '0'", "1234", "001234"),
        ("pad_right: 6, '0'", "1234", "123400"),
        ("pad_left: 2, '0'", "1234", "1234"),
        (
            "hmac: 'sha-256', 'k1' | to_base64",
            "abc",
            "ZAcal2xHp38/YKJkxBsBpvIsF7jMypSCtrOmkuiYhYs=",
        ),
        // RFC 2202, case 2.
        (
            "hmac: 'sha-1', 'Jefe' | to_base16",
            "what do ya want for nothing?",
            "EFFCDF6AE5EB2FA2D27416D5F184DF9C259A7C79",
        ),
        // RFC 4231, case 2.
        (
            "hmac: 'sha-512', 'Jefe' | to_base16 | slice: 0, 16",
            "what do ya want for nothing?",
            "164B7A7BFCF819E2",
        ),
        ("replace: '-'", "123-45-6789", "123456789"),
        ("remove: '-' | append: metadata.plan | upcase", "1-2", "12GOLD"),
        ("split: '-' | last", "123-45-6789", "6789"),
        ("split: '' | join: '.'", "añb", "a.ñ.b"),
        ("slice: -4, 4", "Ünal Çağrı", "ağrı"),
        ("slice: 1, 0", "abc", ""),
        ("truncate: 4, ''", "Çağrı", "Çağr"),
        ("last4", "Çağrı", "ağrı"),
        ("reveal_last: 2", "Çağrı", "XXXrı"),
    ] {
        assert_eq!(filter(chain, data), wanted, "{chain}");
    }
}

#[test]
fn typed_filters_give_the_reference_results() {
    let card = json!({"expiration_month": 10, "expiration_year": 2028});
    let books = json!({"b": [{"t": "x", "p": 9}, {"t": "y", "p": 23}]});
    for (chain, data, wanted) in [
        ("card_exp: 'MM'", card.clone(), json!("10")),
        ("card_exp: 'MMYY'", card.clone(), json!("1028")),
        ("card_exp: 'MM/YY'", card.clone(), json!("10/28")),
        ("card_exp: 'YYYY-MM'", card, json!("2028-10")),
        ("json: '$.b[?(@.p < 10)].t'", books, json!("x")),
        ("stringify", json!({"a": 1}), json!(r#"{"a":1}"#)),
        ("json_stringify", json!(8.99), json!("8.99")),
        ("stringify", json!("a"), json!("a")),
        ("to_string", json!(true), json!("true")),
        ("to_number", json!("42"), json!(42)),
        ("to_boolean", json!("false"), json!(false)),
        ("size", json!("Çağrı"), json!(5)),
        ("modulo: 10000", json!(B), json!(5567)),
        ("default: 'none'", json!(null), json!("none")),
    ] {
        assert_eq!(filter(chain, data), wanted, "{chain}");
    }
    for chain in [
        "stringify",
        "pad_left: 4, '0'",
        "pad_right: 4, '0'",
        "to_string",
        "to_number",
        "to_boolean",
    ] {
        assert_eq!(filter(chain, Value::Null), Value::Null, "{chain}");
    }
}

/// Ruby's Liquid 5.4 gives each of these results.
#[test]
fn standard_filters_follow_ruby() {
    let people = json!([{"n": "b", "x": 1}, {"x": 2}, [{"n": "a", "x": 3}, {"n": "b", "x": 4}]]);
    for (chain, data, wanted) in [
        ("split: ' '", json!(" Mia \t Holt\n"), json!(["Mia", "Holt"])),
        ("split: '/'", json!("/ab//cd//"), json!(["", "ab", "", "cd"])),
        ("capitalize", json!("éMILE ZOLA"), json!("Émile zola")),
        ("capitalize", json!("ßX"), json!("Ssx")),
        ("strip", json!("\t\u{a0}a\0 "), json!("\u{a0}a")),
        ("strip_newlines", json!("a\r\nb\rc\n"), json!("ab\rc")),
        ("url_encode", json!("a b+é~/"), json!("a+b%2B%C3%A9~%2F")),
        ("url_decode", json!("a+b%2B%C3%A9%"), json!("a b+é%")),
        ("escape", json!("<'&\">"), json!("&lt;&#39;&amp;&quot;&gt;")),
        ("replace_first: '', '+'", json!("12"), json!("+12")),
        ("truncate: -1", json!("abc"), json!("...")),
        ("append: ''", json!(2.0), json!("2.0")),
        ("times: 100 | floor", json!(19.99), json!(1999)),
        ("plus: 0.2", json!(0.1), json!(0.3)),
        ("minus: 1", json!("3.0"), json!(2.0)),
        ("plus: 1", json!(" 12 kg"), json!(13)),
        ("plus: 1", json!(null), json!(1)),
        ("plus: 1", json!(i64::MAX), json!("9223372036854775808")),
        ("modulo: 97", json!("370400440532013000131489"), json!(1)),
        ("modulo: 4", json!(-11), json!(1)),
        ("modulo: -0.4", json!(1.1), json!(-0.1)),
        ("divided_by: 4", json!(-11), json!(-3)),
        ("divided_by: 0.1", json!(0.3), json!(3.0)),
        ("round: 2", json!(1.005), json!(1.01)),
        ("round", json!(-2.5), json!(-3)),
        ("round: -2", json!(1250.5), json!(1300)),
        ("round: 2", json!(7), json!(7)),
        ("ceil", json!("-0.5"), json!(0)),
        ("at_least: 2", json!("1.5"), json!(2)),
        ("abs", json!("-1.50"), json!(1.5)),
        ("sort", json!([2, null, 1.5, [10, -1]]), json!([-1, 1.5, 2, 10, null])),
        ("sort", json!(["b", "é", "B"]), json!(["B", "b", "é"])),
        ("sort: 'n' | map: 'n'", people.clone(), json!(["a", "b", "b", null])),
        ("uniq: 'n' | map: 'x'", people.clone(), json!([1, 2, 3])),
        ("compact: 'n' | map: 'x'", people, json!([1, 3, 4])),
        ("uniq", json!([1, "1", 1.0, 1]), json!([1, "1", 1.0])),
        ("reverse", json!("ab"), json!(["ab"])),
        ("join", json!([1, [null, "a"]]), json!("1  a")),
        ("first", json!(12), json!(null)),
        ("default: 1", json!(" "), json!(" ")),
        ("append: empty", json!("a"), json!("a")),
        ("default: 1", json!(false), json!(1)),
        ("default: 1, allow_false: true", json!(false), json!(false)),
    ] {
        assert_eq!(filter(chain, data), wanted, "{chain}");
    }
    let mixed = run("{{ data | sort }}", json!([1, "2"])).unwrap_err();
    assert!(mixed.to_string().contains("all text or all numbers"), "{mixed}");
}

#[test]
fn aliases_keep_the_shape_and_vary() {
    // In a pattern, 9 is any digit, a any lower-case letter, A any capital and * either of the first two.
    for (chain, data, pattern) in [
        ("alias_preserve_format: 0, 4", "111-22-3333", "999-99-3333"),
        ("alias_preserve_format", "Bc-12", "Aa-99"),
        ("alias_preserve_length: 3, 5", "XBC12345-EF67880", "XBC********67880"),
        ("alias_card: 'true', 'true'", A, "3622-7206-9999-5567"),
        ("alias_preserve_format: 9, 9", "123456", "999999"),
    ] {
        let aliases: Vec<_> =
            (0..20).map(|_| filter(chain, data).as_str().unwrap().to_owned()).collect();
        assert!(aliases.iter().any(|alias| *alias != aliases[0]), "{chain}");
        for alias in aliases {
            let fits = |(c, wanted): (char, char)| match wanted {
                '9' => c.is_ascii_digit(),
                'a' => c.is_ascii_lowercase(),
                'A' => c.is_ascii_uppercase(),
                '*' => c.is_ascii_alphanumeric(),
                _ => c == wanted,
            };
            assert!(
                alias.len() == pattern.len() && alias.chars().zip(pattern.chars()).all(fits),
                "{alias}"
            );
        }
    }
}

#[test]
fn a_lone_output_keeps_its_type_and_missing_properties_are_null() {
    let data = json!({"n": 7, "name": "Çağrı", "home": {"zip": "01", "a": 1}, "list": [1, 2], "number": B});
    for (source, wanted) in [
        ("{{ data.n }}", json!(7)),
        ("{{ data.home }}", json!({"zip": "01", "a": 1})),
        ("at {{ data.home }}", json!(r#"at {"a":1,"zip":"01"}"#)),
        ("{{ data.list[-1] }}{{ data.list.first }}{{ data['n'] }}", json!("217")),
        ("{{ data.name.size }}", json!(5)),
        ("{{ data.nope }}", Value::Null),
        ("{{ data.name.nope.deeper }}", Value::Null),
        ("{{ nope | last4 }}", Value::Null),
        ("[{{ data.nope }}]", json!("[]")),
        ("a {{- data.n | append: '}}' -}} b", json!("a7}}b")),
        ("{{ data.number, reveal_last: 4 }}", json!("XXXXXXXXXXXX5567")),
        ("plain", json!("plain")),
        ("{{ (2..4) | join: '-' }}", json!("2-3-4")),
        ("{{ ( -1 .. 7 ) | first }}", json!(-1)),
        ("{{ (4..2) | size }}", json!(0)),
    ] {
        assert_eq!(run(source, data.clone()), Ok(wanted), "{source}");
    }
}

#[test]
fn refusals_name_the_cause_and_never_the_input() {
    let long = B.repeat(10_000);
    for (source, data, wanted) in [
        ("{% for i in (1..9) %}{% endfor %}", B, "tags are not allowed"),
        ("{{ data", B, "never closed"),
        ("{{ (1..1001) | last }}", B, "1,000 numbers at most"),
        ("{{ (1..data) | last }}", B, "not valid Liquid"),
        ("{{ data | }}", B, "not valid Liquid"),
        ("{{ data | plus: 99999999999999999999 }}", B, "not valid Liquid"),
        ("{{ data | date: '%Y' }}", B, "not allowed"),
        ("{{ data | append }}", B, "`append` has the wrong arguments"),
        ("{{ data | to_boolean }}", B, "`to_boolean` cannot work"),
        ("{{ data | split }}", B, "`split` has the wrong arguments"),
        ("{{ data | upcase: 1 }}", B, "`upcase` has the wrong arguments"),
        ("{{ data | sort: by: 'a' }}", B, "`sort` takes no such named argument"),
        ("{{ data | prepend: 'x' | plus: 1 }}", B, "`plus` needs a number"),
        ("{{ data | modulo: 0.0 }}", B, "divides by zero"),
        ("{{ data | divided_by: nil }}", B, "divides by zero"),
        ("{{ data | pad_right: 390, '0' | times: 1.0 }}", B, "overflows"),
        ("{{ data | abs }}", &long, "400 digits"),
        ("{{ data | append: '%FF' | url_decode }}", B, "not UTF-8"),
        ("{{ data | plus: 0 | map: 'a' }}", B, "needs objects"),
        ("{{ data | split: '' | json: '$[*]' }}", B, "not several"),
        ("{{ data | json: '$..*..*' }}", B, "simpler path"),
        ("{{ data | pad_left: 999999999999 }}", B, "256 KiB"),
        ("{{ data | replace: '2', data }}", &long, "256 KiB"),
        ("{{ data | split: '7' | join: data }}", &long, "256 KiB"),
        ("{{ data | append: data }}", &long, "256 KiB"),
        ("{{ data }}{{ data }}", &long, "256 KiB"),
        (&"x".repeat(401), B, "400 characters"),
    ] {
        let error = run(source, data).unwrap_err().to_string();
        assert!(error.contains(wanted) && !error.contains("5567"), "{source}: {error}");
    }
}

#[test]
fn random_chains_neither_panic_nor_leak() {
    let names: Vec<_> = filters::allowed()
        .map(|filter| liquid_core::FilterReflection::name(&filter).to_owned())
        .collect();
    let arguments = [
        "0",
        "-1",
        "3",
        "999999999999999999",
        "1.5",
        "''",
        "'é'",
        "data",
        "data.a",
        "nil",
        "empty",
        "true",
    ];
    let inputs = [
        json!(B),
        json!(i64::MIN),
        json!(""),
        json!("é😀"),
        json!([B, 1, null]),
        json!({"a": [B]}),
        json!(1e300),
    ];
    let mut rng = StdRng::seed_from_u64(1);
    let mut evaluated = 0;
    for _ in 0..4_000 {
        let mut source = String::from("{{ data");
        for _ in 0..rng.random_range(1..4) {
            let given: Vec<_> =
                (0..rng.random_range(0..3)).map(|_| *arguments.choose(&mut rng).unwrap()).collect();
            let colon = if given.is_empty() { "" } else { ":" };
            source +=
                &format!(" | {}{colon} {}", names.choose(&mut rng).unwrap(), given.join(", "));
        }
        match run(&(source + " }}"), inputs.choose(&mut rng).unwrap().clone()) {
            Ok(_) => evaluated += 1,
            Err(error) => assert!(!error.to_string().contains("5567"), "{error}"),
        }
    }
    assert!(evaluated > 400, "{evaluated}");
}

#[test]
fn inspection_sees_the_tree_that_is_evaluated() {
    let output =
        outputs(r#"{{ data[ "a" ].b[0].c, append : data[metadata.k].x|replace:"'", 'a|b' }}"#)
            .remove(0);
    assert_eq!(output.subject(), "data.a.b[0].c");
    assert_eq!(
        Vec::from_iter(output.filters()),
        ["append:data[metadata.k].x", r#"replace:"'",'a|b'"#]
    );
    assert_eq!(output.paths("data"), [vec!["a", "b"], vec![]]);
    assert_eq!(output.paths("metadata"), [["k"]]);
    let data = json!({"keys": ["b", "a"], "a": {"b": 1}, "NaN": 2});
    assert_eq!(
        run("{{ data[data.keys.last][data.keys[0]] }}{{ data['NaN'] }}", data),
        Ok("12".into())
    );
    assert_eq!(check("{{ data | subject: 1 }}"), Err(ExpressionError::UnknownFilter));
}

#[test]
fn only_a_filter_or_a_variable_counts_as_one() {
    for (source, random, metadata) in [
        ("{{ data | alias_card }}", true, false),
        ("{{data,alias_preserve_length:2}}", true, false),
        ("{{ data.alias_card }} alias_card {{ 'alias_card' }}", false, false),
        ("{{ metadata.alias_name }}", false, true),
        ("{{ data | append:metadata['plan'] }}", false, true),
        ("{{ data[metadata.key] }}", false, true),
        ("metadata {{ data.metadata }} {{ data['metadata'] }}", false, false),
    ] {
        assert_eq!((is_random(source), reads(source, "metadata")), (random, metadata), "{source}");
    }
}
