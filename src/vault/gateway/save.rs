//! Saving an account, by the tenant's strategies for ids and for duplicates.

use super::{Account, is_account};
use crate::access::Caller;
use crate::domain::application::{Permission, Transform};
use crate::domain::data::{Checksums, main_number};
use crate::domain::event::TokenFields;
use crate::domain::numbering::random_with_luhn;
use crate::domain::tenant::{TokenGeneration, TokenManagement, Verification};
use crate::domain::text::is_slug;
use crate::domain::token::Editor;
use crate::domain::{Denial, Error, Result, Token, TokenType};
use crate::expression::BIN_NUMBER_DIGITS_MIN;
use crate::index::{Stored, Term};
use crate::vault::{Edit, Shown, Vault};

pub struct SaveAccount {
    /// The token to update, or the id that the merchant provides.
    pub id: Option<String>,
    /// These beat the session's details, which beat those of `copy_of`.
    pub given: Account,
    pub session_id: Option<String>,
    pub copy_of: Option<String>,
    pub verification: Option<Verification>,
}

impl Vault {
    /// Gives the token, and whether it is new.
    pub async fn save_account(
        &self,
        caller: &Caller,
        request: SaveAccount,
    ) -> Result<(Shown, bool)> {
        self.write(caller, move |edit| edit.save_account(&request)).await
    }
}

