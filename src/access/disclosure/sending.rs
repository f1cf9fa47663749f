//! What a caller may have the proxy do with a value that it may send and not see.
//!
//! The proxy hides a secret's echoes. That works only for a whole one: no piece of it, and no
//! encoding that a destination could turn into pieces, can be told from the rest of a reply.

use std::collections::BTreeMap;

use serde_json::Value;

use super::exposure::is_respelling;
use super::writes::SHOWING;
use crate::access::Caller;
use crate::domain::application::Permission;
use crate::domain::json::Json;
use crate::domain::proxy::Echoes;
use crate::domain::text::is_slug;
use crate::domain::{Timestamp, Token, TokenType, security_code};
use crate::expression::{self, Output, Scope, on_data, outputs, text_of};

/// Every caller with `mask` sees these of a card or a bank account, whatever the token's mask says.
const OPEN_MEMBERS: [&str; 6] = [
    "expiration_month",
    "expiration_year",
    "routing_number",
    "account_type",
    "sec_code",
    "local_brand",
];

/// The part of a value that is hidden from the caller, in the value's own shape.
#[derive(Default)]
pub struct Sending(Value);

/// The secrets that a chain of filters is given.
#[derive(Default)]
pub struct SentSecrets {
    pub secrets: Vec<String>,
    pub form: SentForm,
}

/// How secrets appear in what the filters give.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum SentForm {
    /// As members of JSON, or not at all.
    #[default]
    Members,
    Respelt,
    Encoded,
}

impl Caller {
    /// What a `reveal_limit` counts of a read. A filter that failed on one digit would tell it for nothing.
    pub fn counted_part(&self, token: &Token, now: Timestamp) -> Sending {
        match self.transform(Permission::TokenRead, token, now) {
            Ok(read) if self.uncounted(read) != read => self.sending(token, false, now),
            _ => Sending::default(),
        }
    }

    /// The token has its kept security code in its data. No one may see that.
    pub fn sending(&self, token: &Token, is_seen: bool, now: Timestamp) -> Sending {
        let has_view = self.masks_seen(token, &SHOWING, now).iter().any(Option::is_some);
        Sending::of_token(token, is_seen, token.derived.masked.as_ref().filter(|_| !has_view))
    }
}

impl Sending {
    pub fn of_text(text: &str) -> Self {
        Self(text.into())
    }

    fn of_token(token: &Token, is_seen: bool, masked: Option<&Json>) -> Self {
        let (mut data, masked) = (token.lossless_data(), masked.map(Json::value));
        let is_open = |name: &str, value: &Value| {
            is_seen
                || (token.kind != TokenType::Token && OPEN_MEMBERS.contains(&name))
                || masked.as_ref().is_some_and(|it| it[name] == *value)
        };
        match &mut data {
            Value::Object(members) => members.retain(|name, value| {
                (token.kind.is_card() && name == security_code::MEMBER) || !is_open(name, value)
            }),
            _ if is_seen => data = Value::Null,
            _ => {}
        }
        Self(data)
    }

    /// For a value that has this one as a member.
    pub fn under(self, name: &str) -> Self {
        Self(Value::from_iter([(name, self.0)]))
    }

    /// `None` if these filters would cut or encode a secret, and `allowed` does not list them.
    pub fn secrets_for(&self, filters: &str, allowed: &[String]) -> Option<SentSecrets> {
        // Such filters cannot run either.
        let Some(output) = chain(filters) else { return Some(SentSecrets::default()) };
        let all: Vec<_> = output.filters().collect();
        let (members, rest) = all.split_at(all.iter().take_while(|it| selects_member(it)).count());
        // An argument can name the whole value again.
        let reads_again = output.paths("data").len() > 1;
        let selected = match members {
            [] => self.0.clone(),
            _ if reads_again => self.0.clone(),
            _ => expression::evaluate(
                &on_data(&format!("|{}", members.join("|"))),
                &Scope::new(&self.0, &BTreeMap::<String, String>::new()),
            )
            .unwrap_or_default(),
        };
        let is_expiry = rest.first().is_some_and(|it| it.starts_with("card_exp:")) && !reads_again;
        let secrets = if is_expiry { Vec::new() } else { scalars(&selected) };
        // The echo of a short number would show how many zeros it has lost.
        let may_be_number = !secrets.iter().any(|it| Echoes::is_short(it));
        let has_members = selected.is_object() || selected.is_array();
        let keeps_whole = |it: &String| match has_members {
            _ if it.starts_with("default:") => true,
            true => *it == "stringify",
            false => is_respelling(it) || (may_be_number && *it == "to_number"),
        };
        let form = match !reads_again && rest.iter().all(keeps_whole) {
            _ if secrets.is_empty() => SentForm::Members,
            true if has_members => SentForm::Members,
            true => SentForm::Respelt,
            false => SentForm::Encoded,
        };
        let is_allowed = || {
            allowed.iter().any(|it| {
                chain(&format!("| {}", it.trim_start().trim_start_matches('|'))).as_ref()
                    == Some(&output)
            })
        };
        (form != SentForm::Encoded || is_allowed()).then_some(SentSecrets { secrets, form })
    }
}

fn chain(filters: &str) -> Option<Output> {
    outputs(&on_data(filters)).pop()
}

/// A path with a test in it would answer a question about the value.
fn selects_member(filter: &str) -> bool {
    let path = filter.strip_prefix("json:").unwrap_or("?").trim_matches(['\'', '"']);
    let mut names = path.trim_start_matches('$').split(['.', '[', ']', '\'', '"']);
    !path.contains("..") && names.all(|name| is_slug(name, 0..=usize::MAX))
}

fn scalars(value: &Value) -> Vec<String> {
    match value {
        Value::Array(items) => items.iter().flat_map(scalars).collect(),
        Value::Object(members) => members.values().flat_map(scalars).collect(),
        Value::Null | Value::Bool(_) => Vec::new(),
        scalar => vec![text_of(scalar).into_owned()],
    }
}
