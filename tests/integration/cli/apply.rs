//! `tokenvault apply`

use serde_json::json;

use crate::support::*;

/// Its values are spelt otherwise than the vault stores them.
const FILE: &str = r#"
tenant = "default"

[settings]
cvc_retention = "15m"

[views.sales.masks]
email = "{{ data | split: '@' | last }}"
token = { city = "{{ data.city }}" }

[indexes.name]
expression = "{{ data.name }}"
container = "/CRM/"

[applications.support]
allowed_networks = ["10.1.2.3"]
allowed_origins = ["https://Shop.example:443"]
rules = [
  { container = "/PII/", transform = "mask", view = "sales", permissions = ["token:search", "token:read"] },
  { container = "/", transform = "redact", permissions = ["token:read"] },
]

[applications.team]
type = "management"
permissions = ["log:read", "application:read"]

[issuers.company]
issuer = "https://login.example"
audience = "vault"
jwks_uri = "HOOK"
claim = "groups"
applications = { staff = "support" }
console = { client_id = "console", authorization_endpoint = "HOOK", token_endpoint = "HOOK" }

[subscriptions.billing]
url = "HOOK"
types = ["token.deleted", "token.created"]
"#;

fn apply(node: &Node, file: impl AsRef<[u8]>, flags: &[&str]) -> Outcome {
    std::fs::write(node.path("tenant.toml"), file).unwrap();
    node.cli(&[&["apply", &node.path_text("tenant.toml")], flags].concat(), "")
}

fn started() -> (Node, String) {
    let receiver = Receiver::start();
    (Node::new(None, &receiver.flags()).started(), FILE.replace("HOOK", &receiver.url))
}

#[test]
fn it_shows_the_difference_first_and_a_second_run_changes_nothing() {
    let (node, file) = started();
    let position = || node.admin.vault_status()["log_position"].take();
    let shown = apply(&node, &file, &["--dry-run"]).ok();
    assert!(
        shown.contains("change settings\n  - cvc_retention: 0\n  + cvc_retention: 900"),
        "{shown}"
    );
    apply(&node, &file, &[]).fails_with("add --yes");
    assert_eq!(position(), 1);

    let made = apply(&node, &file, &["--yes"]).ok();
    assert!(made.ends_with("Made 7 changes.\n") && !made.contains("whsec_"), "{made}");
    assert_eq!(node.cli(&["app", "show", "support", "--json"], "").json()["keys"], json!([]));
    let from_windows = format!("\u{feff}{}", file.replace('\n', "\r\n"));
    let in_utf16 = Vec::from_iter(from_windows.encode_utf16().flat_map(u16::to_le_bytes));
    for same in [file.into_bytes(), from_windows.into_bytes(), in_utf16] {
        assert_eq!(apply(&node, same, &["--prune"]).ok(), "Nothing differs.\n");
    }
}

#[test]
fn what_leaves_the_file_leaves_the_vault() {
    let (node, file) = started();
    apply(&node, &file, &["--yes"]).ok();
    let edited =
        file.replace("allowed_networks", "# ").replace("types =", "# ").replace("redact", "mask");
    let changed = apply(&node, &edited, &["--yes"]).ok();
    assert!(changed.contains("+ allowed_networks: []") && !changed.contains("/pii/"), "{changed}");
    assert_eq!(apply(&node, &edited, &[]).ok(), "Nothing differs.\n");

    let without_view = edited.replace("[views.sales.", "[views.other.");
    apply(&node, without_view, &["--prune", "--yes"]).fails_with("names views.sales");
    assert_eq!(apply(&node, "", &[]).ok(), "Nothing differs.\n");
    let pruned = apply(&node, "", &["--prune", "--yes", "--json"]).json();
    assert_eq!(each(&pruned, "name"), ["billing", "company", "team", "support", "name", "sales"]);
    assert_eq!(each(&node.admin.get("/applications").ok()["data"], "name"), ["admin"]);
}

#[test]
fn a_fault_is_named_before_anything_changes() {
    let (node, file) = started();
    let create = ["app", "create", "team", "--permission", "token:read"];
    node.cli(&create, "").ok();
    node.cli(&create, "").fails_with("is taken");
    for (text, cause) in [
        (file.replace("\"default\"", "\"acme\""), "another tenant"),
        (file.replace("[indexes.", "[index."), "index"),
        (
            file.replace("allowed_networks", "key = \"key_hush\"\nallowed_networks"),
            "applications.support.key",
        ),
        ("\n\nkey = key_hush".to_owned(), "line 3"),
        (
            file.replace("{ container = \"/\",", "{ priority = 1, container = \"/\","),
            "each have a priority",
        ),
        (file.clone(), "applications.team.type cannot change"),
    ] {
        let outcome = apply(&node, text, &["--yes"]);
        assert!(!outcome.stderr.contains("key_hush"), "{}", outcome.stderr);
        outcome.fails_with(cause);
    }
    assert_eq!(node.admin.vault_status()["log_position"], 2);
}
