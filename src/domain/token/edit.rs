//! The rules for making and changing a token.
//!
//! A create is a merge patch applied to an empty token, so both obey the same rules.

use std::collections::BTreeMap;

use serde_json::Value;

use super::patch::{patch_attributes, patch_payment};
use super::{DEFAULT_SCOPE, Derived, Expressions, Payment, PaymentStatus, Record, Strategy, Token};
use crate::domain::blind::Blinder;
use crate::domain::collection::DEFAULT_COLLECTION;
use crate::domain::data::{self, Checksums};
use crate::domain::json::{Json, has_float};
use crate::domain::limits::DATA_BYTES_MAX;
use crate::domain::{Error, Result, Stamp, security_code};
use crate::expression;
use crate::protocol::event::TokenFields;

/// Who changes a token and when, with all else that the rules need.
#[derive(Clone, Copy)]
pub struct Editor<'a> {
    pub blinder: Blinder<'a>,
    pub stamp: Stamp,
    pub checksums: Checksums,
    pub owners: Owners,
}

/// For whom a new value is meant, where several objects share the token.
#[derive(Clone, Copy, PartialEq)]
pub enum Owners {
    One,
    All,
}

impl Editor<'_> {
    pub fn create(&self, id: String, mut fields: TokenFields) -> Result<Token> {
        let kind = fields.kind.unwrap_or_default();
        let mut token = Token {
            id,
            kind,
            data: None,
            containers: Vec::new(),
            metadata: BTreeMap::new(),
            strategy: fields.strategy.unwrap_or_default(),
            scope: DEFAULT_SCOPE.to_owned(),
            expressions: Expressions::default(),
            derived: Derived::default(),
            records: vec![Record {
                collection: DEFAULT_COLLECTION.to_owned(),
                object_id: None,
                subtenant: None,
                tags: Vec::new(),
                created_at: self.stamp.at,
                expires_at: None,
                archived_at: None,
                object_expires_at: None,
            }],
            payment: Payment::default(),
            created: self.stamp,
            modified: None,
            added: Default::default(),
            version: None,
        };
        // Null stands for the type's own container.
        fields.containers.get_or_insert(None);
        patch_attributes(&mut token, &mut fields)?;
        let data = fields.data.take().unwrap_or_default();
        self.set_data(&mut token, data, fields.data_text.take().map(Json::from_text).as_ref())?;
        patch_payment(&mut token, &fields);
        token.check_open_fields(None).map(|()| token)
    }

    /// `data` is the old data with the patch's merged in, if the patch has any.
    pub fn update(&self, old: &Token, patch: &TokenFields, data: Option<Value>) -> Result<Token> {
        if patch.kind.is_some_and(|kind| kind != old.kind) {
            return Err(Error::invalid("type", "cannot change"));
        }
        if patch.strategy.is_some_and(|strategy| strategy != old.strategy) {
            return Err(Error::invalid("strategy", "cannot change"));
        }
        if old.is_shared() && (patch.collection.is_some() || patch.object_id.is_some()) {
            return Err(Error::invalid(
                "object_id",
                "cannot change while several objects share the token",
            ));
        }
        let (mut token, patch) = (old.clone(), &mut patch.clone());
        patch_attributes(&mut token, patch)?;
        token.forget_removed_gifts();
        match (data, &old.data) {
            (Some(data), _) => self.replace_data(
                &mut token,
                data,
                patch.data_text.take().map(Json::from_text).as_ref(),
            )?,
            _ if token.expressions == old.expressions && !reads_changed_metadata(&token, old) => {}
            (None, Some(stored)) => {
                token.derived = Derived::of(&token, &stored.lossless_value(), self.blinder)?
            }
            (None, None) => {
                return Err(Error::invalid(
                    "data",
                    "is not stored, so it must be sent again to evaluate expressions",
                ));
            }
        }
        patch_payment(&mut token, patch);
        token.modified = Some(self.stamp);
        Ok(token)
    }

    /// Gives an existing token a whole new value. `sent` is the text of what is new in it.
    pub fn replace_data(&self, token: &mut Token, data: Value, sent: Option<&Json>) -> Result<()> {
        if token.strategy.has_fixed_value() {
            return Err(Error::invalid(
                "data",
                "of a pointer or deterministic token cannot change",
            ));
        }
        // Even if the value is the same, since another answer would confirm a guess at it.
        if token.is_shared() && self.owners == Owners::One {
            return Err(Error::conflict(
                "data",
                "is that of every object that shares this token; create a new token for the one \
                 object, or say that all are meant: with an event's for_all_owners, or by naming each in object_ids",
            ));
        }
        let reported = (token.payment.status != PaymentStatus::Valid).then(|| token.clone());
        token.modified = Some(self.stamp);
        self.set_data(token, data, sent)?;
        if reported.is_some_and(|old| token.renews(&old)) {
            token.payment.status = PaymentStatus::Valid;
        }
        Ok(())
    }

    /// Takes records from a token, with all that only their creates gave it. One must stay.
    pub fn drop_records(
        &self,
        token: &mut Token,
        dropped: impl Fn(&Record) -> bool,
        unlisted: &[String],
    ) {
        let old = token.clone();
        token.drop_records(dropped);
        token.metadata.retain(|key, _| !unlisted.contains(key));
        if !reads_changed_metadata(token, &old) {
            return;
        }
        let derive = |data: &Json| Derived::of(token, &data.lossless_value(), self.blinder).ok();
        match token.data.as_ref().and_then(derive) {
            Some(derived) => token.derived = derived,
            // A delete must not fail, and these may spell out what has left.
            None => (token.derived.masked, token.derived.search_values) = Default::default(),
        }
    }

    fn set_data(&self, token: &mut Token, data: Value, sent: Option<&Json>) -> Result<()> {
        let code = security_code::sent_with(token.kind, &data);
        let mut data = data::validate(token.kind, data, self.checksums)?;
        let sources: Vec<_> = sent.into_iter().chain(&token.data).map(Json::text).collect();
        let text = Json::exact(&data, &sources)?;
        if text.text().len() > DATA_BYTES_MAX {
            return Err(Error::invalid(
                "data",
                format!("is over the limit of {} KiB", DATA_BYTES_MAX >> 10),
            ));
        }
        if has_float(&data) {
            drop(data);
            data = text.lossless_value();
        }
        token.derived = Derived::of(token, &data, self.blinder)?;
        token.derived.security_code = code;
        token.data = (token.strategy != Strategy::PciOneway).then_some(text);
        token.payment.unverified = self.checksums == Checksums::Skip;
        Ok(())
    }
}

fn reads_changed_metadata(token: &Token, old: &Token) -> bool {
    let reads_metadata = |source: &String| expression::reads(source, "metadata");
    token.metadata != old.metadata && token.own_sources().iter().any(reads_metadata)
}
