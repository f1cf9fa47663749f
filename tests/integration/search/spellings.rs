//! Names, numbers and dates as people write them.

use serde_json::{Value, json};

use crate::support::*;

fn with_texts(matching: &str, texts: impl IntoIterator<Item = Value>) -> Node {
    let node = Node::embedded();
    let texts = texts.into_iter().enumerate();
    let events = texts.map(|(at, text)| created(&at.to_string(), json!({"data": {"text": text}})));
    node.admin.publish(events.collect()).ok();
    node.admin.define("text", json!({"expression": "{{ data.text }}", "match": matching}));
    node
}

/// Each text is found, alone, by each of the values after it.
fn assert_found(matching: &str, rows: &[(&str, &str)]) {
    let node = with_texts(matching, rows.iter().map(|(text, _)| json!(text)));
    for (at, (text, values)) in rows.iter().enumerate() {
        for value in values.split('|') {
            let found = node.admin.find(&format!("data.text:\"{value}\""));
            assert_eq!(found, [at.to_string()], "{value} for {text}");
        }
    }
}

#[test]
fn a_name_is_found_by_any_spelling() {
    assert_found(
        "prefix",
        &[
            ("Maeve O'Driscoll", "odriscoll|o’driscoll|driscoll|o driscoll|o'dr*|odri*|dris*"),
            ("Luca DAngelo", "d'angelo|d´ang*"),
            ("Anne-Marie Smith‑Jones", "annemarie|anne-m*|smith-jo*|jones|smith jones"),
            ("Jean Luc", "jean-luc|jean-lu*|jean-l*"),
            ("Shay O Neil", "o'neil|o'ne*"),
            ("Maria Garcia Lopez", "maria garcia-l*"),
            ("Class of 2021 2022 2023", "2022"),
            ("Keola Kaʻaihue", "ka'aihue|kaaihue"),
            ("أحمد الخطيب", "احمد|الخط*"),
            ("مُحَمَّد سالم", "محمد|محـــمد"),
            ("عبد الله فاطمة", "عبدالله|فاطمه"),
            ("کریمی", "كريمي"),
            ("דָּוִד כֹּהֵן", "דוד|כהן"),
            ("陈志远", "陈*|陈|陈志*|志远|陈 志远"),
            ("佐藤健一", "佐藤*|佐藤|健一|佐藤　健一"),
            ("髙橋 直子", "高橋直子|高橋直*"),
            ("ヤマダ ハナコ", "やまだ|ﾔﾏﾀﾞ|やまだはなこ|はな*"),
            ("김민수", "김*|김 민수|김|민수"),
            ("OBrien Smythe", "o'brien-smythe"),
            ("ज़ाकिर चाँदनी", "जाकिर चांदनी"),
            ("അർജുൻ", "അര്\u{200d}ജുന്\u{200d}"),
            ("Գևորգ", "ԳԵՎՈՐԳ"),
            ("12345678john", "john"),
            ("สมชายใจดี", "สมชาย*"),
            ("Uwe Köhler", "koehler|kohler|koeh*"),
            ("Juergen Müller", "jürgen mueller"),
            ("14 Alder Way, Salem OR 97301-4402", "97301|97301-4402"),
            ("〒150-0002 東京都渋谷区1-2-3", "東京都*|渋谷区|渋谷*|150-0002|1500002"),
        ],
    );
}

#[test]
fn a_search_that_may_miss_a_number_which_was_left_out_says_so() {
    let node =
        with_texts("prefix", [json!("Apt 1204 1600 Pennsylvania Ave"), json!("Salem 97301")]);
    for (value, count, warns) in
        [("1600 Pennsylvania", 0, true), ("160*", 0, true), ("97301", 1, false), ("ave", 1, false)]
    {
        let query = json!({"query": format!("data.text:\"{value}\"")});
        let found = node.admin.post("/vault/v1/search", query).ok();
        assert_eq!(found["total"], count, "{value}");
        assert_eq!(found["warnings"].to_string().contains("incomplete"), warns, "{value}");
    }
}

