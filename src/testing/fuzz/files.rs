//! The input's first line is `batch`, `publish` or the flags of `import`. The rest is the file.

use std::io::{BufReader, Cursor};
use std::sync::LazyLock;

use anyhow::Result;
use bytes::Bytes;
use clap::Parser;
use itertools::Itertools;
use parking_lot::Mutex;
use serde_json::value::RawValue;

use super::{Target, assert_no_secret, has_long_number, split_line};
use crate::api::split_batch;
use crate::domain::limits::EVENTS_MAX;
use crate::transfer::import::{Choices, ColumnReport, DryRun, read_text};
use crate::transfer::input::{Encoding, TextInput};
use crate::transfer::upload::Row;

pub const TARGET: Target = Target {
    name: "files",
    run,
    seeds,
    words: b", ; \t | \" \"\" \r\n \n { } [ ] : \\ null =\" ' \xef\xbb\xbf \xff\xfe \xfe\xff \xe9 \
        \xef\xbc\x94 \xc2\xa0 \0 \"customers\" \"cards\" \"metadata\" card.cvc cid metadata. \
        4111111111111111 4.1E+15 .0 May-31 2031-05-01 T00:00:00Z UTC --map= --set= --omit= \
        --format=table --encoding=shift_jis data data.pin data.expiry old_id occurred_at mask \
        search_indexes containers usage.last_used type gift_card network_token card_number \
        data.iban iban email phone_number --format=json + Europe/Paris",
};

/// Each row's line, and its event or what is wrong with it.
type Outcomes = Vec<(u64, Result<String, String>)>;

#[derive(Parser)]
#[command(no_binary_name = true)]
struct Flags {
    #[command(flatten)]
    choices: Choices,
    #[command(flatten)]
    encoding: Encoding,
}

fn seeds() -> Vec<Vec<u8>> {
    let events = "{\"type\":\"token.created\",\"token\":{\"data\":\"4111111111111111\"}}\n\
                  {\n \"id\": \"a\\\"]\"\n}\n";
    let array = "[{\"data\": 4111111111111111},\n{\"tags\": [\"a\"]}]";
    let accounts = "--map=token_id=Ref --map=data.routing_number=Routing --map=tags=Labels \
                    --map=data.account_number=Account --map=occurred_at=Opened";
    let staff = "--set=type=social_security_number --map=data=SSN --map=expires_at=End";
    let mixed = "--map=data.number=n,data.expiry=m+y,data.iban=i,data.account_number=a \
                 --map=data.routing_number=r,occurred_at=at,tags=t";
    let records = "{\"n\":4111111111111111,\"m\":5,\"y\":31,\"t\":[\"a\"]}\n\
                   {\"i\":\"DE02120300000000202051\",\"at\":\"2021-03-01 08:00 PST\"}\n\
                   {\"a\":\"0042\",\"r\":\"021000322\",\"x\":{\"y\":[1.50]}}\n";
    let seeds = [
        (mixed, records),
        ("--map=data=key", "key\n\" two\r\nlines \"\n"),
        ("", include_str!("../../../tests/fixtures/import/adyen-mixed.csv")),
        ("", include_str!("../../../tests/fixtures/import/stripe-ach.csv")),
        ("batch", events),
        ("batch", array),
        ("batch", "{\"id\":\"a\"},\n\u{feff}{\"id\":\"b\"}"),
        ("publish", events),
        ("publish", array),
        ("", include_str!("../../../tests/fixtures/import/adyen.csv")),
        ("", include_str!("../../../tests/fixtures/import/braintree.csv")),
        ("", include_str!("../../../tests/fixtures/import/stripe.csv")),
        ("", include_str!("../../../tests/fixtures/import/stripe.json")),
        (accounts, include_str!("../../../tests/fixtures/import/accounts.csv")),
        (staff, "Staff\r\nSSN;End;Note\r\n123-45-6789;31 Jan 2131;\"two\r\nlines\"\r\n"),
    ];
    seeds.map(|(command, file)| format!("{command}\n{file}").into_bytes()).into()
}

fn run(input: &[u8]) -> bool {
    let (command, file) = split_line(input);
    match &*String::from_utf8_lossy(command) {
        "batch" => batch(file),
        "publish" => publish(file),
        // An error may repeat a flag.
        flags if has_long_number(flags) => false,
        flags => Flags::try_parse_from(flags.split_whitespace()).is_ok_and(|f| import(&f, file)),
    }
}

fn batch(body: &[u8]) -> bool {
    let Ok(events) = split_batch(&Bytes::copy_from_slice(body)).map_err(assert_no_secret) else {
        return false;
    };
    assert!(events.len() <= EVENTS_MAX + 1);
    if events.len() <= EVENTS_MAX {
        // These may also stand between two events.
        let is_mark =
            |byte: &&u8| !byte.is_ascii_whitespace() && !b",[]\x1a\xef\xbb\xbf".contains(byte);
        let kept = events.iter().flatten().filter(is_mark);
        assert!(kept.eq(body.iter().filter(is_mark)), "part of the body is in no event");
    }
    true
}

fn publish(file: &[u8]) -> bool {
    let outcomes = read(&Encoding::default(), file, |text| {
        crate::transfer::input::json_values(text).collect()
    });
    let values = outcomes.and_then(|all| all.into_iter().map(|(_, value)| value.ok()).collect());
    let values: Option<Vec<String>> = values;
    if let Ok(items) = serde_json::from_slice::<Vec<&RawValue>>(file) {
        let values = values.iter().flatten().map(|value| value.trim());
        assert!(values.eq(items.iter().map(|item| item.get())), "serde_json finds other items");
    }
    values.is_some()
}

fn import(flags: &Flags, file: &[u8]) -> bool {
    static DRY_RUN: LazyLock<Mutex<DryRun>> = LazyLock::new(|| Mutex::new(DryRun::new().unwrap()));

    let outcome = |row| match row {
        Row::Event(entry) => Some((entry.place.line, Ok(entry.event))),
        Row::Bad(place, cause) => Some((place.line, Err(cause))),
        Row::Skipped => None,
    };
    let rows = |text| {
        read_text(text, None, &flags.choices, &ColumnReport::default())?
            .filter_map_ok(outcome)
            .collect()
    };
    let Some(outcomes) = read(&flags.encoding, file, rows) else { return false };
    let events = outcomes.iter().filter_map(|(_, event)| event.as_ref().ok());
    let valid =
        events.filter(|event| DRY_RUN.lock().validate(event).map_err(assert_no_secret).is_ok());
    valid.count() == outcomes.len()
}

/// Reads twice, since a pipe may cut the file anywhere and that must change nothing.
fn read(
    encoding: &Encoding,
    file: &[u8],
    reader: impl Fn(TextInput) -> Result<Outcomes>,
) -> Option<Outcomes> {
    let [whole, in_pieces] = [1 << 16, 3].map(|buffer_bytes| {
        let text = encoding.decode(Box::new(Cursor::new(file.to_vec())));
        text.and_then(|text| reader(Box::new(BufReader::with_capacity(buffer_bytes, text))))
            .map_err(|error| format!("{error:#}"))
    });
    assert_eq!(whole, in_pieces);
    let outcomes = whole.map_err(assert_no_secret).ok()?;
    assert!(outcomes.is_sorted_by_key(|(line, _)| *line));
    for (line, outcome) in &outcomes {
        assert!((1..=file.len() as u64).contains(line), "line {line}");
        outcome.as_ref().err().into_iter().for_each(assert_no_secret);
    }
    Some(outcomes)
}
