//! The index's files after a flush that failed.

use std::fs;

use serde_json::json;

use super::{Fixture, copy};

#[tokio::test(flavor = "multi_thread")]
async fn a_failed_flush_forgets_no_superseded_token() {
    let mut fixture = Fixture::new().await;
    // Else a rebuild would mend the index first.
    fixture.node.background_tasks.stop().await;
    let (dir, vault) = (fixture.dir.path().to_owned(), &fixture.vault);
    let event =
        |kind, tag| json!({"type": kind, "token_id": "a", "token": {"data": 1, "tags": [tag]}});
    fixture.publish(&fixture.admin(), &[event("token.created", "old")]).await.unwrap();
    vault.follower.index.flush().unwrap();

    let (documents, away) = (dir.join("index/1/documents"), dir.join("away"));
    fs::rename(&documents, &away).unwrap();
    fixture.publish(&fixture.admin(), &[event("token.updated", "new")]).await.unwrap();
    assert!(vault.follower.index.flush().is_err());
    fs::rename(&away, &documents).unwrap();
    fixture.node.close().await.unwrap();

    copy(&dir.join("index"), &dir.join("reopened"));
    fixture.reopen("reopened").await;
    assert_eq!([fixture.search("tag:old", 9).0, fixture.search("tag:new", 9).0], [0, 1]);
}
