//! People who sign in with a JWT. The matrix has the refusals for every route.

use serde_json::{Value, json};

use crate::support::*;

const ISSUER: &str = "https://login.example";
const PATH: &str = "/vault/v1/issuers/login";

fn searcher(admin: &Http, name: &str, more: Value) -> Http {
    let fields = json!({"name": name, "type": "private", "permissions": ["token:search"]});
    admin.application(with(fields, more))
}

fn name_of(caller: &Http) -> Value {
    caller.get("/applications/key").ok()["name"].take()
}

#[test]
fn a_jwt_has_the_rights_of_its_claim_in_the_operators_order_and_is_audited_by_name() {
    let (mut node, provider) = (Node::embedded(), Provider::new(ISSUER));
    searcher(&node.admin, "support", json!({}));
    node.admin.publish(created("t1", ssn("123-45-6789"))).ok();
    let mapped =
        json!({"claim": "realm.roles", "applications": {"staff": "support", "root": "admin"}});
    let fields = with(provider.fields("support"), mapped);
    assert_has(&node.admin.put(PATH, fields.clone()).expect(201), &fields);
    node.restart();
    let person = |roles: Value| {
        node.admin.key(&provider.jwt(json!({"aud": ["other", "vault"], "realm": {"roles": roles}})))
    };
    let both = [json!(["x", "root", "staff"]), json!(["staff", "root"])].map(person);
    both.iter().for_each(|it| _ = it.get("/applications/key").expect(401));
    node.admin.put(PATH, with(fields.clone(), json!({"order": ["root", "staff"]}))).ok();
    assert_eq!(both.each_ref().map(name_of), ["admin", "admin"]);
    let ann = person(json!("staff"));
    assert_eq!(ann.search(json!({})).ok()["tokens"][0]["data"], "XXX-XX-6789");
    let entries = node.admin.get("/vault/v1/audit?subject=ann&token=t1").ok()["entries"].take();
    assert_eq!(entries.as_array().unwrap().len(), 1);
    assert_has(&entries[0], &json!({"issuer": ISSUER, "subject": "ann", "application": "support"}));

    // The JWT is cached by now, and each change must still reach it.
    node.admin.put(PATH, with(fields.clone(), json!({"applications": {"staff": "admin"}}))).ok();
    assert_eq!(name_of(&ann), "admin");
    node.admin.delete(PATH).expect(204);
    ann.search(json!({})).expect(401);
    assert!(!node.log().contains(ann.api_key()));
}

#[test]
fn a_refusal_names_its_cause() {
    let (node, provider) = (Node::embedded(), Provider::new(ISSUER));
    node.admin.put(PATH, provider.fields("admin")).expect(201);
    let brief = node.admin.key(&provider.jwt(json!({"exp": seconds_from_now(4)})));
    brief.search(json!({})).ok();
    for (jwt, cause) in [
        (provider.jwt(json!({"exp": null})), "needs an exp"),
        (provider.jwt(json!({"exp": "9999999999"})), "needs an exp"),
        (provider.jwt(json!({"nbf": seconds_from_now(600)})), "not valid yet"),
        (provider.jwt(json!({"nbf": "0"})), "not valid yet"),
        (provider.jwt(json!({"sub": null})), "needs a sub"),
        (provider.jwt(json!({"sub": "x".repeat(256)})), "needs a sub"),
        (provider.jwt(json!({"iss": format!("{ISSUER}/")})), "matches no issuer"),
        (provider.jwt(json!({"pad": "x".repeat(13_000)})), "16 KiB"),
        (Provider::new(ISSUER).jwt(json!({})), "not signed by"),
        (provider.unsigned("ES256", json!({})) + ".AAAA", "not signed by"),
        ("eyJ.x.y".to_owned(), "malformed"),
    ] {
        let problem = node.admin.key(&jwt).search(json!({})).expect(401);
        assert!(problem["detail"].as_str().unwrap().contains(cause), "{cause}: {problem}");
    }
    wait_until("the cached JWT to expire", || brief.search(json!({})).text.contains("has expired"));
}

#[test]
fn keys_follow_the_provider_are_seldom_fetched_and_outlast_its_outage() {
    let receiver = Receiver::start();
    let node = Node::new(None, &receiver.flags()).started();
    let [old, new] = [(); 2].map(|()| Provider::new(ISSUER));
    let mut fields =
        with(old.fields("admin"), json!({"keys": null, "jwks_uri": "https://login.example/jwks"}));
    assert!(node.admin.put(PATH, fields.clone()).text.contains("--allow-destination"));
    fields["jwks_uri"] = json!(receiver.url);
    node.admin.put(PATH, fields.clone()).expect(201);
    let status = |provider: &Provider| {
        node.admin
            .key(&provider.jwt(json!({"jti": rand::random::<u32>()})))
            .search(json!({}))
            .status
    };

    receiver.answer(Answer::Reply("200 OK", old.keys().to_string()));
    assert_eq!((status(&old), status(&old), receiver.tries()), (200, 200, 1));
    assert!((0..40).all(|_| status(&new) == 401));
    assert!(receiver.tries() < 10, "{} fetches", receiver.tries());
    receiver.answer(Answer::Reply("200 OK", new.keys().to_string()));
    wait_until("the new key", || status(&new) == 200);
    assert_eq!(status(&old), 401);

    receiver.answer(Answer::HangUp);
    wait_until("a fetch to fail", || status(&old) == 503);
    assert_eq!(status(&new), 200);
    node.admin.put(PATH, fields).ok();
    assert_eq!(status(&new), 200);
}

