//! The master key that an embedded vault makes for itself.

use std::fs;

use serde_json::json;

use crate::support::*;

/// It is given no key, and has a home folder of its own.
fn keyless() -> Node {
    let mut node = Node::new(None, &[]);
    node.master_key.clear();
    node
}

fn key_file(node: &Node) -> String {
    let name = fs::read_to_string(node.path("data/master-key-name")).unwrap();
    node.path_text(&format!("home/.config/tokenvault/{name}"))
}

#[test]
fn destroying_one_vaults_old_key_locks_no_other() {
    let mut node = keyless().started();
    node.stop();
    fs::rename(node.path("data"), node.path("first")).unwrap();
    node.start();
    let (file, new) = (key_file(&node), new_master_key());
    fs::write(&file, format!("{new}\n{}", fs::read_to_string(&file).unwrap())).unwrap();
    node.tool(&["keys", "rotate"]).ok();
    fs::write(&file, new).unwrap();
    node.restart();
    node.stop();
    fs::remove_dir_all(node.path("data")).unwrap();
    fs::rename(node.path("first"), node.path("data")).unwrap();
    node.tool(&["verify"]).ok();
}

#[test]
fn it_lies_outside_the_data_folder_so_that_a_backup_outlives_that_and_a_copy_does_not_open() {
    let mut node = keyless().started();
    let file = key_file(&node);
    assert!(node.log().contains(&format!("master key is in {file}")));
    node.admin.publish(created("kept", json!({"data": 1}))).ok();
    node.tool(&["backup", &node.path_text("backup")]).ok();
    node.stop();
    assert_no_file_holds(&node.path("data"), fs::read(&file).unwrap());

    let thief = keyless();
    fs::rename(node.path("data"), thief.path("data")).unwrap();
    thief.tool(&["keys", "recover-admin"]).fails_with("needs its master key");
    assert!(!thief.path("home").exists());
    node.tool(&["restore", &node.path_text("backup")]).ok();
    fs::remove_file(file).unwrap();
    node.started().admin.token("kept");
}

#[test]
fn one_in_the_data_folder_opens_and_stops_a_backup_until_it_is_moved() {
    let mut node = Node::embedded();
    node.stop();
    node.master_key.clear();
    node.write_file("data/master.key", MASTER_KEY);
    let another_vaults = new_master_key();
    fs::create_dir_all(node.path("home/.config/tokenvault")).unwrap();
    let file = node.write_file("home/.config/tokenvault/master.key", &another_vaults);
    node.start();
    let (backup, beside) = (node.path_text("backup"), node.path_text("data/master.key"));
    node.tool(&["backup", &backup]).fails_with("tokenvault keys move");
    node.tool(&["backup", &backup, "--master-key-file", &beside])
        .fails_with("tokenvault keys move");
    node.tool(&["keys", "move", "--to", &node.path_text("data/keys/new")])
        .fails_with("data folder too");

    node.tool(&["keys", "move"]).ok();
    assert_eq!(fs::read_to_string(file).unwrap(), another_vaults);
    assert_eq!(fs::read_to_string(key_file(&node)).unwrap(), MASTER_KEY);
    assert_no_file_holds(&node.path("data"), MASTER_KEY);
    node.tool(&["backup", &backup]).ok();
    node.restart();
    node.tool(&["keys", "move"]).fails_with("holds no master key");
}

#[test]
fn the_image_makes_none() {
    let dockerfile = fs::read_to_string(format!("{ROOT}/docker/Dockerfile")).unwrap();
    assert!(dockerfile.contains("TOKENVAULT_REQUIRE_MASTER_KEY=true"));
    let node = keyless();
    let mut serve = node.tool_command(&["serve", "--listen", "127.0.0.1:0"]);
    run(serve.env("TOKENVAULT_REQUIRE_MASTER_KEY", "true"), "").fails_with("needs its master key");
    assert!(!node.path("home").exists());
}

#[test]
fn a_rotation_names_the_other_files_that_hold_the_old_key() {
    let node = keyless().started();
    let own = key_file(&node);
    let copy = node.write_file("home/.config/tokenvault/drill.key", fs::read(&own).unwrap());
    fs::write(&own, format!("{}\n{}", new_master_key(), fs::read_to_string(&own).unwrap()))
        .unwrap();
    let warnings = node.tool(&["keys", "rotate"]).stderr;
    assert!(warnings.contains(&copy) && warnings.lines().count() == 1, "{warnings}");
}
