//! A wrong clock destroys nothing.

use std::thread::sleep;
use std::time::Duration;

use serde_json::json;

use crate::support::clock::DAY;
use crate::support::*;

const RETENTION: [&str; 4] = ["--archive-retention", "1s", "--audit-retention", "90d"];
/// Each kind of retention runs within it.
const A_TURN: Duration = Duration::from_millis(2_500);

fn in_half_a_year(id: &str) -> serde_json::Value {
    let expires_at = jiff::Timestamp::now() + Duration::from_hours(180 * 24);
    created(id, json!({"data": 1, "expires_at": expires_at.to_string()}))
}

#[test]
fn a_node_that_disagrees_with_nats_writes_and_deletes_nothing_and_says_why() {
    let nats = NatsServer::start();
    let right = Node::new(Some(&nats), &RETENTION).started();
    let mut wrong = right.second(Some(&nats), &RETENTION);
    wrong.shift_clock(0);
    wrong.start();
    right.admin.publish(in_half_a_year("kept")).ok();
    for (seconds, cause) in
        [(365 * DAY, "ahead of the NATS server's"), (-90, "behind the NATS server's")]
    {
        wrong.shift_clock(seconds);
        let refusals =
            [wrong.admin.publish(created("other", json!({"data": 1}))), wrong.admin.get("/readyz")];
        for refusal in refusals {
            assert!(refusal.status == 503 && refusal.text.contains(cause), "{}", refusal.text);
        }
        wrong.tool(&["keys", "recover-admin"]).fails_with(cause);
        sleep(A_TURN);
        assert_eq!(right.admin.find(""), ["kept"]);
    }
    wrong.shift_clock(0);
    wrong.admin.publish(created("other", json!({"data": 1}))).ok();
    wait_until("readiness", || wrong.admin.get("/readyz").status == 200);
}

#[test]
fn after_a_jump_the_embedded_log_keeps_all_but_security_codes() {
    let mut node = Node::new(None, &RETENTION);
    node.shift_clock(0);
    node.start();
    let shop = node.admin.tenant("shop", json!({"cvc_retention": 600}));
    let mut paid = card(VISA, 1, 2039);
    paid["data"]["cvc"] = "123".into();
    shop.publish(created("card", paid)).ok();
    node.admin.publish(in_half_a_year("kept")).ok();
    let repeated = |node: &Node| {
        let once = node.admin.header("BT-IDEMPOTENCY-KEY", "once");
        once.post("/tokens", json!({"type": "token", "data": 1})).expect(201)["id"].clone()
    };
    let first = repeated(&node);
    let position = node.admin.vault_status()["log_position"].as_u64().unwrap();

    node.shift_clock(365 * DAY);
    sleep(A_TURN);
    // A restart must not make the new time the trusted one.
    node.kill();
    node.start();
    sleep(A_TURN);
    let status = node.admin.vault_status();
    assert_eq!(status["log_position"], position + 1, "only the code is deleted");
    assert!(status["deletes_held_seconds"].as_i64() > Some(364 * DAY), "{status}");
    assert!(node.log().contains("the clock has jumped ahead"));

    node.shift_clock(0);
    node.admin.token("kept");
    assert_eq!(repeated(&node), first);
    assert_eq!(node.admin.get("/vault/v1/audit?token=kept").ok()["entries"][0]["status"], 200);
    assert_eq!(node.admin.vault_status()["deletes_held_seconds"], 0);
}

#[test]
fn commit_times_do_not_go_back_and_a_time_that_is_ambiguous_is_refused() {
    let mut node = Node::new(None, &[]);
    node.shift_clock(0);
    node.start();
    let write =
        |id: &str| node.admin.publish(created(id, json!({"data": 1}))).ok()["position"].clone();
    let right = write("right");
    let before = dividing_time();
    write("mistake");
    node.shift_clock(-3_600);
    write("late");
    node.shift_clock(0);
    let until = || node.tool(&["rebuild", "--until", &before, "--into", &node.path_text("past")]);
    assert!(until().ok().contains(&format!("as of position {right}.")));

    node.shift_clock(-365 * DAY);
    write("later");
    node.shift_clock(0);
    until().fails_with("a clock was wrong");
}

#[test]
fn a_restored_audit_trail_keeps_its_times() {
    let mut node = Node::new(None, &[]);
    node.shift_clock(-2 * DAY);
    node.start();
    node.admin.publish(created("seen", json!({"data": 1}))).ok();
    (0..30).for_each(|_| _ = node.admin.token("seen"));
    node.admin.get("/logs").ok();
    node.shift_clock(0);
    node.admin.token("seen");
    node.tool(&["backup", &node.path_text("backup")]).ok();

    let ago = |days: u64| jiff::Timestamp::now() - Duration::from_hours(24 * days);
    let path = format!("/logs?size=100&entity_id=seen&start_date={}&end_date={}", ago(3), ago(1));
    let count = |node: &Node| node.admin.get(&path).ok()["data"].as_array().unwrap().len();
    assert_eq!(count(&node), 31);
    on_both_logs(&[], |restored, _| {
        restored.tool(&["restore", &node.path_text("backup")]).ok();
        assert_eq!(count(&restored.started()), 31);
    });
}
