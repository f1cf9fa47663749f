//! Reaches into a node's stores, on either back end, as a fault or an intruder would.

use std::path::PathBuf;

use rusqlite::{Connection, Params};

use super::{Bus, NatsServer, Node};

const LOG_SUBJECT: &str = "tokenvault.log";
const KEYS_STREAM: &str = "tokenvault_keys";

impl Node {
    /// The folder that holds the log and the keys.
    pub fn store_dir(&self, nats: Option<&NatsServer>) -> PathBuf {
        nats.map_or(self.path("data"), |nats| nats.dir().to_owned())
    }

    pub fn log_messages(&self, nats: Option<&NatsServer>) -> Vec<Vec<u8>> {
        if let Some(nats) = nats {
            let stored = Bus::connect(&nats.url).messages("tokenvault_log");
            return stored.into_iter().map(|(_, payload)| payload.to_vec()).collect();
        }
        let db = self.sqlite("log");
        let mut select = db.prepare("SELECT bytes FROM messages ORDER BY sequence").unwrap();
        select.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
    }

    pub fn edit_log(&self, nats: Option<&NatsServer>, edit: impl FnOnce(&mut Vec<Vec<u8>>)) {
        if let Some(nats) = nats {
            return Bus::connect(&nats.url).rewrite("tokenvault_log", |stored| {
                let mut messages = stored.drain(..).map(|(_, payload)| payload.to_vec()).collect();
                edit(&mut messages);
                stored.extend(messages.into_iter().map(|bytes| (LOG_SUBJECT.into(), bytes.into())));
            });
        }
        let (db, mut messages) = (self.sqlite("log"), self.log_messages(None));
        edit(&mut messages);
        db.execute("DELETE FROM messages", []).unwrap();
        for row in (1..).zip(messages) {
            db.execute("INSERT INTO messages VALUES (?, ?)", row).unwrap();
        }
    }

    /// Stores a message after the log's last one.
    pub fn append_to_log(&self, nats: Option<&NatsServer>, bytes: Vec<u8>) {
        let insert = "INSERT INTO messages SELECT max(sequence) + 1, ? FROM messages";
        match nats {
            Some(nats) => _ = Bus::connect(&nats.url).store(LOG_SUBJECT, bytes),
            None => self.execute("log", insert, [bytes]),
        }
    }

    pub fn key_blob(&self, nats: Option<&NatsServer>, name: &str) -> Vec<u8> {
        let Some(nats) = nats else {
            let select = "SELECT bytes FROM blobs WHERE name = ?";
            return self.sqlite("keys").query_row(select, [name], |row| row.get(0)).unwrap();
        };
        super::locks::unlocked_blob(nats, name)
    }

    pub fn put_key_blob(&self, nats: Option<&NatsServer>, name: &str, bytes: Vec<u8>) {
        match nats {
            Some(nats) => _ = Bus::connect(&nats.url).store(&key_subject(name), bytes),
            None => {
                self.execute("keys", "UPDATE blobs SET bytes = ? WHERE name = ?", (bytes, name))
            }
        }
    }

    pub fn remove_key_blob(&self, nats: Option<&NatsServer>, name: &str) {
        match nats {
            Some(nats) => Bus::connect(&nats.url).rewrite(KEYS_STREAM, |stored| {
                stored.retain(|(subject, _)| *subject != key_subject(name));
            }),
            None => self.execute("keys", "DELETE FROM blobs WHERE name = ?", [name]),
        }
    }

    /// The last position at which this run of the node put the high-water mark, or 0.
    pub fn marked(&self) -> u64 {
        let log = self.log();
        let line = log.lines().rfind(|line| line.contains("moved the high-water mark"));
        let line = line.and_then(|line| line.parse::<serde_json::Value>().ok());
        line.map_or(0, |line| line["position"].as_u64().unwrap())
    }

    /// The records in one file of a backup in the node's scratch folder.
    pub fn records(&self, backup: &str, kind: &str) -> Vec<Vec<u8>> {
        let bytes = std::fs::read(self.path(format!("{backup}/{kind}.backup"))).unwrap();
        let mut rest = bytes.splitn(2, |byte| *byte == b'\n').nth(1).unwrap();
        let next = || {
            let length = u32::from_be_bytes(rest.split_off(..4)?.try_into().unwrap());
            rest.split_off(..length as usize).filter(|_| length > 0).map(<[u8]>::to_vec)
        };
        std::iter::from_fn(next).collect()
    }

    pub fn set_audit_store_full(&self, nats: Option<&NatsServer>, is_full: bool) {
        let refuse = "CREATE TRIGGER full BEFORE INSERT ON messages \
                      BEGIN SELECT RAISE(ABORT, 'full'); END";
        match nats {
            Some(nats) => Bus::connect(&nats.url).set_full("tokenvault_audit", is_full),
            None => self.execute("audit", if is_full { refuse } else { "DROP TRIGGER full" }, []),
        }
    }

    /// A node can exit before a thread of low priority lets go of its stores. Tests that copy or
    /// damage a file need all of the store in that file.
    pub(super) fn checkpoint(&self) {
        for store in ["log", "audit", "mark"] {
            if self.path(format!("data/{store}.sqlite-wal")).exists() {
                self.sqlite(store).execute_batch("PRAGMA wal_checkpoint").unwrap();
            }
        }
    }

    fn execute(&self, store: &str, statement: &str, parameters: impl Params) {
        self.sqlite(store).execute(statement, parameters).unwrap();
    }

    fn sqlite(&self, store: &str) -> Connection {
        let db = Connection::open(self.path(format!("data/{store}.sqlite"))).unwrap();
        db.execute_batch("PRAGMA secure_delete = ON").unwrap();
        db
    }
}

fn key_subject(name: &str) -> String {
    format!("tokenvault.keys.{name}")
}
