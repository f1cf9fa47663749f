//! What the passing of time does, with no event and no restart.

use serde_json::json;

use super::{Fixture, area, time};
use crate::domain::json::{Json, convert};
use crate::domain::selector::Selector;
use crate::domain::{Error, Missing};
use crate::vault::{Idempotency, Layout, NewToken, Written};
use crate::vendors::gateway::accounts;
use crate::vendors::gateway::accounts::Account;

#[tokio::test]
async fn a_token_is_archived_at_its_own_expiry_or_its_objects() {
    let fixture = Fixture::new().await;
    let create = |id, expiry| {
        let token = json!({
            "type": "gift_card", "data": {"number": "123456789"},
            "tags": ["gift"], "object_id": id, "expires_at": time(expiry),
        });
        json!({"type": "token.created", "token_id": id, "token": token})
    };
    let object =
        json!({"type": "object.updated", "object_id": "b", "object": {"expires_at": time(20)}});
    fixture.publish(&fixture.admin(), &[create("a", 10), create("b", 99), object]).await.unwrap();
    let (position, caller) = (fixture.vault.position(), fixture.admin_with_reason());

    // The last row sets the clock back, as a correction of the system's time can.
    for (now, active, archived) in
        [(9, "ab", ""), (10, "b", "a"), (19, "b", "a"), (20, "", "ab"), (9, "ab", "")]
    {
        fixture.set_clock(now);
        let reader = fixture.vault.reader(&caller);
        for (status, wanted) in [("active", active), ("archived", archived)] {
            let (_, found) = fixture.search(&format!("status:{status}"), 10);
            assert_eq!(found.into_iter().rev().collect::<String>(), wanted, "at {now}");
            let selector = Selector { tags: vec!["gift".to_owned()], ..Selector::default() };
            let area = area("default", status == "archived");
            let ids = fixture.select(&area, &selector, |it| it.shown.token.id.to_owned());
            assert_eq!(ids.concat(), wanted, "at {now}");
        }
        assert_eq!(accounts::account(&reader, "b").is_ok(), active.contains('b'), "at {now}");
    }
    assert_eq!(fixture.vault.position(), position);
}

#[tokio::test]
async fn a_session_ends_after_half_an_hour_and_is_then_deleted() {
    let fixture = Fixture::new().await;
    let (vault, admin) = (&fixture.vault, fixture.admin());
    let id = accounts::create_session(vault, &admin).await.unwrap().id;
    let gone = Err(Error::from(Missing::Session));
    for (now, wanted, left) in [(1_799, Ok(1), 1), (1_800, gone, 0)] {
        fixture.set_clock(now);
        let updated =
            accounts::update_session(vault, &admin, id.clone(), None, Account::default()).await;
        assert_eq!(updated.map(|session| session.version), wanted);
        fixture
            .node
            .delete_ended(crate::domain::EntityKind::ExpiringRecord, vault.now())
            .await
            .unwrap();
        let records =
            vault.follower.index.snapshot().all_of(crate::domain::EntityKind::ExpiringRecord);
        assert_eq!(records.unwrap().len(), left);
    }
}

#[tokio::test]
async fn an_idempotency_key_is_remembered_for_a_day() {
    let fixture = Fixture::new().await;
    for (now, tokens) in [(0, 1), (86_399, 1), (86_400, 2), (86_401, 2)] {
        fixture.set_clock(now);
        let fields = convert(&json!({"data": "secret"})).unwrap();
        let new = NewToken { path: String::new(), id: None, fields, deduplicate: None };
        let key =
            Idempotency { key: "once".to_owned(), route: "POST /tokens".to_owned(), body: None };
        let read = |take: &mut dyn FnMut(NewToken) -> crate::domain::Result<()>| {
            take(new).map(|()| Layout::of_token())
        };
        let render = |written: &Written| Json::of(&written.shown.token.id);
        let id = fixture.vault.create_tokens(&fixture.admin(), read, Some(key), render).await;
        assert_eq!(fixture.search("", 1), (tokens, vec![id.unwrap().string().unwrap()]));
    }
}
