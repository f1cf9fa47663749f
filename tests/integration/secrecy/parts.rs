//! The parts of a secret that `mask` shows are never all of it, and `redact` shows none.

use serde_json::{Value, json};

use super::{SSN, key_with};
use crate::support::gateway::{as_merchant, ids, provided, retrieve, search_path};
use crate::support::*;

#[test]
fn no_part_is_the_whole_of_a_short_value() {
    let node = Node::embedded();
    let bank =
        json!({"type": "bank", "data": {"routing_number": "021000021", "account_number": "7305"}});
    let events = json!([
        created("bank", bank),
        created("account", json!({"type": "us_bank_account_number", "data": "7305"})),
        created(
            "pin",
            json!({"data": "7305", "mask": ["{{ data | reveal_last: 4 }}", "{{ data | last4 }}"]})
        ),
        created("maestro", card("501800000009", 1, 2039)),
    ]);
    node.admin.publish(events).ok();
    let key = key_with(&node.admin, &["/=mask=create,read,search"]);
    let merchant = as_merchant(&key, "app");
    for reply in [key.get("/tokens"), key.search(json!({})), merchant.get("/token/bank")] {
        assert!(reply.status == 200 && !reply.text.contains("\"7305\""), "{reply:?}");
    }
    assert_eq!(key.token("pin")["data"], json!(["XXXX", "XXXX"]));
    assert_eq!(key.get("/tokens/bank").ok()["bank"], json!({"routing_number": "021000021"}));
    assert_eq!(key.find("last4:7305"), [""; 0]);
    assert_eq!(provided(&retrieve(&merchant, "maestro"))["card"]["number"], "xxxxxxxx0009");
    for data in [|pin: u32| json!(pin.to_string()), |pin| json!({"name": "Ann", "pin": pin})] {
        let pins = (7_200..7_400).map(|pin| json!({"type": "token", "data": data(pin)}));
        key.post("/tokenize", pins.collect()).expect(429);
    }
}

#[test]
fn a_redacted_token_is_searched_as_if_it_lacked_what_its_reply_hides() {
    let node = Node::embedded();
    let placed = |id: &str, containers: Value| {
        created(id, with(card(VISA, 7, 2039), json!({"containers": containers, "tags": [id]})))
    };
    let events = json!([
        placed("masked", json!(["/open/"])),
        placed("both", json!(["/open/", "/shut/"])),
        placed("hidden", json!(["/shut/"])),
        created("ssn", ssn(SSN)),
    ]);
    node.admin.publish(events).ok();
    let key = key_with(&node.admin, &["/open/=mask=search", "/=redact=search"]);
    for query in ["last4:1019", "brand:visa", "card_expiry:[* TO 2039-07]"] {
        assert_eq!(key.find(query), ["both", "masked"], "{query}");
        assert_eq!(key.find(&format!("{query} OR tag:hidden")), ["hidden", "both", "masked"]);
        assert_eq!(key.find(&format!("type:card NOT {query}")), ["hidden"]);
    }
    assert_eq!((key.find("data:9046").len(), key.find(&format!("data:{SSN}")).len()), (0, 1));
    let expiring = search_path("LE", "sourceOfFunds.provided.card.expiry", "1239");
    assert_eq!(ids(&as_merchant(&key, "app").get(&expiring).ok()), ["both", "masked"]);
    assert_eq!(
        key.get("/vault/v1/stats/expiry?of=card").ok(),
        json!({"months": [{"month": "2039-07", "count": 2}], "never": 0, "redacted": 1})
    );
}
