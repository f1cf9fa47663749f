//! Writes: one caller, one transaction.

use std::sync::Arc;

use parking_lot::Mutex;

use super::Vault;
use crate::access::{Caller, MissCounter};
use crate::budget;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::blind::{Blinder, Subject};
use crate::domain::data::Checksums;
use crate::domain::token::{Editor, Owners};
use crate::domain::{Denial, Entity, Error, Ordinal, Position, Result, Stamp, Timestamp};
use crate::index::{Stored, Term};
use crate::write::Transaction;

/// One caller's share of a transaction.
pub struct Edit<'t, 'a> {
    pub transaction: &'t mut Transaction<'a>,
    pub caller: &'t Caller,
    pub misses: &'t MissCounter,
}

impl Vault {
    /// The caller is authenticated again at the moment of decision, so a revoked key writes nothing.
    pub async fn write<T: Send + 'static>(
        &self,
        caller: &Caller,
        decide: impl Fn(&mut Edit<'_, '_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.write_at(caller, decide).await.map(|(outcome, _)| outcome)
    }

    /// Also gives the position of the commit, if there was anything to commit.
    pub async fn write_at<T: Send + 'static>(
        &self,
        caller: &Caller,
        decide: impl Fn(&mut Edit<'_, '_>) -> Result<T> + Send + 'static,
    ) -> Result<(T, Position)> {
        self.check_writable()?;
        let (decide, mark) = (Arc::new(Mutex::new(decide)), caller.audit_scope.mark());
        let submit = |may_draw: bool| {
            let (caller, decide) = (caller.clone(), Arc::clone(&decide));
            let (misses, entry) = (Arc::clone(&self.throttle.misses), self.begin_write(&caller));
            self.writer.submit_for([caller.tenant, caller.home], move |transaction| {
                caller.audit_scope.rewind(mark);
                let caller = caller.refreshed(transaction.catalog())?;
                let mut edit = Edit { caller: &caller, transaction, misses: &misses };
                edit.check_session_stands()?;
                let outcome = edit.recorded(&entry, &*decide.lock())?;
                caller.check_reveals(&misses.usage, Timestamp::now())?;
                match may_draw || !caller.audit_scope.has_drawn() {
                    true => Ok(outcome),
                    false => Err(Error::Unavailable("its guesses are not yet counted".into())),
                }
            })
        };
        // Other nodes may have spent what its guesses draw on, and a commit would tell their outcome.
        let outcome = submit(caller.audit_scope.has_drawn()).await;
        if outcome.is_ok() || !caller.audit_scope.has_drawn() {
            return outcome;
        }
        self.confirm_guesses(caller).await?;
        budget::allow_restart();
        submit(true).await
    }

    pub fn check_writable(&self) -> Result<()> {
        if self.is_read_only {
            Err(Denial::ReadOnly.into())
        } else {
            self.follower.stores.clock.check()
        }
    }

    /// For making tokens before they reach the writer, which then has less to do.
    pub fn editor(&self, caller: &Caller, at: Timestamp) -> Editor<'_> {
        let blinder = self.follower.keys.root.blind.of(caller.tenant);
        Editor {
            blinder,
            stamp: Stamp { at, by: caller.application.id },
            checksums: Checksums::Verify,
            owners: Owners::One,
        }
    }
}

impl<'a> Edit<'_, 'a> {
    pub fn now(&self) -> Timestamp {
        self.transaction.now()
    }

    pub fn stamp(&self, at: Timestamp) -> Stamp {
        Stamp { at, by: self.caller.application.id }
    }

    pub fn blinder(&self) -> Blinder<'a> {
        self.transaction.blinder(self.caller.tenant)
    }

    pub fn term(&self, subject: Subject, value: &str) -> Term {
        Term::blind(self.blinder(), subject, &[value])
    }

    pub fn editor(&self, at: Timestamp) -> Editor<'a> {
        Editor {
            blinder: self.blinder(),
            stamp: self.stamp(at),
            checksums: Checksums::Verify,
            owners: Owners::One,
        }
    }

    /// Opens one entity at a time, so that memory does not grow with their number. It passes over those that are gone.
    pub fn for_each<T: TryFrom<Entity, Error = Error>>(
        &mut self,
        ordinals: impl IntoIterator<Item = Ordinal>,
        mut visit: impl FnMut(&mut Self, Stored<T>) -> Result<()>,
    ) -> Result<()> {
        ordinals.into_iter().try_for_each(|ordinal| {
            self.transaction.get(ordinal)?.map_or(Ok(()), |stored| visit(self, stored))
        })
    }

    /// Runs `work`, and notes for the audit trail what it changed.
    pub fn recorded<T>(
        &mut self,
        entry: &AuditEntry,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let start = self.transaction.event_count();
        let outcome = work(self)?;
        self.transaction
            .note_request(start, entry.clone(), &self.caller.audit_scope)
            .map(|()| outcome)
    }

    /// Runs `work`, and undoes its events if it fails.
    pub fn attempt<T>(&mut self, work: impl FnOnce(&mut Edit<'_, 'a>) -> Result<T>) -> Result<T> {
        let (caller, misses) = (self.caller, self.misses);
        self.transaction.attempt(|transaction| work(&mut Edit { transaction, caller, misses }))
    }
}
