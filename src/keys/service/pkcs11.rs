//! An AES key in a hardware security module, named by a URI of RFC 7512.
//!
//! A wrapped key is a nonce of 12 bytes or more, and AES-GCM of the key with the vault's identity as associated data.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::Mechanism;
use cryptoki::mechanism::aead::GcmParams;
use cryptoki::object::{Attribute, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::types::AuthPin;
use itertools::Itertools;
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use uuid::Uuid;

use super::{KeyService, read_secret, variable};
use crate::keys::Plaintext;
use crate::keys::seal::{KEY_BYTES, NONCE_BYTES, TAG_BYTES};

const PATH_ATTRIBUTES: [&str; 8] =
    ["token", "manufacturer", "model", "serial", "slot-id", "object", "id", "type"];
const QUERY_ATTRIBUTES: [&str; 3] = ["module-path", "pin-source", "pin-value"];

/// A module is initialised for the whole process.
static TURN: Mutex<()> = Mutex::new(());

#[derive(Clone)]
pub struct Hsm {
    name: String,
    attributes: Arc<HashMap<&'static str, Vec<u8>>>,
}

impl Hsm {
    pub fn parse(uri: &str) -> Result<Self, String> {
        let (name, query) = uri.split_once('?').unwrap_or((uri, ""));
        let path = name.strip_prefix("pkcs11:").unwrap_or_default();
        let mut attributes = HashMap::new();
        for (text, separator, known) in
            [(path, ';', &PATH_ATTRIBUTES[..]), (query, '&', &QUERY_ATTRIBUTES)]
        {
            for pair in text.split(separator).filter(|pair| !pair.is_empty()) {
                let (name, value) = pair.split_once('=').unwrap_or_default();
                let name = known.iter().find(|known| **known == name).ok_or_else(|| {
                    let [path, query] = [PATH_ATTRIBUTES.join(", "), QUERY_ATTRIBUTES.join(", ")];
                    format!("has an unknown attribute; it takes {path}, and after a ? {query}")
                })?;
                attributes.insert(*name, percent_decode_str(value).collect());
            }
        }
        match ["module-path", "object", "id"].map(|name| attributes.contains_key(name)) {
            [false, ..] => Err("needs ?module-path= and the path of the HSM's library".into()),
            [_, false, false] => Err("must name the key by object or id".into()),
            _ => Ok(Self { name: name.to_owned(), attributes: Arc::new(attributes) }),
        }
    }

    fn text(&self, name: &str) -> Option<String> {
        self.attributes.get(name).and_then(|value| String::from_utf8(value.to_vec()).ok())
    }

    /// A module blocks, so it gets a thread.
    async fn with_key(
        &self,
        work: impl FnOnce(&Session, ObjectHandle) -> Result<Vec<u8>, String> + Send + 'static,
    ) -> Result<Vec<u8>, String> {
        let hsm = self.clone();
        let called = tokio::task::spawn_blocking(move || {
            let (_turn, path) = (TURN.lock(), hsm.text("module-path").unwrap_or_default());
            let module =
                Pkcs11::new(&path).map_err(|error| format!("cannot load {path}: {error}"))?;
            module
                .initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK))
                .map_err(cause)?;
            let outcome =
                hsm.log_in(&module).and_then(|session| work(&session, hsm.key(&session)?));
            // Whatever this gives, the outcome stands.
            let _ = module.finalize();
            outcome
        });
        called.await.map_err(|_| "its library failed")?
    }

    fn log_in(&self, module: &Pkcs11) -> Result<Session, String> {
        let slots = module.get_slots_with_initialized_token().map_err(cause)?.into_iter();
        let named = slots.filter(|slot| {
            module.get_token_info(*slot).is_ok_and(|info| {
                let id = slot.id().to_string();
                let facts =
                    [info.label(), info.manufacturer_id(), info.model(), info.serial_number(), &id];
                let mut pairs = PATH_ATTRIBUTES.into_iter().zip(facts);
                pairs.all(|(name, fact)| self.text(name).is_none_or(|wanted| wanted == fact))
            })
        });
        let slot = only("token", named)?;
        // CloudHSM opens no other kind, and a write-protected token only the other.
        let session = match module.open_rw_session(slot) {
            Err(Error::Pkcs11(RvError::TokenWriteProtected, _)) => module.open_ro_session(slot),
            opened => opened,
        };
        let session = session.map_err(cause)?;
        let pin = match self.text("pin-source") {
            Some(source) => Some(read_secret(source.strip_prefix("file:").unwrap_or(&source))?),
            None => self.text("pin-value").or_else(|| variable(&["TOKENVAULT_PKCS11_PIN"])),
        };
        let pin =
            pin.ok_or("it needs a PIN: set TOKENVAULT_PKCS11_PIN, or pin-source in the URI")?;
        session.login(UserType::User, Some(&AuthPin::from(pin))).map_err(cause)?;
        Ok(session)
    }

    fn key(&self, session: &Session) -> Result<ObjectHandle, String> {
        let mut wanted = vec![Attribute::Class(ObjectClass::SECRET_KEY)];
        wanted.extend(self.attributes.get("object").cloned().map(Attribute::Label));
        wanted.extend(self.attributes.get("id").cloned().map(Attribute::Id));
        only("secret key", session.find_objects(&wanted).map_err(cause)?.into_iter())
    }
}

