//! The input is a message: a line of headers as `name=value&…`, and then the body.

use serde_json::Value;

use super::{Target, assert_no_secret, owned, split_line};
use crate::domain::cloud_event::{as_event, from_binary};
use crate::domain::{Result, json};
use crate::protocol::event::Event;

pub const TARGET: Target = Target {
    name: "cloud_events",
    run,
    seeds: || owned(SEEDS),
    words: b"ce- ce-specversion=1.0 content-type=application/cloudevents+json & = %20 %ff \"specversion\": \
        \"source\": \"subject\": \"time\": \"data\": \"data_base64\": \"collection\": \"ifrevision\": \
        \"forallowners\": \"token\": object.created collection.created token.deleted . , { } null \
        \\u0000 \\ud800 1e999 4111111111111111",
};

const SEEDS: &[&str] = &[
    "\n{\"specversion\":\"1.0\",\"source\":\"a b\",\"id\":\"1\",\"type\":\"com.example.token.created\",\"data\":{\"data\":1.10}}",
    "\n{\"specversion\":\"1.0\",\"source\":\"s\",\"id\":\"1\",\"type\":\"token.updated\",\"subject\":\"t\",\"data_base64\":\"e30=\"}",
    "ce-specversion=1.0&ce-source=s&ce-id=%C3%A9&ce-type=token.deleted&ce-subject=t&ce-ifrevision=7\n",
    "CE-SpecVersion=1.0&ce-source=s&ce-id=1&ce-type=token.created&ce-time=2021-01-01\n{\"data\":\"x\"}",
];

fn run(input: &[u8]) -> bool {
    read(input).map_err(assert_no_secret).is_ok()
}

fn read(input: &[u8]) -> Result<Event> {
    let (head, body) = split_line(input);
    let head = String::from_utf8_lossy(head);
    // A long number in a header's name is no secret, and an error gives that name.
    let headers = head.split('&').filter_map(|pair| pair.split_once('='));
    let headers = headers.filter(|(name, _)| !super::has_long_number(name));
    let structured = from_binary(headers.map(|(name, value)| (name, value.as_bytes())), body)?;
    let text = structured.as_ref().map_or(body, |json| json.text().as_bytes());
    let own = as_event(text)?;
    assert!(as_event(&own)? == own, "our own form is read as a CloudEvent again");
    let event: Event = json::parse(&own)?;
    if let Ok(sent) = serde_json::from_slice::<Value>(text)
        && *own != *text
    {
        let id = event.id.as_deref().and_then(|id| id.split_once(' '));
        assert!(id.map(|(_, id)| id) == sent["id"].as_str(), "the id is not the one that was sent");
    }
    Ok(event)
}
