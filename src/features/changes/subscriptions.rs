//! Making, changing and listing subscriptions.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use uuid::Uuid;

use super::Changes;
use super::places::{Bookmark, bookmark, check_kept};
use crate::access::Caller;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::catalog::{Catalog, Listed};
use crate::domain::subscription::{
    Dialect, Label, PER_TENANT_MAX, PER_VAULT_MAX, Subscription, Target, check_name, check_subject,
};
use crate::domain::{Change, Error, Missing, Result};
use crate::index::Stored;
use crate::metrics::SubscriptionGauges;
use crate::outbound::Failure;
use crate::protocol::change::ChangeType;
use crate::vault::{Edit, Idempotency, Once, Reader};

pub struct NewSubscription {
    /// Without one, its id is its name.
    pub name: Option<String>,
    pub target: Target,
    pub dialect: Dialect,
    pub label: Label,
    pub types: Vec<ChangeType>,
    /// `start`, `now` or a cursor.
    pub from: String,
}

/// What is `None` stays as it is.
#[derive(Default)]
pub struct Amendment {
    pub is_paused: Option<bool>,
    pub from: Option<String>,
    pub url: Option<String>,
    pub types: Option<Vec<ChangeType>>,
    pub label: Option<Label>,
    /// Makes a new secret. The old one signs too, for this long.
    pub overlap: Option<Duration>,
}

pub struct SubscriptionState {
    pub subscription: Arc<Subscription>,
    pub status: SubscriptionStatus,
    /// In commits.
    pub lag: u64,
    pub failure: Option<Failure>,
}

#[derive(Clone, Copy, PartialEq, Serialize, strum::IntoStaticStr)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum SubscriptionStatus {
    Active,
    /// Its last attempt failed.
    Retrying,
    Paused,
    /// Its application is deleted or disabled, or may read nothing.
    Stopped,
}

impl Changes {
    pub async fn subscribe(
        &self,
        caller: &Caller,
        new: Result<NewSubscription>,
        idempotency: Option<Idempotency>,
    ) -> Result<SubscriptionState> {
        caller.require(Permission::SubscriptionManage)?;
        let NewSubscription { name, target, dialect, label, types, from } = new?;
        let (id, created) = (Uuid::new_v4(), self.vault.editor(caller, self.vault.now()).stamp);
        let target = self.checked_target(target)?;
        let from = bookmark(&self.vault.reader(caller), "from", &from).await?;
        let subscription = Subscription {
            id,
            name: name.unwrap_or_else(|| id.to_string()),
            application: caller.application.id,
            target,
            dialect,
            label,
            types,
            secret: rand::random(),
            is_paused: false,
            run: Uuid::new_v4(),
            checkpoint: from.place,
            checkpointed_at: created.at,
            revision: 0,
            created,
            modified: None,
            added: Default::default(),
        };
        check_name(&subscription.name)?;
        let once = self.vault.write(caller, move |edit| {
            let subscribe =
                |edit: &mut Edit| Ok((subscribe(edit, subscription.clone(), from)?, move |_| id));
            edit.once(idempotency.as_ref(), subscribe)
        });
        let stored = match once.await? {
            Once::Done(stored) => stored,
            Once::Repeated(first) => {
                return self.subscription(&self.vault.reader(caller), &first.to_string());
            }
        };
        if let (Target::Subject(subject), Some(subjects)) = (&stored.target, &self.subjects) {
            // So that a subscriber can attach at once. The delivery worker tries again, and reports a failure.
            let _ = subjects.open(subject, id).await;
        }
        self.subscription(&self.vault.reader(caller), &stored.name)
    }

    pub async fn amend_subscription(
        &self,
        caller: &Caller,
        name: &str,
        amendment: Result<Amendment>,
        idempotency: Option<Idempotency>,
    ) -> Result<SubscriptionState> {
        caller.require(Permission::SubscriptionManage)?;
        let (amendment, called) = (amendment?, name.to_owned());
        let rewound = match &amendment.from {
            Some(from) => Some(bookmark(&self.vault.reader(caller), "from", from).await?),
            None => None,
        };
        let target =
            amendment.url.clone().map(|url| self.checked_target(Target::Url(url))).transpose()?;
        self.vault
            .write(caller, move |edit| {
                edit.once(idempotency.as_ref(), |edit| {
                    Ok((amend(edit, &called, &amendment, rewound, target.as_ref())?, |_| ()))
                })
            })
            .await?;
        self.subscription(&self.vault.reader(caller), name)
    }

    pub async fn unsubscribe(&self, caller: &Caller, name: String) -> Result<()> {
        let removed = self.vault.write(caller, move |edit| {
            let stored = subscription(edit, &name)?;
            let removed = stored.value.clone();
            edit.transaction.delete(stored, edit.now()).map(|()| removed)
        });
        self.close_subject(&removed.await?).await;
        Ok(())
    }

    pub async fn close_subject(&self, Subscription { id, target, .. }: &Subscription) {
        if let (Target::Subject(subject), Some(subjects)) = (target, &self.subjects)
            && let Err(cause) = subjects.close(subject, *id).await
        {
            tracing::warn!(subscription = %id, %cause, "a deleted subscription's stream is left behind");
        }
    }

    /// For every tenant's subscriptions.
    pub fn subscription_gauges(&self) -> Vec<SubscriptionGauges> {
        let snapshot = self.vault.follower.index.snapshot();
        let gauges = snapshot.catalog.all_subscriptions().map(|listed| {
            let SubscriptionState { subscription, status, lag, failure } =
                self.state_of(&snapshot.catalog, listed);
            let cause = failure.as_ref().map_or("", Into::into);
            SubscriptionGauges {
                id: subscription.id.to_string(),
                status: status.into(),
                cause,
                lag,
            }
        });
        gauges.collect()
    }

