//! The input is the `query` of a gateway search.

use super::{Target, assert_no_secret, owned};
use crate::backend::codec;
use crate::vendors::gateway::Criterion;

pub const TARGET: Target = Target {
    name: "criteria",
    run,
    seeds: || owned(SEEDS),
    words: b"\"EQ\" \"LE\" \"GT\" token .card.number .giftCard.number .ach.accountIdentifier \
        .card.expiry .time \\u0000 \\ud800 9999-12-31 0000-01-01 T23:59:60.999999999 Z -23:59 + 00",
};

const SEEDS: &[&str] = &[
    r#"{"EQ":["token","5123450000000008"]}"#,
    r#"{"EQ":["sourceOfFunds.provided.card.number","4111111111111111"]}"#,
    r#"{"LE":["sourceOfFunds.provided.card.expiry","0531"]}"#,
    r#"{"GT":["usage.lastUpdated","2014-10-31T03:11:53.5Z"]}"#,
];
/// The token id that an error shows as an example.
const EXAMPLE: &str = "9000000000000019";

fn run(input: &[u8]) -> bool {
    let outcome = Criterion::parse(&String::from_utf8_lossy(input)).and_then(|criterion| {
        // The next page gets the criterion from a cursor.
        let carried: Criterion = codec::decode(&codec::encode(&criterion).unwrap()).unwrap();
        assert!(carried.query().ok() == criterion.query().ok(), "a cursor changes the query");
        criterion.query()
    });
    outcome.inspect_err(|error| assert_no_secret(error.to_string().replace(EXAMPLE, ""))).is_ok()
}
