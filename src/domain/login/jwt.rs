//! A signed JWT (RFC 7519), and the checks of its claims.

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use itertools::Itertools;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Map, Value};

use super::{Issuer, KeySet, Login};
use crate::domain::catalog::{Catalog, Listed};
use crate::domain::{Error, Result, Timestamp};

/// Room for hundreds of groups.
const BYTES_MAX: usize = 16 << 10;
const SUBJECT_BYTES_MAX: usize = 255;
const ENCRYPTED_DOTS: usize = 4;
/// OAuth puts spaces between these, where other claims are lists.
const SCOPE_CLAIMS: [&str; 2] = ["scope", "scp"];
/// An issuer whose clock is ahead would else give JWTs that fail when they are new.
const CLOCK_SKEW: Duration = Duration::from_secs(60);
/// So that a key which its issuer has withdrawn stops working.
const VERIFY_EVERY: Duration = Duration::from_secs(60);

/// Nothing in it is true until `is_signed_by` says so.
pub struct Jwt<'a> {
    header: Header,
    claims: Map<String, Value>,
    signed: &'a str,
    signature: Vec<u8>,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    crit: Option<IgnoredAny>,
    typ: Option<String>,
}

impl<'a> Jwt<'a> {
    /// Tells one from an API key.
    pub fn is_like(text: &str) -> bool {
        text.starts_with("ey")
            && matches!(memchr::memchr_iter(b'.', text.as_bytes()).count(), 2 | ENCRYPTED_DOTS)
    }

    pub fn parse(text: &'a str) -> Result<Self> {
        if text.len() > BYTES_MAX {
            return Err(Error::BadJwt("is over the limit of 16 KiB"));
        }
        if text.matches('.').count() == ENCRYPTED_DOTS {
            return Err(Error::BadJwt("is encrypted, and the vault takes only signed ones"));
        }
        let read = || {
            let (signed, signature) = text.rsplit_once('.')?;
            let (header, claims) = signed.split_once('.')?;
            let signature = BASE64_URL_SAFE_NO_PAD.decode(signature).ok()?;
            Some(Self { header: json(header)?, claims: json(claims)?, signed, signature })
        };
        match read().ok_or(Error::BadJwt("is malformed"))? {
            jwt if !KeySet::ALGORITHMS.contains(&jwt.header.alg.as_str()) => {
                Err(Error::BadJwt(match jwt.header.alg.as_str() {
                    "ES512" => {
                        "is signed with ES512, which the vault cannot verify; have the provider use ES256, ES384, RSA or Ed25519"
                    }
                    "HS256" | "HS384" | "HS512" => {
                        "is signed with a shared secret; it must be signed with RSA, ES256, ES384 or Ed25519"
                    }
                    _ => "must be signed with RSA, ES256, ES384 or Ed25519",
                }))
            }
            jwt if jwt.header.crit.is_some() => Err(Error::BadJwt("needs an unknown extension")),
            jwt => Ok(jwt),
        }
    }

