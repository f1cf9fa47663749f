//! Several commits in one message, so that storing them takes one sync.
//!
//! A pack is a 0, and then each frame after its length. It needs no MAC, since each frame has its own.

use bytes::{Buf, BufMut, Bytes};

use crate::backend::Message;

/// No frame has this version.
const PACK: u8 = 0;
/// It fits the smallest payload that a vault works with, and a token's history reads whole packs.
pub const PACK_BYTES: usize = 128 << 10;
/// A compaction can lengthen a pack's frames.
const READ_BYTES_MAX: usize = 4 * PACK_BYTES;

#[derive(Default)]
pub struct Packer {
    frames: Vec<Bytes>,
    bytes: usize,
}

impl Packer {
    /// Gives a message of the earlier frames, if this one does not fit beside them.
    pub fn push(&mut self, frame: Bytes) -> Option<Bytes> {
        let bytes = size_of::<u32>() + frame.len();
        let full = if self.bytes + bytes > PACK_BYTES { self.take() } else { None };
        self.bytes += bytes;
        self.frames.push(frame);
        full
    }

    pub fn take(&mut self) -> Option<Bytes> {
        pack(std::mem::take(self).frames)
    }
}

/// One frame needs no pack.
pub fn pack(mut frames: Vec<Bytes>) -> Option<Bytes> {
    if frames.len() <= 1 {
        return frames.pop();
    }
    let mut pack = vec![PACK];
    for frame in frames {
        pack.put_u32(frame.len() as u32);
        pack.put(frame);
    }
    Some(pack.into())
}

/// A message for each frame, all with the sequence of their pack. Any other message stays as it is.
pub fn unpack(messages: impl IntoIterator<Item = Message>) -> Vec<Message> {
    let mut all = Vec::new();
    for Message { sequence, bytes } in messages {
        match frames_in(bytes.clone()) {
            Some(frames) => all.extend(frames.into_iter().map(|bytes| Message { sequence, bytes })),
            None => all.push(Message { sequence, bytes }),
        }
    }
    all
}

fn frames_in(mut pack: Bytes) -> Option<Vec<Bytes>> {
    if pack.len() > READ_BYTES_MAX || pack.try_get_u8() != Ok(PACK) {
        return None;
    }
    let mut frames = Vec::new();
    while frames.is_empty() || !pack.is_empty() {
        let length = pack.try_get_u32().ok()? as usize;
        frames.push((1..=pack.len()).contains(&length).then(|| pack.split_to(length))?);
    }
    Some(frames)
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use super::*;
    use crate::domain::Sequence;

    fn unpacked(messages: Vec<Bytes>) -> Vec<Bytes> {
        let messages = messages.into_iter().map(|bytes| Message { sequence: Sequence(1), bytes });
        unpack(messages).into_iter().map(|message| message.bytes).collect()
    }

    #[test]
    fn frames_come_back_and_a_broken_pack_stays_whole() {
        let frames = [9, PACK_BYTES - 17, 1, 2 * PACK_BYTES, 5, 6].map(|n| Bytes::from(vec![3; n]));
        let mut packer = Packer::default();
        let mut packs = frames.iter().filter_map(|it| packer.push(it.clone())).collect_vec();
        packs.extend(packer.take());
        assert_eq!(packs.len(), 4);
        assert_eq!(unpacked(packs), frames);
        for broken in [&b""[..], b"\0", b"\0\0\0\0\0", b"\0\0\0\0\x02x", b"\0\0\0\0\x01xy"] {
            assert_eq!(unpacked(vec![broken.into()]), [broken]);
        }
    }
}
