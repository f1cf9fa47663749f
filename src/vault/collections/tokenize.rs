//! Making tokens from the properties of objects, by each of the five strategies.

use std::time::Duration;

use serde_json::Value;

use super::objects::built_in;
use super::{check_properties_policy, listed, schema};
use crate::access::{Caller, Operation};
use crate::domain::application::Permission;
use crate::domain::blind::Subject;
use crate::domain::data_types::{CARD_NUMBER_TYPE, bare};
use crate::domain::event::TokenFields;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::numbering::preserving_ends;
use crate::domain::object::{Fields, Object};
use crate::domain::schema::{self, BUILT_INS, SUBTENANT};
use crate::domain::selector::Area;
use crate::domain::text::{check_count, is_digits};
use crate::domain::token::{Record, Strategy};
use crate::domain::{Error, Missing, Ordinal, Result, Timestamp, Token};
use crate::index::Stored;
use crate::vault::ids::random_id;
use crate::vault::{Edit, Reader, Vault};

pub(super) const CARD_ID_DIGITS: usize = 16;

/// What a call says about expiry.
#[derive(Clone, Copy, PartialEq)]
pub enum Expiry {
    Unstated,
    Never,
    After(Duration),
}

#[derive(Clone)]
pub enum Source {
    Stored(String),
    Given {
        fields: Fields,
        store: bool,
    },
    /// The object of another item of the call.
    Item(usize),
}

pub struct TokenizeItem {
    pub strategy: Strategy,
    pub source: Source,
    /// Empty stands for all.
    pub props: Vec<String>,
    pub tags: Vec<String>,
    /// Those of `tags` that no other token of the subtenant may have.
    pub unique_tags: Vec<String>,
    pub scope: Option<String>,
    pub token_id: Option<String>,
    /// The card number whose ends the id keeps.
    pub card_property: Option<String>,
}

pub struct TokenizeOptions {
    pub expiry: Expiry,
    pub default_expiry: Expiry,
    pub transaction_id: Option<String>,
}

/// What an item's token is made from.
#[derive(Clone)]
pub(super) struct Resolved {
    pub values: Fields,
    object: Option<Object>,
}

impl Expiry {
    pub(super) fn or(self, otherwise: Option<Timestamp>, now: Timestamp) -> Option<Timestamp> {
        match self {
            Self::Unstated => otherwise,
            Self::Never => None,
            Self::After(span) => Some(now.plus(span)),
        }
    }
}

impl Vault {
    /// Gives each item's token id, and the id of its object if that is stored.
    pub async fn tokenize(
        &self,
        caller: &Caller,
        area: Area,
        items: Vec<TokenizeItem>,
        options: TokenizeOptions,
    ) -> Result<Vec<(String, Option<String>)>> {
        check_count("", items.len(), EVENTS_MAX)?;
        self.write(caller, move |edit| {
            let collection = listed(edit.caller, &area.collection)?.ordinal.to_string();
            let transaction =
                options.transaction_id.as_deref().map(|id| ["transaction", &collection, id]);
            if let Some(name) = &transaction
                && edit.recall::<Vec<Ordinal>>(name)?.is_some()
            {
                return Err(Error::conflict("transaction_id", "has been used in this collection"));
            }
            let resolved: Vec<_> = items
                .iter()
                .map(|item| edit.resolve(&area, &item.source))
                .collect::<Result<_>>()?;
            let mut made = Vec::new();
            for (at, item) in items.iter().enumerate() {
                let place = if let Source::Item(other) = item.source { other } else { at };
                let from = resolved.get(place).and_then(Option::as_ref);
                let from = from.ok_or_else(|| {
                    Error::invalid(
                        "object.request_index",
                        "must name an item that has its own object",
                    )
                })?;
                made.push((
                    edit.tokenize(&area, item, from, &options)?,
                    from.object.as_ref().map(|object| object.id.clone()),
                ));
            }
            if let Some(name) = &transaction {
                edit.remember(
                    name,
                    &made.iter().map(|(stored, _)| stored.ordinal).collect::<Vec<_>>(),
                    None,
                )?;
            }
            Ok(made.into_iter().map(|(stored, object_id)| (stored.value.id, object_id)).collect())
        })
        .await
    }
}

