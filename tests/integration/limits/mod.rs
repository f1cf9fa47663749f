//! What a request may cost, and what a node does when it has too many.

mod edges;
mod long;
mod overload;
mod worst;

use std::time::Duration;

use serde_json::{Value, json};

use crate::support::*;

const PIIANO: &str = "/api/pvlt/1.0";

/// It takes about 35 million steps.
fn slow_expression() -> String {
    format!("{{{{ data | pad_left: 130000 | split: ''{} | size }}}}", " | reverse".repeat(30))
}

fn capped(flags: &[&str]) -> Node {
    let mut node = Node::new(None, flags);
    // 1 GiB of heap and stacks. Each thread's stack counts, so their number is fixed too.
    // Huge pages would round each thread's memory up, whatever the request.
    node.prelude = Some(
        "ulimit -d 1048576 && export TOKIO_WORKER_THREADS=2 RAYON_NUM_THREADS=2 MIMALLOC_ALLOW_THP=0",
    );
    with_patience(node.started())
}

/// A debug build on a busy machine needs longer for some replies than the client's default.
fn with_patience(mut node: Node) -> Node {
    let patient = Http::builder().tls_certs_only([]).timeout(Duration::from_secs(600));
    node.admin.client = patient.build().unwrap();
    node
}

fn texts(count: usize, text: impl Fn(usize) -> String) -> Value {
    (0..count).map(text).collect()
}

/// 250 KiB as text, and eighty times that as a tree.
fn rows() -> Value {
    json!(vec![json!({"a": 0}); 32_000])
}

fn in_collection(name: &str, route: &str) -> String {
    format!("{PIIANO}/data/collections/{name}/{route}?reason=Analytics")
}
