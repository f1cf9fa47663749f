//! JWTs in the shapes that real identity providers issue.

use serde_json::{Value, json};

use super::READS;
use crate::support::*;

const MANUAL: &str = include_str!("../../../docs/reference/logins.md");

fn status_with(node: &Node, claim: &str, claims: Value) -> Reply {
    let provider = Provider::new("https://login.example");
    let mapping =
        json!({"audience": "tokenvault", "claim": claim, "applications": {"help": "app"}});
    node.admin.put("/vault/v1/issuers/company", with(provider.fields("app"), mapping));
    node.admin
        .key(&provider.jwt(with(json!({"aud": "tokenvault", "groups": null}), claims)))
        .search(json!({}))
}

fn with_application() -> Node {
    let node = Node::embedded();
    node.admin.application(json!({"permissions": READS}));
    node
}

#[test]
fn each_line_of_the_manuals_table_signs_in() {
    let (node, table) = (with_application(), MANUAL.split("\n| Provider |").nth(1).unwrap());
    let rows = Vec::from_iter(table.lines().skip(2).take_while(|line| line.starts_with('|')));
    for row in &rows {
        let code = Vec::from_iter(row.split('`').skip(1).step_by(2));
        let claims: Value = serde_json::from_str(code[1]).unwrap();
        let no_audience =
            if claims["client_id"].is_null() { json!({}) } else { json!({"aud": null}) };
        assert_eq!(status_with(&node, code[0], with(claims, no_audience)).status, 200, "{row}");
    }
    assert!(rows.len() >= 10);
}

#[test]
fn a_refusal_names_its_true_cause() {
    let node = with_application();
    for (claim, claims, cause) in [
        ("groups", json!({"_claim_names": {"groups": "src1"}}), "too many"),
        ("groups", json!({"hasgroups": true}), "too many"),
        ("groups", json!({"roles": ["help"]}), "no claim of the name"),
        ("groups", json!({"groups": "help desk"}), "maps to an application"),
        ("scope", json!({"scope": "helper"}), "maps to an application"),
        ("groups", json!({"iss": "https://login.example/"}), "iss that matches no issuer"),
        ("groups", json!({"aud": "other"}), "no aud"),
        ("groups", json!({"aud": null, "client_id": "tokenvault"}), "no aud"),
        (
            "groups",
            json!({"aud": "other", "client_id": "tokenvault", "token_use": "access"}),
            "no aud",
        ),
    ] {
        let refusal = status_with(&node, claim, claims).expect(401).to_string();
        assert!(refusal.contains(cause), "wanted {cause}: {refusal}");
    }
    let unsigned = Provider::new("https://login.example").unsigned("ES512", json!({}));
    for (ending, cause) in [(".AA", "ES512"), (".AA.AA.AA", "encrypted")] {
        let refusal = node.admin.key(&format!("{unsigned}{ending}")).search(json!({})).expect(401);
        assert!(refusal.to_string().contains(cause), "{refusal}");
    }
}
