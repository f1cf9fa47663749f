//! Loads a workbook's zip archive, and refuses one that would unpack to too much.

use std::io::{BufRead, BufReader, Cursor, Read};

use anyhow::{Result, ensure};
use zip::ZipArchive;

use super::damaged;
use crate::transfer::input::Input;

/// An archive's directory is at its end, and secrets must not go to a temporary file.
const PACKED_BYTES_MAX: usize = 128 << 20;
/// A sheet's million rows may each have 20 cells.
const UNPACKED_BYTES_MAX: usize = 1 << 30;
/// Sheets pack to between a fifth and a fiftieth. Deflate can reach a thousandth.
const RATIO_MAX: usize = 200;
/// No ratio is asked of a workbook as small as this.
const UNPACKED_BYTES_FREE: usize = 16 << 20;
/// From one tag to the next, which the XML reader holds in memory. A cell has 32,767 characters.
const NODE_BYTES_MAX: usize = 1 << 20;
/// Of what calamine keeps in memory for one part that is not a sheet.
const LOADED_BYTES_MAX: usize = 512 << 20;
/// What calamine keeps for a tag beside its text: a string, or in the styles a whole style.
const TAG_BYTES: usize = 24;
const STYLE_BYTES: usize = 512;

#[derive(Default)]
struct PartSize {
    bytes: usize,
    tags: usize,
    longest_node_bytes: usize,
}

/// The sizes that an archive declares can lie, so each part is unpacked and measured.
pub fn load(source: Input) -> Result<Vec<u8>> {
    let mut packed = Vec::new();
    source.take(PACKED_BYTES_MAX as u64 + 1).read_to_end(&mut packed)?;
    ensure!(
        packed.len() <= PACKED_BYTES_MAX,
        "the workbook is over the limit of {} MiB; save it as CSV",
        PACKED_BYTES_MAX >> 20
    );
    let mut archive = ZipArchive::new(Cursor::new(&packed)).map_err(damaged)?;
    let limit = packed.len().saturating_mul(RATIO_MAX);
    let mut left = limit.clamp(UNPACKED_BYTES_FREE, UNPACKED_BYTES_MAX);
    let mut has_workbook = false;
    for at in 0..archive.len() {
        let part = archive.by_index(at).map_err(damaged)?;
        let name = part.name().map_err(damaged)?.to_ascii_lowercase();
        has_workbook |= name.ends_with(".xml") && name.contains("workbook");
        let size = PartSize::measure(part.take(left as u64 + 1)).map_err(damaged)?;
        ensure!(
            size.bytes <= left && size.fits_memory(&name),
            "the workbook unpacks to more than can be read safely; save it as CSV"
        );
        left -= size.bytes;
    }
    ensure!(has_workbook, "the input is a zip archive but not .xlsx; unpack it, or save it as CSV");
    Ok(packed)
}

impl PartSize {
    fn measure(part: impl Read) -> std::io::Result<Self> {
        let (mut part, mut size) = (BufReader::new(part), Self::default());
        loop {
            let node_bytes = part.skip_until(b'<')?;
            if node_bytes == 0 {
                return Ok(size);
            }
            size.bytes += node_bytes;
            size.tags += 1;
            size.longest_node_bytes = size.longest_node_bytes.max(node_bytes);
        }
    }

    fn fits_memory(&self, name: &str) -> bool {
        let loaded_bytes = if name.contains("worksheets/") && !name.ends_with("strings.xml") {
            0
        } else {
            self.bytes.saturating_add(self.tags.saturating_mul(TAG_BYTES))
        };
        // Every style holds its own copy of a format and of a font's name.
        let styles_bytes = match name.ends_with("styles.xml") {
            true => self.tags.saturating_mul(STYLE_BYTES + self.longest_node_bytes),
            false => 0,
        };
        let is_picture = name.contains("media/");
        (is_picture || self.longest_node_bytes <= NODE_BYTES_MAX)
            && loaded_bytes.max(styles_bytes) <= LOADED_BYTES_MAX
    }
}
