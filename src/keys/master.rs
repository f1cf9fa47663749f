//! The operator's master key, which wraps everything in the key store.
//!
//! A wrapped blob is a version byte, the id of its master key, and the sealed bytes.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use hmac::Mac;
use itertools::Itertools;
use parking_lot::RwLock;
use tokio::sync::Mutex;
use uuid::Uuid;
use zeroize::Zeroizing;

use super::envelope::{Envelope, StoredRoot, WrapHeader};
use super::seal::{Key, Plaintext};
use super::service::{self, KeyService};
use crate::domain::blind::hmac_key;
use crate::domain::{Error, Result};

const WRAP_VERSION: u8 = 1;

/// Several while a rotation is under way. A new vault and a rotation go to the first service, or
/// else to the first key.
#[derive(Clone, Default)]
pub struct MasterKeys {
    given: Vec<Key>,
    /// Read again when a blob names a key that we lack, so that a rotation needs no restart.
    file: Option<PathBuf>,
    services: Vec<Arc<dyn KeyService>>,
    /// What the services have unwrapped. Each key is asked for once.
    unwrapped: Arc<RwLock<Vec<Key>>>,
    asking: Arc<Mutex<()>>,
}

/// Which kind of master key to wrap with, if both kinds are given.
#[derive(Clone, Copy, PartialEq)]
pub enum Prefer {
    Service,
    GivenKey,
}

impl MasterKeys {
    /// A new key, in the form that `parse` reads.
    pub fn generate() -> Zeroizing<String> {
        Zeroizing::new(BASE64_STANDARD.encode(Key::random().expose()))
    }

    /// Reads base64 keys, apart by commas or white space.
    pub fn parse(text: &str) -> Result<Self> {
        let invalid = || {
            Error::invalid(
                "",
                "a master key is 32 bytes in base64; `tokenvault keys generate` makes one",
            )
        };
        let words = text
            .split(|c: char| c == ',' || c == '\u{feff}' || c.is_whitespace())
            .filter(|word| !word.is_empty());
        let keys = words.map(|word| {
            let bytes = BASE64_STANDARD.decode(word).map(Zeroizing::new).map_err(|_| invalid())?;
            Key::from_slice(&bytes).ok_or_else(invalid)
        });
        let given: Vec<_> = keys.try_collect()?;
        if given.is_empty() { Err(invalid()) } else { Ok(Self { given, ..Self::default() }) }
    }

    pub fn read(path: &Path) -> Result<Self> {
        let text = std::fs::read_to_string(path).map(Zeroizing::new);
        let text = text.map_err(|error| {
            Error::invalid(
                "",
                format!("cannot read the master key from {}: {error}", path.display()),
            )
        })?;
        Ok(Self { file: Some(path.to_owned()), ..Self::parse(&text)? })
    }

    pub fn with_services(self, uris: &[String]) -> Result<Self> {
        Ok(Self { services: uris.iter().map(|uri| service::parse(uri)).try_collect()?, ..self })
    }

    pub fn service(&self, prefer: Prefer) -> Option<&dyn KeyService> {
        self.services.first().filter(|_| prefer == Prefer::Service).map(|service| &**service)
    }

    /// The key to wrap with from now on. For a service that is a new one, in an envelope.
    pub(super) async fn next(
        &self,
        prefer: Prefer,
        vault: Uuid,
    ) -> Result<(Key, Option<Envelope>)> {
        let Some(service) = self.service(prefer) else {
            let lacking = || Error::invalid("", "give the master key in --master-key-file");
            return Ok((self.given.first().cloned().ok_or_else(lacking)?, None));
        };
        let key = Key::random();
        let wrapped_key = service.wrap(vault, key.expose()).await;
        let wrapped_key = wrapped_key.map_err(|cause| failed(service, "wrap", &cause))?.into();
        let service_name = service.name().to_owned();
        let envelope = Envelope { header: header(&key), service: service_name, vault, wrapped_key };
        // A service that wraps and will not unwrap would lose the vault.
        self.open_with(service, &envelope).await?;
        Ok((key, Some(envelope)))
    }

    pub(super) fn has_key_for(&self, blob: &[u8]) -> bool {
        self.key_of(blob).is_ok()
    }

