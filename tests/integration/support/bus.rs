//! A plain NATS client, for what the library's producer would never send.

use std::sync::LazyLock;

use async_nats::jetstream;
use async_nats::jetstream::stream::{Config, Info, Stream};
use bytes::Bytes;
use serde_json::Value;
use tokio::runtime::Runtime;

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    RUNTIME.block_on(future)
}

pub struct Bus {
    pub client: async_nats::Client,
    pub jetstream: jetstream::Context,
}

impl Bus {
    pub fn connect(url: &str) -> Self {
        let address: async_nats::ServerAddr = url.parse().unwrap();
        let options = match address.username().zip(address.password()) {
            Some((user, password)) => {
                async_nats::ConnectOptions::with_user_and_password(user.into(), password.into())
            }
            None => async_nats::ConnectOptions::new(),
        };
        block_on(async {
            let client = options.connect(address).await.unwrap();
            Self { jetstream: jetstream::new(client.clone()), client }
        })
    }

    /// Gives the message's sequence in the stream that takes the subject.
    pub fn store(&self, subject: &str, payload: impl Into<Bytes>) -> u64 {
        let acknowledgement = block_on(self.jetstream.publish(subject.to_owned(), payload.into()));
        block_on(acknowledgement.unwrap().into_future()).unwrap().sequence
    }

    pub fn info(&self, name: &str) -> Info {
        self.stream(name).cached_info().clone()
    }

    /// Which server of [`super::NatsServer::cluster`] leads the log's stream, if one does.
    pub fn log_leader(&self) -> Option<usize> {
        let stream = block_on(self.jetstream.get_stream(self.log_stream()?)).ok()?;
        stream.cached_info().cluster.clone()?.leader?.strip_prefix("nats")?.parse().ok()
    }

    /// The newest of the log's streams that has commits.
    pub fn log_stream(&self) -> Option<String> {
        let all: Vec<_> =
            block_on(futures_util::TryStreamExt::try_collect(self.jetstream.streams())).ok()?;
        let generation = |info: &Info| match info.config.name.strip_prefix("tokenvault_log")? {
            "" => Some(0),
            rest => rest[1..].parse::<u32>().ok().filter(|_| info.state.messages > 0),
        };
        let tails = all.into_iter().filter(|info| generation(info).is_some());
        tails.max_by_key(generation).map(|info| info.config.name)
    }

    /// A call of the JetStream API. `None` if nothing answers.
    pub fn ask(&self, subject: &str, body: &Value) -> Option<Value> {
        block_on(self.jetstream.request(subject.to_owned(), body)).ok()
    }

    pub fn configure(&self, name: &str, edit: impl FnOnce(&mut Config)) {
        let mut config = self.info(name).config;
        edit(&mut config);
        block_on(self.jetstream.update_stream(config)).unwrap();
    }

    /// Makes a stream full as it stands, or lifts that limit.
    pub fn set_full(&self, name: &str, is_full: bool) {
        let max_bytes = if is_full { self.info(name).state.bytes as i64 + 1 } else { -1 };
        self.configure(name, |config| config.max_bytes = max_bytes);
    }

    /// Every subject and payload in a stream.
    pub fn messages(&self, name: &str) -> Vec<(String, Bytes)> {
        let stream = self.stream(name);
        let state = &stream.cached_info().state;
        let stored = (state.first_sequence..=state.last_sequence)
            .filter_map(|sequence| block_on(stream.get_raw_message(sequence)).ok());
        stored.map(|message| (message.subject.to_string(), message.payload)).collect()
    }

    /// Deletes a stream, and makes it again with what `edit` leaves of its messages.
    pub fn rewrite(&self, name: &str, edit: impl FnOnce(&mut Vec<(String, Bytes)>)) {
        let (config, mut messages) = (self.info(name).config, self.messages(name));
        edit(&mut messages);
        block_on(self.jetstream.delete_stream(name)).unwrap();
        block_on(self.jetstream.create_stream(config)).unwrap();
        for (subject, payload) in messages {
            self.store(&subject, payload);
        }
    }

    fn stream(&self, name: &str) -> Stream {
        block_on(self.jetstream.get_stream(name)).unwrap()
    }
}
