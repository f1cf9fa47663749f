//! What the entities of formats 1 and 2 lack, or had wrong.

use serde_json::Value;

use crate::domain::application::{
    Application, ApplicationKind, Permission, TEST_PREFIX, Transform,
};
use crate::domain::container::ROOT;
use crate::domain::data::brand::Brand;
use crate::domain::data::stored_main_number;
use crate::domain::json::Json;
use crate::domain::text::is_slug;
use crate::domain::{Entity, Text, Token};
use crate::expression::{self, Scope, is_short_number};

/// Whether `mend` changes an entity of format 2.
pub fn is_outdated(entity: &Entity<&str>) -> bool {
    match entity {
        Entity::Token(token) => has_short_number(token),
        other => matches!(other, Entity::Application(_)),
    }
}

pub fn mend(entity: &mut Entity, version: u8) {
    match entity {
        Entity::Token(token) => {
            if version == 1 {
                mend_first_token(token);
            }
            if has_short_number(token) {
                token.derived.last4 = None;
                cut_again(token);
            }
        }
        Entity::Application(application) => {
            // Its name chose the test twin, as at the gateway.
            application.added.test =
                application.name.starts_with(TEST_PREFIX) && is_slug(&application.name, 1..=40);
            grant_later_permissions(application, version);
        }
        _ => {}
    }
}

/// Else no one could grant them. An admin could already give itself `reveal` everywhere, so it learns nothing new.
fn grant_later_permissions(admin: &mut Application, version: u8) {
    use Permission::*;
    let is_admin =
        admin.kind == ApplicationKind::Admin && admin.permissions.contains(&ApplicationCreate);
    let Some(ceiling) = admin.manages.as_mut().filter(|ceiling| {
        is_admin
            && ceiling.transform == Transform::Reveal
            && ceiling.permissions.contains(&TokenSearch)
            && ceiling.containers.iter().any(|path| path == ROOT)
    }) else {
        return;
    };
    if version == 1 {
        ceiling.permissions.push(TokenSearchPrefix);
        admin.permissions.extend([IndexManage, SubscriptionRead, SubscriptionManage]);
        admin.permissions.extend([ProxyCreate, ProxyRead, ProxyUpdate, ProxyDelete]);
    }
    admin.permissions.extend([SubjectHold, ViewManage]);
}

/// The first release showed too much of a short value, and knew fewer brands.
fn mend_first_token(token: &mut Token) {
    if token.expressions.mask.iter().any(|mask| cuts(mask.text())) {
        cut_again(token);
    }
    if token.derived.brand.is_some_and(|brand| brand != Brand::LocalBrandOnly)
        && let Some(data) = &token.data
    {
        token.derived.brand = stored_main_number(token.kind, data.text()).map(Brand::of);
    }
}

fn has_short_number(token: &Token<impl Text>) -> bool {
    token
        .data
        .as_ref()
        .and_then(|data| stored_main_number(token.kind, data.text()))
        .is_some_and(is_short_number)
}

fn cut_again(token: &mut Token) {
    let data = token.data_value();
    let (Some(mask), Some(masked)) = (token.mask(), &token.derived.masked) else { return };
    let scope = Scope::new(&data, &token.metadata);
    token.derived.masked = Some(Json::new(&recut(&mask, masked.value(), &scope)));
}

/// Only the expressions that cut a value are evaluated again. A random one must keep its result.
fn recut(mask: &Value, masked: Value, scope: &Scope<'_>) -> Value {
    match (mask, masked) {
        (Value::String(source), _) if cuts(source) && !expression::is_random(source) => {
            expression::evaluate(source, scope).unwrap_or_default()
        }
        (Value::Array(masks), Value::Array(items)) => {
            masks.iter().zip(items).map(|(mask, item)| recut(mask, item, scope)).collect()
        }
        (Value::Object(_), Value::Object(members)) => members
            .into_iter()
            .map(|(name, member)| (name.clone(), recut(&mask[&name], member, scope)))
            .collect(),
        (_, masked) => masked,
    }
}

fn cuts(text: &str) -> bool {
    ["last4", "reveal_last", "card_bin"].iter().any(|filter| text.contains(filter))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::domain::blind::BlindKeys;
    use crate::domain::data::Checksums;
    use crate::domain::json::convert;
    use crate::domain::token::{Editor, Owners};
    use crate::domain::{Stamp, TenantOrdinal, Timestamp};

    fn token(fields: Value) -> Token {
        let keys = BlindKeys::new(b"index", b"fingerprint");
        let stamp = Stamp { at: Timestamp::now(), by: uuid::Uuid::nil() };
        let editor = Editor {
            blinder: keys.of(TenantOrdinal::NONE),
            stamp,
            checksums: Checksums::Skip,
            owners: Owners::One,
        };
        editor.create("t".into(), convert(&fields).unwrap()).unwrap()
    }

    fn mended(token: Token) -> Token {
        let mut entity = token.into();
        mend(&mut entity, 1);
        entity.try_into().unwrap()
    }

    #[test]
    fn a_short_value_is_hidden_and_a_brand_is_corrected() {
        let mut short = token(json!({"type": "us_bank_account_number", "data": "1234"}));
        (short.derived.last4, short.derived.masked) =
            (Some("1234".into()), Some(Json::new(&json!("1234"))));
        let short = mended(short);
        assert_eq!(short.derived.last4, None);
        assert_eq!(short.derived.masked.unwrap().value(), "XXXX");

        let data = json!({"cardholder_name": r#""number":"4"#, "number": "6509210000000000"});
        let mut card = token(json!({"type": "card", "data": data}));
        card.derived.brand = Some(Brand::Discover);
        assert_eq!(mended(card).derived.brand, Some(Brand::Elo));
    }
}
