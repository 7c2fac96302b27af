//! Checksums of a whole file, put together from those that the DataNodes store for each chunk.

use std::sync::{Arc, LazyLock};

use futures::stream::{self, StreamExt, TryStreamExt};
use md5::{Digest, Md5};
use rdfs_core::Result;
use rdfs_core::checksum::{self, CHUNK_BYTES};

use super::block::BlockRead;
use super::locations::{Extent, LocatedFile};
use crate::Client;

/// The checksums of a whole file.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileChecksum {
    /// The bytes that they cover.
    pub length: u64,
    /// The CRC32C of the content, whatever the block size. HDFS calls it `COMPOSITE-CRC32C`.
    pub crc32c: u32,
    /// HDFS's MD5 of each block's MD5 of its chunks' CRC32Cs, which depends on where blocks end.
    pub md5: [u8; 16],
    /// The chunk size that goes with `md5`; 0 for an empty file.
    pub bytes_per_crc: u32,
    /// The chunks in the first block, if there is more than one block; else 0.
    pub crcs_per_block: u64,
}

impl Client {
    /// A file's checksums. Of its data, only the last few bytes of each block are read.
    pub async fn checksum(&self, path: impl AsRef<str>) -> Result<FileChecksum> {
        let file = LocatedFile::open(self, path).await?;
        let extents = stream::try_unfold((file.clone(), 0), |(file, offset)| async move {
            if offset >= file.length {
                return Result::<_>::Ok(None);
            }
            let extent = file.extent_at(offset).await?;
            let next = extent.end();
            Ok(Some((sum_block(file.clone(), extent), (file, next))))
        });
        let blocks = extents.try_buffered(self.shared.settings.parallel_blocks as usize).boxed();
        Ok(sum_file(blocks.try_collect::<Vec<_>>().await?))
    }
}

#[derive(Default)]
struct BlockSum {
    length: u64,
    crc32c: u32,
    md5: Md5,
}

impl BlockSum {
    fn add_whole_chunks(&mut self, checksums: &[u8]) {
        self.md5.update(checksums);
        let shift = &*SHIFT_BY_CHUNK;
        for chunk in checksums.as_chunks().0 {
            let bytes = self.crc32c.to_le_bytes().into_iter().zip(shift);
            self.crc32c = bytes.fold(u32::from_be_bytes(*chunk), |crc, (byte, table)| crc ^ table[usize::from(byte)]);
            self.length += CHUNK_BYTES as u64;
        }
    }

    fn add_tail(&mut self, data: &[u8]) {
        self.md5.update(checksum::compute(data));
        self.crc32c = crc32c::crc32c_append(self.crc32c, data);
        self.length += data.len() as u64;
    }
}

/// What each byte of a CRC turns into when a chunk follows. That is linear, so four lookups stand
/// for `crc32c_combine`, which would take microseconds for each chunk.
static SHIFT_BY_CHUNK: LazyLock<[[u32; 256]; 4]> = LazyLock::new(|| {
    let bits: [u32; 32] = std::array::from_fn(|bit| crc32c::crc32c_combine(1 << bit, 0, CHUNK_BYTES));
    let shift = |crc: usize| (0..32).filter(|bit| crc >> bit & 1 == 1).fold(0, |shifted, bit| shifted ^ bits[bit]);
    std::array::from_fn(|place| std::array::from_fn(|byte| shift(byte << (8 * place))))
});

async fn sum_block(file: Arc<LocatedFile>, extent: Arc<Extent>) -> Result<BlockSum> {
    let length = extent.length.min(file.length - extent.offset);
    let whole = checksum::chunk_start(length);
    let mut sum = BlockSum::default();
    let mut read = BlockRead::new(file.clone(), extent.clone(), 0..whole).checksums_only();
    while let Some(checksums) = read.next().await? {
        sum.add_whole_chunks(&checksums);
    }
    // After a truncation, the stored checksum of the last chunk covers bytes that are not the file's.
    sum.add_tail(&BlockRead::new(file, extent, whole..length).collect().await?);
    Ok(sum)
}

fn sum_file(blocks: Vec<BlockSum>) -> FileChecksum {
    let bytes_per_crc = if blocks.is_empty() { 0 } else { CHUNK_BYTES as u32 };
    let crcs_per_block = if blocks.len() > 1 { blocks[0].length.div_ceil(CHUNK_BYTES as u64) } else { 0 };
    let (mut length, mut crc32c, mut digests) = (0, 0, Vec::new());
    for block in blocks {
        length += block.length;
        crc32c = crc32c::crc32c_combine(crc32c, block.crc32c, block.length as usize);
        digests.extend_from_slice(&block.md5.finalize());
    }
    // HDFS digests the whole buffer that it gathers these in, which starts at 32 bytes and doubles.
    digests.resize(digests.len().next_power_of_two().max(32), 0);
    FileChecksum { length, crc32c, md5: Md5::digest(digests).into(), bytes_per_crc, crcs_per_block }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(content: &[u8], block_size: usize) -> FileChecksum {
        let blocks = content.chunks(block_size).map(|block| {
            let (whole, tail) = block.split_at(block.len() - block.len() % CHUNK_BYTES);
            let mut sum = BlockSum::default();
            sum.add_whole_chunks(&checksum::compute(whole));
            sum.add_tail(tail);
            sum
        });
        sum_file(blocks.collect())
    }

    #[test]
    fn the_crc_is_that_of_the_content_whatever_the_block_size() {
        let content: Vec<u8> = (0..300_001u32).map(|index| (index.wrapping_mul(2_654_435_761) >> 13) as u8).collect();
        for block_size in [65_536, 70_001, 1 << 20] {
            assert_eq!(sum(&content, block_size).crc32c, crc32c::crc32c(&content), "{block_size}");
        }
    }

    #[test]
    fn an_empty_file_has_the_md5_that_hdfs_gives_it() {
        assert_eq!(u128::from_be_bytes(sum(&[], 65_536).md5), 0x70bc8f4b72a86921468bf8e8441dce51);
    }
}
