//! The proxy, the security codes that are kept for it, and the pages that take cards.

mod bodies;
mod calls;
mod inbound;
mod origins;
mod proxies;
mod security_codes;
mod signing;

use serde_json::json;

use crate::support::*;

const NUMBER: &str = "{{ visa | json: '$.number' }}";

/// A node that has the card `visa`, and a destination that it may call.
fn with_destination() -> (Node, Receiver) {
    let receiver = Receiver::start();
    let node = Node::new(None, &receiver.flags()).started();
    node.admin.publish(created("visa", card(VISA, 11, 2039))).ok();
    (node, receiver)
}

/// A client that may use cards and do nothing else, and whose calls go to `receiver`.
fn checkout(node: &Node, receiver: &Receiver) -> Http {
    let rules = [rule(1, "/pci/", "reveal", &["token:use"])];
    node.admin.application(json!({"rules": rules})).header("bt-proxy-url", &receiver.url)
}

#[track_caller]
fn assert_own_error(reply: Reply, status: u16, cause: &str) {
    assert_eq!(reply.header("bt-proxy-destination-status"), "");
    let error = reply.expect(status)["proxy_error"].to_string();
    assert!(error.contains(cause) && !error.contains(VISA), "wanted `{cause}` in {error}");
}
