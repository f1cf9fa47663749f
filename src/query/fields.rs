//! What each field of the query language means, and which values it takes.

use std::ops::{self, RangeInclusive};

use super::{Case, Field, Measure, NamedSearch, Query, QueryError, Sought, Status};
use crate::domain::data::{bare_number, phone};
use crate::domain::time::micros_of;
use crate::domain::typed::typed;
use crate::domain::{Month, TokenType};

/// A piece of the query, with its position.
pub struct Located {
    pub position: usize,
    pub text: String,
    /// Which character is the first wildcard.
    pub wildcard: Option<usize>,
}

pub enum Operand {
    Word(Located),
    Quoted(Located),
    /// A word that ends in `~`.
    Fuzzy(Located),
    Range(Bound, Bound),
}

pub struct Bound {
    pub value: Located,
    pub inclusive: bool,
}

const EQUALITIES: &[(&str, Field)] = &[
    ("id", Field::Id),
    ("type", Field::Type),
    ("fingerprint", Field::Fingerprint),
    ("created_by", Field::CreatedBy),
    ("modified_by", Field::ModifiedBy),
    ("tag", Field::Tag),
    ("object_id", Field::ObjectId),
    ("collection", Field::Collection),
    ("subtenant", Field::Subtenant),
    ("last4", Field::Last4),
    ("brand", Field::Brand),
];

pub const MEASURES: &[(&str, Measure)] = &[
    ("created_at", Measure::CreatedAt),
    ("modified_at", Measure::ModifiedAt),
    ("expires_at", Measure::Expiry),
    ("card_expiry", Measure::CardExpiry),
    ("last_used", Measure::LastUsed),
];

pub fn term(name: &Located, operand: Operand) -> Result<Query, QueryError> {
    if let Some(measure) = lookup(MEASURES, &name.text) {
        return within(measure, &operand);
    }
    if let Some(field) = lookup(EQUALITIES, &name.text) {
        let text = literal(operand)?.text;
        return Ok(Query::Is(
            field,
            if field == Field::Last4 { typed(&text).into() } else { text },
        ));
    }
    if let Some(index) = name.text.strip_prefix("data.").filter(|index| !index.is_empty()) {
        return Ok(Query::Named(NamedSearch { index: index.to_owned(), sought: sought(operand) }));
    }
    match (name.text.as_str(), name.text.strip_prefix("metadata.")) {
        ("data", _) => Ok(Query::Data(literal(operand)?.text, Case::Ignored)),
        ("number", _) => Ok(number(&literal(operand)?.text)),
        ("container", _) => container(single(operand)?),
        ("status", _) => status(&literal(operand)?),
        (_, Some(key)) if !key.is_empty() => Ok(Query::Metadata {
            key: key.to_owned(),
            value: literal(operand)?.text,
            case: Case::Ignored,
        }),
        _ => {
            let names = EQUALITIES
                .iter()
                .map(|(name, _)| *name)
                .chain(MEASURES.iter().map(|(name, _)| *name));
            let names: Vec<_> = names.collect();
            Err(name.expected(&format!(
                "a field: data, data.INDEX, number, container, status, {} or metadata.KEY",
                names.join(", ")
            )))
        }
    }
}

pub fn is_field(name: &str) -> bool {
    lookup(MEASURES, name).is_some()
        || lookup(EQUALITIES, name).is_some()
        || ["data", "number", "container", "status"].contains(&name)
        || ["data.", "metadata."].iter().any(|start| name.starts_with(start))
}

impl Located {
    pub fn expected(&self, what: &str) -> QueryError {
        QueryError { position: self.position, expected: what.to_owned() }
    }
}

fn lookup<T: Copy>(table: &[(&str, T)], name: &str) -> Option<T> {
    table.iter().find(|(known, _)| *known == name).map(|(_, found)| *found)
}

