//! The Transit engine of HashiCorp Vault and OpenBao.

use async_trait::async_trait;
use axum::http::Request;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use reqwest::Url;
use serde_json::{Value, json};
use uuid::Uuid;

use super::{KeyService, http, read_secret, variable};
use crate::keys::Plaintext;

/// No key opens it.
const PROBE: &str = "vault:v1:AA==";
const REDIRECTS_MAX: usize = 3;

pub struct Transit {
    name: String,
    mount_url: String,
    key: String,
    /// Read at each call, since an agent renews it.
    token_file: Option<String>,
}

impl Transit {
    pub fn parse(uri: &str) -> Result<Self, String> {
        let url = http::endpoint(uri.strip_prefix("transit+").unwrap_or_default())?;
        let (origin, path) = (url.origin().ascii_serialization(), url.path());
        let parts = path.rsplit_once('/').filter(|(mount, key)| mount.len() > 1 && !key.is_empty());
        let (mount, key) = parts.ok_or("must be transit+https://HOST/MOUNT/KEY")?;
        if url.query_pairs().any(|(name, _)| name != "token-file") {
            return Err("takes no parameter but token-file".into());
        }
        Ok(Self {
            name: format!("transit+{origin}{path}"),
            mount_url: format!("{origin}/v1{mount}"),
            key: key.to_owned(),
            token_file: url.query_pairs().next().map(|(_, path)| path.into_owned()),
        })
    }

    async fn call(&self, operation: &str, body: Value) -> Result<Value, String> {
        let token = match &self.token_file {
            Some(path) => read_secret(path)?,
            None => {
                variable(&["BAO_TOKEN", "VAULT_TOKEN"]).ok_or("set VAULT_TOKEN or BAO_TOKEN")?
            }
        };
        let mut url = http::endpoint(&format!("{}/{operation}/{}", self.mount_url, self.key))?;
        let mut redirects = 0..REDIRECTS_MAX;
        let reply = loop {
            let reply = post(&url, &token, &body).await?;
            let location = reply.headers().get("location").and_then(|it| it.to_str().ok());
            let Some(location) = location.filter(|_| reply.status() == 307) else { break reply };
            redirects
                .next()
                .ok_or("it redirects again and again, so it may have no active node")?;
            url = active_node(&url, location)?;
        };
        let secrets = [&token, body["plaintext"].as_str().unwrap_or_default()];
        Ok(http::answer(&reply, &secrets)?["data"].take())
    }
}

#[async_trait]
impl KeyService for Transit {
    fn name(&self) -> &str {
        &self.name
    }

    async fn wrap(&self, vault: Uuid, key: &[u8]) -> Result<Vec<u8>, String> {
        // Encrypting under a mistyped name would create that key.
        match self.call("decrypt", json!({"ciphertext": PROBE})).await {
            Err(cause) if cause.contains("not found") => return Err(cause),
            _ => {}
        }
        let body =
            json!({"plaintext": BASE64_STANDARD.encode(key), "associated_data": bound(vault)});
        let data = self.call("encrypt", body).await?;
        Ok(data["ciphertext"].as_str().ok_or("its reply holds no key")?.into())
    }

    async fn unwrap(&self, vault: Uuid, wrapped: &[u8]) -> Result<Plaintext, String> {
        let ciphertext = str::from_utf8(wrapped).map_err(|_| "the stored ciphertext is damaged")?;
        let body = json!({"ciphertext": ciphertext, "associated_data": bound(vault)});
        http::decoded(&self.call("decrypt", body).await?["plaintext"]).map(Plaintext::from)
    }
}

async fn post(url: &Url, token: &str, body: &Value) -> Result<hyper::Response<Bytes>, String> {
    // An agent or a proxy can be set to refuse calls without the second.
    let mut request = Request::post(url.as_str())
        .header("x-vault-token", token)
        .header("x-vault-request", "true");
    if let Some(namespace) = variable(&["BAO_NAMESPACE", "VAULT_NAMESPACE"]) {
        request = request.header("x-vault-namespace", namespace);
    }
    let request = request.body(body.to_string().into());
    let request = request.map_err(|_| "its token or namespace cannot be sent in a header")?;
    http::send(request, variable(&["BAO_CACERT", "VAULT_CACERT"])).await
}

/// A standby names the active node. The token and the master key go there, so only for the same call, and as safely.
fn active_node(from: &Url, location: &str) -> Result<Url, String> {
    let to = from.join(location).ok().and_then(|url| http::endpoint(url.as_str()).ok());
    let is_alike =
        |to: &Url| to.path() == from.path() && [from.scheme(), "https"].contains(&to.scheme());
    to.filter(is_alike).ok_or("it redirects to another path, or away from https".into())
}

fn bound(vault: Uuid) -> String {
    BASE64_STANDARD.encode(vault)
}
