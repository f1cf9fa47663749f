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

#[test]
fn a_renewed_certificate_is_taken_up_and_bad_files_are_not() {
    let mut secured = Secured::start();
    let answers = |secured: &Secured| secured.client(None).try_send("GET", "/healthz", "").is_ok();
    let other = Authority::new();
    let mut past = rcgen::CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    past.not_after = rcgen::date_time_ymd(2001, 1, 1);
    let (expired, renewed) = (other.issue(&past), other.issue_for_loopback());
    for (file, text, cause) in [
        ("cert.pem", &expired.certificate, "cannot use --tls-cert with --tls-key"),
        ("key.pem", &expired.key, "has expired"),
    ] {
        secured.node.write_file(file, text);
        wait_until("the warning", || secured.node.log().contains(cause));
        assert!(answers(&secured));
    }
    secured.node.write_file("cert.pem", &renewed.certificate);
    secured.node.write_file("key.pem", &renewed.key);
    secured.authority = other;
    wait_until("the renewal", || answers(&secured));
}
