//! Test data that a seed reproduces.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The same bytes for the same seed. A shorter run is a prefix of a longer one.
pub fn random_bytes(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

/// As `assert_eq!`, but it names the first difference and does not print megabytes.
#[track_caller]
pub fn assert_same(actual: &[u8], expected: &[u8]) {
    if actual != expected {
        let same = actual.iter().zip(expected).take_while(|(a, b)| a == b).count();
        panic!("got {} bytes, expected {}; they differ from offset {same}", actual.len(), expected.len());
    }
}
