//! Applications and their keys.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use uuid::Uuid;
use zeroize::Zeroizing;

use super::Admin;
use crate::access::Caller;
use crate::access::grants::{self, ApplicationFields};
use crate::domain::api_key::{KEYS_MAX, derive_key, hash_key};
use crate::domain::application::{Application, ApplicationAdditions, ApplicationKind, Permission};
use crate::domain::catalog::Listed;
use crate::domain::text::check_count;
use crate::domain::{Change, Error, Missing, Ordinal, Result, Timestamp};
use crate::index::Stored;
use crate::vault::{Edit, Idempotency, Once};

pub enum ApplicationChange {
    Create {
        fields: ApplicationFields,
        with_key: bool,
        has_unique_name: bool,
        expires_at: Option<Timestamp>,
    },
    Replace(Uuid, ApplicationFields),
    AddKey(Uuid, Option<Timestamp>),
    /// Revokes every key, and issues one.
    RotateKeys(Uuid, Option<Timestamp>),
    RevokeKey(Uuid, Uuid),
}

pub struct Issued {
    pub application: Application,
    /// The new key, if the change made one. It is never stored.
    pub key: Option<String>,
}

/// A new key is derived from the manager's key and a nonce, so that a repeat can
/// give it again although the vault stores neither key.
#[derive(Clone, Serialize, Deserialize)]
struct Remembered {
    application: Application,
    /// The application's own, which its JSON leaves out.
    #[serde(default)]
    added: ApplicationAdditions,
    nonce: [u8; 32],
}

impl Admin {
    /// Oldest first.
    pub fn applications(&self, caller: &Caller) -> Result<Vec<Arc<Application>>> {
        caller.require(Permission::ApplicationRead)?;
        Ok(caller
            .catalog
            .applications(caller.home)
            .map(|listed| Arc::clone(&listed.value))
            .collect())
    }

    pub fn application(&self, caller: &Caller, id: Uuid) -> Result<Arc<Application>> {
        let mut applications = self.applications(caller)?.into_iter();
        applications.find(|application| application.id == id).ok_or(Missing::Application.into())
    }

    pub async fn change_application(
        &self,
        caller: &Caller,
        manager_key: &str,
        change: Result<ApplicationChange>,
        idempotency: Option<Idempotency>,
    ) -> Result<Issued> {
        let nonce = rand::random();
        let new_key = Zeroizing::new(derive_key(manager_key, &nonce));
        let once = self.vault.write(caller, move |edit| {
            let once = edit.once(idempotency.as_ref(), |edit| {
                let application =
                    change_application(edit, change.as_ref().map_err(Error::clone)?, &new_key)?;
                let (added, made) = (application.added.clone(), application.clone());
                let remembered = Remembered { application, added, nonce };
                Ok((made, move |_| remembered.clone()))
            })?;
            match once {
                Once::Done(application) => Ok((application, nonce)),
                Once::Repeated(Remembered { application, added, nonce }) => {
                    // A repeat hands out the key again, and the manager may have lost that right since.
                    let application = Application { added, ..application };
                    grants::check_manages(&edit.caller.application, &application)?;
                    Ok((application, nonce))
                }
            }
        });
        let (application, nonce) = once.await?;
        let key = Some(derive_key(manager_key, &nonce))
            .filter(|key| application.keys.iter().any(|held| held.hash == hash_key(key)));
        Ok(Issued { application, key })
    }

    pub async fn delete_application(&self, caller: &Caller, id: Uuid) -> Result<()> {
        self.vault
            .write(caller, move |edit| {
                let stored = managed(edit, Permission::ApplicationDelete, id)?;
                if id == edit.caller.application.id {
                    return Err(Error::conflict(
                        "id",
                        "is the calling application, which cannot delete itself",
                    ));
                }
                edit.transaction.delete(stored, edit.now())
            })
            .await
    }
}

pub(super) fn insert_application(
    edit: &mut Edit<'_, '_>,
    application: Application,
) -> Result<Application> {
    grants::check_manages(&edit.caller.application, &application)?;
    Ok(edit.transaction.create(edit.caller.home, application, edit.now())?.value)
}

