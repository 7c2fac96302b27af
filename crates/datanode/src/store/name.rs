//! The names of a replica's files.
//!
//! A data file's name is the record of its stamp, length and state, so one rename changes them all
//! at once, and a small replica needs no second file.

use std::fmt;

use rdfs_core::limits::MAX_BLOCK_SIZE;
use rdfs_core::{BlockId, GenerationStamp, checksum};

/// Up to this length, the one CRC of an [`Extent`] covers a whole replica.
pub const SMALL_BYTES: u64 = 32 << 10;

/// A length, with the CRC32C of its tail: the bytes that the checksum file does not answer for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Extent {
    pub length: u64,
    pub crc: u32,
}

impl Extent {
    pub fn new(length: u64, tail: &[u8]) -> Self {
        Self { length, crc: crc32c::crc32c(tail) }
    }

    pub fn is_small(self) -> bool {
        self.length <= SMALL_BYTES
    }
}

/// Where the tail starts: it is all of a small replica, and the partial last chunk of any other.
pub fn tail_start(length: u64) -> u64 {
    if length <= SMALL_BYTES { 0 } else { checksum::chunk_start(length) }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    /// Found damaged.
    Corrupt,
    /// Unfinished, and about to be shortened: any bytes past the length in its name are void.
    Cut,
    /// Unfinished: it has the length in its name, and may have grown since.
    Open,
    Finalized,
}

impl State {
    const ALL: [Self; 4] = [Self::Corrupt, Self::Cut, Self::Open, Self::Finalized];

    fn suffix(self) -> &'static str {
        match self {
            Self::Corrupt => ".corrupt",
            Self::Cut => ".cut",
            Self::Open => ".open",
            Self::Finalized => "",
        }
    }

    pub fn is_unfinished(self) -> bool {
        matches!(self, Self::Cut | Self::Open)
    }
}

/// What a data file's name says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Record {
    pub stamp: GenerationStamp,
    pub extent: Extent,
    pub state: State,
}

/// A file that belongs to a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Name {
    Data(BlockId, Record),
    Checksums(BlockId),
    /// Empty. Writes under a lower stamp are refused.
    Fence(BlockId, GenerationStamp),
    /// Data or checksums of a replica that is not whole yet. The number tells such files apart.
    Part(BlockId, u64),
}

impl Name {
    pub fn block(self) -> BlockId {
        match self {
            Self::Data(id, _) | Self::Checksums(id) | Self::Fence(id, _) | Self::Part(id, _) => id,
        }
    }

    /// Accepts only what [`Display`](fmt::Display) writes, so a stranger's file is never taken for ours.
    pub fn parse(text: &str) -> Option<Self> {
        let (stem, suffix) = text.split_at(text.find('.').unwrap_or(text.len()));
        let fields: Vec<&str> = stem.strip_prefix("blk_")?.split('_').collect();
        let id = BlockId(fields.first()?.parse().ok()?);
        let name = match (&fields[1..], suffix) {
            ([], ".crc") => Self::Checksums(id),
            ([stamp], ".fence") => Self::Fence(id, GenerationStamp(stamp.parse().ok()?)),
            ([number], ".part") => Self::Part(id, number.parse().ok()?),
            ([stamp, length, crc], _) => {
                let length = length.parse().ok().filter(|length| *length <= MAX_BLOCK_SIZE)?;
                let extent = Extent { length, crc: u32::from_str_radix(crc, 16).ok()? };
                let state = State::ALL.into_iter().find(|state| state.suffix() == suffix)?;
                Self::Data(id, Record { stamp: GenerationStamp(stamp.parse().ok()?), extent, state })
            }
            _ => return None,
        };
        (name.to_string() == text).then_some(name)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Data(id, Record { stamp, extent, state }) => {
                write!(f, "{id}_{stamp}_{}_{:08x}{}", extent.length, extent.crc, state.suffix())
            }
            Self::Checksums(id) => write!(f, "{id}.crc"),
            Self::Fence(id, stamp) => write!(f, "{id}_{stamp}.fence"),
            Self::Part(id, number) => write!(f, "{id}_{number}.part"),
        }
    }
}
