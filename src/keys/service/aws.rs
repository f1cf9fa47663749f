//! AWS KMS, with credentials from AWS's usual places.

use async_trait::async_trait;
use axum::http::{Request, Response};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use reqsign_aws_v4::{DefaultCredentialProvider, RequestSigner};
use reqsign_core::{Context, FileRead, HttpSend, OsEnv, Signer};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use uuid::Uuid;

use super::{KeyService, http, variable};
use crate::domain::text::is_slug;
use crate::keys::Plaintext;

pub struct Kms {
    name: String,
    arn: String,
    region: String,
    endpoint: String,
}

/// How the credential chain reads files and calls other services.
#[derive(Debug)]
struct Host;

impl Kms {
    pub fn parse(uri: &str) -> Result<Self, String> {
        let arn = uri.strip_prefix("awskms:///").unwrap_or_default();
        let (partition, region) = match Vec::from_iter(arn.split(':'))[..] {
            ["arn", partition, "kms", region, _, _] if is_slug(region, 1..=40) => {
                (partition, region)
            }
            _ => return Err("must be awskms:/// and the key's ARN".into()),
        };
        let domain = if partition == "aws-cn" { "amazonaws.com.cn" } else { "amazonaws.com" };
        let given = variable(&["AWS_ENDPOINT_URL_KMS", "AWS_ENDPOINT_URL"]);
        let endpoint = http::endpoint(&given.unwrap_or(format!("https://kms.{region}.{domain}")))?;
        Ok(Self {
            name: uri.into(),
            arn: arn.into(),
            region: region.into(),
            endpoint: endpoint.into(),
        })
    }

    async fn call(
        &self,
        action: &str,
        vault: Uuid,
        member: &str,
        bytes: &[u8],
    ) -> Result<Value, String> {
        let sent = BASE64_STANDARD.encode(bytes);
        let body =
            json!({"KeyId": self.arn, "EncryptionContext": {"tokenvault": vault}, member: sent});
        let body = Bytes::from(body.to_string());
        let request = Request::post(&self.endpoint)
            .header("content-type", "application/x-amz-json-1.1")
            .header("x-amz-target", format!("TrentService.{action}"))
            // Without it the signer leaves the body unsigned, which only S3 takes.
            .header("x-amz-content-sha256", hex::encode(Sha256::digest(&body)));
        let (mut head, body) = request.body(body).map_err(|it| it.to_string())?.into_parts();
        let context = Context::new().with_env(OsEnv).with_file_read(Host).with_http_send(Host);
        let signer = Signer::new(
            context,
            DefaultCredentialProvider::new(),
            RequestSigner::new("kms", &self.region),
        );
        let signed = signer.sign(&mut head, None).await;
        signed.map_err(|cause| format!("no AWS credentials could be used: {cause}"))?;
        let session = head.headers.get("x-amz-security-token").and_then(|it| it.to_str().ok());
        let session = session.unwrap_or_default().to_owned();
        http::answer(&send(Request::from_parts(head, body)).await?, &[&sent, &session])
    }
}

#[async_trait]
impl KeyService for Kms {
    fn name(&self) -> &str {
        &self.name
    }

    async fn wrap(&self, vault: Uuid, key: &[u8]) -> Result<Vec<u8>, String> {
        http::decoded(&self.call("Encrypt", vault, "Plaintext", key).await?["CiphertextBlob"])
    }

    async fn unwrap(&self, vault: Uuid, wrapped: &[u8]) -> Result<Plaintext, String> {
        let reply = self.call("Decrypt", vault, "CiphertextBlob", wrapped).await?;
        http::decoded(&reply["Plaintext"]).map(Plaintext::from)
    }
}

impl FileRead for Host {
    async fn file_read(&self, path: &str) -> reqsign_core::Result<Vec<u8>> {
        Ok(std::fs::read(path)?)
    }
}

impl HttpSend for Host {
    async fn http_send(&self, request: Request<Bytes>) -> reqsign_core::Result<Response<Bytes>> {
        send(request).await.map_err(reqsign_core::Error::unexpected)
    }
}

async fn send(request: Request<Bytes>) -> Result<Response<Bytes>, String> {
    http::send(request, variable(&["AWS_CA_BUNDLE"])).await
}
