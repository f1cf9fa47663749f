//! Users, roles and policies, set as one document. A user is an application of the same name.

use std::collections::{BTreeMap, HashMap};

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::Admin;
use super::applications::{insert_application, managed_at, store_application};
use crate::access::grants::ADMIN_NAME;
use crate::access::{Caller, Capability, check_role};
use crate::domain::api_key::generate_key;
use crate::domain::application::{Application, ApplicationKind};
use crate::domain::role::{ANY, Policy, Role};
use crate::domain::text::quotable;
use crate::domain::{Denial, Error, Missing, Ordinal, Result};
use crate::vault::{Edit, Reader};

const MEMO: &[&str] = &["roles"];
const EXPANDED_BYTES_MAX: usize = 8 << 20;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RoleDocument {
    users: BTreeMap<String, User>,
    roles: BTreeMap<String, RoleEntry>,
    policies: BTreeMap<String, Policy>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct User {
    role: String,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    disabled: bool,
    /// As an application's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    test: Option<bool>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct RoleEntry {
    capabilities: Vec<String>,
    policies: Vec<String>,
}

pub fn role_document(reader: &Reader<'_>) -> Result<RoleDocument> {
    reader.caller.managing(Capability::IamReader)?;
    Ok(reader.recall(MEMO)?.unwrap_or_default())
}

impl Admin {
    /// A user that the document no longer lists loses its role, and is deleted if it had nothing else.
    pub async fn set_role_document(
        &self,
        caller: &Caller,
        request: Result<RoleDocument>,
    ) -> Result<()> {
        let (caller, document) = (&caller.managing(Capability::IamWriter)?, request?);
        let roles = document.resolve()?;
        self.vault
            .write(caller, move |edit| {
                check_manages_users(edit)?;
                let before: RoleDocument = edit.recall(MEMO)?.unwrap_or_default();
                let named = applications_by_name(edit);
                for name in before.users.keys().filter(|name| !document.users.contains_key(*name)) {
                    assign_role(edit, name, user(&named, name)?, None)?;
                }
                for (name, entry) in &document.users {
                    let role = roles.get(&entry.role).ok_or_else(|| {
                        Error::invalid(format!("users.{}.role", quotable(name)), "names no role")
                    })?;
                    assign_role(edit, name, user(&named, name)?, Some((role, entry)))?;
                }
                edit.remember(MEMO, &document, None)
            })
            .await
    }

    /// Revokes the user's keys, and gives a new one.
    pub async fn regenerate_user_key(
        &self,
        caller: &Caller,
        name: Result<String>,
    ) -> Result<String> {
        let (caller, name) = (&caller.managing(Capability::IamWriter)?, name?);
        let key = generate_key();
        self.vault
            .write(caller, move |edit| {
                check_manages_users(edit)?;
                let mut stored = managed_at(
                    edit,
                    user(&applications_by_name(edit), &name)?.ok_or(Missing::Application)?,
                )?;
                stored.value.replace_keys(&key, edit.now());
                store_application(edit, stored).map(|_| key.clone())
            })
            .await
    }
}

/// Users work on the real tenant, so a test profile that managed them could leave its twin.
fn check_manages_users(edit: &Edit<'_, '_>) -> Result<()> {
    if edit.caller.tenant != edit.caller.home {
        return Err(Denial::BeyondManaged.into());
    }
    Ok(())
}

fn assign_role(
    edit: &mut Edit<'_, '_>,
    name: &str,
    existing: Option<Ordinal>,
    wanted: Option<(&Role, &User)>,
) -> Result<()> {
    let (role, entry) = wanted.unzip();
    let disabled = entry.is_some_and(|entry| entry.disabled);
    let name_as_asked = |user: &mut Application| {
        let named = user.set_name(name, entry.and_then(|entry| entry.test));
        named.map_err(|error| error.under(&format!("users.{}", quotable(name))))
    };
    let Some(ordinal) = existing else {
        if role.is_none() {
            return Ok(());
        }
        let new = Application::new("", ApplicationKind::User, edit.stamp(edit.now()));
        let mut user = Application { role: role.cloned(), disabled, ..new };
        name_as_asked(&mut user)?;
        return insert_application(edit, user).map(drop);
    };
    let listed = edit.transaction.catalog().application(ordinal);
    if let Some(listed) = listed.filter(|_| entry.is_some_and(|entry| entry.test.is_some())) {
        name_as_asked(&mut Application::clone(&listed.value))?;
    }
    if listed.is_some_and(|listed| {
        (listed.value.role.as_ref(), listed.value.disabled) == (role, disabled)
    }) {
        return Ok(());
    }
    let mut stored = managed_at(edit, ordinal)?;
    if role.is_none() && stored.value.kind == ApplicationKind::User {
        return edit.transaction.delete(stored, edit.now());
    }
    (stored.value.role, stored.value.disabled) = (role.cloned(), disabled);
    store_application(edit, stored).map(drop)
}

fn applications_by_name(edit: &Edit<'_, '_>) -> HashMap<String, Vec<Ordinal>> {
    let applications = edit.transaction.catalog().applications(edit.caller.home);
    applications.map(|listed| (listed.value.name.clone(), listed.ordinal)).into_group_map()
}

fn user(named: &HashMap<String, Vec<Ordinal>>, name: &str) -> Result<Option<Ordinal>> {
    if name.eq_ignore_ascii_case(ADMIN_NAME) {
        return Err(Denial::BuiltInUser.into());
    }
    let ordinals = named.get(name).into_iter().flatten().copied();
    ordinals
        .at_most_one()
        .map_err(|_| Error::conflict("users", "has a name that several applications share"))
}

impl RoleDocument {
    fn resolve(&self) -> Result<BTreeMap<String, Role>> {
        self.check_size()?;
        let resolve = |(name, entry): (&String, &RoleEntry)| {
            let named = entry.policies.iter().map(|policy| match policy.as_str() {
                ANY => Ok(self.policies.values().cloned().collect()),
                policy => self
                    .policies
                    .get(policy)
                    .map(|policy| vec![policy.clone()])
                    .ok_or_else(|| Error::invalid("policies", "names no policy")),
            });
            let role = named.flatten_ok().collect::<Result<_>>().map(|policies| Role {
                name: name.clone(),
                capabilities: entry.capabilities.clone(),
                policies,
            });
            let checked = role.and_then(|role| check_role(&role).map(|()| (name.clone(), role)));
            checked.map_err(|error| error.under(&format!("roles.{}", quotable(name))))
        };
        self.roles.iter().map(resolve).collect()
    }

    /// Each role gets a copy of its policies, and each user a copy of its role.
    fn check_size(&self) -> Result<()> {
        let texts = |list: &[String]| {
            list.iter().map(|text| size_of::<String>() + text.len()).sum::<usize>()
        };
        let size = |it: &Policy| {
            size_of::<Policy>() + texts(&it.operations) + texts(&it.reasons) + texts(&it.resources)
        };
        let mut policies: HashMap<_, _> =
            self.policies.iter().map(|(name, it)| (name.as_str(), size(it))).collect();
        policies.insert(ANY, policies.values().sum());
        let size = |role: &RoleEntry| {
            let named = role.policies.iter().filter_map(|name| policies.get(name.as_str()));
            texts(&role.capabilities) + named.sum::<usize>()
        };
        let roles: HashMap<_, _> =
            self.roles.iter().map(|(name, role)| (name, size(role))).collect();
        let copies = self.users.values().filter_map(|user| roles.get(&user.role));
        if roles.values().chain(copies).sum::<usize>() > EXPANDED_BYTES_MAX {
            return Err(Error::TooLarge(format!(
                "with each user's policies written out, the document is over the limit of {} MiB",
                EXPANDED_BYTES_MAX >> 20
            )));
        }
        Ok(())
    }
}
