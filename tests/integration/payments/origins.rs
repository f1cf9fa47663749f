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
    for (path, method) in [("/tokens", "POST"), ("/tokens/a", "PATCH"), ("/tokenize", "POST")] {
        let reply = preflight(SHOP, path);
        assert_eq!(
            [ALLOWED, "access-control-allow-methods"].map(|it| reply.header(it)),
            [SHOP, method]
        );
    }
    for (origin, path) in
        [(OTHER, "/tokens"), ("null", "/tokens"), (SHOP, "/proxy"), (SHOP, "/detokenize")]
    {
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

    let private = ["app", "create", "a", "--permission", "token:read", "--allow-origin", SHOP];
    node.cli(&private, "").fails_with("only for a public application");
}
