//! A token on its way out. Its data can be reached only through the caller's transform.

use std::sync::Arc;

use serde::Serialize;
use uuid::Uuid;

use crate::access::Caller;
use crate::budget;
use crate::domain::application::Transform;
use crate::domain::audit_scope::AuditScope;
use crate::domain::blind::Fingerprint;
use crate::domain::json::Json;
use crate::domain::token::{PaymentStatus, Record};
use crate::domain::{Timestamp, Token, TokenType};
use crate::expression::{BIN_NUMBER_DIGITS_MIN, bin_length};
use crate::index::Stored;
use crate::protocol::view::{RecordView, TokenStatus, TokenView};

pub struct Shown {
    /// Without its data or its masked data.
    pub token: Token,
    pub revision: u64,
    /// `None` if the token's writer may have been guessing.
    pub fingerprint: Option<Fingerprint>,
    pub(super) transform: Transform,
    pub(super) secret: Option<Json>,
    masked: Option<Json>,
    /// `None` if the data is only the caller's own, sent back.
    pub(super) audit_scope: Option<Arc<AuditScope>>,
}

/// A `TokenView` whose JSON stays text.
#[derive(Serialize)]
pub struct View {
    #[serde(flatten)]
    rest: TokenView,
    #[serde(skip_serializing_if = "Option::is_none")]
    data: Option<Json>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mask: Option<Json>,
}

impl Shown {
    pub(super) fn new(caller: &Caller, stored: Stored<Token>, transform: Transform) -> Self {
        let (revision, mut token) = (stored.revision(), stored.value);
        caller.audit_scope.token_and_objects(&token);
        if token.is_shared() {
            // The request's next charge finds its budget exceeded.
            let _ = budget::hold(token.object_ids().map(|id| id.len() + size_of::<String>()).sum());
        }
        let (secret, masked) = (token.data.take(), token.derived.masked.take());
        (token.derived.fingerprint_text, token.derived.value_text) = (None, None);
        token.derived.security_code = None;
        // A redacted token gives away no part of its data either.
        if transform == Transform::Redact {
            (token.derived.last4, token.derived.brand, token.derived.card_expiry) =
                (None, None, None);
        }
        Self {
            audit_scope: Some(Arc::clone(&caller.audit_scope)),
            fingerprint: caller.may_compare(&token).then_some(token.derived.fingerprint),
            token,
            revision,
            transform,
            secret: secret.filter(|_| transform > Transform::Redact),
            masked,
        }
    }

    pub fn data(&self) -> Option<&Json> {
        match self.transform {
            Transform::Reveal => self.secret.as_ref().inspect(|_| {
                self.audit_scope.iter().for_each(|it| it.reveal_token(&self.token.id))
            }),
            Transform::Mask => self.masked.as_ref(),
            Transform::Redact => None,
        }
    }

    /// The leading digits, which name a card's issuer.
    pub fn bin(&self) -> Option<String> {
        let data = self.secret.as_ref().filter(|_| self.token.kind.is_card())?.value();
        let number =
            data["number"].as_str().filter(|number| number.len() >= BIN_NUMBER_DIGITS_MIN)?;
        number.get(..bin_length(number.len())).map(str::to_owned)
    }

    /// Names a bank, not an account.
    pub fn routing_number(&self) -> Option<String> {
        let data = self.secret.as_ref().filter(|_| self.token.kind == TokenType::Bank)?.value();
        data["routing_number"].as_str().map(str::to_owned)
    }

    pub fn into_view(self, now: Timestamp) -> View {
        let (data, token) = (self.data().cloned(), self.token);
        let is_shared = token.is_shared();
        let rest = TokenView {
            data: None,
            data_json: None,
            status: if token.is_active(now) { TokenStatus::Active } else { TokenStatus::Archived },
            tags: token.tags().into_iter().map(str::to_owned).collect(),
            effective_expires_at: token.expiry(),
            record: record_view(&token.records[0]),
            records: token.records.iter().filter(|_| is_shared).map(record_view).collect(),
            id: token.id,
            revision: self.revision,
            kind: token.kind,
            containers: token.containers,
            metadata: token.metadata,
            strategy: token.strategy,
            scope: token.scope,
            search_indexes: token.expressions.search_indexes,
            mask: None,
            fingerprint: self.fingerprint.map(|it| it.text()).unwrap_or_default(),
            last4: token.derived.last4,
            brand: token.derived.brand.map(|brand| brand.name().to_owned()),
            card_expiry: token.derived.card_expiry.map(|month| month.to_string()),
            payment_status: Some(token.payment.status)
                .filter(|status| *status != PaymentStatus::Valid),
            last_used: token.payment.last_used,
            created_at: token.created.at,
            created_by: id_text(token.created.by),
            modified_at: token.modified.map(|stamp| stamp.at),
            modified_by: token.modified.map(|stamp| id_text(stamp.by)),
        };
        View { rest, data, mask: token.expressions.mask }
    }
}

/// Quicker than `to_string`.
fn id_text(id: Uuid) -> String {
    id.hyphenated().encode_lower(&mut Uuid::encode_buffer()).to_owned()
}

fn record_view(record: &Record) -> RecordView {
    RecordView {
        collection: record.collection.clone(),
        object_id: record.object_id.clone(),
        subtenant: record.subtenant.clone(),
        expires_at: record.expires_at,
        archived_at: record.archived_at,
    }
}