#[test]
fn a_name_is_found_with_one_typo() {
    let rows = [
        ("Ana Rivera", "rivra~|rivers~|riveras~|rievra~|ana ivera~|riv*"),
        ("Li Köhler", "lu~|koeler~"),
    ];
    assert_found("fuzzy", &rows);
    let node = with_texts("fuzzy", [json!("Rivera")]);
    assert_eq!(node.admin.find("data.text:rivra~"), ["0"]);
    assert_eq!(node.admin.find("data.text:rivra OR data.text:rvra~"), [""; 0]);
}

#[test]
fn numbers_and_dates_are_found_by_range() {
    let values = json!([
        "1984-12-31",
        "1 Jan 1985",
        "1985-04-12T23:00:00-08:00",
        "1986-01-01",
        -2.5,
        "7",
        40,
        null
    ]);
    let node = with_texts("range", values.as_array().unwrap().clone());
    for (sought, wanted) in [
        ("1985", "2 1"),
        ("1985-04", "2"),
        ("[1985-01-01 TO 1985-12-31]", "2 1"),
        ("{1984 TO 1986-01-01]", "3 2 1"),
        ("<1985-01-01", "0"),
        ("7.0", "5"),
        ("[-3 TO 40}", "5 4"),
        (">=7", "6 5"),
    ] {
        let page = node.admin.search(json!({"query": format!("data.text:{sought}")})).ok();
        assert!(page["warnings"].as_array().is_none_or(Vec::is_empty), "{page}");
        assert_eq!(node.admin.find(&format!("data.text:{sought}")).join(" "), wanted, "{sought}");
    }
    node.admin.search(json!({"query": "data.text:[7 TO 1985-01-01]"})).expect(400);
}

#[test]
fn closing_in_takes_the_rights_of_a_prefix() {
    for (matching, text, query) in
        [("range", "7", "data.text:7"), ("fuzzy", "Rivera", "data.text:rivra~")]
    {
        let node = with_texts(matching, [json!(text)]);
        let key =
            |permissions: &[&str]| node.admin.application(json!({"permissions": permissions}));
        key(&["token:search"]).search(json!({"query": query})).expect(403);
        assert_eq!(key(&["token:search", "token:search_prefix"]).find(query), ["0"]);
    }
}

#[test]
fn a_search_says_when_its_index_lacks_a_token() {
    let words =
        |count| json!((0..count).map(|n| format!("w{n}x and")).collect::<Vec<_>>().join(" "));
    let node = with_texts("prefix", [words(600)]);
    let (admin, query) = (&node.admin, json!({"query": "data.text:and"}));
    let says = || {
        let native = admin.search(query.clone()).ok().to_string().contains("may be incomplete");
        [native, admin.post("/tokens/search", query.clone()).headers.contains_key("vault-warning")]
    };
    assert_eq!((admin.find("data.text:w599x"), says()), (vec!["0".to_owned()], [false; 2]));
    admin.publish(created("long", json!({"data": {"text": words(5_000)}}))).ok();
    assert_eq!(says(), [true; 2]);
    assert!(node.cli(&["export", "data.text:and"], "").stderr.contains("may be incomplete"));
    admin.publish(event("token.deleted", "long")).ok();
    assert_eq!(says(), [false; 2]);
}

