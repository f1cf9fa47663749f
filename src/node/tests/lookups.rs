//! What was looked up ahead of a write, when the vault changes before that write is decided.

use itertools::Itertools;
use serde_json::json;

use super::*;
use crate::protocol::published::EventStatus::{Applied, Duplicate};
use crate::query::Query;

fn create(event_id: &str, token_id: &str) -> Value {
    let token = json!({"data": 1, "object_id": "owner"});
    json!({"id": event_id, "type": "token.created", "token_id": token_id, "token": token})
}

#[tokio::test(flavor = "multi_thread")]
async fn a_batch_that_was_checked_early_is_decided_by_the_state_at_its_turn() {
    let (taken, neighbour) = (create("other", "t"), create("other", "u"));
    let delete = json!({"type": "token.deleted", "token_id": "t"});
    let update = json!({"type": "token.updated", "token_id": "t", "token": {"tags": ["a"]}});
    let delete_object = json!({"type": "object.deleted", "object_id": "owner"});
    let expire = json!({"expires_at": "2029-01-01T00:00:00Z"});
    let expire = json!({"type": "object.updated", "object_id": "owner", "object": expire});
    // The events before the check and after it, the outcome, and how many tokens are then active.
    let cases = [
        (vec![], vec![], Some(Applied), 1),
        (vec![], vec![&taken], None, 1),
        (vec![], vec![&neighbour], Some(Applied), 2),
        (vec![], vec![&taken, &delete], Some(Applied), 1),
        (vec![], vec![&neighbour, &expire], Some(Applied), 0),
        (vec![&taken], vec![&update], None, 1),
        (vec![&taken], vec![&delete], Some(Applied), 1),
        (vec![&neighbour], vec![&delete_object], Some(Applied), 1),
        (vec![&neighbour], vec![&expire], Some(Applied), 0),
    ];
    let own = create("own", "t");
    let repeats =
        [(vec![], vec![&own], Some(Duplicate), 1), (vec![&own], vec![&delete], Some(Duplicate), 0)];
    for (case, flushes) in cases.iter().chain(&repeats).cartesian_product([false, true]) {
        let (before, after, wanted, active) = case;
        let fixture = Fixture::new().await;
        let (vault, admin) = (&fixture.vault, fixture.admin());
        let publish = async |events: &[&Value]| {
            for event in events {
                fixture.publish(&admin, &[(*event).clone()]).await.unwrap();
            }
            if flushes {
                vault.follower.index.flush().unwrap();
            }
        };
        // Makes the collection, without which nothing is done ahead.
        publish(&[
            &json!({"type": "token.created", "token_id": "t", "token": {"data": 0}}),
            &delete,
        ])
        .await;
        publish(before).await;
        let checked = vault.check_events(&admin, &[own.to_string()], None).unwrap();
        publish(after).await;
        let status = vault.publish_checked(&admin, checked).await.map(|it| it.results[0].status);
        assert_eq!((status.ok(), fixture.search("", 0).0), (*wanted, *active), "{case:?}");
        let objects = vault.reader(&admin).matching_objects(&Query::ALL).unwrap();
        assert_eq!(objects.len(), 1, "{case:?}");
    }
}
