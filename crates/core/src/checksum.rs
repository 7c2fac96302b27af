//! CRC32C over 512-byte chunks, as in HDFS.
//!
//! The checksums of a run of data are its chunks' CRCs, big-endian, one after another. Chunks are
//! counted from the start of the block, and only the last may be short.

/// The bytes that one checksum covers.
pub const CHUNK_BYTES: usize = 512;
/// The size of one checksum.
pub const CHECKSUM_BYTES: usize = 4;

/// The size of the checksums of `data_bytes` bytes.
pub fn size_for(data_bytes: u64) -> u64 {
    data_bytes.div_ceil(CHUNK_BYTES as u64) * CHECKSUM_BYTES as u64
}

/// The start of the chunk that holds `offset`.
pub fn chunk_start(offset: u64) -> u64 {
    offset - offset % CHUNK_BYTES as u64
}

/// The checksums of `data`, which starts on a chunk boundary.
pub fn compute(data: &[u8]) -> Vec<u8> {
    let mut checksums = Vec::with_capacity(size_for(data.len() as u64) as usize);
    for chunk in data.chunks(CHUNK_BYTES) {
        checksums.extend_from_slice(&crc32c::crc32c(chunk).to_be_bytes());
    }
    checksums
}

/// Checks `data`, which starts on a chunk boundary. The error is the offset in `data` of the first
/// chunk that is wrong or has no checksum, or its length if there are checksums to spare.
pub fn verify(data: &[u8], checksums: &[u8]) -> Result<(), usize> {
    let actual = compute(data);
    if actual == checksums {
        return Ok(());
    }
    let good = actual.chunks(CHECKSUM_BYTES).zip(checksums.chunks(CHECKSUM_BYTES)).take_while(|(a, b)| a == b).count();
    Err((good * CHUNK_BYTES).min(data.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_is_castagnolis() {
        assert_eq!(compute(b"123456789"), 0xe306_9283_u32.to_be_bytes());
    }

    #[test]
    fn every_flipped_bit_is_found_in_its_chunk() {
        let data: Vec<u8> = (0..1300u32).map(|n| (n * 7) as u8).collect();
        let checksums = compute(&data);
        assert_eq!(verify(&data, &checksums), Ok(()));
        for at in 0..data.len() {
            let mut damaged = data.clone();
            damaged[at] ^= 1 << (at % 8);
            assert_eq!(verify(&damaged, &checksums), Err(at / 512 * 512));
        }
        assert_eq!(verify(&data, &checksums[..8]), Err(1024));
        assert_eq!(verify(&data[..1024], &checksums), Err(1024));
    }
}