#[test]
fn a_value_is_stored_and_found_as_it_is_typed() {
    let node = Node::embedded();
    for (at, (kind, typed, stored)) in (0..).zip([
        ("phone_number", "\u{202d}+1 415 555 0142\u{202c}", "+14155550142"),
        ("phone_number", "+٤٤٧٧٠٠٩٠٠١٢٣", "+447700900123"),
        ("phone_number", "+39 (0)6 6988 0000", "+390669880000"),
        ("email", "\u{200b}zed@example.org", "zed@example.org"),
        ("social_security_number", "１２３－４５－６７８９", "123-45-6789"),
        ("card_number", "४२४२४२४२४२४२४२४२", "4242424242424242"),
        ("iban", "PK36 SCBL 0000 0011 2345 ６７０２", "PK36SCBL0000001123456702"),
    ]) {
        let token = node.admin.post("/tokens", json!({"type": kind, "data": typed})).expect(201);
        assert_eq!(token["data"], stored);
        let fields = match kind {
            "email" => &["data"][..],
            "card_number" => &["number"],
            _ => &["data", "number"],
        };
        for field in fields {
            assert_eq!(
                node.admin.find(&format!("{field}:\"{typed}\"")),
                [token["id"].as_str().unwrap()],
                "{typed}"
            );
        }
        let flags =
            ["import", "-", "--map", "data=Value,token_id=Id", "--set", &format!("type={kind}")];
        node.cli(&flags, format!("Id,Value\ncopy{at},{typed}\n")).ok();
        assert_eq!(node.admin.token(&format!("copy{at}"))["data"], stored);
    }
}

#[test]
fn a_date_with_two_readings_needs_an_order() {
    let node = Node::embedded();
    let (file, map) =
        ("Id,At,Data\na,25.07.2022,x\nb,05.07.2022,y\n", "token_id=Id,occurred_at=At,data=Data");
    node.cli(&["import", "-", "--map", map], file).fails_with("--date-order");
    node.cli(&["import", "-", "--map", map, "--date-order", "dmy"], file).ok();
    let days = ["a", "b"].map(|id| node.admin.token(id)["created_at"].take());
    assert_eq!(days, ["2022-07-25T00:00:00Z", "2022-07-05T00:00:00Z"]);
}

#[test]
fn a_misspelt_map_stores_nothing_of_a_large_file() {
    let node = Node::embedded();
    let line =
        |n| json!({"id": format!("j{n}"), "n": "x", "pad": "x".repeat(90_000)}).to_string() + "\n";
    let text = (0..60).map(line).collect::<String>() + r#"{"id":"last","n":"x","customer":"c"}"#;
    let file = node.write_file("large.json", &text);
    let import = |file: &str, owner: &str, input: &str| {
        node.cli(
            &["import", file, "--map", &format!("token_id=id,data=n,object_id={owner}")],
            input,
        )
    };
    import(&file, "custmer", "").fails_with("no record has these members");
    import("-", "custmer", &text).fails_with("no record in the first 4 MiB");
    assert_eq!(node.admin.find(""), [""; 0]);
    assert!(import(&file, "customer", "").ok().starts_with("61 applied"));
}

#[test]
fn our_own_csv_imports_to_equal_values() {
    let (source, copy) = (Node::embedded(), Node::embedded());
    let values = json!([
        "007", "+14155550100", "'007", "=\"7\"", "1.5E+10", " a,=b\n'c ", "7", 7, -1.5, true,
        {"a": ["x;y", ",'z"]}, "{\"a\":\",=1\"}",
    ]);
    let tokens =
        values.as_array().unwrap().iter().map(|data| json!({"data": data, "object_id": "'007"}));
    let tokens: Vec<_> = tokens.chain([card(VISA, 1, 2040)]).collect();
    let events =
        tokens.iter().enumerate().map(|(at, token)| created(&at.to_string(), token.clone()));
    source.admin.publish(events.collect()).ok();
    let csv = source.cli(&["export", "--format", "csv"], "").ok();
    copy.cli(
        &["import", "-", "--map", "token_id=token_id,type=type,data=data,object_id=object_id"],
        csv,
    )
    .ok();
    for id in (0..tokens.len()).map(|at| at.to_string()) {
        let [before, after] = [&source, &copy].map(|node| node.admin.token(&id));
        assert!(
            ["type", "data", "object_id"].iter().all(|it| before[it] == after[it]),
            "{before} {after}"
        );
    }
}
