//! Each way in which a node and a producer sign in to NATS.

use base64::prelude::*;
use nkeys::KeyPair;
use serde_json::{Value, json};
use tokenvault::{NatsOptions, Producer};

use super::one_token;
use crate::support::*;

#[test]
fn a_password_signs_in() {
    let config = r#"authorization {user: vault, password: "p@ss"}"#;
    let flags = ["--nats-user", "vault", "--nats-password", "p@ss"];
    assert_signs_in(Node::new(None, &[]), config, &flags, |options| {
        options.urls = options.urls.replace("://", "://vault:p%40ss@");
    });
}

#[test]
fn an_nkey_signs_in() {
    let (node, user) = (Node::new(None, &[]), KeyPair::new_user());
    let config = format!("authorization {{users: [{{nkey: {}}}]}}", user.public_key());
    let seed = node.write_file("seed", user.seed().unwrap());
    assert_signs_in(node, &config, &["--nats-nkey", &seed], |options| {
        options.nkey_file = Some(seed.as_str().into());
    });
}

#[test]
fn a_credentials_file_signs_in() {
    let (node, account) = (Node::new(None, &[]), KeyPair::new_account());
    let file = node.write_file("creds", new_users_credentials(&account));
    assert_signs_in(node, &operator_config(&account), &["--nats-creds", &file], |options| {
        options.credentials_file = Some(file.as_str().into());
    });
}

#[test]
fn credentials_are_read_again_at_a_reconnect() {
    let [old, new] = [(); 2].map(|()| KeyPair::new_user());
    let users = format!("authorization {{users: [{{nkey: {}}}]}}", old.public_key());
    let mut nats = NatsServer::with(&users);
    let mut node = Node::new(Some(&nats), &[]);
    node.flags = vec!["--nats-nkey".to_owned(), node.write_file("seed", old.seed().unwrap())];
    node.start();

    let config = nats.dir().join("test.conf");
    let text = std::fs::read_to_string(&config).unwrap();
    std::fs::write(config, text.replace(&old.public_key(), &new.public_key())).unwrap();
    nats.restart();
    wait_until("the refusal", || node.log().contains("authorization violation"));
    node.write_file("seed", "half a se");
    wait_until("the complaint", || node.log().contains("is not a NATS nkey seed file"));
    node.write_file("seed", new.seed().unwrap());
    wait_until("the node to be ready", || node.admin.get("/readyz").status == 200);
    node.admin.load(0..1);
    assert!(!node.log().contains(&new.seed().unwrap()));
}

#[test]
fn a_certificate_signs_in() {
    let (node, authority) = (Node::new(None, &[]), Authority::new());
    let issued = authority.issue_for_loopback();
    let ca = node.write_file("ca", authority.pem());
    let leaf = node.write_file("leaf", issued.certificate);
    let key = node.write_file("key", issued.key);
    let config =
        format!("tls {{cert_file: {leaf:?}, key_file: {key:?}, ca_file: {ca:?}, verify: true}}");
    let flags = ["--nats-ca", &ca, "--nats-cert", &leaf, "--nats-key", &key];
    assert_signs_in(node, &config, &flags, |options| {
        options.ca_file = Some(ca.as_str().into());
        options.certificate_files = Some((leaf.as_str().into(), key.as_str().into()));
    });
}

/// A server with `config` admits the node only with `flags`, and a producer after `sign_in`.
#[track_caller]
fn assert_signs_in(
    mut node: Node,
    config: &str,
    flags: &[&str],
    sign_in: impl FnOnce(&mut NatsOptions),
) {
    let nats = NatsServer::with(config);
    node.storage.extend(["--nats".to_owned(), nats.url.clone()]);
    node.refuses_to_start("cannot connect to NATS");
    node.storage.extend(flags.iter().map(ToString::to_string));
    node.start();

    let mut options = NatsOptions::new(&nats.url);
    sign_in(&mut options);
    let producer = block_on(Producer::connect(&options, ADMIN_KEY)).unwrap();
    block_on(producer.request(&one_token("in"))).unwrap();
    assert_eq!(node.admin.find(""), ["in"]);
}

/// Makes a server trust a new operator, who vouches for `account`.
fn operator_config(account: &KeyPair) -> String {
    let (operator, system) = (KeyPair::new_operator(), KeyPair::new_account());
    let limits = json!({
        "subs": -1, "data": -1, "payload": -1, "conn": -1,
        "disk_storage": -1, "mem_storage": -1, "streams": -1, "consumer": -1,
    });
    let operator_jwt = jwt(&operator, &operator, json!({"type": "operator"}));
    let system_jwt = jwt(&operator, &system, json!({"type": "account"}));
    let account_jwt = jwt(&operator, account, json!({"type": "account", "limits": limits}));
    let (system, account) = (system.public_key(), account.public_key());
    format!(
        "operator: {operator_jwt}
        system_account: {system}
        resolver: MEMORY
        resolver_preload {{
            {system}: {system_jwt}
            {account}: {account_jwt}
        }}\n"
    )
}

/// The text of a `.creds` file.
fn new_users_credentials(account: &KeyPair) -> String {
    let user = KeyPair::new_user();
    let claims = json!({"type": "user", "subs": -1, "data": -1, "payload": -1});
    let blocks =
        [("NATS USER JWT", jwt(account, &user, claims)), ("USER NKEY SEED", user.seed().unwrap())];
    blocks
        .map(|(name, text)| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n\n"))
        .concat()
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, claims: Value) -> String {
    let header = json!({"typ": "JWT", "alg": "ed25519-nkey"});
    let payload = json!({
        "iat": 1, "iss": issuer.public_key(), "sub": subject.public_key(),
        "nats": with(claims, json!({"version": 2})),
    });
    let signed =
        [header, payload].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    let signature = BASE64_URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap());
    format!("{signed}.{signature}")
}