#[test]
fn a_manager_maps_claims_only_to_what_it_could_hand_out() {
    let (node, provider) = (Node::embedded(), Provider::new(ISSUER));
    searcher(&node.admin, "support", json!({}));
    let manages =
        json!({"permissions": ["token:search"], "containers": ["/"], "transform": "mask"});
    let manager = node.admin.application(
        json!({"name": "manager", "type": "management", "permissions": ["application:update"], "manages": manages}),
    );
    manager.put(PATH, provider.fields("admin")).expect(403);
    manager.put(PATH, provider.fields("support")).expect(201);
    node.admin.put(PATH, provider.fields("admin")).ok();
    manager.put(PATH, provider.fields("support")).expect(403);
    manager.delete(PATH).expect(403);
    let forged = with(Provider::new(ISSUER).fields("support"), json!({"audience": "other"}));
    manager.put("/vault/v1/issuers/forged", forged).expect(403);

    let other = node.admin.tenant("other", json!({}));
    other.put(PATH, Provider::new(ISSUER).fields("admin")).expect(409);
    other.put(PATH, Provider::new("https://other.example").fields("support")).expect(400);
    let secret = json!({"keys": {"keys": [{"kty": "oct", "k": "c2VjcmV0"}]}});
    assert!(
        node.admin
            .put(PATH, with(provider.fields("admin"), secret))
            .text
            .contains("only public keys")
    );
}

#[test]
fn a_persons_guesses_count_whichever_application_they_use() {
    let (node, provider) = (Node::embedded(), Provider::new(ISSUER));
    let [key, _] = ["a", "b"].map(|name| searcher(&node.admin, name, json!({"guess_limit": 3})));
    let fields = with(provider.fields("a"), json!({"applications": {"a": "a", "b": "b"}}));
    node.admin.put(PATH, fields).expect(201);
    let person = |name: &str, group: &str| {
        node.admin.key(&provider.jwt(json!({"sub": name, "groups": group})))
    };
    let guess =
        |caller: &Http, n: u32| caller.search(json!({"query": format!("data:{n}-45-6789")})).status;
    assert_eq!([101, 102, 103, 104].map(|n| guess(&person("ann", "a"), n)), [200, 200, 200, 429]);
    assert_eq!([guess(&person("ann", "b"), 105), guess(&key, 106)], [429, 429]);
    // Two people share a count once in 65,536 times.
    assert!(["bob", "eve"].iter().any(|name| guess(&person(name, "b"), 107) == 200));
}

#[test]
fn a_jwt_that_fits_two_tenants_signs_in_to_neither() {
    let (node, provider) = (Node::embedded(), Provider::new(ISSUER));
    let other = node.admin.tenant("other", json!({}));
    other.put(PATH, with(provider.fields("admin"), json!({"audience": "account"}))).expect(201);
    node.admin.put(PATH, provider.fields("admin")).expect(409);
    let shared = json!({"settings": {"shared_issuers": [ISSUER]}});
    other.patch("/vault/v1/tenants/other", shared.clone()).expect(403);
    node.admin.patch("/vault/v1/tenants/default", shared).ok();
    node.admin.put(PATH, provider.fields("admin")).expect(201);
    let search = |aud: Value| node.admin.key(&provider.jwt(json!({"aud": aud}))).search(json!({}));
    search(json!(["vault", "unknown"])).ok();
    assert!(
        search(json!(["vault", "account"])).expect(401).to_string().contains("several issuers")
    );
    let unshare = || {
        node.admin.patch("/vault/v1/tenants/default", json!({"settings": {"shared_issuers": []}}))
    };
    unshare().expect(409);
    node.admin.delete(PATH).expect(204);
    unshare().ok();
}

#[test]
fn changing_an_application_says_that_people_still_sign_in_as_it() {
    let (node, provider) = (Node::embedded(), Provider::new(ISSUER));
    searcher(&node.admin, "support", json!({}));
    let notes = |action: &str| node.cli(&["app", action, "support"], "").stderr;
    assert_eq!(notes("rotate"), "");
    node.admin.put(PATH, provider.fields("support")).expect(201);
    for action in ["show", "update", "rotate"] {
        assert!(notes(action).contains("also sign in as this application"), "{action}");
    }
}

#[test]
fn an_unverified_address_a_logout_token_and_a_bound_token_do_not_sign_in() {
    let (node, provider) = (Node::embedded(), Provider::new("https://login.example"));
    let by_email = json!({"claim": "email", "applications": {"ann@example.com": "admin"}});
    assert!(
        node.admin
            .put("/vault/v1/issuers/company", with(provider.fields("admin"), by_email))
            .status
            < 300
    );
    let status = |more| {
        let claims = with(json!({"email": "ann@example.com", "email_verified": true}), more);
        node.admin.key(&provider.jwt(claims)).get("/tokens").status
    };
    assert_eq!(status(json!({})), 200);
    for claims in [
        json!({"email_verified": false}),
        json!({"email_verified": null}),
        json!({"events": {"http://schemas.openid.net/event/backchannel-logout": {}}}),
        json!({"cnf": {"jkt": "abc"}}),
    ] {
        assert_eq!(status(claims.clone()), 401, "{claims}");
    }
}
