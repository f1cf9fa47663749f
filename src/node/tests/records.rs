//! Records that expire use up no ordinals.

use super::*;
use crate::domain::{EntityKind, Ordinal, TenantOrdinal};
use crate::keys::PAGE_KEYS;

use crate::vault::{recall_in, remember_in};

const TENANT: TenantOrdinal = TenantOrdinal(0);
/// More than a page, so that one commit opens a page in its middle.
const EACH_ROUND: u32 = PAGE_KEYS + 104;

async fn remember(fixture: &Fixture, name: String, count: u32, until: i64) {
    let write = move |transaction: &mut crate::write::Transaction<'_>| {
        let one = |n: u32| {
            remember_in(transaction, TENANT, &[&name, &n.to_string()], &n, Some(time(until)))
        };
        (0..count).try_for_each(one)
    };
    fixture.vault.writer.submit(write).await.unwrap();
}

fn recall(fixture: &Fixture, name: &str, n: u32) -> Option<u32> {
    let follower = &fixture.vault.follower;
    recall_in(&follower.index.snapshot(), &follower.keys, TENANT, &[name, &n.to_string()], time(0))
        .unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_page_is_given_again_once_its_records_are_gone() {
    let mut fixture = Fixture::new().await;
    let unused = fixture.vault.follower.index.snapshot().head.next_ordinal;
    remember(&fixture, "lasting".into(), 1, 1_000).await;
    for round in 1..=4 {
        fixture.node.delete_ended(EntityKind::ExpiringRecord, time(round)).await.unwrap();
        // The keys of the odd rounds go by an erasure, and the others with their page.
        if round % 2 == 0 {
            fixture.node.erase_deleted().await.unwrap();
        }
        remember(&fixture, round.to_string(), EACH_ROUND, round + 1).await;
    }
    let check = |fixture: &Fixture| {
        let snapshot = fixture.vault.follower.index.snapshot();
        let living = snapshot.all_of(EntityKind::ExpiringRecord).unwrap();
        assert_eq!((snapshot.head.next_ordinal, living.len()), (unused, u64::from(EACH_ROUND) + 1));
        assert!(living.max() < Some(Ordinal::FIRST_RECYCLED + 3 * PAGE_KEYS));
        let found = [("lasting", 0), ("1", 7), ("3", 7), ("4", 7), ("4", PAGE_KEYS)];
        assert_eq!(
            found.map(|(name, n)| recall(fixture, name, n)),
            [Some(0), None, None, Some(7), Some(PAGE_KEYS)]
        );
    };
    check(&fixture);
    fixture.reopen("replayed").await;
    check(&fixture);

    fixture.node.erase_deleted().await.unwrap();
    check(&fixture);
    assert_eq!(fixture.node.status().erasures_pending, 0);
}