    /// Has a service unwrap the key of this blob, unless that key is at hand.
    pub(super) async fn fetch_key_for(&self, blob: &[u8], root: &StoredRoot) -> Result<()> {
        let _turn = self.asking.lock().await;
        let Some(envelope) = root.envelope_for(blob).filter(|_| !self.has_key_for(blob)) else {
            return Ok(());
        };
        // Its address or its name may have changed since.
        let is_alike = |name| service::scheme(name) == service::scheme(&envelope.service);
        let alike = self.services.iter().filter(|service| is_alike(service.name()));
        let mut first_failure = None;
        for service in alike.sorted_by_key(|service| service.name() != envelope.service) {
            match self.open_with(&**service, envelope).await {
                Ok(()) => return Ok(()),
                Err(failure) => first_failure = first_failure.or(Some(failure)),
            }
        }
        let name = envelope.service.escape_debug();
        let remedy =
            format!("this vault's master key is wrapped by {name}; give that service with --kms");
        let is_given = self.services.iter().any(|service| service.name() == envelope.service);
        Err(match first_failure {
            Some(failure) if is_given => failure,
            Some(failure) => Error::Unavailable(format!("{remedy} ({failure})")),
            None => Error::Unavailable(remedy),
        })
    }

    /// Wraps with the key that wrapped `example`.
    pub(super) fn wrap_like(&self, example: &[u8], context: &str, plain: &[u8]) -> Result<Bytes> {
        Ok(wrap(&self.key_of(example)?, context, plain))
    }

    pub(super) fn unwrap(&self, context: &str, wrapped: &[u8]) -> Result<Plaintext> {
        let damaged =
            || Error::internal(format!("{context} is damaged in the key store; restore a backup"));
        let sealed = wrapped.get(size_of::<WrapHeader>()..).ok_or_else(damaged)?;
        self.key_of(wrapped)?.open(context.as_bytes(), sealed).ok_or_else(damaged)
    }

    async fn open_with(&self, service: &dyn KeyService, envelope: &Envelope) -> Result<()> {
        let plain = service.unwrap(envelope.vault, &envelope.wrapped_key).await;
        let plain = plain.map_err(|cause| failed(service, "unwrap", &cause))?;
        let key = Key::from_slice(&plain).filter(|key| header(key) == envelope.header);
        self.unwrapped
            .write()
            .push(key.ok_or_else(|| failed(service, "unwrap", "it gave another key"))?);
        Ok(())
    }

    fn key_of(&self, wrapped: &[u8]) -> Result<Key> {
        if wrapped.first() != Some(&WRAP_VERSION) {
            return Err(Error::internal(
                "the key store is damaged, or a newer tokenvault wrote it",
            ));
        }
        let find =
            |keys: &[Key]| keys.iter().find(|key| wrapped.starts_with(&header(key))).cloned();
        let found = find(&self.given).or_else(|| find(&self.unwrapped.read()));
        let found = found.or_else(|| find(&Self::read(self.file.as_ref()?).ok()?.given));
        // A running node goes on with what it has, until it is given the new key.
        found.ok_or_else(|| {
            let remedy = match self.given.is_empty() {
                true => ", which no key service holds. Give it in --master-key-file",
                false => "",
            };
            Error::Unavailable(format!(
                "wrong master key: this vault is sealed with another{remedy}"
            ))
        })
    }
}

/// `context` binds the blob to its place, so that one cannot stand in for another.
pub(super) fn wrap(key: &Key, context: &str, plain: &[u8]) -> Bytes {
    let mut wrapped = header(key).to_vec();
    key.seal(context.as_bytes(), plain, &mut wrapped);
    wrapped.into()
}

pub(super) fn header(key: &Key) -> WrapHeader {
    let id = hmac_key(key.expose()).chain_update("master key id").finalize().into_bytes();
    std::array::from_fn(|at| if at == 0 { WRAP_VERSION } else { id[at] })
}

fn failed(service: &dyn KeyService, verb: &str, cause: &str) -> Error {
    Error::Unavailable(format!(
        "the key service {} cannot {verb} the master key: {cause}",
        service.name()
    ))
}