    /// To choose among several would let a tenant take in what another tenant's people store.
    pub fn issuer_in<'c>(&self, catalog: &'c Catalog) -> Result<&'c Listed<Issuer>> {
        let is_named = |it: &&Listed<Issuer>| self.claim("iss") == it.value.issuer.as_str();
        let mut named = catalog.all_issuers().filter(is_named).peekable();
        named
            .peek()
            .ok_or(Error::BadJwt("has an iss that matches no issuer, letter for letter"))?;
        let meant = named.filter(|it| texts(self.audience()).any(|aud| aud == it.value.audience));
        let meant =
            meant.at_most_one().or(Err(Error::BadJwt("has the audiences of several issuers")))?;
        meant.ok_or(Error::BadJwt("has no aud that is its issuer's audience"))
    }

    pub fn is_signed_by(&self, keys: &KeySet) -> bool {
        let Header { alg, kid, .. } = &self.header;
        keys.verifies(kid.as_deref(), alg, self.signed.as_bytes(), &self.signature)
    }

    /// For one whose signature is good.
    pub fn login(&self, issuer: &Listed<Issuer>, now: Timestamp) -> Result<Login> {
        let time = |name| Some(Timestamp::from_micros((self.claim(name).as_f64()? * 1e6) as i64));
        let expiry = time("exp").ok_or(Error::BadJwt("needs an exp that is a number"))?;
        if expiry <= now {
            return Err(Error::BadJwt("has expired"));
        }
        if !self.claim("nbf").is_null() && time("nbf").is_none_or(|it| it > now.plus(CLOCK_SKEW)) {
            return Err(Error::BadJwt("is not valid yet"));
        }
        let subject = self.claim("sub").as_str();
        let subject = subject.filter(|it| (1..=SUBJECT_BYTES_MAX).contains(&it.len()));
        self.check_purpose(&issuer.value)?;
        Ok(Login {
            issuer: issuer.clone(),
            subject: subject.ok_or(Error::BadJwt("needs a sub of 1 to 255 bytes"))?.to_owned(),
            application: issuer.value.application_for(self.values_of(&issuer.value.claim)?)?,
            good_until: expiry.min(now.plus(VERIFY_EVERY)),
            ends_at: expiry,
        })
    }

    /// An issuer signs more than sign-ins with the same key.
    fn check_purpose(&self, issuer: &Issuer) -> Result<()> {
        let typ = self.header.typ.as_deref().unwrap_or_default().to_ascii_lowercase();
        if self.claims.contains_key("events")
            || typ.ends_with("logout+jwt")
            || typ.ends_with("secevent+jwt")
        {
            return Err(Error::BadJwt("reports a logout or another event, and is no sign-in"));
        }
        if self.claims.contains_key("cnf") {
            return Err(Error::BadJwt("is bound to a key by cnf, which the vault cannot check"));
        }
        for name in ["email", "phone_number"].into_iter().filter(|name| *name == issuer.claim) {
            let verdict = self.claim(&format!("{name}_verified"));
            // Some providers send it as a text.
            if *verdict != true && verdict != "true" {
                return Err(Error::BadJwt(
                    "does not say that its email address or phone number is verified",
                ));
            }
        }
        Ok(())
    }

    /// Cognito's access tokens name their client in place of an audience.
    fn audience(&self) -> &Value {
        let is_cognito = self.claim("aud").is_null() && self.claim("token_use") == "access";
        self.claim(if is_cognito { "client_id" } else { "aud" })
    }

    fn values_of(&self, name: &str) -> Result<impl Iterator<Item = &str>> {
        let claim = self.claim(name);
        if claim.is_null() {
            // Entra then gives an address from which to fetch them, or only a flag.
            let has_overflowed = !self.claim("_claim_names")[name].is_null()
                || (name == "groups" && !self.claim("hasgroups").is_null());
            return Err(Error::BadJwt(match has_overflowed {
                true => {
                    "leaves out its groups, since there are too many; map app roles, or have the provider send only the groups that are assigned to this application"
                }
                false => "has no claim of the name that its issuer's claim gives",
            }));
        }
        let is_scope = SCOPE_CLAIMS.contains(&name);
        let scopes = claim.as_str().filter(|_| is_scope).into_iter().flat_map(|it| it.split(' '));
        Ok(texts(claim).chain(scopes))
    }

    fn claim(&self, path: &str) -> &Value {
        member(&self.claims, path).unwrap_or(&Value::Null)
    }
}

/// Any name on the way can hold dots itself, as `kubernetes.io` does. The longest is tried first.
fn member<'a>(object: &'a Map<String, Value>, path: &str) -> Option<&'a Value> {
    let below = |(at, _)| member(object.get(&path[..at])?.as_object()?, &path[at + 1..]);
    object.get(path).or_else(|| path.rmatch_indices('.').find_map(below))
}

fn json<T: DeserializeOwned>(part: &str) -> Option<T> {
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(part).ok()?).ok()
}

/// Of a claim that is a text or a list.
fn texts(claim: &Value) -> impl Iterator<Item = &str> {
    claim
        .as_array()
        .map_or(std::slice::from_ref(claim), Vec::as_slice)
        .iter()
        .filter_map(Value::as_str)
}
