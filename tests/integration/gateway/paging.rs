//! `limit` and `nextPage`.

use base64::prelude::*;

use super::*;

/// Stores equal cards, and gives their ids newest first.
fn cards(admin: &Http, count: usize) -> Vec<String> {
    let ids: Vec<_> = (0..count).map(|at| format!("card{at}")).collect();
    admin.publish(ids.iter().map(|id| created(id, card(VISA, 1, 2039))).collect()).ok();
    ids.into_iter().rev().collect()
}

fn first_path(limit: usize) -> String {
    format!("{}&limit={limit}", search_path("EQ", NUMBER, VISA))
}

fn next_path(reply: &Value) -> Option<String> {
    Some(format!("/tokenSearch?nextPage={}", encoded(reply["nextPage"].as_str()?)))
}

#[test]
fn a_cursor_carries_the_query_and_the_limit() {
    let node = Node::embedded();
    let (shop, all) = (merchant(&node.admin, "shop"), cards(&node.admin, 102));
    assert_eq!(ids(&shop.get(&search_path("EQ", NUMBER, VISA)).ok()), all[..100]);
    for limit in [102, 1000] {
        let whole = shop.get(&first_path(limit)).ok();
        assert_eq!((ids(&whole), next_path(&whole)), (all.clone(), None));
    }

    let next = next_path(&shop.get(&first_path(2)).ok()).unwrap();
    assert_eq!(ids(&shop.get(&next).ok()), all[2..4]);
    assert_eq!(ids(&shop.get(&format!("{next}&query=ignored")).ok()), all[2..4]);
    let wider = shop.get(&format!("{next}&limit=3")).ok();
    assert_eq!(ids(&wider), all[2..5]);
    assert_eq!(ids(&shop.get(&next_path(&wider).unwrap()).ok()), all[5..8]);
}

#[test]
fn a_cursor_is_sealed_and_bound_to_its_repository() {
    let node = Node::embedded();
    let (shop, all) = (merchant(&node.admin, "shop"), cards(&node.admin, 2));
    let first = shop.get(&first_path(1)).ok();
    let (cursor, next) = (first["nextPage"].as_str().unwrap(), next_path(&first).unwrap());
    let mut bytes = BASE64_URL_SAFE_NO_PAD.decode(cursor).unwrap();
    assert!(!String::from_utf8_lossy(&bytes).contains(VISA));
    assert_eq!(ids(&merchant(&node.admin, "sibling").get(&next).ok()), all[1..]);

    bytes[20] ^= 1;
    let native = node.admin.search(json!({"limit": 1})).ok();
    for (client, cursor) in [
        (&shop, BASE64_URL_SAFE_NO_PAD.encode(bytes).as_str()),
        (&shop, native["next"].as_str().unwrap()),
        (&merchant(&node.admin, "TESTshop"), cursor),
        (&merchant(&node.admin.tenant("other", json!({})), "shop"), cursor),
    ] {
        let error = &client.get(&format!("/tokenSearch?nextPage={cursor}")).expect(400)["error"];
        assert_eq!([&error["field"], &error["validationType"]], ["nextPage", "INVALID"]);
    }
}

#[test]
fn a_cursor_works_on_another_node_and_after_the_index_is_deleted() {
    let nats = NatsServer::start();
    let mut node = Node::on(&nats);
    let (shop, all) = (merchant(&node.admin, "shop"), cards(&node.admin, 5));
    let next = next_path(&shop.get(&first_path(2)).ok()).unwrap();
    let on = |node: &Node| as_merchant(&shop.at(&node.admin.url), "shop");

    let other = Node::on(&nats);
    let second = on(&other).get(&next).ok();
    assert_eq!(ids(&second), all[2..4]);

    node.stop();
    node.remove_index();
    node.start();
    let last = on(&node).get(&next_path(&second).unwrap()).ok();
    assert_eq!((ids(&last), next_path(&last)), (all[4..].to_vec(), None));
}

#[test]
fn writes_during_a_walk_neither_skip_nor_repeat_a_token() {
    let node = Node::embedded();
    let (shop, all) = (merchant(&node.admin, "shop"), cards(&node.admin, 30));
    let since = search_path("GT", "usage.lastUpdated", "2000-01-01T00:00:00Z");
    let (mut seen, mut path) = (Vec::new(), Some(format!("{since}&limit=4")));
    while let Some(current) = path {
        // These race with the page's read, and move the very field that is searched.
        let page = std::thread::scope(|scope| {
            let is_walking = !seen.is_empty();
            let (shop, oldest) = (&shop, &all[29]);
            scope.spawn(move || is_walking.then(|| save(shop, card_body(VISA))));
            scope.spawn(move || shop.put(&format!("/token/{oldest}"), json!({})).ok());
            shop.get(&current).ok()
        });
        seen.extend(ids(&page));
        // The cursor points just past this token.
        shop.delete(&format!("/token/{}", seen.last().unwrap())).ok();
        path = next_path(&page);
    }
    assert_eq!(seen, all);
}
