//! The NATS accounts in docker/nats-accounts.conf.

use futures_util::StreamExt;
use tokenvault::{NatsOptions, Producer};

use super::{inbox_key, one_token, producer};
use crate::support::*;

#[test]
fn the_shipped_accounts_let_a_producer_publish_and_nothing_else() {
    let nats = NatsServer::with_accounts();
    let (node, spy) = (Node::on(&nats), Bus::connect(&nats.url_for("payroll")));
    let mut overheard = block_on(spy.client.subscribe(">")).unwrap();
    block_on(spy.client.flush()).unwrap();

    let checkout = producer(&nats.url_for("checkout"), ADMIN_KEY);
    block_on(checkout.request(&one_token("asked"))).unwrap();
    block_on(checkout.enqueue(&inbox_key(&node), &one_token("queued"))).unwrap();
    wait_until("both tokens", || node.admin.find("") == ["queued", "asked"]);
    block_on(spy.client.publish("own", "marker".into())).unwrap();
    let first = block_on(overheard.next()).unwrap();
    assert_eq!(first.payload, "marker", "nothing was overheard before it");
    block_on(overheard.unsubscribe()).unwrap();

    let vault = Bus::connect(&nats.url);
    let before = ["tokenvault_log", "tokenvault_keys"].map(|name| vault.messages(name));
    for (stream, subject) in
        [("tokenvault_log", "tokenvault.log"), ("tokenvault_keys", "tokenvault.keys.root")]
    {
        assert!(block_on(spy.jetstream.get_stream(stream)).is_err());
        let unchecked = block_on(spy.jetstream.get_stream_no_info(stream)).unwrap();
        assert!(block_on(unchecked.get_raw_message(1)).is_err());
        assert!(block_on(spy.client.request(subject, "forged".into())).is_err());
    }
    assert_eq!(["tokenvault_log", "tokenvault_keys"].map(|name| vault.messages(name)), before);
    let anonymous = NatsOptions::new(&format!("nats://{}", nats.address()));
    assert!(block_on(Producer::connect(&anonymous, ADMIN_KEY)).is_err());
}
