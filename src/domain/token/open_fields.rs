//! Keeps a token's own secret out of its id, metadata and other fields that no mask covers.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;
use uuid::Uuid;

use super::{Strategy, Token};
use crate::domain::data::checksum::passes_luhn;
use crate::domain::data::stored_main_number;
use crate::domain::json::Json;
use crate::domain::text::folded;
use crate::domain::{Error, Result, Timestamp, TokenType};
use crate::expression::tail;

/// A shorter number can turn up in an id or a postcode by chance.
const SECRET_DIGITS_MIN: usize = 9;

const ID: &str = "id";
const MAY_BE_OWN: &str =
    "holds a number that may be the token's own, and is never masked; leave that out";

impl Token {
    /// For a writer that sent the data, or may see it. What `old` had beside the same data may stay.
    pub fn check_open_fields(&self, old: Option<&Self>) -> Result<()> {
        let old = old.filter(|old| old.data == self.data);
        self.refuse_open(
            old,
            "holds the token's own secret, and is never masked; leave that out",
            |text, secret| text.contains(secret),
        )
    }

    /// For any other writer, to whom a refusal of the number alone would confirm a guess.
    pub fn check_open_fields_blindly(&self, old: Option<&Self>) -> Result<()> {
        self.refuse_open(old, MAY_BE_OWN, |text, secret| {
            let mut numbers = text.split(is_not_digit);
            let digits = secret.rsplit(is_not_digit).next().unwrap_or_default();
            let (hidden, last_four) = digits.split_at(digits.len().saturating_sub(4));
            digits.len() >= SECRET_DIGITS_MIN
                && numbers.any(|it| it.get(hidden.len()..).is_some_and(|it| it.contains(last_four)))
        })
    }

    fn refuse_open(
        &self,
        old: Option<&Self>,
        cause: &str,
        holds: impl Fn(&str, &str) -> bool,
    ) -> Result<()> {
        let is_email = self.kind == TokenType::Email;
        let is_long = |text: &str| {
            is_email || text.chars().filter(|c| c.is_numeric()).nth(SECRET_DIGITS_MIN - 1).is_some()
        };
        let suspects =
            self.open_fields().filter(|(_, text)| text.len() >= SECRET_DIGITS_MIN && is_long(text));
        let mut suspects = suspects.peekable();
        let secrets = if suspects.peek().is_some() { self.secrets() } else { Vec::new() };
        // The value of a stored one-way or pointer token is not at hand, so any such number may be it.
        let is_unknown = old.is_some()
            && self.derived.value_text.is_none()
            && matches!(self.strategy, Strategy::PciOneway | Strategy::Pointer);
        if secrets.is_empty() && !is_unknown {
            return Ok(());
        }
        // An id changes only by a rotation, which may keep the number's ends.
        let had: foldhash::HashSet<_> =
            old.into_iter().flat_map(|old| old.open_fields().chain([(ID, &*self.id)])).collect();
        for (field, text) in suspects.filter(|it| !had.contains(it)) {
            let is_own_kind = || Uuid::try_parse(text).is_ok() || text.parse::<Timestamp>().is_ok();
            let text = bare(text);
            let is_number = || text.split(is_not_digit).any(|it| it.len() >= SECRET_DIGITS_MIN);
            if is_unknown && is_number() && !is_own_kind() {
                return Err(Error::invalid(field, MAY_BE_OWN));
            }
            if secrets.iter().any(|secret| holds(&text, secret)) {
                return Err(Error::invalid(field, cause));
            }
        }
        Ok(())
    }

    fn open_fields(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let records = self.records.iter().flat_map(|record| {
            let tags = record.tags.iter().map(|tag| ("tags", tag));
            let object_id = record.object_id.iter().map(|id| ("object_id", id));
            let subtenant = record.subtenant.iter().map(|name| ("subtenant", name));
            tags.chain(object_id).chain(subtenant).chain([("collection", &record.collection)])
        });
        let metadata =
            self.metadata.iter().flat_map(|(key, value)| [("metadata", key), ("metadata", value)]);
        let containers = self.containers.iter().map(|path| ("containers", path));
        let all = [(ID, &self.id), ("scope", &self.scope)]
            .into_iter()
            .chain(metadata)
            .chain(containers)
            .chain(records);
        all.map(|(field, text)| (field, text.as_str()))
    }

    /// Without a type, only what is shaped like a card or a social security number counts.
    fn secrets(&self) -> Vec<Cow<'_, str>> {
        // A one-way token has its value only while it is written.
        let sent = self.derived.value_text.as_deref();
        let data = self.data.as_ref().map(Json::text);
        let typed = match self.kind {
            TokenType::Token => {
                let texts = data
                    .or(sent)
                    .unwrap_or_default()
                    .split(|c: char| !c.is_ascii_digit() && !" -".contains(c));
                return texts
                    .map(|text| text.trim_matches([' ', '-']))
                    .filter(|text| is_card_or_ssn(text))
                    .map(bare)
                    .collect();
            }
            TokenType::Email => data.map(|text| text.trim_matches('"')),
            kind => data.and_then(|text| stored_main_number(kind, text)),
        };
        let typed = typed.or(sent.filter(|_| data.is_none())).map(bare);
        // People write a phone number without its country's code.
        let local = |it: Cow<'_, str>| Cow::Owned(tail(&it, SECRET_DIGITS_MIN).to_owned());
        let typed =
            typed.map(|it| if self.kind == TokenType::PhoneNumber { local(it) } else { it });
        Vec::from_iter(typed.filter(|it| it.len() >= SECRET_DIGITS_MIN))
    }
}

fn is_not_digit(c: char) -> bool {
    !c.is_ascii_digit()
}

fn is_card_or_ssn(text: &str) -> bool {
    let is_number = (11..=23).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_digit() || b" -".contains(&byte));
    let is_card = |digits: &str| {
        (13..=19).contains(&digits.len())
            && digits.starts_with(['2', '3', '4', '5', '6'])
            && passes_luhn(digits)
    };
    is_number && (text.split('-').map(str::len).eq([3, 2, 4]) || is_card(&bare(text)))
}

fn bare(text: &str) -> Cow<'_, str> {
    let is_separator = |c: char| {
        c.is_whitespace()
            || c == '-'
            || "+()./_,".contains(c)
            || ('\u{2010}'..='\u{2015}').contains(&c)
    };
    if text.bytes().all(|byte| byte.is_ascii_digit()) {
        return text.into();
    }
    let mut bare =
        if text.is_ascii() { folded(text).into() } else { String::from_iter(folded(text).nfkc()) };
    bare.retain(|c| !is_separator(c));
    bare.into()
}
