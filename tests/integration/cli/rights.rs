//! `tokenvault tenant` and `tokenvault app`.

use serde_json::{Value, json};

use crate::support::*;

#[test]
fn tenant_creates_lists_and_changes_settings() {
    let node = Node::embedded();
    let tenant = |args: &[&str]| node.cli(&[&["tenant"], args].concat(), "");
    let acme = tenant(&["create", "acme", "deduplicate_tokens=true", "--json"]).json();
    assert_eq!(acme["settings"]["deduplicate_tokens"], true);
    let changed = tenant(&["set", "acme", "token_generation=PRESERVE_6_4"]).ok();
    assert!(changed.contains("PRESERVE_6_4"), "{changed}");
    tenant(&["set", "acme", "colour=red"]).fails_with("settings.colour: is not a known field");
    assert_eq!(each(&tenant(&["list", "--json"]).json()["tenants"], "name"), ["default", "acme"]);
    let acmes_key = acme["admin_key"].as_str().unwrap();
    tenant(&["create", "other", "--api-key", acmes_key]).fails_with("vault:operate");
}

#[test]
fn app_manages_rights_and_keys() {
    let node = Node::embedded();
    let tokens = json!([created("visa", card(VISA, 1, 2031)), created("ssn", ssn("123-45-6789"))]);
    node.admin.publish(tokens).ok();
    let app = |args: &[&str]| node.cli(&[&["app"], args].concat(), "");
    let with_key = |reply: &Value| node.admin.key(reply["key"].as_str().unwrap());
    let status = |client: &Http| client.get("/vault/v1/status").status;

    let rule = "/pci/=mask=token:read,token:search";
    let support = app(&["create", "support", "--rule", rule, "--json"]).json();
    let first = with_key(&support);
    let second = with_key(&app(&["add-key", "support", "--json"]).json());
    assert_eq!([first.find(""), second.find("")], [["visa"]; 2]);
    app(&["update", "support", "--permission", "token:search"]).ok();
    assert_eq!(first.find(""), ["ssn", "visa"]);

    app(&["revoke-key", "support", support["keys"][0]["id"].as_str().unwrap()]).ok();
    assert_eq!((status(&first), status(&second)), (401, 200));
    let third = with_key(&app(&["rotate", "support", "--json"]).json());
    assert_eq!((status(&second), status(&third)), (401, 200));

    assert!(app(&["list"]).ok().contains("support"));
    assert!(app(&["show", "support"]).ok().contains("token:search"));
    app(&["delete", "support"]).ok();
    assert_eq!(status(&third), 401);
    app(&["delete", "admin"]).fails_with("cannot delete itself");
}

#[test]
fn app_shows_all_rights_and_keeps_those_that_an_update_leaves_out() {
    let node = Node::embedded();
    let app = |args: &[&str]| node.cli(&[&["app"], args].concat(), "");
    app(&["create", "till"]).fails_with("at least one --permission or --rule");
    let before = app(&[
        "create",
        "till",
        "--permission",
        "token:create",
        "--rule",
        "/pci/=mask=token:read",
        "--json",
    ])
    .json();
    let after = app(&["update", "till", "--card-masking", "0.4", "--json"]).json();
    assert_eq!(
        (&after["permissions"], &after["rules"]),
        (&before["permissions"], &before["rules"])
    );
    assert!(app(&["show", "till"]).ok().contains("  0.4  "));

    let manages = ["--permission", "application:read", "--manages", "/eu/=mask=token:read"];
    app(&[&["create", "team", "--type", "management"], &manages[..]].concat()).ok();
    assert!(app(&["show", "team"]).ok().contains("/eu/"));
}
