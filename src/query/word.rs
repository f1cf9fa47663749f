//! An unquoted value, and the Lucene operators that it may not end or start with.
//!
//! Searching for `red~` as text would find nothing, and look like an answer. So a word is refused if
//! Lucene would read an operator in it. URLs and other values that only contain one stay text.

use itertools::Itertools;

use super::QueryError;
use super::fields::{self, Located, Operand};

/// The fields whose values never hold these characters, so each can only be meant as an operator.
const NEVER_LITERAL: &[(&[&str], &str)] = &[
    (
        &["type", "brand", "last4", "fingerprint", "created_by", "modified_by", "collection"],
        "?~^/!+",
    ),
    (&["container", "number"], "?~^"),
    (&["id"], "?^/"),
];

pub struct Word {
    pub position: usize,
    pub characters: Vec<Character>,
}

#[derive(Clone, Copy)]
pub struct Character {
    pub value: char,
    pub is_escaped: bool,
}

impl Word {
    /// Only a `*` without a backslash is a wildcard.
    pub fn located(&self) -> Located {
        let wildcard = self.characters.iter().position(|character| character.is('*'));
        Located { position: self.position, text: text(&self.characters), wildcard }
    }

    /// The sign and the rest of a word such as `>=2021-01-01`. One such as `<none>` is text.
    pub fn comparison(&self) -> Option<(String, Located)> {
        let length = match &self.characters[..] {
            [sign, ..] if !sign.is('<') && !sign.is('>') => return None,
            [sign, rest @ ..] if sign.is('<') && rest.iter().any(|it| it.is('>')) => return None,
            [_, equals, ..] if equals.is('=') => 2,
            _ => 1,
        };
        let rest = self.part(length..self.characters.len());
        (!rest.text.is_empty()).then(|| (text(&self.characters[..length]), rest))
    }

    pub fn is_fuzzy(&self) -> bool {
        matches!(&self.characters[..], [.., last, sign] if sign.is('~') && !last.value.is_ascii_punctuation())
    }

    pub fn check_literal(&self, field: &str) -> Result<(), QueryError> {
        let never = NEVER_LITERAL.iter().find(|(fields, _)| fields.contains(&field));
        let never = never.map_or("", |(_, characters)| characters);
        if self.characters.iter().any(|it| !it.is_escaped && never.contains(it.value)) {
            return Err(self.expected("a whole value: this field takes no wildcard or pattern"));
        }
        if has_modifier(&self.characters) {
            return Err(self.expected(
                "a whole value: there are no fuzzy searches or boosts but the plain ~ of data.INDEX, so quote a literal ~ or ^",
            ));
        }
        // Only the last, so that the work stays linear.
        if self.operators().last().is_some_and(|at| self.is_term_from(at + 2)) {
            return Err(self.expected("spaces around && and ||, or quotes around the value"));
        }
        Ok(())
    }

    /// In `field:(…)` a word stands where an operator or a whole term could.
    pub fn check_grouped(&self) -> Result<(), QueryError> {
        let is_required = matches!(
            &self.characters[..],
            [plus, next, ..] if plus.is('+') && !next.value.is_ascii_digit()
        );
        let is_keyword = self.characters.iter().all(|it| !it.is_escaped)
            && ["AND", "OR"].contains(&text(&self.characters).as_str());
        if is_required || is_keyword || self.operators().next().is_some() {
            return Err(self.expected("a value, in quotes if it looks like an operator"));
        }
        if self.is_term_from(0) {
            return Err(self.expected("a value: a field's parentheses cannot name another field"));
        }
        Ok(())
    }

    /// Where `&&` and `||` start.
    fn operators(&self) -> impl Iterator<Item = usize> {
        let is_operator = |pair: &[Character]| {
            ['&', '|'].into_iter().any(|sign| pair.iter().all(|character| character.is(sign)))
        };
        self.characters.windows(2).positions(is_operator)
    }

    /// Whether the rest of the word would be a valid term by itself.
    fn is_term_from(&self, start: usize) -> bool {
        let end = self.characters.len();
        (start..end).find(|at| self.characters[*at].is(':')).is_some_and(|colon| {
            let value = Operand::Word(self.part(colon + 1..end));
            fields::term(&self.part(start..colon), value).is_ok()
        })
    }

    fn part(&self, range: std::ops::Range<usize>) -> Located {
        Self { position: self.position + range.start, characters: self.characters[range].to_vec() }
            .located()
    }

    fn expected(&self, what: &str) -> QueryError {
        self.located().expected(what)
    }
}

impl Character {
    fn is(self, sign: char) -> bool {
        self.value == sign && !self.is_escaped
    }
}

/// Whether a letter or digit is followed by a final `~`, `~2`, `^2` or `~^2`.
fn has_modifier(characters: &[Character]) -> bool {
    let is_numeric = |it: &&Character| it.value.is_ascii_digit() || it.value == '.';
    let digits = characters.iter().rev().take_while(is_numeric).count();
    match &characters[..characters.len() - digits] {
        [.., last, sign] if sign.is('~') => last.value.is_alphanumeric(),
        [.., last, sign] if sign.is('^') => {
            digits > 0 && (last.value.is_alphanumeric() || last.is('~'))
        }
        _ => false,
    }
}

fn text(characters: &[Character]) -> String {
    characters.iter().map(|character| character.value).collect()
}
