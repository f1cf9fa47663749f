//! Sealing the cursors of searches and lists.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::RootKeys;
use crate::backend::codec;
use crate::domain::{Result, TenantOrdinal};

impl RootKeys {
    /// Hides paging state from a client, and binds it to one use in one tenant.
    pub fn seal_cursor(
        &self,
        purpose: &str,
        tenant: TenantOrdinal,
        state: &impl Serialize,
    ) -> Result<String> {
        let (context, plain) =
            (format!("{purpose} {tenant}"), Zeroizing::new(codec::encode(state)?));
        let (suite, mut sealed) = (self.latest_suite(), Vec::new());
        suite.cursor.seal_alike(&suite.cursor_nonce, context.as_bytes(), &plain, &mut sealed);
        Ok(BASE64_URL_SAFE_NO_PAD.encode(sealed))
    }

    /// It takes one that was sealed in the epoch `since`, or later.
    pub fn open_cursor<T: DeserializeOwned>(
        &self,
        since: u32,
        purpose: &str,
        tenant: TenantOrdinal,
        cursor: &str,
    ) -> Option<T> {
        let sealed = BASE64_URL_SAFE_NO_PAD.decode(cursor).ok()?;
        let context = format!("{purpose} {tenant}");
        let plain =
            self.suites_since(since).find_map(|it| it.cursor.open(context.as_bytes(), &sealed));
        codec::decode(&plain?).ok()
    }
}
