//! The shapes of errors, and the masking of what they quote.

use super::*;

fn invalid(explanation: &str) -> Value {
    json!({"result": "ERROR", "error": {"cause": "INVALID_REQUEST", "explanation": explanation}})
}

fn in_field(field: &str, kind: &str, explanation: &str) -> Value {
    let mut body = invalid(explanation);
    body["error"] = with(body["error"].take(), json!({"field": field, "validationType": kind}));
    body
}

fn unexpected(field: &str) -> Value {
    in_field(field, "UNSUPPORTED", &format!("Unexpected parameter '{field}'"))
}

#[test]
fn a_bad_search_names_its_parameter() {
    let node = Node::embedded();
    let shop = merchant(&node.admin, "shop");
    let good = search_path("EQ", NUMBER, VISA);
    let missing = in_field("query", "MISSING", "Missing parameter");
    assert_eq!(shop.get("/tokenSearch?limit=5").expect(400), missing);
    let unexpected = unexpected("page.size");
    assert_eq!(shop.get(&format!("{good}&page.size=1")).expect(400), unexpected);
    for (path, field) in [
        (query_path(VISA), "query"),
        (query_path(&json!({"EQ": [NUMBER, VISA], "LE": [NUMBER, VISA]}).to_string()), "query"),
        (query_path(&json!({"AND": [{"EQ": [NUMBER, VISA]}]}).to_string()), "query"),
        (search_path("LE", NUMBER, VISA), "query"),
        (search_path("eq", NUMBER, VISA), "query"),
        (search_path("EQ", ".token", VISA), "query"),
        (search_path("EQ", "sourceOfFunds.providedtoken", VISA), "query"),
        (search_path("EQ", "sourceOfFunds.provided.card.expiry", "1339"), "query"),
        (search_path("GT", "usage.lastUpdated", VISA), "query"),
        (search_path("EQ", "token", &"a".repeat(4000)), "query"),
        (format!("{good}&limit=0"), "limit"),
        (format!("{good}&limit=1001"), "limit"),
        (format!("{good}&limit=few"), "limit"),
        (format!("{good}&nextPage={VISA}"), "nextPage"),
        (format!("{good}&correlationId={}", VISA.repeat(7)), "correlationId"),
    ] {
        let body = shop.get(&path).expect(400);
        let explanation = body["error"]["explanation"].as_str().unwrap();
        assert!(explanation.starts_with("Value '") && !explanation.contains(VISA), "{body}");
        assert_eq!(body, in_field(field, "INVALID", explanation), "{path}");
    }
}

#[test]
fn a_bad_save_is_explained_with_card_data_masked() {
    let node = Node::embedded();
    let shop = merchant(&node.admin, "shop");
    let card =
        |more| source("CARD", "card", with(provided(&card_body(VISA))["card"].clone(), more));
    let missing = |field| in_field(field, "MISSING", "Missing parameter");
    let bad = |name: &str, shown: &str, cause: &str| {
        let explanation = format!("Value '{shown}' is invalid. It {cause}");
        in_field(&format!("sourceOfFunds.{name}"), "INVALID", &explanation)
    };
    let unknown = |what: &str| invalid(&format!("Unable to find {what} for merchant shop"));
    let (number, luhn) = ("provided.card.number", "fails the Luhn check, so a digit is wrong");
    let padding = "a".repeat(42);
    for (body, wanted) in [
        (json!({}), missing("sourceOfFunds.type")),
        (card(json!({"number": null})), missing(NUMBER)),
        (card(json!({"expiry": null})), missing("sourceOfFunds.provided.card.expiry.month")),
        (card_body(FAILS_LUHN), bad(number, "512345xxxxxx0009", luhn)),
        (card_body("5123 4500 0000 0008"), bad(number, &"x".repeat(19), "must be 9 to 19 digits")),
        (
            card(json!({"securityCode": "12345"})),
            bad("provided.card.securityCode", "xxxxx", "must be 3 to 4 digits"),
        ),
        (
            ach_body("123123124"),
            bad(
                "provided.ach.routingNumber",
                "xxxxxxxxx",
                "fails the ABA check, so a digit is wrong",
            ),
        ),
        (
            source("ACH", "card", json!({"number": VISA})),
            bad(number, "450875xxxxxx1019", "does not belong to this sourceOfFunds.type"),
        ),
        (source("CASH", "card", json!({})), bad("type", "CASH", "must be CARD, GIFT_CARD or ACH")),
        (
            source(&format!("{padding}{VISA}"), "card", json!({})),
            bad("type", &format!("{padding}xxxxxxxx"), "must be CARD, GIFT_CARD or ACH"),
        ),
        (card(json!({"cvv": "1"})), unexpected("sourceOfFunds.provided.card.cvv")),
        (json!({VISA: 1}), unexpected("*")),
        (json!([VISA]), invalid("The body must be a JSON object")),
        (json!({"sourceOfFunds": {"token": VISA}}), unknown("token 450875xxxxxx1019")),
        (
            json!({"session": {"id": format!("SESSION{VISA}")}}),
            unknown("session SESSIONxxxxxxxxxxxxxxxx"),
        ),
    ] {
        assert_eq!(shop.post("/token", body).expect(400), wanted);
    }
    let cut_short = refusal(shop.send("POST", "/token", format!(r#"{{"number": "{VISA}"#)));
    assert!(cut_short.starts_with("not valid JSON") && !cut_short.contains(VISA), "{cut_short}");
    let deep = (0..40).fold(json!(1), |inner, _| json!({"a".repeat(40): inner}));
    assert_eq!(refusal(shop.post("/token", deep)).len(), 1000);
    assert!(node.admin.find("").is_empty());
}

#[test]
fn bad_credentials_get_a_challenge() {
    let node = Node::embedded();
    let application = node.admin.application(json!({"name": "shop", "permissions": TOKEN_RIGHTS}));
    let shop = signed_in(&application, "shop");
    for client in [
        Http::new(&shop.url),
        signed_in(&application.key("wrong"), "shop"),
        signed_in(&application, "admin").at(&shop.url),
        as_merchant(&shop.at(&node.admin.url), "admin"),
    ] {
        let reply = client.get("/token/t");
        assert!(reply.header("www-authenticate").starts_with("Basic realm="));
        assert_eq!(reply.expect(401), invalid("Invalid credentials."));
    }
}

#[test]
fn a_rejection_has_a_support_code_that_the_log_explains() {
    let node = Node::embedded();
    let reader = signed_in(&node.admin.application(json!({"permissions": ["token:read"]})), "app");
    let body = reader.post("/token", card_body(VISA)).expect(403);
    let line = eventually("the log line", || node.logged("a gateway request was not served"));
    let error = json!({"cause": "REQUEST_REJECTED", "supportCode": line["support_code"]});
    assert_eq!(body, json!({"result": "ERROR", "error": error}));
    assert_eq!(line["cause"], "this application lacks the permission token:create");
}

#[test]
fn a_node_that_is_behind_is_busy() {
    let node = Node::embedded();
    let ahead = merchant(&node.admin, "shop").header("vault-min-position", "99");
    let error =
        json!({"cause": "SERVER_BUSY", "explanation": "this node has not reached position 99"});
    assert_eq!(ahead.get("/token/t").expect(503), json!({"result": "ERROR", "error": error}));
}
