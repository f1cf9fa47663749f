//! The frame around a commit: `version | position | previous MAC | commit | MAC`.
//!
//! Only the commit's encoding may change with the version, so any node can tell an authentic
//! message that it cannot read from a foreign one.
//!
//! A compaction writes thinned frames. After the previous MAC, each has the first position for which it stands,
//! and the MAC that its commit had. So it takes the same place in the chain.
//!
//! After a rekey the commit is sealed, and follows its epoch. The old keys could else test its receipts.

use bytes::Bytes;
use hmac::Mac as _;

use super::head::{Link, Mac};
use crate::backend::background::Pacer;
use crate::backend::codec;
use crate::domain::{Error, Position, Result};
use crate::format::{Commit, THINNED_VERSION};
use crate::keys::Suite;

/// Set in the version byte.
const SEALED: u8 = 0x40;
/// A large commit takes milliseconds to hash, and a search should not wait for all of that.
const MAC_STEP_BYTES: usize = 8 << 10;

pub struct Frame {
    version: u8,
    pub link: Link,
    commit: Bytes,
}

impl Frame {
    /// What the bytes say that they are.
    pub fn parse(bytes: &Bytes) -> Option<Self> {
        let position = |bytes: &[u8; 8]| Position(u64::from_be_bytes(*bytes));
        let (signed, mac) = bytes.split_last_chunk()?;
        let (&version, rest) = signed.split_first()?;
        let (last, rest) = rest.split_first_chunk()?;
        let (previous, rest) = rest.split_first_chunk()?;
        let (first, (mac, rest)) = match version & !SEALED {
            THINNED_VERSION => {
                let (first, rest) = rest.split_first_chunk()?;
                (first, rest.split_first_chunk()?)
            }
            _ => (last, (mac, rest)),
        };
        let (epoch, commit) =
            if version & SEALED == 0 { (&[0; 4], rest) } else { rest.split_first_chunk()? };
        let (first, last, epoch) = (position(first), position(last), u32::from_be_bytes(*epoch));
        let link = Link { first, last, previous: *previous, mac: *mac, epoch };
        Some(Self { version, link, commit: bytes.slice_ref(commit) })
    }

    pub fn decode(&self, suite: &Suite) -> Result<Commit> {
        let (version, position) = (self.version & !SEALED, self.link.last);
        if version == self.version {
            return Commit::decode(version, position, &self.commit);
        }
        let unopened =
            || Error::internal(format!("the commit at position {position} does not open"));
        Commit::decode(version, position, &suite.open_commit(&self.commit).ok_or_else(unopened)?)
    }
}

pub fn is_authentic(suite: &Suite, bytes: &[u8]) -> bool {
    let Some((signed, mac)) = bytes.split_last_chunk::<{ size_of::<Mac>() }>() else {
        return false;
    };
    let (mut hasher, mut pacer) = (suite.chain.clone(), Pacer::new());
    for piece in signed.chunks(MAC_STEP_BYTES) {
        hasher.update(piece);
        pacer.step();
    }
    hasher.verify_slice(mac).is_ok()
}

/// `bytes` has all that stands before the commit. This also gives the frame's MAC.
pub fn finish(
    suite: &Suite,
    mut bytes: Vec<u8>,
    commit: &impl serde::Serialize,
) -> Result<(Bytes, Mac)> {
    if suite.epoch == 0 {
        codec::encode_into(commit, &mut bytes)?;
    } else {
        bytes[0] |= SEALED;
        bytes.extend(suite.epoch.to_be_bytes());
        suite.seal_commit(&codec::encode(commit)?, &mut bytes);
    }
    let mac: Mac = suite.chain.clone().chain_update(&bytes).finalize().into_bytes().into();
    bytes.extend(mac);
    Ok((bytes.into(), mac))
}
