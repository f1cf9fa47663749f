//! Restores a log from the middle of a vault's life with the keys from its end.

use serde_json::json;

use super::client::Client;
use super::model::Model;
use super::rig::Rig;
use crate::support::*;

pub struct OlderBackup {
    models: Vec<Model>,
    /// The id and the key of an application, which the backup has and its later keys must not revive.
    leaked: (String, String),
}

impl OlderBackup {
    /// While the clients rest.
    pub fn take(rig: &mut Rig, clients: &[Client]) -> Self {
        let fields = json!({"name": "leaked", "type": "private", "permissions": ["token:search"]});
        let made =
            patiently(|| rig.nodes[0].admin.post("/applications", fields.clone())).expect(201);
        rig.whole_backup(0);
        std::fs::rename(rig.nodes[0].path("backup"), rig.nodes[0].path("older")).unwrap();
        let leaked = ["id", "key"].map(|name| made[name].as_str().unwrap().to_owned()).into();
        Self { models: clients.iter().map(|client| client.model.clone()).collect(), leaked }
    }

    pub fn restore_with_newest_keys(self, rig: &mut Rig, clients: &mut [Client]) {
        let (admin, (id, revoked)) = (&rig.nodes[0].admin, self.leaked);
        let renewed =
            patiently(|| admin.post(&format!("/applications/{id}/regenerate"), json!({}))).ok();
        // A short life may have brought no erasure of an older token by itself.
        for (older, client) in self.models.iter().zip(&mut *clients) {
            let ids: Vec<_> =
                older.tokens.keys().filter(|id| client.model.tokens.contains_key(*id)).collect();
            for (id, kind) in ids.into_iter().zip(["token.history_erased", "token.deleted"]) {
                let erasure = with(event(kind, id), json!({"id": format!("{kind} {id}")}));
                patiently(|| admin.publish(erasure.clone())).ok();
                client.model.apply(&erasure);
            }
        }
        rig.whole_backup(0);

        let mut restored = Node::new(None, &[]);
        restored.master_key.clone_from(&rig.master_key);
        let [log, keys] = ["older", "backup"].map(|name| rig.nodes[0].path_text(name));
        print!("{}: {}", rig.name(), restored.tool(&["restore", &log, "--keys-dir", &keys]).ok());
        restored.start();
        for (older, client) in self.models.into_iter().zip(clients) {
            older.with_keys_of(&client.model).compare(&restored.admin);
        }
        restored.admin.key(&revoked).search(json!({"query": ""})).expect(401);
        restored.admin.key(renewed["key"].as_str().unwrap()).search(json!({"query": ""})).ok();
    }
}
