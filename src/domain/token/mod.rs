//! A token, and the records that tie it to collections and objects.

mod derive;
mod edit;
mod former_objects;
mod givers;
mod id;
mod open_fields;
mod packed;
mod patch;
mod payment;
mod state;
mod version;

use std::borrow::Cow;
use std::collections::BTreeMap;

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use derive::Derived;
pub use edit::{Editor, Owners};
pub use former_objects::marks_of;
pub use givers::Givers;
pub use id::{check_id, id_taken};
pub use packed::PackedFields;
pub use patch::{check_copies, check_tags};
pub use payment::Payment;
pub use version::{Salt, Version, revision_of};

use super::json::{Json, Members};
use super::time::{is_ahead, sooner};
use super::{Error, Stamp, Text, Timestamp, TokenType};
pub use crate::protocol::{PaymentStatus, Strategy};

pub const DEFAULT_SCOPE: &str = "default";

#[derive(Clone, Serialize, Deserialize)]
pub struct Token<S: Text = String> {
    pub id: S,
    pub kind: TokenType,
    /// Absent for a one-way token. A pointer's keys name the properties that it reads.
    pub data: Option<Json<S>>,
    pub containers: Vec<S>,
    pub metadata: BTreeMap<S, S>,
    pub strategy: Strategy,
    pub scope: S,
    pub expressions: Expressions<S>,
    pub derived: Derived<S>,
    /// Never empty.
    pub records: Vec<Record<S>>,
    pub payment: Payment,
    pub created: Stamp,
    pub modified: Option<Stamp>,
    #[serde(skip)]
    pub added: TokenAdditions,
    /// `None` until it is first stored, and for a state from before format 3.
    #[serde(skip)]
    pub version: Option<Version>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TokenAdditions {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub untrusted: Option<Untrusted>,
    /// Whether it was ever in other containers, whose readers must hear that it is gone.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub has_moved: bool,
    /// A mark for each object that only its history still names, so that erasing a person finds it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub former_objects: Vec<String>,
    #[serde(skip_serializing_if = "Givers::is_empty")]
    pub givers: Givers,
    /// Its data came from a key that had spent its guess limit, and that is not refused for that.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub may_be_guess: bool,
    /// What its PIN or security code was copied from. All copies share one count of guesses at it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code_source: Option<String>,
}

/// Expressions that an application without `reveal` set, and that could give away later data.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Untrusted {
    /// The application that set them and sent all that they read. `None` if there is no such one.
    pub author: Option<uuid::Uuid>,
    pub sources: Vec<String>,
    /// Whether others have since written parts of the data that these do not read.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_mixed: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Record<S = String> {
    pub collection: S,
    pub object_id: Option<S>,
    pub subtenant: Option<S>,
    pub tags: Vec<S>,
    pub created_at: Timestamp,
    pub expires_at: Option<Timestamp>,
    pub archived_at: Option<Timestamp>,
    /// A copy of the object's effective expiry, so that projecting a token needs nothing else.
    pub object_expires_at: Option<Timestamp>,
}

/// The expressions that differ from the defaults of the token's type.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Expressions<S: Text = String> {
    pub search_indexes: Option<Vec<S>>,
    pub mask: Option<Json<S>>,
    pub fingerprint: Option<S>,
}

impl<S: Text> Token<S> {
    /// The expiry aggregate: when the last record ends. `None` is never.
    pub fn expiry(&self) -> Option<Timestamp> {
        latest_expiry(&self.records)
    }

    pub fn is_active(&self, now: Timestamp) -> bool {
        is_ahead(self.expiry(), now)
    }

    /// The token's own expiry, leaving out its archive time and its objects.
    pub fn own_expiry(&self) -> Option<Timestamp> {
        latest(self.records.iter().map(|record| record.expires_at))
    }

    pub fn tags(&self) -> Vec<&str> {
        match &self.records[..] {
            // One record has no repeats.
            [only] => only.tags.iter().map(S::deref).collect(),
            records => tag_union(records),
        }
    }

    /// Null if the data is not stored.
    pub fn data_value(&self) -> Value {
        self.data.as_ref().map(|it| it.value()).unwrap_or_default()
    }

    /// The data as an expression sees it, with no number rounded.
    pub fn lossless_data(&self) -> Value {
        self.data.as_ref().map(|it| it.lossless_value()).unwrap_or_default()
    }

