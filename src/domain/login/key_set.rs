//! An issuer's public keys (RFC 7517), and the signatures that they verify. `ring` does the cryptography.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use ring::signature::{self, RsaPublicKeyComponents, UnparsedPublicKey, VerificationAlgorithm};
use serde::Deserialize;
use serde::de::IgnoredAny;

pub const KEY_SET_BYTES_MAX: usize = 64 << 10;
/// Bounds the work of a forged JWT that names no key.
const TRIED_MAX: usize = 4;
const RSA_BYTES: std::ops::RangeInclusive<usize> = 256..=1_024;

pub struct KeySet(Vec<Key>);

struct Key {
    id: Option<String>,
    algorithm: Option<String>,
    public: Public,
}

enum Public {
    Rsa(RsaPublicKeyComponents<Vec<u8>>),
    /// The curve's name, and the point as `ring` reads it.
    Curve(String, Vec<u8>),
}

#[derive(Deserialize)]
struct Jwks {
    keys: Vec<Jwk>,
}

#[derive(Deserialize)]
struct Jwk {
    kty: String,
    kid: Option<String>,
    alg: Option<String>,
    #[serde(rename = "use")]
    purpose: Option<String>,
    crv: Option<String>,
    n: Option<String>,
    e: Option<String>,
    x: Option<String>,
    y: Option<String>,
    #[serde(alias = "k")]
    d: Option<IgnoredAny>,
}

impl KeySet {
    /// All are asymmetric, so no public key can be used as a shared secret.
    pub const ALGORITHMS: [&str; 10] = [
        "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA", "Ed25519",
    ];

    /// Passes over the keys that are for encryption, or of a kind that it does not know.
    pub fn parse(json: &[u8]) -> Result<Self, &'static str> {
        if json.len() > KEY_SET_BYTES_MAX {
            return Err("is over the limit of 64 KiB");
        }
        let Jwks { keys } =
            serde_json::from_slice(json).map_err(|_| r#"must be a JWKS, as in {"keys":[…]}"#)?;
        if keys.iter().any(|key| key.d.is_some()) {
            return Err("must hold only public keys");
        }
        let usable = Vec::from_iter(keys.into_iter().filter_map(Key::of));
        if usable.is_empty() {
            return Err(
                "has no signing key of RSA with 2,048 to 8,192 bits, P-256, P-384 or Ed25519",
            );
        }
        Ok(Self(usable))
    }

    pub fn verifies(
        &self,
        id: Option<&str>,
        algorithm: &str,
        signed: &[u8],
        signature: &[u8],
    ) -> bool {
        let fitting = self.0.iter().filter(|key| {
            (id.is_none() || key.id.is_none() || key.id.as_deref() == id)
                && key.algorithm.as_ref().is_none_or(|own| own == algorithm)
        });
        let outcomes = fitting.filter_map(|key| key.public.verifies(algorithm, signed, signature));
        outcomes.take(TRIED_MAX).any(|is_good| is_good)
    }
}

impl Key {
    fn of(jwk: Jwk) -> Option<Self> {
        let bytes =
            |text: Option<String>| BASE64_URL_SAFE_NO_PAD.decode(text?.trim_end_matches('=')).ok();
        let public = match jwk.kty.as_str() {
            _ if jwk.purpose.is_some_and(|purpose| purpose != "sig") => return None,
            "RSA" => {
                // Some providers put a zero before the modulus.
                let n: Vec<_> = bytes(jwk.n)?.into_iter().skip_while(|byte| *byte == 0).collect();
                RSA_BYTES
                    .contains(&n.len())
                    .then_some(Public::Rsa(RsaPublicKeyComponents { n, e: bytes(jwk.e)? }))?
            }
            "EC" => {
                let curve = jwk.crv.filter(|curve| curve == "P-256" || curve == "P-384")?;
                Public::Curve(curve, [vec![4], bytes(jwk.x)?, bytes(jwk.y)?].concat())
            }
            "OKP" => Public::Curve(jwk.crv.filter(|curve| curve == "Ed25519")?, bytes(jwk.x)?),
            _ => return None,
        };
        Some(Self { id: jwk.kid, algorithm: jwk.alg, public })
    }
}

impl Public {
    /// `None` if the algorithm is not for this kind of key.
    fn verifies(&self, algorithm: &str, signed: &[u8], signature: &[u8]) -> Option<bool> {
        let outcome = match self {
            Self::Rsa(components) => {
                let parameters = match algorithm {
                    "RS256" => &signature::RSA_PKCS1_2048_8192_SHA256,
                    "RS384" => &signature::RSA_PKCS1_2048_8192_SHA384,
                    "RS512" => &signature::RSA_PKCS1_2048_8192_SHA512,
                    "PS256" => &signature::RSA_PSS_2048_8192_SHA256,
                    "PS384" => &signature::RSA_PSS_2048_8192_SHA384,
                    "PS512" => &signature::RSA_PSS_2048_8192_SHA512,
                    _ => return None,
                };
                components.verify(parameters, signed, signature)
            }
            Self::Curve(curve, point) => {
                let algorithm: &dyn VerificationAlgorithm = match (curve.as_str(), algorithm) {
                    ("P-256", "ES256") => &signature::ECDSA_P256_SHA256_FIXED,
                    ("P-384", "ES384") => &signature::ECDSA_P384_SHA384_FIXED,
                    ("Ed25519", "EdDSA" | "Ed25519") => &signature::ED25519,
                    _ => return None,
                };
                UnparsedPublicKey::new(algorithm, point).verify(signed, signature)
            }
        };
        Some(outcome.is_ok())
    }
}
