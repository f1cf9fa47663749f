//! Reaches into a node's log and key store, on either back end, as a fault or an intruder would.

use rusqlite::Connection;

use super::{Bus, NatsServer, Node};

impl Node {
    pub fn edit_log(&self, nats: Option<&NatsServer>, edit: impl FnOnce(&mut Vec<Vec<u8>>)) {
        let Some(nats) = nats else {
            let db = self.sqlite("log");
            let mut select = db.prepare("SELECT bytes FROM messages ORDER BY sequence").unwrap();
            let mut messages =
                select.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect();
            edit(&mut messages);
            db.execute("DELETE FROM messages", []).unwrap();
            return (1..).zip(messages).for_each(|row| {
                _ = db.execute("INSERT INTO messages VALUES (?, ?)", row).unwrap()
            });
        };
        Bus::connect(&nats.url).rewrite("tokenvault_log", |stored| {
            let mut messages = stored.drain(..).map(|(_, payload)| payload.to_vec()).collect();
            edit(&mut messages);
            stored.extend(
                messages.into_iter().map(|message| ("tokenvault.log".to_owned(), message.into())),
            );
        });
    }

    pub fn key_blob(&self, nats: Option<&NatsServer>, name: &str) -> Vec<u8> {
        let Some(nats) = nats else {
            return self
                .sqlite("keys")
                .query_row("SELECT bytes FROM blobs WHERE name = ?", [name], |row| row.get(0))
                .unwrap();
        };
        Bus::connect(&nats.url)
            .messages("tokenvault_keys")
            .into_iter()
            .rfind(|(subject, _)| subject.ends_with(name))
            .unwrap()
            .1
            .to_vec()
    }

    pub fn put_key_blob(&self, nats: Option<&NatsServer>, name: &str, bytes: Vec<u8>) {
        match nats {
            Some(nats) => {
                _ = Bus::connect(&nats.url).store(&format!("tokenvault.keys.{name}"), bytes)
            }
            None => {
                _ = self
                    .sqlite("keys")
                    .execute("UPDATE blobs SET bytes = ? WHERE name = ?", (bytes, name))
                    .unwrap()
            }
        }
    }

    pub fn remove_key_blob(&self, nats: Option<&NatsServer>, name: &str) {
        match nats {
            Some(nats) => Bus::connect(&nats.url).rewrite("tokenvault_keys", |stored| {
                stored.retain(|(subject, _)| !subject.ends_with(name))
            }),
            None => {
                _ = self.sqlite("keys").execute("DELETE FROM blobs WHERE name = ?", [name]).unwrap()
            }
        }
    }

    /// Stores a message after the log's last one.
    pub fn append_to_log(&self, nats: Option<&NatsServer>, bytes: Vec<u8>) {
        let insert = "INSERT INTO messages SELECT max(sequence) + 1, ? FROM messages";
        match nats {
            Some(nats) => _ = Bus::connect(&nats.url).store("tokenvault.log", bytes),
            None => _ = self.sqlite("log").execute(insert, [bytes]).unwrap(),
        }
    }

    fn sqlite(&self, name: &str) -> Connection {
        let db = Connection::open(self.path(format!("data/{name}.sqlite"))).unwrap();
        db.execute_batch("PRAGMA secure_delete = ON").unwrap();
        db
    }
}
