//! How much of a card number the gateway shows. These rules hold on top of the transform.

use crate::access::Caller;
use crate::domain::application::{CardMasking, Permission, Transform};
use crate::domain::{Text, Token, TokenType};

impl Caller {
    /// A certificate gets the merchant's setting. A key gets that or 6.4, whichever is stricter.
    pub fn card_masking(&self, transform: Transform) -> CardMasking {
        let most =
            if self.may_unmask(transform) { CardMasking::Unmasked } else { CardMasking::SixFour };
        self.application.card_masking.min(most)
    }

    pub fn gift_card_masking(
        &self,
        transform: Transform,
        token: &Token<impl Text>,
        asks_unmask: bool,
    ) -> CardMasking {
        let is_permitted = self.ruled_showing(Permission::TokenUnmask, token).is_ok();
        if asks_unmask && is_permitted && self.may_unmask(transform) {
            CardMasking::Unmasked
        } else {
            CardMasking::SixFour
        }
    }

    /// A session's details are shown as a token made from them would be, but never unmasked.
    /// `None` if nothing of them shows.
    pub fn session_masking(&self, kind: TokenType) -> Option<CardMasking> {
        let containers = [kind.default_container().to_owned()];
        let transforms = [Permission::TokenCreate, Permission::TokenUpdate]
            .map(|permission| self.grant(permission, &containers, None).ok());
        let transforms = transforms.map(|grant| Some(self.under(grant?, kind).transform));
        let is_shown = transforms.into_iter().flatten().any(|seen| seen > Transform::Redact);
        (is_shown && !self.is_denied_some_data()).then(|| match kind {
            TokenType::Card => self.card_masking(Transform::Mask),
            TokenType::GiftCard => CardMasking::SixFour,
            _ => CardMasking::LastFour,
        })
    }

    fn may_unmask(&self, transform: Transform) -> bool {
        let has_certificate = self.key.is_none();
        has_certificate && transform == Transform::Reveal
    }
}
