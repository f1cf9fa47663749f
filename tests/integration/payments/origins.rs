//! Which pages may use a public key, and frame the card form.

use serde_json::json;

use crate::support::*;

const SHOP: &str = "https://shop.example";
const OTHER: &str = "https://other.example";
const ALLOWED: &str = "access-control-allow-origin";

fn page(admin: &Http, origin: &str) -> Http {
    let fields =
        json!({"type": "public", "permissions": ["token:create"], "allowed_origins": [origin]});
    admin.application(fields).header("origin", origin)
}

#[test]
fn a_listed_origin_gets_cors_for_a_public_keys_routes_only() {
    let node = Node::embedded();
    let shop = page(&node.admin, SHOP);
    let preflight =
        |origin, path| Http::new(&shop.url).header("origin", origin).send("OPTIONS", path, "");
    for (path, method) in [("/tokens", "POST"), ("/tokens/a", "GET, PATCH"), ("/tokenize", "POST")]
    {
        let reply = preflight(SHOP, path);
        assert_eq!(
            [ALLOWED, "access-control-allow-methods"].map(|it| reply.header(it)),
            [SHOP, method]
        );
    }
    for (origin, path) in [
        (OTHER, "/tokens"),
        ("null", "/tokens"),
        (SHOP, "/applications"),
        (SHOP, "/sessions/authorize"),
    ] {
        assert_eq!(preflight(origin, path).header(ALLOWED), "", "{origin} on {path}");
    }

    // Another application's origin passes the preflight, which has no key.
    page(&node.admin, OTHER);
    let answered = |reply: Reply| (reply.status, reply.header(ALLOWED).to_owned());
    let create = |caller: &Http, number| answered(caller.post("/tokens", card(number, 1, 2039)));
    assert_eq!(create(&shop, VISA), (201, SHOP.into()));
    assert_eq!(create(&shop, "1"), (400, SHOP.into()));
    assert_eq!(create(&shop.header("origin", OTHER), VISA), (403, String::new()));
    assert_eq!(create(&node.admin.header("origin", SHOP), VISA), (201, String::new()));
    assert_eq!(answered(shop.get("/applications/key")), (200, String::new()));
}

#[test]
fn the_form_is_served_only_for_its_applications_origins() {
    let node = Node::embedded();
    let shop = page(&node.admin, SHOP);
    let form =
        |key: &str, origins: &str| node.admin.get(&format!("/collect/form?key={key}&{origins}"));
    let served = form(shop.api_key(), &format!("origin={SHOP}"));
    let policy = served.header("content-security-policy");
    assert!(
        served.status == 200 && policy.ends_with(&format!("frame-ancestors {SHOP}")),
        "{served:?}"
    );
    for origins in
        [format!("origin={OTHER}"), format!("origin={OTHER}&origin={SHOP}"), String::new()]
    {
        form(shop.api_key(), &origins).expect(403);
    }
    form(ADMIN_KEY, &format!("origin={SHOP}")).expect(403);
    form("unknown", &format!("origin={SHOP}")).expect(401);
    node.admin.get("/demo").expect(404);

    let manager = ["app", "create", "a", "--type", "management", "--permission", "audit:read"];
    node.cli(&[&manager[..], &["--allow-origin", SHOP]].concat(), "").fails_with("no page uses");
}

#[test]
fn a_session_is_framed_by_its_applications_origins_and_only_a_pages_own_answers_that_page() {
    let node = Node::embedded();
    node.admin.publish(created("card", card(VISA, 1, 2039))).ok();
    let rules = json!([rule(1, "/", "reveal", &["token:read"])]);
    let server = node.admin.application(json!({"rules": rules, "allowed_origins": [SHOP]}));
    let frame = |session: &Http, origin: &str| {
        let asking = Http::new(&server.url).header("bt-api-key", session.api_key());
        asking.get(&format!("/collect/form?origin={origin}")).status
    };
    let [bound, free] = [&server, &node.admin].map(|it| it.session(json!({"rules": rules})));
    assert_eq!([SHOP, OTHER].map(|it| frame(&bound, it)), [200, 403]);
    assert_eq!([SHOP, OTHER, "https://a;b"].map(|it| frame(&free, it)), [200, 200, 403]);
    assert_eq!(frame(&server, SHOP), 403);

    let shop = page(&node.admin, SHOP);
    let offer = shop.post("/sessions", json!({})).expect(201);
    server.post("/sessions/authorize", json!({"nonce": offer["nonce"], "rules": rules})).ok();
    let asked = shop.key(offer["session_key"].as_str().unwrap());
    let read = |session: &Http| session.header("origin", SHOP).get("/tokens/card");
    assert_eq!(
        [&asked, &bound, &free].map(|it| read(it).header(ALLOWED).to_owned()),
        [SHOP, "", ""]
    );
    asked.header("origin", OTHER).get("/tokens/card").expect(403);
}
