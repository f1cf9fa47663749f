//! How full each store is.

use std::collections::BTreeMap;

use super::Stores;
use crate::backend::file::free_bytes;
use crate::backend::sqlite::stored_bytes;
use crate::domain::Result;
use crate::protocol::view::StoreSize;

impl Stores {
    pub async fn sizes(&self) -> Result<BTreeMap<String, StoreSize>> {
        let (mut sizes, left) = match (&self.nats, &self.dir) {
            (Some(nats), _) => nats.stream_sizes().await?,
            (None, Some(dir)) => {
                let free = free_bytes(dir);
                let size = |name: &str| {
                    let bytes = stored_bytes(&dir.join(format!("{name}.sqlite")));
                    (name.to_owned(), StoreSize::with_room(bytes, free))
                };
                (["keys", "audit"].map(size).into(), free)
            }
            (None, None) => Default::default(),
        };
        let (mut bytes, mut room) = (0, left);
        for volume in self.volumes.list().await? {
            let Some(extent) = self.volumes.extent(volume).await? else { continue };
            bytes += extent.bytes;
            if !volume.is_base {
                room = extent.limit_bytes.map(|limit| limit.saturating_sub(extent.bytes)).or(left);
            }
        }
        sizes.insert("log".to_owned(), StoreSize::with_room(bytes, room));
        Ok(sizes)
    }
}
