//! What the stores hold beneath the seal, which no API can show.

use serde_json::json;

use super::{Fixture, area};
use crate::backend::codec;
use crate::domain::json::{Json, convert};
use crate::vendors::piiano::store;
use crate::vendors::piiano::store::{Expiry, Props};

#[tokio::test]
async fn a_one_way_token_holds_no_part_of_its_value() {
    let fixture = Fixture::new().await;
    for (strategy, is_held) in [("pci", true), ("pci_oneway", false)] {
        let token =
            json!({"type": "social_security_number", "data": "123-45-6789", "strategy": strategy});
        let event = json!({"type": "token.created", "token_id": strategy, "token": token});
        fixture.publish(&fixture.admin(), &[event]).await.unwrap();
        let stored = fixture.vault.reader(&fixture.admin()).stored_token(strategy).unwrap();
        let mut bytes = Vec::new();
        codec::encode_into(&stored.value, &mut bytes).unwrap();
        assert_eq!(memchr::memmem::find(&bytes, b"6789").is_some(), is_held, "{strategy}");
    }
}

#[tokio::test]
async fn a_deleted_object_cannot_be_opened_from_an_older_copy() {
    let fixture = Fixture::new().await;
    let (vault, people) = (&fixture.vault, area("people", false));
    let schema = json!({
        "name": "people", "kind": "PERSONS", "created_at": "2030-01-01",
        "properties": [{"name": "name", "data_type_name": "NAME"}],
    });
    store::create_collection(vault, &fixture.admin(), convert(&schema)).await.unwrap();
    let caller = fixture.admin_with_reason();
    let objects = ["Ann", "Bob"].map(|name| Json::new(&json!({"name": name}))).into();
    let ids =
        store::add_objects(vault, &caller, people.clone(), objects, Expiry::Never).await.unwrap();

    // A reader keeps the index as it was, sealed objects included.
    let before = vault.reader(&caller);
    let opens = |id| {
        crate::vendors::piiano::store::object(
            &before,
            &people,
            id,
            &Props::All { with_built_ins: false },
        )
        .is_ok()
    };
    assert!(opens(&ids[0]));
    store::delete_objects(vault, &caller, people.clone(), vec![ids[0].clone()]).await.unwrap();
    vault.follower.keys.erase(&vault.follower.index.snapshot().deleted).await.unwrap();
    assert_eq!((opens(&ids[0]), opens(&ids[1])), (false, true));
}