    fn checked_target(&self, target: Target) -> Result<Target> {
        match &target {
            Target::Url(url) => Ok(Target::Url(self.outbound.allowed(url)?.into())),
            Target::Subject(_) if self.subjects.is_none() => Err(Error::invalid(
                "subject",
                "needs a vault on NATS; this one is on the embedded log",
            )),
            Target::Subject(subject) => check_subject(subject).map(|()| target),
        }
    }

    fn state_of(&self, catalog: &Arc<Catalog>, listed: &Listed<Subscription>) -> SubscriptionState {
        let progress = self.lease.lock().progress(listed);
        let status = match () {
            () if Caller::of_subscription(catalog, listed).is_err() => SubscriptionStatus::Stopped,
            () if listed.value.is_paused => SubscriptionStatus::Paused,
            () if progress.failure.is_some() => SubscriptionStatus::Retrying,
            () => SubscriptionStatus::Active,
        };
        let stopped = (status == SubscriptionStatus::Stopped).then_some(Failure::Stopped);
        let lag = (self.vault.position().0 + 1).saturating_sub(progress.place.unread().0);
        SubscriptionState {
            subscription: Arc::clone(&listed.value),
            status,
            lag,
            failure: stopped.or(progress.failure),
        }
    }
}

fn subscribe(edit: &mut Edit<'_, '_>, new: Subscription, from: Bookmark) -> Result<Subscription> {
    check_kept("from", from.needs_from(), edit.transaction.horizon())?;
    let Caller { catalog, tenant, .. } = edit.caller;
    edit.caller.require(Permission::SubscriptionManage)?;
    edit.caller.as_subscriber(new.dialect)?;
    budget::work(catalog.all_subscriptions().len() / 16)?;
    if catalog.subscriptions(*tenant).any(|other| other.value.is_called(&new.name)) {
        return Err(Error::conflict("name", "is taken by another subscription"));
    }
    let has_its_target = |other: &Listed<Subscription>| other.value.target == new.target;
    if matches!(new.target, Target::Subject(_)) && catalog.all_subscriptions().any(has_its_target) {
        return Err(Error::conflict("subject", "is taken by another subscription"));
    }
    if catalog.subscriptions(*tenant).count() >= PER_TENANT_MAX
        || catalog.all_subscriptions().len() >= PER_VAULT_MAX
    {
        let cause = format!(
            "a tenant may have {PER_TENANT_MAX} subscriptions and a vault {PER_VAULT_MAX}; delete one"
        );
        return Err(Error::invalid("", cause));
    }
    edit.transaction.create(*tenant, new, edit.now()).map(|stored| stored.value)
}

fn amend(
    edit: &mut Edit<'_, '_>,
    name: &str,
    amendment: &Amendment,
    rewound: Option<Bookmark>,
    target: Option<&Target>,
) -> Result<()> {
    let (mut stored, stamp) = (subscription(edit, name)?, edit.stamp(edit.now()));
    let subscription = &mut stored.value;
    if let Some(target) = target.filter(|target| **target != subscription.target) {
        if matches!(subscription.target, Target::Subject(_)) {
            return Err(Error::invalid("url", "cannot be given to a subscription with a subject"));
        }
        // Else a caller could have another application's changes sent to itself.
        edit.caller.as_subscriber(subscription.dialect)?;
        (subscription.target, subscription.application) = (target.clone(), stamp.by);
    }
    let is_orphan = edit.caller.catalog.application_with_id(subscription.application).is_none();
    if is_orphan && amendment.is_paused == Some(false) {
        edit.caller.as_subscriber(subscription.dialect)?;
        subscription.application = stamp.by;
    }
    if let Some(from) = rewound {
        check_kept("from", from.needs_from(), edit.transaction.horizon())?;
        (subscription.run, subscription.checkpoint) = (Uuid::new_v4(), from.place);
        subscription.checkpointed_at = stamp.at;
    }
    amendment.overlap.map_or(Ok(()), |overlap| subscription.rotate_secret(overlap, stamp.at))?;
    subscription.is_paused = amendment.is_paused.unwrap_or(subscription.is_paused);
    amendment.types.iter().for_each(|types| subscription.types.clone_from(types));
    amendment.label.iter().for_each(|label| subscription.label.clone_from(label));
    (subscription.revision, subscription.modified) =
        (subscription.revision.wrapping_add(1), Some(stamp));
    edit.transaction.put(stored, Change::Updated, stamp.at).map(drop)
}

fn subscription(edit: &Edit<'_, '_>, name: &str) -> Result<Stored<Subscription>> {
    edit.caller.require(Permission::SubscriptionManage)?;
    let mut own = edit.caller.catalog.subscriptions(edit.caller.tenant);
    let listed = own.find(|listed| listed.value.is_called(name)).ok_or(Missing::Subscription)?;
    edit.transaction.get(listed.ordinal)?.ok_or(Missing::Subscription.into())
}

impl Changes {
    /// Oldest first.
    pub fn subscriptions(&self, reader: &Reader<'_>) -> Result<Vec<SubscriptionState>> {
        reader
            .caller
            .require_any(&[Permission::SubscriptionRead, Permission::SubscriptionManage])?;
        let catalog = &reader.snapshot.catalog;
        Ok(catalog
            .subscriptions(reader.caller.tenant)
            .map(|it| self.state_of(catalog, it))
            .collect())
    }

    pub fn subscription(&self, reader: &Reader<'_>, name: &str) -> Result<SubscriptionState> {
        let found =
            self.subscriptions(reader)?.into_iter().find(|it| it.subscription.is_called(name));
        found.ok_or(Missing::Subscription.into())
    }
}
