//! The bytes of the benchmark's files: cheap to make and to check, and not compressible.

use bytes::Bytes;

/// The most bytes in one piece.
pub const PIECE_BYTES: usize = 1 << 20;
/// A prime, so that a block or packet that lands in the wrong place does not match by chance.
const PERIOD: u64 = 1_048_583;
/// How far each file starts from the one before it.
const STRIDE: u64 = 7919;

/// One random cycle of bytes, with its start repeated after its end.
pub struct Content(Bytes);

impl Content {
    pub fn new() -> Self {
        let mut cycle = vec![0; PERIOD as usize];
        rand::fill(&mut cycle[..]);
        cycle.extend_from_within(..PIECE_BYTES);
        Self(cycle.into())
    }

    /// Up to `length` bytes of file number `file` from `offset`; at most [`PIECE_BYTES`].
    pub fn piece(&self, file: u64, offset: u64, length: u64) -> Bytes {
        let start = ((file % PERIOD * STRIDE + offset % PERIOD) % PERIOD) as usize;
        self.0.slice(start..start + length.min(PIECE_BYTES as u64) as usize)
    }

    /// Whether the file has `bytes` at `offset`.
    pub fn matches(&self, file: u64, offset: u64, bytes: &[u8]) -> bool {
        let mut pieces = bytes.chunks(PIECE_BYTES).zip((offset..).step_by(PIECE_BYTES));
        pieces.all(|(piece, offset)| self.piece(file, offset, piece.len() as u64) == piece)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_match_only_in_their_own_file_and_place() {
        let content = Content::new();
        let mut bytes = [0, 1, 2].map(|piece| content.piece(7, piece << 20, u64::MAX)).concat();
        assert!(content.matches(7, 0, &bytes) && content.matches(7, 5, &bytes[5..]));
        assert!(!content.matches(8, 0, &bytes) && !content.matches(7, 1 << 20, &bytes));
        bytes[(3 << 20) - 1] ^= 1;
        assert!(!content.matches(7, 0, &bytes));
    }
}
