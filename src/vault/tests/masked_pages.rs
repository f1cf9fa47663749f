//! A masked token that is written from its encoding must read as one that was decoded first.

use serde_json::json;

use super::*;
use crate::domain::application::Transform;
use crate::keys::BorrowedToken;
use crate::vault::Shown;

pub fn assert_masked_pages_are_equal(fixture: &Fixture, query: &str) -> usize {
    let (admin, page) = (fixture.admin(), Page { size: 50, ..Page::default() });
    let reader = fixture.vault.reader(&admin).showing_at_most(Transform::Mask);
    let query = crate::query::parse(query).unwrap();
    let (mut direct, mut decoded) = (Vec::new(), Vec::new());
    let keep = |json: &[u8]| {
        direct.push(String::from_utf8(json.to_vec()).unwrap());
        Ok(0)
    };
    reader.search_json(query.clone(), page, keep).unwrap();
    let keep = |shown: Shown| {
        let ordinal = reader.ordinal_of(&shown.token.id)?.unwrap();
        let encoded = reader.snapshot.unseal(&fixture.vault.follower.keys, ordinal)?.unwrap();
        assert!(BorrowedToken::read(&encoded.value).is_none() || shown.token.records.len() == 1);
        decoded.push(serde_json::to_string(&shown.into_view(reader.now)).unwrap());
        Ok(0)
    };
    reader.search(Permission::TokenSearch, query, page, keep).unwrap();
    assert_eq!(direct, decoded);
    direct.len()
}

#[tokio::test(flavor = "multi_thread")]
async fn every_field_and_every_escape_comes_out_alike() {
    let (fixture, odd) = (Fixture::new().await, "a\"b\\c\u{1}\n\u{7f}é😀</script>");
    let card =
        json!({"number": "4111111111111111", "expiration_month": 3, "expiration_year": 2031});
    let full = json!({
        "type": "card", "data": card, "containers": ["/a/", "/b/c/"], "scope": odd,
        "metadata": {odd: odd, "long": "x".repeat(300), "empty": ""}, "tags": [odd, "eu"],
        "object_id": odd, "subtenant": odd, "expires_at": "9999-12-31T23:59:59.000001Z",
        "search_indexes": ["{{ data.number }}", "Ab{{ data.number | last4 }}"],
        "mask": {"n": "{{ data.number | last4 }}", "list": [1.5, null, odd]},
        "fingerprint_expression": "{{ data.number }}x", "strategy": "pci",
        "status": "INVALID", "usage": {"last_used": "1969-07-20T20:17:40.5Z"},
    });
    let events = [
        json!({"type": "token.created", "token_id": "full", "token": full}),
        json!({"type": "token.archived", "token_id": "full"}),
        json!({"type": "token.created", "token": {"data": "no mask"}}),
        json!({"type": "token.created", "token": {"data": "x", "strategy": "pci_oneway"}}),
    ];
    fixture.publish(&fixture.admin(), &events).await.unwrap();
    assert_eq!(assert_masked_pages_are_equal(&fixture, ""), 3);
}
