//! Liquid's standard filters on numbers. As in Ruby, they work in decimal, and whole numbers stay whole.

use bigdecimal::{BigDecimal, RoundingMode, Signed, ToPrimitive, Zero};
use serde_json::{Number, Value as Json};

use super::text::is_space;
use super::{Arguments, Outcome, Standard, charge};

pub const FILTERS: &[Standard] = &[
    ("plus", 1..=1, |input, given| apply(input, given, |a, b, _| Ok(a + b))),
    ("minus", 1..=1, |input, given| apply(input, given, |a, b, _| Ok(a - b))),
    ("times", 1..=1, |input, given| apply(input, given, |a, b, _| Ok(a * b))),
    ("modulo", 1..=1, |input, given| apply(input, given, |a, b, _| modulo(a, b))),
    ("divided_by", 1..=1, |input, given| apply(input, given, divide)),
    ("at_least", 1..=1, |input, given| limit(input, given, |number, min| number < min)),
    ("at_most", 1..=1, |input, given| limit(input, given, |number, max| number > max)),
    ("abs", 0..=0, abs),
    ("ceil", 0..=0, |input, _| rounded(input, 0, RoundingMode::Ceiling)),
    ("floor", 0..=0, |input, _| rounded(input, 0, RoundingMode::Floor)),
    ("round", 0..=1, round),
];

/// Work grows with the square of the digits. A float has up to 330 on either side of its point.
const DIGITS_MAX: usize = 400;
/// A quotient is worked out to 100 digits, one at a time.
const DIVISION_STEPS: usize = 4_000;
const OVERFLOW: &str = "overflows";
const ZERO_DIVISOR: &str = "divides by zero";

struct Decimal {
    value: BigDecimal,
    /// `5` is, and `5.0` is not.
    is_integer: bool,
}

/// It is told whether both numbers are integers.
type Operation = fn(&BigDecimal, &BigDecimal, bool) -> Outcome<BigDecimal>;

fn apply(input: &Json, given: &Arguments<'_>, operation: Operation) -> Outcome {
    let (a, b) = (Decimal::of(input)?, Decimal::of(given.value(0))?);
    let is_integer = a.is_integer && b.is_integer;
    Decimal { value: operation(&a.value, &b.value, is_integer)?, is_integer }.into_json()
}

/// The result has the divisor's sign.
fn modulo(a: &BigDecimal, b: &BigDecimal) -> Outcome<BigDecimal> {
    if b.is_zero() {
        return Err(ZERO_DIVISOR);
    }
    let rest = a % b;
    Ok(if !rest.is_zero() && rest.is_negative() != b.is_negative() { rest + b } else { rest })
}

/// A quotient of integers is rounded down, so -11 by 4 is -3.
fn divide(a: &BigDecimal, b: &BigDecimal, is_integer: bool) -> Outcome<BigDecimal> {
    let rest = modulo(a, b)?;
    if is_integer {
        let whole = |number: &BigDecimal| number.with_scale(0).into_bigint_and_exponent().0;
        return Ok((whole(&(a - rest)) / whole(b)).into());
    }
    charge(DIVISION_STEPS).map(|()| a / b)
}

fn limit(
    input: &Json,
    given: &Arguments<'_>,
    is_beyond: fn(&BigDecimal, &BigDecimal) -> bool,
) -> Outcome {
    let (number, limit) = (Decimal::of(input)?, Decimal::of(given.value(0))?);
    if is_beyond(&number.value, &limit.value) { limit } else { number }.into_json()
}

fn abs(input: &Json, _: &Arguments<'_>) -> Outcome {
    let number = Decimal::of(input)?;
    Decimal { value: number.value.abs(), ..number }.into_json()
}

fn round(input: &Json, given: &Arguments<'_>) -> Outcome {
    let most = BigDecimal::from(DIGITS_MAX as i64 + 1);
    let places = Decimal::of(given.value(0))?.value.clamp(-&most, most);
    rounded(input, places.to_i64().unwrap_or(0), RoundingMode::HalfUp)
}

fn rounded(input: &Json, places: i64, mode: RoundingMode) -> Outcome {
    let Decimal { value, is_integer } = Decimal::of(input)?;
    let value = value.with_scale_round(places.min(value.fractional_digit_count()), mode);
    Decimal { value, is_integer: is_integer || places < 1 }.into_json()
}

impl Decimal {
    /// What is neither a number nor text counts as 0.
    fn of(json: &Json) -> Outcome<Self> {
        let (literal, is_integer) = match json {
            Json::Number(number) => (number.to_string(), !number.is_f64()),
            Json::String(text) => leading_number(text).ok_or("needs a number, not other text")?,
            _ => ("0".to_owned(), true),
        };
        if literal.len() > DIGITS_MAX {
            return Err("takes numbers of 400 digits at most");
        }
        let value: BigDecimal = literal.parse().map_err(|_| OVERFLOW)?;
        let digits = literal.len() + value.fractional_digit_count().unsigned_abs() as usize;
        charge(50 + 8 * digits).map(|()| Self { value, is_integer })
    }

    /// An integer past 64 bits is text, as such a number in the data is.
    fn into_json(self) -> Outcome {
        if self.is_integer {
            let (whole, _) = self.value.with_scale(0).into_bigint_and_exponent();
            return Ok(whole.to_i64().map_or_else(|| whole.to_string().into(), Json::from));
        }
        // Through text, which finds the nearest float.
        let float = self.value.to_scientific_notation().parse().ok();
        float.and_then(Number::from_f64).map(Json::Number).ok_or(OVERFLOW)
    }
}

/// A plain decimal, or else the integer with which the text starts, and whether it is that.
/// Ruby reads any other text as 0, which would make one fingerprint of many values.
fn leading_number(text: &str) -> Option<(String, bool)> {
    let text = text.trim_matches(is_space);
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let decimal = text.strip_prefix('-').unwrap_or(text).split_once('.');
    if decimal.is_some_and(|(whole, fraction)| is_digits(whole) && is_digits(fraction)) {
        return Some((text.to_owned(), false));
    }
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let start = unsigned.split(|c: char| !c.is_ascii_digit() && c != '_').next()?;
    let digits: String = start.split('_').take_while(|group| is_digits(group)).collect();
    let sign = if text.starts_with('-') { "-" } else { "" };
    (!digits.is_empty()).then(|| (format!("{sign}{digits}"), true))
}
