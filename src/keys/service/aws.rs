//! AWS KMS.
//!
//! A wrapped key is `WITH_KEY_ID`, the ARN of the key that wrapped it, a line break, and KMS's ciphertext.
//! In formats 1 and 2 it is the ciphertext alone.

use async_trait::async_trait;
use base64::prelude::*;
use bytes::Bytes;
use hyper::Request;
use reqsign_aws_v4::RequestSigner;
use reqsign_core::SignRequest;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use uuid::Uuid;

use super::aws_access::{Region, send};
use super::{KeyService, http};
use crate::domain::text::is_slug;
use crate::keys::Plaintext;

const WITH_KEY_ID: &[u8] = b"kms 1 ";

pub struct Kms {
    name: String,
    /// The start of the ARN, up to the account.
    account: String,
    /// The rest: `key/ID` or `alias/NAME`.
    resource: String,
    region: Region,
}

impl Kms {
    pub fn parse(uri: &str) -> Result<Self, String> {
        let arn = uri.strip_prefix("awskms:///").unwrap_or_default();
        match Vec::from_iter(arn.split(':'))[..] {
            ["arn", partition, "kms", region, _, resource] if is_slug(region, 1..=40) => Ok(Self {
                name: uri.into(),
                account: arn[..arn.len() - resource.len()].into(),
                resource: resource.into(),
                region: Region { partition: partition.into(), name: region.into() },
            }),
            _ => Err("must be awskms:/// and the key's ARN".into()),
        }
    }

    async fn call(&self, action: &str, body: Value) -> Result<Value, String> {
        let sent = body["Plaintext"].as_str().unwrap_or_default();
        let bytes = Bytes::from(body.to_string());
        let request = Request::post(self.region.endpoint("kms").await?.as_str())
            .header("content-type", "application/x-amz-json-1.1")
            .header("x-amz-target", format!("TrentService.{action}"))
            // Without it the signer leaves the body unsigned, which only S3 takes.
            .header("x-amz-content-sha256", hex::encode(Sha256::digest(&bytes)));
        let (mut head, bytes) = request.body(bytes).map_err(|it| it.to_string())?.into_parts();
        let (credential, context) = (self.region.credential().await?, self.region.context());
        let signer = RequestSigner::new("kms", &self.region.name);
        let signed = signer.sign_request(&context, &mut head, Some(&credential), None).await;
        signed.map_err(|cause| format!("the AWS credentials cannot be used: {cause}"))?;
        let secrets = [sent, credential.session_token.as_deref().unwrap_or_default()];
        http::answer(&send(Request::from_parts(head, bytes)).await?, &secrets)
    }
}

#[async_trait]
impl KeyService for Kms {
    fn name(&self) -> &str {
        &self.name
    }

    async fn wrap(&self, vault: Uuid, key: &[u8]) -> Result<Vec<u8>, String> {
        let body = json!({
            "KeyId": format!("{}{}", self.account, self.resource),
            "EncryptionContext": {"tokenvault": vault},
            "Plaintext": BASE64_STANDARD.encode(key),
        });
        let reply = self.call("Encrypt", body).await?;
        let key_id = reply["KeyId"].as_str().ok_or("its reply names no key")?;
        Ok([WITH_KEY_ID, key_id.as_bytes(), b"\n", &http::decoded(&reply["CiphertextBlob"])?]
            .concat())
    }

    async fn unwrap(&self, vault: Uuid, wrapped: &[u8]) -> Result<Plaintext, String> {
        let (stored, ciphertext) = split(wrapped).unzip();
        let mut body = json!({
            "EncryptionContext": {"tokenvault": vault},
            "CiphertextBlob": BASE64_STANDARD.encode(ciphertext.unwrap_or(wrapped)),
        });
        // An alias may have moved to another key since. Without an id, KMS finds the key by the ciphertext.
        let resource =
            if self.resource.starts_with("alias/") { stored } else { Some(&*self.resource) };
        resource.into_iter().for_each(|it| body["KeyId"] = format!("{}{it}", self.account).into());
        let reply = self.call("Decrypt", body).await?;
        // Else whoever can write the key store could bring a master key under a key of their own account.
        if !reply["KeyId"].as_str().is_some_and(|id| id.starts_with(&self.account)) {
            return Err("the master key is wrapped by a key of another account or region".into());
        }
        http::decoded(&reply["Plaintext"]).map(Plaintext::from)
    }
}

/// The stored `key/ID`, and the ciphertext.
fn split(wrapped: &[u8]) -> Option<(&str, &[u8])> {
    let rest = wrapped.strip_prefix(WITH_KEY_ID)?;
    let (arn, ciphertext) = rest.split_at(memchr::memchr(b'\n', rest)?);
    Some((str::from_utf8(arn).ok()?.rsplit(':').next()?, &ciphertext[1..]))
}
