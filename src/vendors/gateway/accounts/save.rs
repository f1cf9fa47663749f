//! Saving an account, by the tenant's strategies for ids and for duplicates.

use super::copies::{check_owners, inherit, inherited_fields, with_owner};
use super::sessions::{note_saved, session};
use super::{Account, account_for, is_account};
use crate::access::{Caller, Compared};
use crate::domain::application::Permission;
use crate::domain::data::{Checksums, main_number};
use crate::domain::numbering::random_with_luhn;
use crate::domain::tenant::{TokenGeneration, TokenManagement, Verification};
use crate::domain::text::is_slug;
use crate::domain::token::Editor;
use crate::domain::{Error, Result, Token, TokenType};
use crate::expression::BIN_NUMBER_DIGITS_MIN;
use crate::index::{Stored, Term};
use crate::protocol::event::TokenFields;
use crate::vault::{Edit, Shown, Vault, code_source};

pub struct SaveAccount {
    /// The token to update, or the id that the merchant provides.
    pub id: Option<String>,
    /// These beat the session's details, which beat those of `copy_of`.
    pub given: Account,
    pub session_id: Option<String>,
    /// The session must not have been updated since it had this one.
    pub session_version: Option<u32>,
    pub copy_of: Option<String>,
    pub verification: Option<Verification>,
}

/// Gives the token, and whether it is new.
pub async fn save_account(
    vault: &Vault,
    caller: &Caller,
    request: SaveAccount,
) -> Result<(Shown, bool)> {
    vault
        .write(caller, move |edit| {
            let (shown, is_new) = decide_save_account(edit, &request)?;
            request.session_id.iter().try_for_each(|id| note_saved(edit, id, &shown.token.id))?;
            Ok((shown, is_new))
        })
        .await
}

fn decide_save_account<'a>(
    edit: &mut Edit<'_, 'a>,
    request: &SaveAccount,
) -> Result<(Shown, bool)> {
    let settings = edit.caller.tenant()?.settings.clone();
    let is_provided = settings.token_generation == TokenGeneration::MerchantProvided;
    let old = match &request.id {
        Some(id) if !is_provided || edit.find_token(id)?.is_some() => {
            Some(account_for(edit, Permission::TokenUpdate, id)?)
        }
        _ => edit.caller.require(Permission::TokenCreate).map(|()| None)?,
    };
    if is_provided && request.id.is_none() {
        return Err(Error::conflict(
            "",
            "This repository takes its token ids from the merchant; use PUT",
        ));
    }
    let copy = |id: &String| account_for(edit, Permission::TokenRead, id);
    let source = request.copy_of.as_ref().map(copy).transpose()?;
    let (of_source, copied) = source.map(|it| (code_source(&it), it.value)).unzip();
    copied.iter().for_each(|source| edit.caller.audit_scope.token_and_objects(source));
    let mut sent = match &request.session_id {
        Some(id) => session(edit, id)?.at_version(request.session_version)?.account,
        None => Account::default(),
    };
    sent.overlay(&request.given);
    let mut changes = copied.as_ref().map(Account::of).unwrap_or_default();
    changes.overlay(&sent);
    let mut account = old.as_ref().map(|old| Account::of(&old.value)).unwrap_or_default();
    account.overlay(&changes);

    let skips = request.verification.unwrap_or(settings.verification) == Verification::None;
    let editor = Editor {
        checksums: if skips { Checksums::Skip } else { Checksums::Verify },
        ..edit.editor(edit.now())
    };
    // Another kind of account takes nothing from the copied one.
    let copied = copied.filter(|copied| Some(copied.kind) == account.kind);
    let mut new = new_account(editor, account, copied.as_ref())?;
    if changes.has_code() && !request.given.has_code() {
        new.added.code_source =
            request.session_id.clone().filter(|_| sent.has_code()).or(of_source);
    }
    let is_unique = settings.token_management == TokenManagement::UniqueCard;
    // Each outcome below tells whether some token holds this account.
    if (is_unique || old.is_some()) && sent.has_number() {
        edit.guess_account(if is_unique { Compared::All } else { Compared::Shown }, &new)?;
    }
    let holder = if is_unique { holder_of(edit, &new, old.as_ref())? } else { None };
    let target = old.as_ref().or(holder.as_ref()).map_or(&new, |stored| &stored.value);
    copied.iter().try_for_each(|source| edit.caller.check_copy(source, target, edit.now()))?;
    let patch = TokenFields { data: Some(changes.data.into()), ..TokenFields::default() };
    let changes_account =
        old.as_ref().is_none_or(|old| old.value.derived.account != new.derived.account);
    match (old, holder) {
        (_, Some(_)) if request.id.is_some() && changes_account => Err(Error::conflict(
            "",
            "Another token holds this account, and the repository allows one token for each",
        )),
        (Some(old), _) => {
            check_updatable(&old.value, &new, settings.token_generation)?;
            copied.iter().try_for_each(|source| check_owners(&old.value, source, edit.now()))?;
            let patch =
                copied.iter().fold(patch, |patch, source| with_owner(patch, &old.value, source));
            update_account(edit, editor, old, patch, &new)
        }
        (None, Some(holder)) => refresh_account(edit, editor, holder, new, patch),
        (None, None) => {
            new.id = account_id(edit, request.id.as_deref(), &new, settings.token_generation)?;
            if settings.token_generation == TokenGeneration::Preserve64 && !sent.has_number() {
                edit.guess_by_id(&new.id, &new)?;
            }
            if request.id.is_some() && !sent.has_number() {
                new.check_open_fields_blindly(None)?;
            }
            let stored = edit.prepare_and_insert(new, "token")?;
            let permission =
                if copied.is_some() { Permission::TokenRead } else { Permission::TokenCreate };
            Ok((edit.show(permission, stored), true))
        }
    }
}

