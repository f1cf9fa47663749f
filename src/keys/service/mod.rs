//! Services that wrap a master key under a key which never leaves them.

mod aws;
mod aws_access;
mod http;
mod pkcs11;
mod transit;

use std::sync::Arc;

use async_trait::async_trait;
use uuid::Uuid;

use super::Plaintext;
use crate::domain::{Error, Result};

/// A failure is its cause in words, and never holds a credential or a key.
#[async_trait]
pub trait KeyService: Send + Sync {
    /// The URI without its credentials. It is stored, and shown in messages.
    fn name(&self) -> &str;

    /// The result unwraps only for the same `vault`.
    async fn wrap(&self, vault: Uuid, key: &[u8]) -> Result<Vec<u8>, String>;

    async fn unwrap(&self, vault: Uuid, wrapped: &[u8]) -> Result<Plaintext, String>;
}

/// Calls nothing yet. An error never quotes the URI, which can hold a PIN.
pub fn parse(uri: &str) -> Result<Arc<dyn KeyService>> {
    let service: Result<Arc<dyn KeyService>, String> = match scheme(uri) {
        "transit" => transit::Transit::parse(uri).map(|it| Arc::new(it) as _),
        "awskms" => aws::Kms::parse(uri).map(|it| Arc::new(it) as _),
        "pkcs11" => pkcs11::Hsm::parse(uri).map(|it| Arc::new(it) as _),
        _ => Err("must start with transit+https://, awskms:/// or pkcs11:".into()),
    };
    service.map_err(|cause| Error::invalid("--kms", cause))
}

pub fn scheme(uri: &str) -> &str {
    uri.split([':', '+']).next().unwrap_or_default()
}

/// An empty variable counts as unset.
fn variable(names: &[&str]) -> Option<String> {
    names.iter().find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
}

fn read_secret(path: &str) -> Result<String, String> {
    let text = std::fs::read_to_string(path).map(zeroize::Zeroizing::new);
    Ok(text.map_err(|error| format!("cannot read {path}: {error}"))?.trim_end().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_holds_no_credential() {
        for (uri, name) in [
            (
                "transit+http://127.0.0.1:8200/a/b/k?token-file=/t",
                "transit+http://127.0.0.1:8200/a/b/k",
            ),
            (
                "pkcs11:token=t;object=k?module-path=/m.so&pin-value=s3cret",
                "pkcs11:token=t;object=k",
            ),
        ] {
            assert_eq!(parse(uri).unwrap().name(), name);
        }
    }

    #[test]
    fn a_bad_uri_is_refused_with_its_cause_and_not_quoted() {
        for (uri, cause) in [
            ("s3cret", "must start with"),
            ("transit+http://bao.example/transit/s3cret", "loopback"),
            ("transit+https://bao.example/s3cret", "MOUNT/KEY"),
            ("transit+https://user:s3cret@bao.example/transit/k", "no user name"),
            ("transit+https://bao.example/transit/k?token=s3cret", "token-file"),
            ("awskms:///s3cret", "ARN"),
            ("awskms:///arn:aws:kms:evil.example/s3cret:1:key/k", "ARN"),
            ("pkcs11:object=k?pin-value=s3cret", "module-path"),
            ("pkcs11:token=t?module-path=/m.so&pin-value=s3cret", "object or id"),
            ("pkcs11:object=k;pin-value=s3cret?module-path=/m.so", "attribute"),
        ] {
            let message = parse(uri).err().unwrap().to_string();
            assert!(message.contains(cause) && !message.contains("s3cret"), "{uri}: {message}");
        }
    }
}
