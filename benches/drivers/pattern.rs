//! What the drivers share: the bytes that they write, and the lines that they read and print.

use std::io;

pub const MIB: usize = 1 << 20;

/// A mebibyte that does not compress, repeated without end. MooseFS would store zeros as holes.
pub struct Pattern(Vec<u8>);

impl Pattern {
    pub fn new() -> Self {
        Self(random_numbers().flat_map(u64::to_le_bytes).take(MIB).collect::<Vec<_>>().repeat(2))
    }

    /// Up to `length` bytes from `offset`; at most a mebibyte.
    pub fn at(&self, offset: u64, length: u64) -> &[u8] {
        &self.0[(offset % MIB as u64) as usize..][..length.min(MIB as u64) as usize]
    }

    pub fn verify(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        match self.at(offset, bytes.len() as u64) == bytes {
            true => Ok(()),
            false => Err(io::Error::other(format!("wrong bytes after {offset}"))),
        }
    }
}

/// Marsaglia's xorshift generator.
pub fn random_numbers() -> impl Iterator<Item = u64> {
    std::iter::successors(Some(0x9e37_79b9_7f4a_7c15_u64), |state| {
        let state = state ^ (state << 13);
        let state = state ^ (state >> 7);
        Some(state ^ (state << 17))
    })
}

/// Reads `WORKLOAD FILES BYTES THREADS BLOCK_BYTES`.
pub fn parse_request(line: &str) -> io::Result<(&str, [u64; 4])> {
    let parse = || {
        let (workload, numbers) = line.split_once(' ')?;
        let numbers: Vec<u64> = numbers.split(' ').map(|number| number.parse().ok()).collect::<Option<_>>()?;
        Some((workload, numbers.try_into().ok()?))
    };
    parse().ok_or_else(|| io::Error::other(format!("{line:?} is not a request")))
}

pub fn answer(measures: &[(&str, f64)]) {
    let fields: Vec<_> = measures.iter().map(|(name, value)| format!("{name:?}: {value}")).collect();
    println!("{{{}}}", fields.join(", "));
}