impl<'a> Edit<'_, 'a> {
    fn save_account(&mut self, request: &SaveAccount) -> Result<(Shown, bool)> {
        let settings = self.caller.tenant()?.settings.clone();
        let is_provided = settings.token_generation == TokenGeneration::MerchantProvided;
        let old = match &request.id {
            Some(id) if !is_provided || self.find_token(id)?.is_some() => {
                Some(self.account_for(Permission::TokenUpdate, id)?)
            }
            _ => self.caller.require(Permission::TokenCreate).map(|()| None)?,
        };
        if is_provided && request.id.is_none() {
            return Err(Error::conflict(
                "",
                "This repository takes its token ids from the merchant; use PUT",
            ));
        }
        let copy = |id: &String| self.account_to_copy(id, old.as_ref());
        let copied = request.copy_of.as_ref().map(copy).transpose()?;
        let mut account = old.as_ref().map(|old| Account::of(&old.value)).unwrap_or_default();
        copied.iter().for_each(|copied| account.overlay(&Account::of(copied)));
        if let Some(id) = &request.session_id {
            account.overlay(&self.session(id)?.account);
        }
        account.overlay(&request.given);

        let skips = request.verification.unwrap_or(settings.verification) == Verification::None;
        let editor = Editor {
            checksums: if skips { Checksums::Skip } else { Checksums::Verify },
            ..self.editor(self.now())
        };
        let mut new = new_account(editor, account, copied)?;
        let holder = if settings.token_management == TokenManagement::UniqueCard {
            self.holder_of(&new, old.as_ref())?
        } else {
            None
        };
        let changes_account =
            old.as_ref().is_none_or(|old| old.value.derived.account != new.derived.account);
        match (old, holder) {
            (_, Some(_)) if request.id.is_some() && changes_account => Err(Error::conflict(
                "",
                "Another token holds this account, and the repository allows one token for each",
            )),
            (Some(old), _) => self.update_account(editor, old, &new, settings.token_generation),
            (None, Some(holder)) => self.refresh_account(editor, holder, &new),
            (None, None) => {
                new.id = self.account_id(request.id.as_deref(), &new, settings.token_generation)?;
                let stored = self.insert(new, "token")?;
                Ok((self.show(Permission::TokenCreate, stored), true))
            }
        }
    }

    fn update_account(
        &mut self,
        editor: Editor<'a>,
        old: Stored<Token>,
        new: &Token,
        generation: TokenGeneration,
    ) -> Result<(Shown, bool)> {
        if new.kind != old.value.kind {
            return Err(Error::invalid("type", "cannot change"));
        }
        if generation == TokenGeneration::Preserve64
            && new.derived.account != old.value.derived.account
        {
            return Err(Error::conflict(
                "",
                "The account number cannot change, because the token keeps its first six and last four digits",
            ));
        }
        if old.value.strategy.has_fixed_value() {
            return Err(Error::conflict("", "A pointer or deterministic token cannot be updated"));
        }
        let mut token = old.value.clone();
        let mut data = token.properties();
        data.extend(new.properties());
        editor.replace_data(&mut token, data.into())?;
        self.check_update(&old.value, &token)?;
        let stored = self.store_update(old, token)?;
        Ok((self.show(Permission::TokenUpdate, stored), false))
    }

    /// Saving an account again brings its one token up to date, if the caller may update it.
    fn refresh_account(
        &mut self,
        editor: Editor<'a>,
        holder: Stored<Token>,
        new: &Token,
    ) -> Result<(Shown, bool)> {
        self.check_creatable(&holder.value)?;
        let allowed = self.caller.transform(Permission::TokenUpdate, &holder.value, self.now());
        if allowed.is_err() || holder.value.strategy.has_fixed_value() {
            return Ok((self.show(Permission::TokenCreate, holder), false));
        }
        self.update_account(editor, holder, new, TokenGeneration::RandomWithLuhn)
    }

    fn account_id(
        &self,
        provided: Option<&str>,
        token: &Token,
        generation: TokenGeneration,
    ) -> Result<String> {
        let data = token.data_value();
        let number = main_number(token.kind, &data).filter(|number| {
            token.kind != TokenType::Bank && number.len() >= BIN_NUMBER_DIGITS_MIN
        });
        match (generation, provided, number) {
            (_, Some(id), _) if is_slug(id, 1..=40) && !id.contains(['-', '_']) => {
                Ok(id.to_owned())
            }
            (_, Some(_), _) => Err(Error::invalid("token", "must be 1 to 40 letters or digits")),
            (TokenGeneration::Preserve64, _, Some(number)) => {
                self.free_card_id(number, number.len(), false)
            }
            _ => self
                .free_id(|| Ok(random_with_luhn()))?
                .ok_or_else(|| Error::conflict("", "No free token id was found")),
        }
    }

    /// The oldest other token for the same account.
    fn holder_of(
        &self,
        token: &Token,
        except: Option<&Stored<Token>>,
    ) -> Result<Option<Stored<Token>>> {
        let is_holder = |other: &Stored<Token>| {
            other.value.kind == token.kind
                && is_account(&other.value, self.now())
                && except.is_none_or(|own| own.ordinal != other.ordinal)
        };
        let terms = Vec::from_iter(token.derived.account.map(Term::digest));
        self.transaction
            .find(&terms)?
            .find(|other| other.as_ref().map_or(true, is_holder))
            .transpose()
    }

    /// A copy must not show the caller more than the original does.
    fn account_to_copy(&self, id: &str, target: Option<&Stored<Token>>) -> Result<Token> {
        let source = self.account_for(Permission::TokenRead, id)?.value;
        let stays = target.is_none_or(|target| {
            target.value.containers == source.containers
                && target.value.expressions == source.expressions
        });
        match self.caller.transform(Permission::TokenRead, &source, self.now())? {
            Transform::Reveal => Ok(source),
            Transform::Mask if stays => Ok(source),
            _ => Err(Denial::Container(Permission::TokenRead.name()).into()),
        }
    }
}

fn new_account(editor: Editor<'_>, account: Account, copied: Option<Token>) -> Result<Token> {
    let kind = account.kind.ok_or_else(|| Error::required("type"))?;
    let lacks_expiry = ["expiration_month", "expiration_year"]
        .into_iter()
        .find(|name| kind == TokenType::Card && !account.data.contains_key(*name));
    // Another kind of account takes nothing from the copied one.
    let copied = copied.filter(|copied| copied.kind == kind);
    let containers = Some(copied.map(|copied| copied.containers));
    let fields = TokenFields {
        kind: Some(kind),
        data: Some(account.data.into()),
        containers,
        ..TokenFields::default()
    };
    // The door names fields by kind of account, so the kind goes into the path.
    let token = editor.create(String::new(), &fields).map_err(|error| error.under(kind.name()))?;
    lacks_expiry.map_or(Ok(token), |name| Err(Error::required(format!("card.data.{name}"))))
}