    /// The data as properties of an object. Any other value is the one property `data`.
    pub fn properties(&self) -> Members {
        let whole = |data: &Json<S>| [("data".to_owned(), data.to_owned_json())].into();
        self.data
            .as_ref()
            .map(|data| data.members().unwrap_or_else(|| whole(data)))
            .unwrap_or_default()
    }

    /// What it holds of the texts whose length its request does not bound.
    pub fn bytes(&self) -> usize {
        let Derived { masked, fingerprint_text, value_text, .. } = &self.derived;
        let json = [&self.data, masked].into_iter().flatten().map(|it| it.text().len());
        json.chain([fingerprint_text, value_text].into_iter().flatten().map(String::len)).sum()
    }

    pub fn object_ids(&self) -> impl Iterator<Item = &str> {
        self.records.iter().filter_map(|record| record.object_id.as_deref())
    }

    /// Whether several objects hold it.
    pub fn is_shared(&self) -> bool {
        self.records.len() > 1
    }

    /// Whether it shares ids between collections.
    pub fn has_global_scope(&self) -> bool {
        self.scope.starts_with("global:")
    }

    pub fn last_change(&self) -> Stamp {
        self.modified.unwrap_or(self.created)
    }

    pub fn search_indexes(&self) -> Vec<&str> {
        match &self.expressions.search_indexes {
            Some(own) => own.iter().map(S::deref).collect(),
            None => self.kind.default_search_indexes().to_vec(),
        }
    }

    pub fn mask(&self) -> Option<Cow<'static, Value>> {
        match &self.expressions.mask {
            Some(own) => Some(Cow::Owned(own.value())),
            None => self.kind.default_mask().map(Cow::Borrowed),
        }
    }

    pub fn fingerprint_expression(&self) -> &str {
        let own = self.expressions.fingerprint.as_deref();
        own.unwrap_or(self.kind.default_fingerprint_expression())
    }
}

impl Token {
    /// Every expression that is not its type's default.
    pub fn own_sources(&self) -> Vec<String> {
        let Expressions { search_indexes, mask, fingerprint } = &self.expressions;
        let mask = mask.as_ref().map(Json::value).unwrap_or_default();
        let masks = crate::expression::sources(&mask).into_iter().map(str::to_owned);
        masks.chain(search_indexes.iter().flatten().chain(fingerprint).cloned()).collect()
    }

    /// Archiving twice keeps the first time.
    pub fn archive(&mut self, stamp: Stamp) {
        for record in &mut self.records {
            record.archived_at.get_or_insert(stamp.at);
        }
        self.modified = Some(stamp);
    }

    pub fn restore(&mut self, stamp: Stamp) {
        for record in &mut self.records {
            record.archived_at = None;
        }
        self.modified = Some(stamp);
    }
}

impl<S: Text> Record<S> {
    /// The effective expiry. `None` is never.
    pub fn expiry(&self) -> Option<Timestamp> {
        sooner(sooner(self.expires_at, self.archived_at), self.object_expires_at)
    }

    pub fn is_active(&self, now: Timestamp) -> bool {
        is_ahead(self.expiry(), now)
    }

    /// Whether both tie a token to the same thing.
    pub fn is_beside(&self, other: &Self) -> bool {
        (&self.collection, &self.object_id, &self.subtenant)
            == (&other.collection, &other.object_id, &other.subtenant)
    }

    pub fn stands_for(&self, collection: &str, object_id: &str) -> bool {
        *self.collection == *collection && self.object_id.as_deref() == Some(object_id)
    }
}

/// The refusal of a restore that would have no effect.
pub fn stays_archived(field: &str) -> Error {
    Error::conflict(
        field,
        "would stay archived, since its own expiry or that of its object or owner has passed; \
         change that first",
    )
}

pub fn latest_expiry<'a, S: Text + 'a>(
    records: impl IntoIterator<Item = &'a Record<S>>,
) -> Option<Timestamp> {
    latest(records.into_iter().map(Record::expiry))
}

pub fn tag_union<'a, S: Text + 'a>(
    records: impl IntoIterator<Item = &'a Record<S>>,
) -> Vec<&'a str> {
    records.into_iter().flat_map(|record| &record.tags).map(S::deref).unique().collect()
}

/// `None` is never, and so the latest of all.
pub fn latest(mut expiries: impl Iterator<Item = Option<Timestamp>>) -> Option<Timestamp> {
    let first = expiries.next()??;
    expiries.try_fold(first, |latest, expiry| Some(latest.max(expiry?)))
}