impl Reader<'_> {
    /// The ids that the tokens made under a transaction id have now.
    pub fn transaction(&self, area: &Area, id: &str) -> Result<Vec<String>> {
        let collection = listed(self.caller, &area.collection)?.ordinal.to_string();
        let ordinals: Vec<Ordinal> =
            self.recall(&["transaction", &collection, id])?.ok_or(Missing::Transaction)?;
        let tokens = ordinals
            .into_iter()
            .map(|ordinal| self.open::<Token>(ordinal))
            .collect::<Result<Vec<_>>>()?;
        let shown = tokens
            .into_iter()
            .flatten()
            .filter_map(|stored| self.show(Permission::TokenSearch, stored).ok());
        Ok(shown.map(|shown| shown.token.id).collect())
    }
}

impl Edit<'_, '_> {
    /// `None` for a source that is another item.
    pub(super) fn resolve(&mut self, area: &Area, source: &Source) -> Result<Option<Resolved>> {
        let object = match source {
            Source::Item(_) => return Ok(None),
            Source::Given { fields, store: false } => {
                schema(self.caller, area)?.check_values(fields)?;
                return Ok(Some(Resolved { values: fields.clone(), object: None }));
            }
            Source::Given { fields, store: true } => {
                self.caller.check_objects_not_denied(Operation::Write, &area.collection)?;
                let object = self.add_object(area, fields, Expiry::Unstated)?;
                let mut values = object.values();
                values.retain(|name, _| {
                    fields.contains_key(name) || BUILT_INS.contains(&name.as_str())
                });
                return Ok(Some(Resolved { values, object: Some(object) }));
            }
            Source::Stored(id) => {
                self.caller.require_objects(Permission::TokenRead)?;
                self.object_in(&Area { archived: false, ..area.clone() }, id)?.value
            }
        };
        let mut values = object.values();
        for property in &schema(self.caller, area)?.properties {
            values.entry(&property.name).or_insert(Value::Null);
        }
        Ok(Some(Resolved { values, object: Some(object) }))
    }

    /// The value of a token that covers these properties, once the policies allow it.
    pub(super) fn value_of(
        &self,
        area: &Area,
        from: &Resolved,
        props: &[String],
    ) -> Result<Fields> {
        let schema = schema(self.caller, area)?;
        let mut value = from.values.clone();
        if let Some(name) = props.iter().find(|name| !value.contains_key(*name)) {
            let is_known = schema.property(name).is_ok();
            return Err(if is_known {
                Error::required(format!("object.fields.{name}"))
            } else {
                schema::unknown(name)
            });
        }
        value.retain(|name, _| {
            if props.is_empty() {
                !BUILT_INS.contains(&name.as_str())
            } else {
                props.contains(name)
            }
        });
        if value.is_empty() {
            return Err(Error::invalid("props", "must cover at least one property"));
        }
        check_properties_policy(
            self.caller,
            Operation::Tokenize,
            &Area { archived: false, ..area.clone() },
            value.keys(),
        )?;
        Ok(value)
    }

    fn tokenize(
        &mut self,
        area: &Area,
        item: &TokenizeItem,
        from: &Resolved,
        options: &TokenizeOptions,
    ) -> Result<Stored<Token>> {
        let mut value = self.value_of(area, from, &item.props)?;
        if item.strategy == Strategy::Pointer {
            value.values_mut().for_each(|kept| *kept = Value::Null);
        }
        let subtenant = match &from.object {
            Some(object) => object.effective_subtenant().map(str::to_owned),
            None => area.stamp(built_in(&from.values, SUBTENANT)?.flatten()),
        };
        area.enforce(subtenant.as_deref())?;
        let now = self.now();
        let fields = TokenFields {
            data: Some(value.into()),
            strategy: Some(item.strategy),
            scope: Some(item.scope.clone()),
            tags: Some(Some(item.tags.clone())),
            collection: Some(Some(area.collection.clone())),
            object_id: Some(from.object.as_ref().map(|object| object.id.clone())),
            subtenant: Some(subtenant.clone()),
            expires_at: Some(options.expiry.or(options.default_expiry.or(None, now), now)),
            ..TokenFields::default()
        };
        let token = self.editor(now).create(item.token_id.clone().unwrap_or_default(), &fields)?;
        let card = item
            .card_property
            .as_deref()
            .map(|name| self.card_number(area, from, name))
            .transpose()?;
        let renew = |record: &mut Record, added: &Record| {
            // The default applies only if it is later, and never is the latest.
            let later = record.expires_at.zip(added.expires_at).map(|(old, new)| old.max(new));
            record.expires_at =
                if options.expiry == Expiry::Unstated { later } else { added.expires_at };
        };
        let stored = match self.place(token, card.as_deref())? {
            (token, Some(shared)) => self.join(shared, token, renew)?,
            (token, None) => self.insert(token, "token_id")?,
        };
        self.check_unique_tags(area, &stored, subtenant.as_deref(), &item.unique_tags)
            .map(|()| stored)
    }

