//! A search's `query`: one operator, one field and one value.

use std::collections::BTreeMap;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::fields::PROVIDED;
use crate::domain::limits::ID_CHARS_MAX;
use crate::domain::text::{check_length, is_digits};
use crate::domain::time::micros_of;
use crate::domain::{Error, Month, Result, TokenType};
use crate::query::{Field, Measure, Query};

#[derive(Serialize, Deserialize)]
pub struct Criterion {
    operator: String,
    field: String,
    value: String,
}

impl Criterion {
    pub fn parse(text: &str) -> Result<Self> {
        check_length("query", text, 4_000)?;
        let parsed = serde_json::from_str::<BTreeMap<String, (String, String)>>(text)
            .ok()
            .and_then(|pairs| pairs.into_iter().exactly_one().ok());
        let (operator, (field, value)) = parsed.ok_or_else(|| {
            Error::invalid("query", r#"must look like {"EQ":["token","9000000000000019"]}"#)
        })?;
        // Nothing longer than an id can match, and the cursor has to stay short.
        Ok(Self { operator, field, value: value.chars().take(ID_CHARS_MAX + 1).collect() })
    }

    pub fn query(&self) -> Result<Query> {
        let of_type =
            |kind: TokenType, query: Query| Ok(query.and(Query::is(Field::Type, kind.name())));
        let account = || Query::is(Field::Account, &self.value);
        let detail = self.field.strip_prefix(PROVIDED);
        match (self.operator.as_str(), self.field.as_str(), detail) {
            ("EQ", "token", _) => Ok(Query::is(Field::Id, &self.value)),
            ("EQ", _, Some(".card.number")) => of_type(TokenType::Card, account()),
            ("EQ", _, Some(".giftCard.number")) => of_type(TokenType::GiftCard, account()),
            ("EQ", _, Some(".ach.accountIdentifier")) => of_type(TokenType::Bank, account()),
            // Of the accounts, only cards have one.
            ("EQ", _, Some(".card.expiry")) => {
                Ok(Query::Within(Measure::CardExpiry, self.month()?..=self.month()?))
            }
            ("LE", _, Some(".card.expiry")) => {
                Ok(Query::Within(Measure::CardExpiry, i64::MIN..=self.month()?))
            }
            ("GT", "usage.lastUpdated" | "usage.lastUpdated.time", _) => self.changed_since(),
            _ => Err(Error::invalid(
                "query",
                "has an operator and a field that cannot be searched together",
            )),
        }
    }

    fn month(&self) -> Result<i64> {
        let digits = self.value.parse::<i32>().ok().filter(|_| is_digits(&self.value, 4..=4));
        let month = digits.and_then(|mmyy| Month::new(2000 + mmyy % 100, mmyy / 100));
        month
            .map(|month| month.0.into())
            .ok_or_else(|| Error::invalid("query", "must give the expiry as MMYY"))
    }

    fn changed_since(&self) -> Result<Query> {
        let time = micros_of(&self.value).ok_or_else(|| {
            Error::invalid("query", "must give a time such as 2014-10-31T03:11:53Z")
        })?;
        // Records show milliseconds, and a token is not later than the time that it shows.
        let after = (time.end().div_euclid(1_000) + 1) * 1_000..=i64::MAX;
        let unmodified = !Query::Within(Measure::ModifiedAt, i64::MIN..=i64::MAX);
        let created = Query::Within(Measure::CreatedAt, after.clone()).and(unmodified);
        Ok(Query::Within(Measure::ModifiedAt, after).or(created))
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;
    use serde_json::json;

    use super::*;

    #[test]
    fn no_query_panics_or_is_repeated_in_its_error() {
        let fields = [
            "token",
            "usage.lastUpdated",
            "sourceOfFunds.provided.card.expiry",
            "sourceOfFunds.provided.card.number",
            "4242",
        ];
        let values = [
            "4242",
            "0139",
            "-139",
            "+139",
            "é4242",
            "9999-12-31T23:59:59.999999Z",
            "0001-01-01",
            "",
        ];
        let mut rng = StdRng::seed_from_u64(1);
        let mut accepted = 0;
        for _ in 0..3_000 {
            let operator = *["EQ", "LE", "GT", "AND"].choose(&mut rng).unwrap();
            let operands = [fields.choose(&mut rng), values.choose(&mut rng)];
            let mut text = json!({operator: operands}).to_string();
            if rng.random_bool(0.3) {
                text = text.chars().filter(|_| rng.random_bool(0.95)).collect();
            }
            match Criterion::parse(&text).and_then(|criterion| criterion.query()) {
                Ok(_) => accepted += 1,
                Err(error) => assert!(!error.to_string().contains("4242"), "{error}"),
            }
        }
        assert!(accepted > 100, "{accepted}");
    }
}
