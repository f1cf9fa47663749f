//! The input's first line is an expression, and the rest is the data: JSON, or else text.
//!
//! Inputs are short and the costly data is long, so data after a `*` is repeated up to the limit.

use std::collections::BTreeMap;

use serde_json::Value;

use super::{Target, assert_no_secret, owned, split_line};
use crate::budget::{self, Budget, MemoryPool, STEPS_MAX, Venue};
use crate::domain::limits::DATA_BYTES_MAX;
use crate::expression::{ExpressionError, Scope, evaluate, is_random, reads};

pub const TARGET: Target = Target {
    name: "expressions",
    run,
    seeds: || owned(SEEDS),
    words: b"{{ }} {{- -}} {% | : , ' \" [ ] . data metadata nil empty true -1 0 0.5 1e308 200000 \
        999999999999999999 -9223372036854775808 \xc3\xa9 \xc3\x9f $ .. [*] [?@ match( search( \
        |abs |alias_card |alias_preserve_format |alias_preserve_length |append: |at_least: \
        |at_most: |capitalize |card_bin |card_exp: |card_mask: |ceil |compact |default: \
        |divided_by: |downcase |escape |first |floor |hmac: |join: |json: |last |last4 |lstrip \
        |map: |minus: |modulo: |pad_left: |pad_right: |plus: |prepend: |remove: |remove_first: \
        |replace: |replace_first: |reveal: |reveal_last: |reverse |round: |rstrip |size |slice: \
        |sort |split: |stringify |strip |strip_newlines |times: |to_base16 |to_base64 |to_boolean \
        |to_json |to_number |truncate: |uniq |upcase |url_decode |url_encode",
};

const SEEDS: &[&str] = &[
    "{{ data | reveal_last: 4, '#' }} {{ data | reveal: 7, 4, 'X', '-' }}\n4111-1111-1111-1111",
    "{{ data | card_mask: 'true', 'true' }}{{ data | alias_card }}\n\"4111111111111111\"",
    "{{ data | card_exp: 'MM/YY' }}\n{\"expiration_month\": 5, \"expiration_year\": 2031}",
    "{{ data | split: '-' | sort | uniq | join: metadata.plan | replace: '1', 'é' }}\n123-45-6789",
    "{{ data.a[0] | times: 3 | divided_by: 0.5 | round: 2 | pad_left: 9, '0' }}\n{\"a\": [7]}",
    "{{ data | json: '$[?@.b > 1].c' | map: 'd' | slice: -1, 2 }}\n[{\"b\": 2, \"c\": [{\"d\": 3}]}]",
    "{{ data, hmac: 'sha-256', 'key' | to_base64 | truncate: 9 }}\n*ab ",
];

fn run(input: &[u8]) -> bool {
    let (source, data) = split_line(input);
    let source = &*String::from_utf8_lossy(source);
    let data = read_data(&String::from_utf8_lossy(data));
    let outcome = within_budget(source, &data, &BTreeMap::from([("plan".into(), "gold".into())]));
    // Callers rely on a result not changing if these two say that it cannot.
    if !is_random(source) && !reads(source, "metadata") {
        let again = within_budget(source, &data, &BTreeMap::new());
        assert!(again == outcome, "the same data gives another result");
    }
    outcome.map_err(assert_no_secret).is_ok()
}

/// With a tenth of the steps, as a build with coverage is slow. A timeout then means uncharged work.
fn within_budget(
    source: &str,
    data: &Value,
    metadata: &BTreeMap<String, String>,
) -> Result<Value, ExpressionError> {
    Budget::new(Venue::Background, &MemoryPool::new(usize::MAX)).run_copy(|| {
        budget::steps(STEPS_MAX as usize / 10 * 9)?;
        evaluate(source, &Scope::new(data, metadata))
    })
}

fn read_data(text: &str) -> Value {
    let read = |text: &str| serde_json::from_str(text).unwrap_or_else(|_| Value::from(text));
    let Some(piece) = text.strip_prefix('*').map(read) else { return read(text) };
    let copies = DATA_BYTES_MAX / (piece.to_string().len() + 1);
    match piece {
        Value::String(text) => text.repeat(copies).into(),
        item => vec![item; copies].into(),
    }
}
