//! An identity provider's key, and the JWTs that it signs.

use std::time::{SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use ring::signature::{Ed25519KeyPair, KeyPair};
use serde_json::{Value, json};

use super::with;

pub struct Provider {
    pub issuer: String,
    id: String,
    key: Ed25519KeyPair,
}

impl Provider {
    /// Each one has a key of its own.
    pub fn new(issuer: &str) -> Self {
        let key = Ed25519KeyPair::from_seed_unchecked(&rand::random::<[u8; 32]>()).unwrap();
        Self { issuer: issuer.to_owned(), id: rand::random::<u32>().to_string(), key }
    }

    pub fn keys(&self) -> Value {
        let x = BASE64_URL_SAFE_NO_PAD.encode(self.key.public_key());
        json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "kid": self.id, "x": x}]})
    }

    /// It maps the group `staff` to this application.
    pub fn fields(&self, application: &str) -> Value {
        json!({"issuer": self.issuer, "audience": "vault", "keys": self.keys(), "claim": "groups",
            "applications": {"staff": application}})
    }

    /// A good JWT, but for these claims.
    pub fn jwt(&self, claims: Value) -> String {
        let signed = self.unsigned("EdDSA", claims);
        format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(self.key.sign(signed.as_bytes())))
    }

    /// As `jwt`, and "signed" with the public key as a shared secret.
    pub fn hs256(&self) -> String {
        let key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, self.key.public_key().as_ref());
        let signed = self.unsigned("HS256", json!({}));
        format!(
            "{signed}.{}",
            BASE64_URL_SAFE_NO_PAD.encode(ring::hmac::sign(&key, signed.as_bytes()))
        )
    }

    pub fn unsigned(&self, algorithm: &str, claims: Value) -> String {
        let good = json!({"iss": self.issuer, "aud": "vault", "sub": "ann", "groups": ["staff"], "exp": seconds_from_now(3_600)});
        let parts = [json!({"alg": algorithm, "kid": self.id}), with(good, claims)];
        parts.map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".")
    }
}

pub fn seconds_from_now(seconds: i64) -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() as i64 + seconds
}
