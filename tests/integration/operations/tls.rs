//! Serving over TLS.

use crate::support::*;

#[test]
fn the_command_line_trusts_the_authority_that_it_is_given() {
    let Secured { node, .. } = Secured::start();
    let status = |file| node.cli(&["status", "--json", "--ca-file", &node.path_text(file)], "");
    assert_eq!(status("ca.pem").json()["log_position"], 1);
    node.write_file("other.pem", Authority::new().pem());
    status("other.pem").fails_with("certificate");

    let plain = Http::new(&format!("http://{}", node.admin.address()));
    assert!(plain.try_send("GET", "/healthz", "").is_err());
}
