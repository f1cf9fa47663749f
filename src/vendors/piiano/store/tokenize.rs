//! Making tokens from the properties of objects, by each of the five strategies.

use itertools::Itertools;

use super::UniqueTags;
use super::expiry::Expiry;
use super::id_assignment::{card_number, place};
use super::source::{Resolved, Source, origin, resolve, value_of};
use super::unique_tags::check_unique_tags;
use crate::access::Caller;
use crate::domain::application::Permission;
use crate::domain::json::{Json, Members};
use crate::domain::limits::EVENTS_MAX;
use crate::domain::schema::SUBTENANT;
use crate::domain::selector::Area;
use crate::domain::text::check_count;
use crate::domain::token::{Record, Strategy};
use crate::domain::{Error, Missing, Ordinal, Result, Token};
use crate::index::Stored;
use crate::protocol::event::TokenFields;
use crate::vault::{Edit, Reader, Vault, built_in, listed};
use crate::write::Shift;

const TRANSACTION_MEMO: &str = "transaction";

pub struct TokenizeItem {
    pub strategy: Strategy,
    pub source: Source,
    /// Empty stands for all.
    pub props: Vec<String>,
    pub tags: Vec<String>,
    pub unique_tags: UniqueTags,
    pub scope: Option<String>,
    pub token_id: Option<String>,
    /// The card number whose ends the id keeps.
    pub card_property: Option<String>,
}

pub struct TokenizeOptions {
    pub expiry: Expiry,
    pub default_expiry: Expiry,
    pub transaction_id: Option<String>,
    pub transaction_expiry: Expiry,
}

/// Gives each item's token id, and the id of its object if that is stored.
pub async fn tokenize(
    vault: &Vault,
    caller: &Caller,
    area: Area,
    items: Vec<TokenizeItem>,
    options: TokenizeOptions,
) -> Result<Vec<(String, Option<String>)>> {
    check_count("", items.len(), EVENTS_MAX)?;
    vault
        .write(caller, move |edit| {
            let collection = listed(edit.caller, &area.collection)?.ordinal.to_string();
            let transaction =
                options.transaction_id.as_deref().map(|id| [TRANSACTION_MEMO, &collection, id]);
            if let Some(name) = &transaction
                && edit.recall::<Vec<Ordinal>>(name)?.is_some()
            {
                return Err(Error::conflict("transaction_id", "has been used in this collection"));
            }
            let origins: Vec<_> =
                items.iter().map(|item| origin(edit, &area, &item.source)).try_collect()?;
            let (mut made, mut ordinals) = (Vec::new(), Vec::new());
            for (at, item) in items.iter().enumerate() {
                let place = if let Source::Item(other) = item.source { other } else { at };
                let origin = origins.get(place).and_then(Option::as_ref).ok_or_else(|| {
                    Error::invalid(
                        "object.request_index",
                        "must name an item that has its own object",
                    )
                })?;
                let stored =
                    decide_tokenize(edit, &area, item, &resolve(edit, &area, origin)?, &options)?;
                ordinals.push(stored.ordinal);
                made.push((stored.value.id, origin.object_id.clone()));
            }
            if let Some(name) = &transaction {
                let places =
                    move |shift: Shift| ordinals.iter().map(|it| shift.ordinal(*it)).collect_vec();
                edit.remember_places(
                    name,
                    Default::default(),
                    places,
                    options.transaction_expiry.or(None, edit.now()),
                )?;
            }
            Ok(made)
        })
        .await
}

/// The ids that the tokens made under a transaction id have now.
pub fn transaction(reader: &Reader<'_>, area: &Area, id: &str) -> Result<Vec<String>> {
    let collection = listed(reader.caller, &area.collection)?.ordinal.to_string();
    let ordinals: Vec<Ordinal> =
        reader.recall(&[TRANSACTION_MEMO, &collection, id])?.ok_or(Missing::Transaction)?;
    let shown = |stored| reader.show(Permission::TokenSearch, stored).ok();
    reader
        .open_all::<Token>(ordinals)
        .filter_map_ok(|stored| Some(shown(stored)?.token.id))
        .collect()
}

fn decide_tokenize(
    edit: &mut Edit<'_, '_>,
    area: &Area,
    item: &TokenizeItem,
    from: &Resolved,
    options: &TokenizeOptions,
) -> Result<Stored<Token>> {
    let mut value = value_of(edit, area, from, &item.props)?;
    let subtenant = match &from.object {
        Some(object) => object.effective_subtenant().map(str::to_owned),
        None => area.stamp(built_in(from.values.get(SUBTENANT), SUBTENANT)?.flatten()),
    };
    area.enforce(subtenant.as_deref())?;
    let now = edit.now();
    let fields = TokenFields {
        strategy: Some(item.strategy),
        scope: Some(item.scope.clone()),
        tags: Some(Some(item.tags.clone())),
        collection: Some(Some(area.collection.clone())),
        object_id: Some(from.object.as_ref().map(|object| object.id.clone())),
        subtenant: Some(subtenant.clone()),
        expires_at: Some(options.expiry.or(options.default_expiry.or(None, now), now)),
        ..TokenFields::default()
    };
    let create = |value: &Members| {
        let text = Json::object(value);
        let fields = TokenFields {
            data: Some(text.value()),
            data_text: Some(text.into_text()),
            ..fields.clone()
        };
        edit.editor(now).create(item.token_id.clone().unwrap_or_default(), fields)
    };
    if item.strategy == Strategy::Pointer {
        // It keeps no value, so no later check can know this one.
        create(&value)?.check_open_fields(None)?;
        value.values_mut().for_each(|kept| *kept = Json::null());
    }
    let token = create(&value)?;
    let card = item
        .card_property
        .as_deref()
        .map(|name| card_number(edit, area, from, name))
        .transpose()?;
    let renew = |record: &mut Record, added: &Record| {
        // The default applies only if it is later, and never is the latest.
        let later = record.expires_at.zip(added.expires_at).map(|(old, new)| old.max(new));
        record.expires_at =
            if options.expiry == Expiry::Unstated { later } else { added.expires_at };
    };
    // The first release normalised nothing, and the ids that it gave still stand for their values.
    let mut earlier = None;
    if token.derived.value.is_some() && value.keys().any(|name| from.as_sent.contains_key(name)) {
        for (name, member) in &mut value {
            from.as_sent.get(name).iter().for_each(|sent| member.clone_from(sent));
        }
        let (token, shared) = place(edit, create(&value)?, card.as_deref())?;
        earlier = shared.map(|shared| Ok((token, Some(shared))));
    }
    let stored = match earlier.unwrap_or_else(|| place(edit, token, card.as_deref()))? {
        (token, Some(shared)) => edit.join(shared, token, renew)?,
        (token, None) => edit.prepare_and_insert(token, "token_id")?,
    };
    check_unique_tags(edit, area, &stored, subtenant.as_deref(), &item.unique_tags).map(|()| stored)
}