#[async_trait]
impl KeyService for Hsm {
    fn name(&self) -> &str {
        &self.name
    }

    async fn wrap(&self, vault: Uuid, key: &[u8]) -> Result<Vec<u8>, String> {
        let plain = Plaintext::from(key.to_vec());
        self.with_key(move |session, key| seal(session, key, &vault, &plain)).await
    }

    async fn unwrap(&self, vault: Uuid, wrapped: &[u8]) -> Result<Plaintext, String> {
        let length =
            wrapped.len().checked_sub(KEY_BYTES + TAG_BYTES).filter(|it| *it >= NONCE_BYTES);
        let (nonce, sealed) = wrapped.split_at(length.ok_or("the wrapped key is cut short")?);
        let (mut nonce, sealed) = (nonce.to_vec(), sealed.to_vec());
        let open = move |session: &Session, key| {
            gcm(&mut nonce, &vault).and_then(|it| session.decrypt(&it, key, &sealed)).map_err(cause)
        };
        self.with_key(open).await.map(Plaintext::from)
    }
}

/// A device in FIPS mode makes its own nonce, and refuses ours. Luna then takes none, and puts its own after the
/// ciphertext. CloudHSM takes zeros, and writes over them. So only a module that has refused the others gets zeros.
fn seal(
    session: &Session,
    key: ObjectHandle,
    vault: &Uuid,
    plain: &[u8],
) -> Result<Vec<u8>, String> {
    use RvError::{ArgumentsBad, MechanismParamInvalid};
    let mut refusal = String::new();
    for mut nonce in [rand::random::<[u8; NONCE_BYTES]>().into(), Vec::new(), vec![0; NONCE_BYTES]]
    {
        let output = match gcm(&mut nonce, vault).and_then(|it| session.encrypt(&it, key, plain)) {
            Err(error @ Error::Pkcs11(ArgumentsBad | MechanismParamInvalid, _)) => {
                refusal = cause(error);
                continue;
            }
            output => output.map_err(cause)?,
        };
        let (sealed, appended) = output.split_at(output.len().min(plain.len() + TAG_BYTES));
        let nonce = if appended.is_empty() { &nonce } else { appended };
        if nonce.len() < NONCE_BYTES || nonce.iter().all(|byte| *byte == 0) {
            return Err("it refuses a random IV, and makes none of its own".into());
        }
        return Ok([nonce, sealed].concat());
    }
    Err(refusal)
}

fn gcm<'a>(nonce: &'a mut [u8], vault: &'a Uuid) -> Result<Mechanism<'a>, Error> {
    GcmParams::new(nonce, vault.as_bytes(), (8 * TAG_BYTES).try_into()?).map(Mechanism::AesGcm)
}

fn only<T>(what: &str, found: impl Iterator<Item = T>) -> Result<T, String> {
    found.exactly_one().map_err(|found| match found.count() {
        0 => format!("no {what} matches the URI"),
        _ => format!("more than one {what} matches the URI"),
    })
}

/// The crate's own texts are whole paragraphs of the standard.
fn cause(error: Error) -> String {
    match error {
        Error::Pkcs11(code, function) => format!("C_{function:?} gave {code:?}"),
        other => other.to_string(),
    }
}
