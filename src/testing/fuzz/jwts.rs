//! The input's three lines are a JWT's header, its claims, and the claim that its issuer maps.

use std::sync::{Arc, LazyLock};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::signature::{Ed25519KeyPair, KeyPair};
use serde_json::{Value, json};
use uuid::Uuid;

use super::{Target, assert_no_secret, owned, split_line};
use crate::domain::catalog::Listed;
use crate::domain::login::{Issuer, Jwt, KeySet};
use crate::domain::{Ordinal, Stamp, TenantOrdinal, Timestamp};

pub const TARGET: Target = Target {
    name: "jwts",
    run,
    seeds: || owned(SEEDS),
    words: b"\"alg\": \"kid\": \"crit\": \"typ\": \"none\" \"HS256\" \"RS256\" \"ES256\" \"exp\": \"nbf\": \
        \"sub\": \"cnf\": \"events\": \"_claim_names\": \"hasgroups\": \"email_verified\": scope email \
        . , : [ ] { } null true -1 1e308 \\u0000 \\ud800 4111111111111111",
};

const SEEDS: &[&str] = &[
    "{\"alg\":\"EdDSA\"}\n{\"sub\":\"1\",\"exp\":2e9,\"groups\":[\"x\",\"staff\"]}\ngroups",
    "{\"alg\":\"Ed25519\",\"kid\":\"k\",\"typ\":\"at+jwt\"}\n{\"sub\":\"é\",\"exp\":2e9,\"nbf\":1,\"scope\":\"a staff\"}\nscope",
    "{\"alg\":\"EdDSA\"}\n{\"sub\":\"1\",\"exp\":2e9,\"a.b\":{\"c\":\"staff\"}}\na.b.c",
];
const NOW_SECONDS: i64 = 1_900_000_000;

static SIGNER: LazyLock<Ed25519KeyPair> =
    LazyLock::new(|| Ed25519KeyPair::from_seed_unchecked(&[1; 32]).unwrap());

fn run(input: &[u8]) -> bool {
    let (header, rest) = split_line(input);
    let (claims, mapped) = split_line(rest);
    let encode = |bytes: &[u8]| BASE64_URL_SAFE_NO_PAD.encode(bytes);
    let jwks = json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "x": encode(SIGNER.public_key().as_ref())}]});
    let keys = KeySet::parse(jwks.to_string().as_bytes()).unwrap();
    let is_signed = |text: &str| Jwt::parse(text).is_ok_and(|jwt| jwt.is_signed_by(&keys));
    let signed = format!("{}.{}", encode(header), encode(claims));
    let forgeries = [
        String::from_utf8_lossy(input).into_owned(),
        format!("{signed}."),
        format!("{signed}.{}", encode(SIGNER.sign(b"another").as_ref())),
    ];
    assert!(!forgeries.iter().any(|text| is_signed(text)), "a forgery passes");
    let _ = KeySet::parse(claims);

    let text = format!("{signed}.{}", encode(SIGNER.sign(signed.as_bytes()).as_ref()));
    let now = Timestamp::from_micros(NOW_SECONDS * 1_000_000);
    let login = Jwt::parse(&text).and_then(|jwt| jwt.login(&issuer(jwks, mapped, now), now));
    let Ok(login) = login.map_err(assert_no_secret) else { return false };
    let claims: Value = serde_json::from_slice(claims).unwrap();
    assert!(claims["exp"].as_f64() > Some(NOW_SECONDS as f64), "an expired one passes");
    assert!(claims["sub"] == login.subject && claims.to_string().contains("staff"));
    is_signed(&text)
}

fn issuer(jwks: Value, mapped: &[u8], at: Timestamp) -> Listed<Issuer> {
    let fields =
        json!({"issuer": "i", "audience": "a", "keys": jwks, "claim": "c", "applications": {}});
    let stamp = Stamp { at, by: Uuid::nil() };
    let (mut issuer, _) = Issuer::new("i", serde_json::from_value(fields).unwrap(), stamp).unwrap();
    issuer.claim = String::from_utf8_lossy(mapped).chars().take(255).collect();
    issuer.applications.insert("staff".to_owned(), Uuid::nil());
    Listed { tenant: TenantOrdinal(0), ordinal: Ordinal(1), value: Arc::new(issuer) }
}
