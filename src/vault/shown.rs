//! A token on its way out. Its data can be reached only through the caller's transform.

use std::sync::Arc;

use serde::Deserialize;

use crate::access::{Caller, Showing};
use crate::budget;
use crate::domain::application::Transform;
use crate::domain::audit_scope::AuditScope;
use crate::domain::blind::{Blinder, Fingerprint};
use crate::domain::json::Json;
use crate::domain::view::masked_by;
use crate::domain::{Text, Token, TokenType};
use crate::expression::{BIN_NUMBER_DIGITS_MIN, bin_length};
use crate::index::Stored;

pub struct Shown<S: Text = String> {
    /// Without its data or its masked data.
    pub token: Token<S>,
    pub revision: u64,
    /// `None` if the token's writer may have been guessing.
    pub fingerprint: Option<Fingerprint>,
    pub(super) transform: Transform,
    pub(super) secret: Option<Json<S>>,
    own_masked: Option<Json<S>>,
    /// What a view's mask gives, in place of that.
    viewed: Option<Json>,
    /// `None` if the data is only the caller's own, sent back.
    pub(super) audit_scope: Option<Arc<AuditScope>>,
}

/// Of a card's or a bank account's data, which are not worth a tree.
#[derive(Deserialize)]
struct Numbers {
    number: Option<String>,
    routing_number: Option<String>,
}

impl<S: Text> Shown<S> {
    #[inline]
    pub fn new(
        caller: &Caller,
        blinder: Blinder<'_>,
        stored: Stored<Token<S>>,
        Showing { transform, mask }: Showing<'_>,
    ) -> Self {
        let (revision, mut token) = (stored.revision(), stored.value);
        caller.audit_scope.token_and_objects(&token);
        if token.is_shared() {
            // The request's next charge finds its budget exceeded.
            let _ = budget::hold(token.object_ids().map(|id| id.len() + size_of::<String>()).sum());
        }
        caller.cut_to_own_part(&mut token);
        let viewed = mask.and_then(|mask| masked_by(mask, &token));
        let own_masked = token.derived.masked.take().filter(|_| mask.is_none());
        let secret = token.data.take();
        (token.derived.fingerprint_text, token.derived.value_text) = (None, None);
        token.derived.security_code = None;
        // A redacted token gives away no part of its data either.
        if transform == Transform::Redact {
            (token.derived.last4, token.derived.brand, token.derived.card_expiry) =
                (None, None, None);
        }
        Self {
            audit_scope: Some(Arc::clone(&caller.audit_scope)),
            fingerprint: caller
                .may_compare(&token)
                .then(|| blinder.shown(token.derived.fingerprint)),
            token,
            revision,
            transform,
            secret: secret.filter(|_| transform > Transform::Redact),
            own_masked,
            viewed,
        }
    }

    pub fn transform(&self) -> Transform {
        self.transform
    }

    pub fn data(&self) -> Option<Json<&str>> {
        match self.transform {
            Transform::Reveal => self.secret.as_ref().map(Json::borrowed).inspect(|_| {
                self.audit_scope.iter().for_each(|it| it.reveal_token(&self.token.id))
            }),
            Transform::Mask => self.masked(),
            Transform::Redact => None,
        }
    }

    pub fn data_or_null(&self) -> Json {
        self.data().map_or_else(Json::null, |data| data.to_owned_json())
    }

    pub(super) fn masked(&self) -> Option<Json<&str>> {
        self.own_masked.as_ref().map(Json::borrowed).or(self.viewed.as_ref().map(Json::borrowed))
    }

    /// The leading digits, which name a card's issuer.
    pub fn bin(&self) -> Option<String> {
        let number = self.numbers_if(self.token.kind.is_card())?.number;
        let number = number.filter(|number| number.len() >= BIN_NUMBER_DIGITS_MIN)?;
        number.get(..bin_length(number.len())).map(str::to_owned)
    }

    /// Names a bank, not an account.
    pub fn routing_number(&self) -> Option<String> {
        self.numbers_if(self.token.kind == TokenType::Bank)?.routing_number
    }

    fn numbers_if(&self, has_them: bool) -> Option<Numbers> {
        serde_json::from_str(self.secret.as_ref().filter(|_| has_them)?.text()).ok()
    }
}
