//! Publishes one token through each entry point, and searches.
//!
//!     TOKENVAULT_URL=... TOKENVAULT_API_KEY=... NATS_URL=... cargo run --example publish

use std::env::var;

use tokenvault::{Client, Event, EventType, NatsOptions, Producer, TokenFields, TokenType};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let key = var("TOKENVAULT_API_KEY")?;
    let client = Client::new(&var("TOKENVAULT_URL")?, &key)?;
    let producer = Producer::connect(&NatsOptions::new(&var("NATS_URL")?), &key).await?;

    client.publish(&[ssn("rust-http", "123-45-6781")]).await?;
    let published = producer.request(&[ssn("rust-request", "123-45-6782")]).await?;
    // Whichever node answers the search, it will have read this far.
    client.observe(published.position);
    for token in client.search("tag:rust", 20, None).await?.tokens {
        println!("found {}", token.id);
    }

    // This works while every node is down, and is applied when one is back.
    let sequence =
        producer.enqueue(&client.inbox_key().await?, &[ssn("rust-inbox", "123-45-6783")]).await?;
    println!("queued as {sequence}");
    Ok(())
}

fn ssn(id: &str, number: &str) -> Event {
    let mut token = TokenFields::default();
    token.kind = Some(TokenType::SocialSecurityNumber);
    token.data = Some(number.into());
    token.tags = Some(Some(vec!["rust".to_owned()]));

    let mut event = Event::new(EventType::TokenCreated);
    event.id = Some(format!("create-{id}"));
    event.token_id = Some(id.to_owned());
    event.token = Some(token);
    event
}