    /// Gives the token its id, or finds the token whose id it shares.
    fn place(
        &self,
        mut token: Token,
        card: Option<&str>,
    ) -> Result<(Token, Option<Stored<Token>>)> {
        if let Some(id) = self.deterministic_id(&token) {
            let (id, same) = match card {
                Some(number) => self.deterministic_card_id(&token, &id, number)?,
                None => (id.clone(), self.deterministic_twin(&token, &id)?),
            };
            if token.id.is_empty() || token.id == id {
                return Ok((Token { id, ..token }, same));
            }
        }
        let shared = self.sharer_for(&token, |id| {
            card.is_none() || is_digits(id, CARD_ID_DIGITS..=CARD_ID_DIGITS)
        })?;
        if shared.is_none() && token.id.is_empty() {
            token.id = card.map_or_else(
                || Ok(random_id()),
                |number| self.free_card_id(number, CARD_ID_DIGITS, true),
            )?;
        }
        Ok((token, shared))
    }

    /// Few ids share two ends, so one that another value holds is passed over.
    fn deterministic_card_id(
        &self,
        token: &Token,
        seed: &str,
        number: &str,
    ) -> Result<(String, Option<Stored<Token>>)> {
        let digests = (0..1_000).map(|round| {
            self.blinder().digest(Subject::DeterministicId, &[seed, &round.to_string()])
        });
        let mut entropy = digests.map(|digest| u128::from_be_bytes(digest) as u64);
        while let Some(id) = preserving_ends(number, CARD_ID_DIGITS, true, &mut entropy) {
            let same = self.deterministic_twin(token, &id)?;
            if same.is_some() || self.find_token(&id)?.is_none() {
                return Ok((id, same));
            }
        }
        Err(Error::conflict("fpprops", "has no free id left that keeps the ends of this number"))
    }

    fn card_number(&self, area: &Area, from: &Resolved, name: &str) -> Result<String> {
        let is_card = schema(self.caller, area)?.property(name)?.data_type_name == CARD_NUMBER_TYPE;
        let number = from.values.get(name).map(bare).filter(|number| is_card && !number.is_empty());
        // The id shows ten of its digits.
        check_properties_policy(self.caller, Operation::Tokenize, area, [&name.to_owned()])?;
        number.ok_or_else(|| {
            Error::invalid("fpprops", "must name one CC_NUMBER property that has a value")
        })
    }

    pub(super) fn check_unique_tags(
        &self,
        area: &Area,
        own: &Stored<Token>,
        subtenant: Option<&str>,
        tags: &[String],
    ) -> Result<()> {
        for tag in tags {
            for other in self.transaction.find::<Token>(&[self.term(Subject::Tag, tag)])? {
                let other = other?;
                let clashes = |record: &Record| {
                    record.collection == area.collection
                        && record.subtenant.as_deref() == subtenant
                        && record.is_active(self.now())
                        && record.tags.contains(tag)
                };
                if other.ordinal != own.ordinal && other.value.records.iter().any(clashes) {
                    return Err(Error::conflict(
                        "ensure_unique_tenant_tags",
                        "has a tag that another token of this tenant has",
                    ));
                }
            }
        }
        Ok(())
    }
}
