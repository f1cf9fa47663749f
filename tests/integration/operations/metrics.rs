//! The metrics of a node.

use crate::support::*;

#[test]
fn metrics_show_lag_commits_latency_rejections_and_erasures() {
    on_both_logs(&[], |mut node, _| {
        node.start();
        node.admin.load(0..10);
        node.admin.get(&format!("/vault/v1/tokens/{VISA}")).expect(404);
        let text = Http::new(&node.admin.url).get("/metrics").text;
        for line in [
            "tokenvault_projection_lag 0",
            "tokenvault_log_position 2",
            "tokenvault_commit_events_count 2",
            "tokenvault_commit_events_sum 14.0",
            "tokenvault_commit_bytes_count 2",
            r#"tokenvault_request_seconds_count{route="GET /vault/v1/tokens/{id}"} 1"#,
            r#"tokenvault_rejections_total{status="404"} 1"#,
            "tokenvault_erasures_pending 0",
        ] {
            assert!(text.lines().any(|found| found == line), "{line} in {text}");
        }
        assert!(!text.contains(VISA));
    });
}
