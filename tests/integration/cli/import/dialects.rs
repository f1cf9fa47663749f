//! Encodings, delimiters and spellings.

use serde_json::json;

use super::{
    BRAINTREE_HEADER, LEFT_OUT, all_stored, assert_starts, counts, dry_run, export_text, import,
    refusals, summary,
};
use crate::support::*;

#[test]
fn files_as_people_save_them_are_repeats_of_the_clean_one() {
    let node = Node::embedded();
    let clean = export_text("braintree.csv");
    node.cli(&["import", "-"], &clean).ok();
    let (header, rows) = clean.split_once('\n').unwrap();
    let delimited = |by: &str| clean.replace(',', by).replace(&format!("Lee{by}"), "Lee,");
    let mut files = [
        format!("\u{feff}{clean}"),
        delimited(";"),
        delimited("\t"),
        format!("sep=;\n{}", delimited(";")),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        format!("[Confidential] \"Cards, 2031\n\n{clean}"),
        clean.replace('\n', "\n\n,,,,,\n"),
        format!("{}\n{rows}", header.to_uppercase().replace(['_', '.'], " ").replace(',', " , ")),
        format!("{clean}\u{feff}{header}\n"),
        clean.replace("4111111111111111", "4111 1111\u{a0}1111-1111"),
        clean.replace("0042", "\"=\"\"0042\"\"\""),
        clean.replace("4111111111111111", "\"4,111,111,111,111,111\""),
        clean.replace("4111", "４１１１").replace("052031", "０５／３１").replace("Neil", "Neil\0"),
        clean.replace("ë", "e\u{308}"),
    ]
    .map(String::into_bytes)
    .to_vec();
    for expiry in ["5/31", "05/2031", "2031-05", "52031", "May-31"] {
        files.push(clean.replace("052031", expiry).into_bytes());
    }
    files.push(format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect());
    files.push(format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_be_bytes).collect());
    for file in files {
        let outcome = node.cli(&["import", "-"], &file);
        assert_eq!(
            (counts(&outcome.stdout), outcome.stderr),
            (summary(0, 2, 1, 0), format!("{LEFT_OUT}email\n")),
            "{}",
            String::from_utf8_lossy(&file)
        );
    }
}

#[test]
fn no_encoding_is_guessed_and_no_byte_is_replaced() {
    let node = Node::embedded();
    for (encoding, city) in
        [("windows-1252", "Besançon"), ("windows-1250", "Łódź"), ("shift_jis", "東京")]
    {
        let id = encoding.replace('-', "_");
        let text = format!(
            "{BRAINTREE_HEADER},city\nc,{id}0,{VISA},052031,Oslo\nc,{id},{VISA},052031,{city}\n"
        );
        let bytes = encoding_rs::Encoding::for_label(encoding.as_bytes()).unwrap().encode(&text).0;
        node.cli(&["import", "-"], &bytes)
            .fails_with("line 3 is not UTF-8; name the file's encoding with --encoding");
        node.admin.get(&format!("/vault/v1/tokens/{id}")).expect(404);
        node.cli(&["import", "-", "--encoding", encoding], bytes).ok();
        assert_eq!(node.admin.token(&id)["metadata"], json!({"city": city}));
    }
    dry_run(&["--map=data=n"], b"n\nZo\xc3\xab\nJos\xe9\n").fails_with("so mend that line");
    dry_run(&["--map=data=n", "--encoding=shift_jis"], b"n\r1\r\x82")
        .fails_with("line 3 is not Shift_JIS");
    node.admin.get("/tokens?metadata.city=%A3%F3d%9F").expect(400);
}

#[test]
fn a_date_is_read_only_if_it_has_one_reading() {
    let file = "n;at\n1;2021-03-01\n1;1 Mar 2021\n1;March 1, 2021\n1;2021/03/01 00:00:00 UTC\n\
                1;1614556800\n1;01/03/2021\n";
    let outcome = dry_run(&["--map", "data=n,occurred_at=at"], file);
    let wanted =
        "line 7: occurred_at: is a date with several readings; give --date-order dmy, mdy or ymd";
    assert_eq!(refusals(&outcome), [wanted]);
    assert_eq!(outcome.stdout, "1 valid, 4 duplicates, 0 skipped, 1 refused; nothing was stored\n");
}

#[test]
fn a_zone_is_read_only_if_it_has_one_meaning() {
    let node = Node::embedded();
    let file = "id,n,at\na,1,2019-07-04 09:15:00 EDT\nb,1,4 Jul 2019 15:15 Europe/Paris\n\
                c,1,2019-07-04 09:15:00 CST\n";
    let outcome = import(&node, &["--map=token_id=id,data=n,occurred_at=at"], file);
    assert_starts(
        &refusals(&outcome),
        &["line 4: occurred_at: has a time zone that is unknown or"],
    );
    for id in ["a", "b"] {
        assert_eq!(node.admin.token(id)["created_at"], "2019-07-04T13:15:00Z");
    }
}

#[test]
fn a_quoted_secret_is_kept_byte_for_byte() {
    let node = Node::embedded();
    let long = "line\n".repeat(500);
    let secrets = [
        "\tone\r\ntwo\rthree\n ",
        "'007",
        "  ",
        "say \"e\u{308}\"\u{200b}",
        "Key!",
        "1,123456789\n2,987654321\n",
        &long,
    ];
    let rows = secrets.map(|secret| format!("\"{}\"\r\n", secret.replace('"', "\"\"")));
    let outcome = import(&node, &["--map=data=key"], format!("key\r\n{} bare \n", rows.concat()));
    assert_eq!(outcome.ok(), summary(8, 0, 0, 0));
    let data: Vec<_> = all_stored(&node).iter().map(|token| token[1].clone()).collect();
    assert_eq!(data, [&secrets[..], &["bare"]].concat());

    let endless = format!("key\n\"{}\"\n", "piece\n".repeat(200_000));
    import(&node, &["--map=data=key"], endless).fails_with("line 2: a quoted secret is never");
    assert_eq!(node.admin.find("").len(), 8);
}