pub(super) fn store_application(
    edit: &mut Edit<'_, '_>,
    mut stored: Stored<Application>,
) -> Result<Application> {
    grants::check_manages(&edit.caller.application, &stored.value)?;
    stored.value.modified = Some(edit.stamp(edit.now()));
    Ok(edit.transaction.put(stored, Change::Updated, edit.now())?.value)
}

pub(super) fn managed_at(edit: &Edit<'_, '_>, ordinal: Ordinal) -> Result<Stored<Application>> {
    let stored: Stored<Application> = edit.transaction.get(ordinal)?.ok_or(Missing::Application)?;
    grants::check_manages(&edit.caller.application, &stored.value).map(|()| stored)
}

fn change_application(
    edit: &mut Edit<'_, '_>,
    change: &ApplicationChange,
    new_key: &str,
) -> Result<Application> {
    let id = match change {
        ApplicationChange::Create { fields, with_key, has_unique_name, expires_at } => {
            edit.caller.require(Permission::ApplicationCreate)?;
            let is_namesake =
                |it: &Listed<Application>| Some(&it.value.name) == fields.name.as_ref();
            if *has_unique_name
                && edit.transaction.catalog().applications(edit.caller.home).any(is_namesake)
            {
                return Err(Error::conflict("name", "is taken by another application"));
            }
            return create_application(edit, fields, with_key.then_some(new_key), *expires_at);
        }
        ApplicationChange::Replace(id, _)
        | ApplicationChange::AddKey(id, _)
        | ApplicationChange::RotateKeys(id, _)
        | ApplicationChange::RevokeKey(id, _) => *id,
    };
    let mut stored = managed(edit, Permission::ApplicationUpdate, id)?;
    let application = &mut stored.value;
    match change {
        ApplicationChange::Replace(_, fields) => {
            grants::describe(application, fields, edit.caller)?
        }
        ApplicationChange::RevokeKey(_, key) => {
            let at =
                application.keys.iter().position(|held| held.id == *key).ok_or(Missing::Key)?;
            application.keys.remove(at);
        }
        ApplicationChange::RotateKeys(..) => application.replace_keys(new_key, edit.now()),
        _ => application.add_key(new_key, edit.now()),
    }
    if let ApplicationChange::AddKey(_, expiry) | ApplicationChange::RotateKeys(_, expiry) = change
    {
        application.set_key_expiry(*expiry, edit.now())?;
    }
    check_count("keys", application.keys.len(), KEYS_MAX)?;
    let can_undo = !application.keys.is_empty()
        && application.permissions.contains(&Permission::ApplicationUpdate);
    if id == edit.caller.application.id && !can_undo {
        return Err(Error::conflict(
            "id",
            "is the calling application, which would lock itself out",
        ));
    }
    store_application(edit, stored)
}

fn create_application(
    edit: &mut Edit<'_, '_>,
    fields: &ApplicationFields,
    key: Option<&str>,
    expires_at: Option<Timestamp>,
) -> Result<Application> {
    let kind = fields.kind.ok_or_else(|| Error::required("type"))?;
    if kind == ApplicationKind::User {
        return Err(Error::invalid("type", "must be private, public, management or admin"));
    }
    let mut application = Application::new("", kind, edit.stamp(edit.now()));
    grants::describe(&mut application, fields, edit.caller)?;
    key.iter().for_each(|key| application.add_key(key, edit.now()));
    application.set_key_expiry(expires_at, edit.now())?;
    insert_application(edit, application)
}

fn managed(edit: &Edit<'_, '_>, permission: Permission, id: Uuid) -> Result<Stored<Application>> {
    edit.caller.require(permission)?;
    let listed = edit
        .transaction
        .catalog()
        .applications(edit.caller.home)
        .find(|listed| listed.value.id == id);
    managed_at(edit, listed.ok_or(Missing::Application)?.ordinal)
}
