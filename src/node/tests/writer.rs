//! The writer under overload, and after a panic.

use futures_util::FutureExt;
use futures_util::future::join_all;

use super::*;
use crate::domain::Error;

#[tokio::test(flavor = "multi_thread")]
async fn a_full_queue_sheds_writes_and_serves_those_it_took() {
    let Fixture { vault, dir: _dir, .. } = Fixture::new().await;
    let gate = Arc::new(std::sync::Barrier::new(2));
    let inside = Arc::clone(&gate);
    let mut stuck = Box::pin(vault.writer.submit(move |_| {
        (0..2).for_each(|_| _ = inside.wait());
        Ok(())
    }));
    assert!((&mut stuck).now_or_never().is_none());
    gate.wait();
    let mut waiting: Vec<_> =
        (0..4_096).map(|_| Box::pin(vault.writer.submit(|_| Ok(())))).collect();
    let are_queued = waiting.iter_mut().all(|write| write.now_or_never().is_none());
    let shed = vault.writer.submit(|_| Ok(())).now_or_never();
    gate.wait();
    assert!(are_queued);
    assert!(
        matches!(shed, Some(Err(Error::Unavailable(cause))) if cause.contains("too many writes"))
    );
    assert!(stuck.await.is_ok() && join_all(waiting).await.iter().all(Result::is_ok));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_panic_in_the_writer_stops_the_node() {
    let Fixture { vault, dir: _dir, .. } = Fixture::new().await;
    assert!(vault.writer.submit::<()>(|_| panic!("a bug")).await.is_err());
    assert!(vault.check_ready().is_ok(), "a panic in a decision fails only its request");

    /// The writer drops a job outside that guard.
    struct Bug;
    impl Drop for Bug {
        fn drop(&mut self) {
            panic!("a bug");
        }
    }
    let bug = Bug;
    let _ = vault.writer.submit(move |_| Ok(size_of_val(&bug))).await;
    let failure = tokio::time::timeout(std::time::Duration::from_secs(60), vault.failure()).await;
    assert!(failure.unwrap().to_string().contains("the writer panicked"));
    assert!(vault.check_ready().is_err());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_long_decision_holds_up_no_other_tenant() {
    let fixture = Fixture::new().await;
    let (vault, admin) = (&fixture.vault, fixture.admin());
    let (_, key) =
        fixture.node.admin.create_tenant(&admin, "other", Default::default()).await.unwrap();
    let gate = Arc::new(std::sync::Barrier::new(2));
    let long = || {
        let (vault, admin, inside) = (Arc::clone(vault), admin.clone(), Arc::clone(&gate));
        let decide = move |edit: &mut crate::vault::Edit| {
            crate::budget::work(1_000_000)?;
            (0..2).for_each(|_| _ = inside.wait());
            edit.remember(&["long"], &true, None)
        };
        async move { vault.write(&admin, decide).await }
    };
    let short = async {
        let pass = || {
            tokio::task::spawn_blocking({
                let gate = Arc::clone(&gate);
                move || gate.wait()
            })
        };
        pass().await.unwrap();
        let event = serde_json::json!({"type": "token.created", "token": {"data": 1}});
        let stored = fixture.publish(&vault.authenticate(&key).unwrap(), &[event]).await;
        pass().await.unwrap();
        stored
    };
    assert_eq!(tokio::join!(vault.within_budget(Some(&admin), 0, long), short), (Ok(()), Ok(())));
    assert_eq!(vault.reader(&admin).recall(&["long"]), Ok(Some(true)));
}

#[tokio::test(flavor = "multi_thread")]
async fn writes_decided_during_a_sync_see_the_commit_that_is_syncing() {
    let fixture = Fixture::new().await;
    let (vault, admin) = (&fixture.vault, fixture.admin());
    let client = async |client: usize| {
        let mut won = 0;
        for n in 0..200 {
            let token = serde_json::json!({"data": client, "object_id": format!("o{}", n / 2)});
            let id = format!("t{n}");
            let event =
                serde_json::json!({"type": "token.created", "token_id": id, "token": token});
            won += usize::from(fixture.publish(&admin, &[event]).await.is_ok());
            tokio::time::sleep(std::time::Duration::from_micros(100 * client as u64)).await;
        }
        won
    };
    assert_eq!(join_all((0..8).map(client)).await.into_iter().sum::<usize>(), 200);
    assert_eq!(fixture.search("", 1).0, 200);
    let objects = vault.reader(&admin).matching_objects(&crate::query::Query::ALL).unwrap();
    assert_eq!(objects.len(), 100);
}