fn sought(operand: Operand) -> Sought {
    let end = |Bound { value, inclusive }| match (&*value.text, inclusive) {
        ("*", _) => ops::Bound::Unbounded,
        (_, true) => ops::Bound::Included(value.text),
        (_, false) => ops::Bound::Excluded(value.text),
    };
    match operand {
        Operand::Word(value) if value.wildcard.is_some() => Sought::Pattern(value.text),
        Operand::Fuzzy(value) => Sought::Pattern(value.text),
        Operand::Word(value) | Operand::Quoted(value) => Sought::Text(value.text),
        Operand::Range(low, high) => Sought::Range(end(low), end(high)),
    }
}

fn single(operand: Operand) -> Result<Located, QueryError> {
    match operand {
        Operand::Word(value) | Operand::Quoted(value) | Operand::Fuzzy(value) => Ok(value),
        Operand::Range(low, _) => Err(low.value.expected(
            "one value: this field takes no range or comparison, so quote a literal < or >",
        )),
    }
}

/// Taking `data:42*` literally would find nothing, and look like an answer.
fn literal(operand: Operand) -> Result<Located, QueryError> {
    match operand {
        Operand::Word(value) if value.wildcard.is_some() => Err(value.expected(
            "a whole value: only container and data.INDEX take a wildcard, so quote a literal *",
        )),
        other => single(other),
    }
}

/// A phone number can be written with more digits than are stored, as in `0044 (0)20`.
pub fn as_phone_number(text: &str) -> Option<String> {
    let text = &*typed(text);
    // Else a card that starts with 450, or an SSN with 300, would be a second guess: at a phone number after its 0.
    let is_other = !text.starts_with(['+', '0']) && !(10..15).contains(&bare_number(text).len());
    phone::normalize_loosely(text)
        .filter(|_| !is_other)
        .map(|stored| bare_number(&stored))
        .filter(|stored| *stored != bare_number(text))
}

fn number(text: &str) -> Query {
    let (written, phone) = (Query::Is(Field::Number, bare_number(text)), as_phone_number(text));
    let Some(phone) = phone else { return written };
    let is_phone = Query::is(Field::Type, TokenType::PhoneNumber.name());
    written.or(Query::Is(Field::Number, phone).and(is_phone))
}

fn container(mut value: Located) -> Result<Query, QueryError> {
    match value.wildcard {
        None => Ok(Query::Is(Field::Container, value.text)),
        Some(at) if at + 1 == value.text.chars().count() => {
            value.text.pop();
            Ok(Query::ContainerPrefix(value.text))
        }
        Some(_) => Err(value.expected("a container with * only at its end")),
    }
}

fn status(value: &Located) -> Result<Query, QueryError> {
    match value.text.to_ascii_lowercase().as_str() {
        "active" => Ok(Query::Status(Status::Active)),
        "archived" => Ok(Query::Status(Status::Archived)),
        _ => Err(value.expected("active or archived")),
    }
}

fn within(measure: Measure, operand: &Operand) -> Result<Query, QueryError> {
    let range = match operand {
        Operand::Range(low, high) => {
            let first = match (&*low.value.text, low.inclusive) {
                ("*", _) => i64::MIN,
                (_, true) => *span(measure, &low.value)?.start(),
                (_, false) => span(measure, &low.value)?.end() + 1,
            };
            let last = match (&*high.value.text, high.inclusive) {
                ("*", _) => i64::MAX,
                (_, true) => *span(measure, &high.value)?.end(),
                (_, false) => span(measure, &high.value)?.start() - 1,
            };
            first..=last
        }
        Operand::Word(value) | Operand::Quoted(value) | Operand::Fuzzy(value) => {
            span(measure, value)?
        }
    };
    Ok(Query::Within(measure, range))
}

/// All that a value stands for.
fn span(measure: Measure, value: &Located) -> Result<RangeInclusive<i64>, QueryError> {
    if measure == Measure::CardExpiry {
        let month =
            Month::parse(&value.text).ok_or_else(|| value.expected("a month such as 2027-01"))?;
        return Ok(month.0.into()..=month.0.into());
    }
    micros_of(&value.text)
        .ok_or_else(|| value.expected("a date such as 2021-01-31 or 2021-01-31T23:59:59Z"))
}