fn update_account<'a>(
    edit: &mut Edit<'_, 'a>,
    editor: Editor<'a>,
    old: Stored<Token>,
    patch: TokenFields,
    saved: &Token,
) -> Result<(Shown, bool)> {
    let new = edit.patched(editor, &old.value, patch, Compared::Shown)?.with_code_source_of(saved);
    let stored = edit.store_update(old, new)?;
    Ok((edit.show(Permission::TokenUpdate, stored), false))
}

/// Saving an account again brings its one token up to date, if the caller may update it.
fn refresh_account<'a>(
    edit: &mut Edit<'_, 'a>,
    editor: Editor<'a>,
    holder: Stored<Token>,
    new: Token,
    patch: TokenFields,
) -> Result<(Shown, bool)> {
    edit.caller.check_creatable(&holder.value)?;
    if edit.may_bring_up_to_date(&holder.value) {
        return update_account(edit, editor, holder, patch, &new);
    }
    let mut holder = edit.first_paying_alike(&new, vec![holder]).ok_or_else(|| {
        Error::conflict(
            "",
            "The repository's one token for this account has another expiry or PIN, \
             and this merchant cannot update it",
        )
    })?;
    if edit.caller.transform(Permission::TokenRead, &holder.value, edit.now()).is_ok() {
        return Ok((edit.show(Permission::TokenRead, holder), false));
    }
    // Knowing a number is no right to the holder's name, so the reply has what the caller sent.
    (holder.value.data, holder.value.derived) = (new.data, new.derived);
    Ok((edit.show(Permission::TokenCreate, holder), false))
}

fn account_id<'a>(
    edit: &Edit<'_, 'a>,
    provided: Option<&str>,
    token: &Token,
    generation: TokenGeneration,
) -> Result<String> {
    let data = token.data_value();
    let number = main_number(token.kind, &data)
        .filter(|number| token.kind != TokenType::Bank && number.len() >= BIN_NUMBER_DIGITS_MIN);
    match (generation, provided, number) {
        (_, Some(id), _) if is_slug(id, 1..=40) && !id.contains(['-', '_']) => Ok(id.to_owned()),
        (_, Some(_), _) => Err(Error::invalid("token", "must be 1 to 40 letters or digits")),
        (TokenGeneration::Preserve64, _, Some(number)) => {
            edit.free_card_id(number, number.len(), false)
        }
        _ => edit
            .free_id(|| Ok(random_with_luhn()))?
            .ok_or_else(|| Error::conflict("", "No free token id was found")),
    }
}

/// The oldest other token for the same account.
fn holder_of<'a>(
    edit: &Edit<'_, 'a>,
    token: &Token,
    except: Option<&Stored<Token>>,
) -> Result<Option<Stored<Token>>> {
    let is_holder = |other: &Stored<Token>| {
        other.value.kind == token.kind
            && is_account(&other.value, edit.now())
            // A merchant expects the token of a save to last.
            && other.value.expiry().is_none()
            && except.is_none_or(|own| own.ordinal != other.ordinal)
    };
    let terms = Vec::from_iter(token.derived.account.map(Term::digest));
    edit.transaction.find(&terms)?.find(|other| other.as_ref().map_or(true, is_holder)).transpose()
}

fn check_updatable(old: &Token, new: &Token, generation: TokenGeneration) -> Result<()> {
    if new.kind != old.kind {
        return Err(Error::invalid("type", "cannot change"));
    }
    if generation == TokenGeneration::Preserve64 && new.derived.account != old.derived.account {
        return Err(Error::conflict(
            "",
            "The account number cannot change, because the token keeps its first six and last four digits",
        ));
    }
    if old.strategy.has_fixed_value() {
        return Err(Error::conflict("", "A pointer or deterministic token cannot be updated"));
    }
    Ok(())
}

fn new_account(editor: Editor<'_>, account: Account, copied: Option<&Token>) -> Result<Token> {
    let kind = account.kind.ok_or_else(|| Error::required("type"))?;
    let lacks_expiry = ["expiration_month", "expiration_year"]
        .into_iter()
        .find(|name| kind == TokenType::Card && !account.data.contains_key(*name));
    let inherited =
        copied.map(|source| inherited_fields(source, editor.stamp.at)).unwrap_or_default();
    let fields = TokenFields { kind: Some(kind), data: Some(account.data.into()), ..inherited };
    // The API names fields by kind of account, so the kind goes into the path.
    let mut token =
        editor.create(String::new(), fields).map_err(|error| error.under(kind.name()))?;
    copied.iter().for_each(|source| inherit(&mut token, source));
    lacks_expiry.map_or(Ok(token), |name| Err(Error::required(format!("card.data.{name}"))))
}
