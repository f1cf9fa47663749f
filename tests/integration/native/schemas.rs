//! The published JSON schemas.

use serde_json::{Value, json};

use crate::support::*;

fn conforms(schema: &str, value: &Value) -> bool {
    let mut schemas = boon::Schemas::new();
    let path = format!("{ROOT}/schemas/{schema}.schema.json");
    let schema = boon::Compiler::new().compile(&path, &mut schemas).unwrap();
    schemas.validate(value, schema).is_ok()
}

#[test]
fn samples_and_real_replies_conform_to_the_schemas() {
    let samples = std::fs::read_to_string(SAMPLE_EVENTS).unwrap();
    let samples: Vec<Value> = samples.lines().map(|line| line.parse().unwrap()).collect();
    assert!(samples.iter().all(|sample| conforms("event", sample)));
    let node = Node::embedded();
    for bad in [
        json!({"type": "token.created"}),
        with(event("token.deleted", "a"), json!({"token": {}})),
        created("a", json!({"data": 1, "tag": "x"})),
    ] {
        assert!(!conforms("event", &bad), "{bad}");
        assert!(conforms("event-error", &node.admin.publish(bad).expect(400)["errors"][0]));
    }
    assert!(conforms("published", &node.admin.publish(json!(samples)).ok()));
    let all = json!({"query": "status:active OR status:archived"});
    assert!(conforms("search-page", &node.admin.search(all).ok()));
    assert!(conforms("status", &node.admin.vault_status()));
}
