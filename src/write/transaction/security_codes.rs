//! Keeps a card's security code in an expiring record, so under a key of its own and apart from the token.

use std::time::Duration;

use super::Transaction;
use crate::domain::expiring_record::ExpiringRecord;
use crate::domain::json::Json;
use crate::domain::security_code::record_key;
use crate::domain::{Result, TenantOrdinal, Token};
use crate::index::{Stored, Term};

impl Transaction<'_> {
    /// Keeps the code that came with `sent`, if any, for the token with this id.
    pub fn keep_security_code(
        &mut self,
        tenant: TenantOrdinal,
        token_id: &str,
        sent: &Token,
    ) -> Result<()> {
        let Some(code) = sent.derived.security_code.as_ref() else { return Ok(()) };
        let key = record_key(self.blinder(tenant), token_id, sent);
        let Some((key, retention)) = key.zip(self.code_retention(tenant)) else { return Ok(()) };
        // Else the old code would stay readable for as long as the new one.
        self.drop_security_code(tenant, token_id, sent)?;
        let expires_at = Some(self.now.plus(retention));
        let record =
            ExpiringRecord { key, expires_at, content: Json::of(code)?, added: Default::default() };
        self.create(tenant, record, self.now).map(drop)
    }

    pub fn drop_security_code(
        &mut self,
        tenant: TenantOrdinal,
        token_id: &str,
        card: &Token,
    ) -> Result<()> {
        let kept = self.security_code(tenant, token_id, card)?;
        kept.map_or(Ok(()), |record| self.delete(record, self.now))
    }

    /// The record of the code that is kept for this card, even if it has expired.
    pub fn security_code(
        &self,
        tenant: TenantOrdinal,
        token_id: &str,
        card: &Token,
    ) -> Result<Option<Stored<ExpiringRecord>>> {
        let key = record_key(self.blinder(tenant), token_id, card);
        self.find_one(key.map(Term::digest).as_slice())
    }

    pub fn code_retention(&self, tenant: TenantOrdinal) -> Option<Duration> {
        self.catalog.tenant(tenant)?.settings.cvc_retention.duration()
    }
}
