//! The fields that `--map` and `--set` can fill.

use std::borrow::Cow;
use std::fmt::{self, Display};

use anyhow::{Result, bail, ensure};

use super::secret_columns::is_security_code;
use crate::domain::TokenType;
use crate::domain::text::is_slug;

/// Fields of the event, the one that only `import` knows, and then fields of the token.
const PLAIN: [&str; 17] = [
    "token_id",
    "occurred_at",
    "old_id",
    "type",
    "data",
    "object_id",
    "collection",
    "subtenant",
    "tags",
    "containers",
    "expires_at",
    "strategy",
    "scope",
    "status",
    "search_indexes",
    "mask",
    "fingerprint_expression",
];

/// A dotted path, such as `data.number`.
#[derive(Clone, PartialEq)]
pub struct ImportField(Cow<'static, str>);

/// The kind of data that a field is part of.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum FieldGroup {
    Card,
    Bank,
    /// Data that is one string, such as an IBAN.
    Whole,
}

/// The `field=text` pairs of one flag or variable.
#[derive(Clone)]
pub struct Pairs(pub Vec<(ImportField, String)>);

impl ImportField {
    pub const fn known(name: &'static str) -> Self {
        Self(Cow::Borrowed(name))
    }

    pub fn metadata(key: &str) -> Self {
        Self(format!("metadata.{key}").into())
    }

    pub fn name(&self) -> &str {
        &self.0
    }

    pub fn is_data(&self) -> bool {
        self.0 == "data" || self.0.starts_with("data.")
    }

    pub fn is_whole_expiry(&self) -> bool {
        self.0 == "data.expiry"
    }

    pub fn is_expiry(&self) -> bool {
        matches!(self.name(), "data.expiry" | "data.expiration_month" | "data.expiration_year")
    }

    /// Data without which there is nothing to store.
    pub fn is_secret(&self) -> bool {
        self.is_data()
            && !self.is_expiry()
            && !matches!(self.name(), "data.cardholder_name" | "data.account_holder")
    }

    /// Data that must never be dropped, nor become metadata.
    pub fn is_number(&self) -> bool {
        matches!(
            self.name(),
            "data" | "data.number" | "data.pin" | "data.account_number" | "data.iban"
        )
    }

    pub fn is_metadata(&self) -> bool {
        self.0 == "old_id" || self.0.starts_with("metadata.")
    }

    pub fn group(&self) -> Option<FieldGroup> {
        if self.0 == "data" {
            return Some(FieldGroup::Whole);
        }
        match self.0.strip_prefix("data.")? {
            "number" | "pin" | "cardholder_name" | "local_brand" => Some(FieldGroup::Card),
            _ if self.is_expiry() => Some(FieldGroup::Card),
            "routing_number" | "account_number" | "account_holder" | "account_type"
            | "sec_code" => Some(FieldGroup::Bank),
            "iban" => Some(FieldGroup::Whole),
            _ => None,
        }
    }

    /// If this is the holder's name of another type, the field in which `kind` has it.
    pub fn holder_of(&self, kind: TokenType) -> Option<&'static Self> {
        static CARDHOLDER: ImportField = ImportField::known("data.cardholder_name");
        static ACCOUNT_HOLDER: ImportField = ImportField::known("data.account_holder");
        match kind {
            TokenType::Bank if *self == CARDHOLDER => Some(&ACCOUNT_HOLDER),
            _ if kind.is_card() && *self == ACCOUNT_HOLDER => Some(&CARDHOLDER),
            _ => None,
        }
    }

    pub fn is_list(&self) -> bool {
        matches!(self.name(), "tags" | "containers" | "search_indexes")
    }

    /// Whether one token cannot have a value for each.
    pub fn clashes_with(&self, other: &Self) -> bool {
        let holds = |outer: &Self, inner: &Self| match outer.name() {
            "data" => inner.is_data(),
            "data.expiry" => inner.is_expiry(),
            "old_id" => inner.name() == "metadata.old_id",
            _ => false,
        };
        (self == other && !self.is_list()) || holds(self, other) || holds(other, self)
    }

    fn parse(name: &str) -> Result<Self> {
        let name = name.trim();
        let name = name.strip_prefix("token.").unwrap_or(name);
        let is_known = match name.split_once('.') {
            Some(("data", member)) => !member.is_empty() && !member.contains('.'),
            Some(("metadata", key)) => !key.is_empty(),
            _ => PLAIN.contains(&name) || name == "usage.last_used",
        };
        if !is_known {
            bail!(
                "the fields are data.NAME, metadata.KEY, usage.last_used, {}. \
                 A card has data.number, data.expiry and data.cardholder_name",
                PLAIN.join(", ")
            );
        }
        Ok(Self(name.to_owned().into()))
    }
}

/// As the vault names it in a refusal.
impl Display for ImportField {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            name @ ("token_id" | "occurred_at" | "old_id") => out.write_str(name),
            name => write!(out, "token.{name}"),
        }
    }
}

impl Pairs {
    /// A comma starts a new pair only before `field=`, so that values can hold commas.
    pub fn parse(text: &str) -> Result<Self> {
        let mut pairs: Vec<(ImportField, String)> = Vec::new();
        for piece in text.split(',') {
            let is_name = |name: &str| is_slug(&name.trim().replace('.', "_"), 1..=usize::MAX);
            match (piece.split_once('='), pairs.last_mut()) {
                (Some((name, text)), last) if last.is_none() || is_name(name) => {
                    pairs.push((ImportField::parse(name)?, text.to_owned()))
                }
                (_, Some((_, text))) => text.extend([",", piece]),
                (_, None) => bail!("expected a field and `=`, as in data.number=Card"),
            }
        }
        for (field, text) in &pairs {
            ensure!(!is_security_code(field.name()), "a security code is never imported");
            ensure!(!text.trim().is_empty(), "nothing follows `{}=`", field.name());
        }
        Ok(Self(pairs))
    }
}
