//! Phone numbers as the first release stored them, which no API can write any more.

use serde_json::json;

use super::{Fixture, area};
use crate::domain::Error;
use crate::domain::json::{Json, convert};
use crate::domain::object::Object;
use crate::vendors::piiano::store;
use crate::vendors::piiano::store::{Expiry, Props};

#[tokio::test]
async fn a_number_stored_as_it_was_sent_is_found_and_unique_in_any_spelling() {
    let fixture = Fixture::new().await;
    let (vault, people) = (&fixture.vault, area("people", false));
    let schema = json!({
        "name": "people", "kind": "PERSONS", "created_at": "2030-01-01",
        "properties": [
            {"name": "phone", "data_type_name": "PHONE_NUMBER", "is_unique": true},
            {"name": "note", "data_type_name": "STRING", "is_nullable": true},
        ],
    });
    store::create_collection(vault, &fixture.admin(), convert(&schema)).await.unwrap();
    let (caller, sent) = (fixture.admin_with_reason(), "+1 (415) 555-0100");
    let stored = vault.write(&caller, move |edit| {
        let fields = Json::new(&json!({"phone": sent, "note": sent}));
        let object = Object { fields, ..Object::empty("people", "ann", edit.now()) };
        edit.transaction.create(edit.caller.tenant, object, edit.now()).map(drop)
    });
    stored.await.unwrap();

    let reader = vault.reader(&caller);
    for (name, value, count) in [
        ("phone", sent, 1),
        ("phone", "+14155550100", 1),
        ("phone", "+1.415.555.0100", 1),
        ("phone", "+14155550101", 0),
        ("note", sent, 1),
        ("note", "+14155550100", 0),
    ] {
        let wanted = Json::new(&json!({name: value})).members().unwrap();
        let query = store::objects_matching(&reader, &people, wanted).unwrap();
        let all = Props::All { with_built_ins: false };
        let page = store::objects(&reader, &people, query, &all, (None, 9), |_| Ok(0)).unwrap();
        assert_eq!(page.size, count, "{name} {value}");
    }
    let again = vec![Json::new(&json!({"phone": "+1-415-555-0100"}))];
    let refused = store::add_objects(vault, &caller, people, again, Expiry::Never).await;
    assert!(matches!(refused, Err(Error::Conflict(_))), "{refused:?}");
}
