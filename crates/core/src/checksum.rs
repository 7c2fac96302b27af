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
    let rest = in_lanes(data, &mut checksums);
    for chunk in rest.chunks(CHUNK_BYTES) {
        checksums.extend_from_slice(&crc32c::crc32c(chunk).to_be_bytes());
    }
    checksums
}

/// Appends the checksums of as many chunks as can be taken side by side, and returns the rest of `data`.
///
/// Each CRC instruction waits for the one before it, and a chunk is too short to be split. Eight
/// chunks at once keep the processor busy, which was measured at 21 GiB/s against 8. The processor
/// cannot foresee that order, so later chunks are fetched early: 11 GiB/s from main memory against 5.
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
fn in_lanes<'a>(data: &'a [u8], checksums: &mut Vec<u8>) -> &'a [u8] {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_crc32_u64, _mm_prefetch};

    const LANES: usize = 8;

    #[target_feature(enable = "sse4.2")]
    fn crcs(chunks: &[[u8; CHUNK_BYTES]; LANES]) -> [u64; LANES] {
        let mut crcs = [u64::from(u32::MAX); LANES];
        let later = std::ptr::from_ref(chunks).wrapping_add(2).cast::<i8>();
        for word in 0..CHUNK_BYTES / 8 {
            // Only a hint, so it may point past the data.
            _mm_prefetch::<_MM_HINT_T0>(later.wrapping_add(word * 8 * LANES));
            for (crc, chunk) in crcs.iter_mut().zip(chunks) {
                *crc = _mm_crc32_u64(*crc, u64::from_le_bytes(chunk.as_chunks().0[word]));
            }
        }
        crcs
    }

    // Unoptimised, these loops are far slower than the library's.
    if cfg!(debug_assertions) && !cfg!(test) || !is_x86_feature_detected!("sse4.2") {
        return data;
    }
    let (groups, _) = data.as_chunks().0.as_chunks();
    for chunks in groups {
        // SAFETY: the processor has SSE 4.2, which is all that `crcs` asks of its caller.
        checksums.extend(unsafe { crcs(chunks) }.map(|crc| (!crc as u32).to_be_bytes()).as_flattened());
    }
    &data[groups.len() * LANES * CHUNK_BYTES..]
}

#[cfg(not(target_arch = "x86_64"))]
fn in_lanes<'a>(data: &'a [u8], _: &mut Vec<u8>) -> &'a [u8] {
    data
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
    fn chunks_taken_side_by_side_have_their_own_checksums() {
        let data: Vec<u8> = (0..20_000u32).map(|n| (n.wrapping_mul(2_654_435_761) >> 13) as u8).collect();
        for range in [0..4095, 0..4096, 1..4098, 3..20_000] {
            let one_by_one = data[range.clone()].chunks(CHUNK_BYTES).map(|chunk| crc32c::crc32c(chunk).to_be_bytes());
            assert_eq!(compute(&data[range]), one_by_one.flatten().collect::<Vec<_>>());
        }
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
