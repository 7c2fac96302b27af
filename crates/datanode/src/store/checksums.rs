//! The checksum file beside a replica: a header, then the CRC of every whole chunk.
//!
//! Those CRCs are only ever appended. The CRC of the tail changes as the replica grows, so it lives
//! elsewhere: in the name once the replica is finalized, and until then in one of the header's two
//! marks. A writer turns to the other mark after each sync, so the mark that vouches for synced
//! bytes is never the one being overwritten.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use rdfs_core::checksum::{chunk_start, size_for};
use rdfs_core::limits::MAX_BLOCK_SIZE;

use super::damage;
use super::name::Extent;

const MAGIC: &[u8; 7] = b"rdfscrc";
const VERSION: u8 = 1;
const MARKS_AT: usize = MAGIC.len() + 1;
const MARK_BYTES: usize = 12;
pub const HEADER_BYTES: usize = MARKS_AT + 2 * MARK_BYTES;

/// Where the file holds the CRC of the chunk at `offset`; also its size for that many bytes of data.
pub fn position(offset: u64) -> u64 {
    HEADER_BYTES as u64 + size_for(chunk_start(offset))
}

/// Writes a header with empty marks, and the first checksums.
pub fn begin(file: &File, checksums: &[u8]) -> io::Result<()> {
    file.write_all_at(&[MAGIC.as_slice(), &[VERSION], &[0; 2 * MARK_BYTES], checksums].concat(), 0)
}

pub fn write_mark(file: &File, second: bool, extent: Extent) -> io::Result<()> {
    let mark = [extent.length.to_be_bytes().as_slice(), &extent.crc.to_be_bytes()].concat();
    file.write_all_at(&mark, (MARKS_AT + usize::from(second) * MARK_BYTES) as u64)
}

/// The header's marks. They are claims, to be checked against the data.
pub fn read_marks(file: &File) -> io::Result<Vec<Extent>> {
    let mut header = [0; HEADER_BYTES];
    file.read_exact_at(&mut header, 0)?;
    parse_marks(&header)
}

pub fn parse_marks(header: &[u8]) -> io::Result<Vec<Extent>> {
    let marks = match header.strip_prefix(MAGIC) {
        Some([VERSION, marks @ ..]) => marks,
        Some([version, ..]) => {
            return Err(damage(format!("its checksum file has format {version}, and this rdfs reads {VERSION}")));
        }
        _ => return Err(damage("its checksum file has no header")),
    };
    let parse = |&[length @ .., a, b, c, d]: &[u8; MARK_BYTES]| Extent {
        length: u64::from_be_bytes(length),
        crc: u32::from_be_bytes([a, b, c, d]),
    };
    Ok(marks.as_chunks().0.iter().take(2).map(parse).filter(|mark| mark.length <= MAX_BLOCK_SIZE).collect())
}
