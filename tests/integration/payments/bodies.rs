//! Bodies and replies as real processors have them: in other charsets, in parts, empty and late.

use std::time::Duration;

use serde_json::json;

use super::{NUMBER, assert_own_error, checkout, with_destination};
use crate::support::*;

const LATIN_XML: &str = "text/xml; charset=ISO-8859-1";
const PARTS: &str = "multipart/form-data; boundary=B";

/// Gives a call with a type and a body, by a key that may only send.
fn sender() -> (Node, Receiver, impl Fn(&str, &[u8]) -> Reply) {
    let (node, receiver) = with_destination();
    let texts =
        [("holder", "Zoë Brandt"), ("irish", "Ann O'Neil & Co"), ("polish", "Łukasz Nowak")];
    let events =
        texts.map(|(id, data)| created(id, json!({"data": data, "containers": ["/pci/"]})));
    node.admin.publish(events.into()).ok();
    let key = checkout(&node, &receiver);
    (node, receiver, move |kind: &str, body: &[u8]| {
        key.header("content-type", kind).send("POST", "/proxy", body)
    })
}

fn latin(text: &str) -> Vec<u8> {
    text.chars().map(|c| u8::try_from(c).unwrap()).collect()
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn part(name: &str, more: &str, content: &[u8]) -> Vec<u8> {
    let head = format!("--B\r\nContent-Disposition: form-data; name=\"{name}\"\r\n{more}\r\n");
    [head.as_bytes(), content, b"\r\n"].concat()
}

#[test]
fn a_body_is_filled_in_its_declared_charset() {
    let (_node, receiver, send) = sender();
    let declared = r#"<?xml version="1.0" encoding="ISO-8859-1"?>"#;
    for (kind, written, wanted) in [
        (LATIN_XML, latin("<a c='ç'>{{ holder }}</a>"), latin("<a c='ç'>Zo&#235; Brandt</a>")),
        (
            "text/xml",
            latin(&format!("{declared}ç{NUMBER}").replace('ç', "ç ")),
            latin(&format!("{declared}ç {VISA}")),
        ),
        ("text/plain ; charset=\"latin1\"", latin("ç {{ holder }}"), latin("ç Zoë Brandt")),
        (
            "application/json; charset=us-ascii",
            latin(r#"["{{ polish }}"]"#),
            latin(r#"["\u0141ukasz Nowak"]"#),
        ),
        (
            "application/x-www-form-urlencoded; charset=ISO-8859-1",
            latin("a=%E7+%7B%7B+holder+%7D%7D"),
            latin("a=%E7+Zo%EB+Brandt"),
        ),
        ("text/plain", utf16("\u{feff}{{ polish }}"), utf16("\u{feff}Łukasz Nowak")),
        ("image/png", b"\x89PNG{{\xff".to_vec(), b"\x89PNG{{\xff".to_vec()),
    ] {
        send(kind, &written).expect(204);
        assert_eq!(receiver.last().bytes, wanted, "{kind}");
    }
}

#[test]
fn cdata_takes_no_value_that_needs_an_escape() {
    let (_node, receiver, send) = sender();
    send("text/xml", b"<a><![CDATA[&#38; {{ holder }}]]>{{ irish }}</a>").expect(204);
    let wanted = "<a><![CDATA[&#38; Zoë Brandt]]>Ann O&#39;Neil &#38; Co</a>";
    assert_eq!(receiver.last().body, wanted);
    for (kind, id) in [("text/xml", "irish"), (LATIN_XML, "holder")] {
        let refusal = send(kind, format!("<a><![CDATA[{{{{ {id} }}}}]]></a>").as_bytes());
        assert!(refusal.expect(400).to_string().contains("CDATA"));
    }
    assert_eq!(receiver.last().body, wanted);
}

#[test]
fn a_multipart_form_is_filled_part_by_part() {
    let (_node, receiver, send) = sender();
    let form = |holder: &str, json: &str| {
        let length = format!("Content-Length: {}\r\n", holder.len());
        let parts = [
            part("holder", &length, holder.as_bytes()),
            part("card", "Content-Type: application/json\r\n", json.as_bytes()),
            part("scan", "Content-Type: image/png\r\n", b"\x89PNG\r\n\x00{{"),
        ];
        [&parts.concat()[..], b"--B--\r\n"].concat()
    };
    send(PARTS, &form("{{ holder }}", &json!([NUMBER]).to_string())).expect(204);
    assert_eq!(receiver.last().bytes, form("Zoë Brandt", &json!([VISA]).to_string()));
}

#[test]
fn an_expression_that_cannot_be_filled_is_never_sent() {
    let (node, receiver, send) = sender();
    for (kind, body, cause) in [
        ("text/plain", latin("ç {{ holder }}"), "charset"),
        ("text/plain; charset=klingon", latin("{{ holder }}"), "charset"),
        ("text/plain", utf16("{{ holder }}"), "charset"),
        ("text/plain; charset=utf-16", latin("{{ holder }}"), "charset"),
        ("text/plain; charset=utf-16be", utf16("{{ holder }}"), "charset"),
        ("text/plain; charset=ibm037", vec![0xc0, 0xc0, 0x81, 0xd0, 0xd0], "charset"),
        ("text/plain; charset=ISO-8859-1", latin("{{ polish }}"), "lacks"),
        ("application/json", latin(r#"{"{{ holder }}": 1}"#), "name of a member"),
        ("application/x-www-form-urlencoded", latin("{{ holder }}"), "name of a form's field"),
        (PARTS, part("{{ holder }}", "", b"x"), "content of a part"),
        (
            PARTS,
            part("a", "Content-Transfer-Encoding: quoted-printable\r\n", b"{{ holder }}"),
            "transfer encoding",
        ),
    ] {
        assert_own_error(send(kind, &body), 400, cause);
    }
    let key = checkout(&node, &receiver);
    assert_own_error(
        key.header("content-encoding", "gzip").post("/proxy", json!({})),
        400,
        "compressed",
    );
    assert_own_error(key.get("/proxy?n=%7B%7B+visa+%7D%7D"), 400, "URL");
    assert_eq!(receiver.tries(), 0);
}

#[test]
fn a_reply_is_searched_in_its_charset_or_is_not_passed_on() {
    let (_node, receiver, send) = sender();
    let body = json!(["{{ holder }}", "{{ irish }}", NUMBER]).to_string();
    let answered = |head, reply| {
        receiver.answer(Answer::Bytes(head, reply));
        send("application/json", body.as_bytes())
    };
    for (head, reply) in [
        ("200 OK\ncontent-type: text/plain; charset=ISO-8859-1", latin("Zoë Brandt")),
        ("200 OK\ncontent-type: text/xml", latin("Zo&#235; Brandt Ann O&apos;Neil &amp; Co")),
        ("200 OK", latin("a=Zo%EB+Brandt")),
        ("200 OK\ncontent-type: text/plain; charset=utf-16le", utf16(VISA)),
    ] {
        let text = answered(head, reply).text.replace('\0', "");
        assert!(
            text.contains("XXXX") && !["Brandt", "Neil", VISA].iter().any(|it| text.contains(it)),
            "{text}"
        );
    }
    for (head, reply) in [
        ("200 OK", utf16(VISA)),
        ("200 OK", latin("Zoë Brandt")),
        ("200 OK\ncontent-type: text/plain; charset=cp037", latin("x")),
        ("200 OK\ncontent-encoding: gzip", latin("x")),
        ("200 OK", latin("&#52;&#53;&#48;&#56;")),
        ("200 OK", latin("&#x34;&#x35;&#x30;&#x38;")),
        ("200 OK", latin(r#"["\u0034\u0035\u0030\u0038"]"#)),
        ("200 OK", latin("n=%34%35%30%38")),
    ] {
        assert_own_error(answered(head, reply), 502, "cannot be masked");
        // A call that sent no secret has nothing to look for.
        assert_eq!(send("application/json", b"{}").status, 200);
    }
    answered("204 No Content\ncontent-encoding: gzip", Vec::new()).expect(204);
}

#[test]
fn a_reply_that_is_wrong_about_its_charset_shows_no_secret() {
    let (_node, receiver, send) = sender();
    for (head, reply) in [
        ("200 OK\ncontent-type: text/plain; charset=utf-16", VISA.to_owned()),
        ("200 OK", format!(r#"<?xml version="1.0" encoding="utf-16"?> {VISA}"#)),
        ("200 OK\ncontent-type: text/plain; charset=iso-8859-1", "Zoë Brandt".to_owned()),
        ("200 OK", VISA.replace("5001", "50\u{a0}01")),
    ] {
        receiver.answer(Answer::Reply(head, reply));
        let text =
            send("application/json", json!(["{{ holder }}", NUMBER]).to_string().as_bytes()).text;
        assert!(!text.contains("4508") && !text.contains("Brandt"), "{head}: {text}");
    }
}

#[test]
fn an_amount_and_an_id_that_hold_an_accounts_digits_stay() {
    let (node, receiver, send) = sender();
    let account =
        json!({"type": "us_bank_account_number", "data": "204817", "containers": ["/pci/"]});
    node.admin.publish(created("account", account)).ok();
    let reply = json!({"amount": 2048.17, "transfer": "tr_7720481755"});
    receiver.answer(Answer::Reply("200 OK", reply.to_string()));
    assert_eq!(send("application/json", br#"{"account":"{{ account }}"}"#).ok(), reply);
}

#[test]
fn an_empty_post_has_a_length_and_asks_for_what_can_be_read() {
    let (_node, receiver, send) = sender();
    send("application/json", b"").expect(204);
    let sent = receiver.last();
    assert_eq!(
        ["content-length", "accept-encoding"].map(|it| sent.header(it)),
        [Some("0"), Some("identity")]
    );
}

#[test]
fn a_stop_waits_for_the_longest_call_whose_timeout_asks_for_no_resend() {
    let (mut node, receiver) = with_destination();
    let mut times = [22, 60].map(Duration::from_secs).into_iter();
    receiver.answer_by(move || Answer::After(times.next().unwrap()));
    let key = checkout(&node, &receiver);
    let calls = [1, 2].map(|count| {
        let key = key.clone();
        let call = std::thread::spawn(move || key.post("/proxy", json!([NUMBER])));
        wait_until("the call", || receiver.tries() == count);
        call
    });
    node.stop();
    let [charged, late] = calls.map(|call| call.join().unwrap());
    assert_eq!((charged.status, late.status, late.header("retry-after")), (204, 408, "1"));
}
