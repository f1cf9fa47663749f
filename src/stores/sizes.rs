//! How full each store is.

use std::collections::BTreeMap;
use std::path::Path;

use super::Stores;
use crate::backend::file::free_bytes;
use crate::domain::Result;
use crate::protocol::view::StoreSize;

impl Stores {
    pub async fn sizes(&self) -> Result<BTreeMap<String, StoreSize>> {
        match &self.nats {
            Some(nats) => nats.stream_sizes().await,
            None => Ok(self.dir.iter().flat_map(|dir| file_sizes(dir)).collect()),
        }
    }
}

fn file_sizes(dir: &Path) -> [(String, StoreSize); 3] {
    let free = free_bytes(dir);
    ["log", "keys", "audit"].map(|name| {
        let length = |ending| dir.join(format!("{name}.sqlite{ending}")).metadata();
        let bytes = ["", "-wal"].into_iter().flat_map(length).map(|found| found.len()).sum();
        (name.to_owned(), StoreSize { bytes, limit_bytes: free.map(|free| bytes + free) })
    })
}
