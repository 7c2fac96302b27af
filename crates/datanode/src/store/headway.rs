//! Takes disk space a little ahead of a long replica, which spares ext4 its accounts for each page.
//!
//! That makes a write a tenth faster where the processor is its limit. A synced one waits for the disk,
//! and gains nothing. The file's length does not change, so nothing that reads it can tell.

use std::fs::File;
use std::io;

use super::system;

/// A shorter replica gains too little to pay for giving space back.
const LEAST_BYTES: u64 = 4 << 20;
const STEP_BYTES: u64 = 8 << 20;
/// On a fuller disk, space is taken only for bytes that have come.
const LEAST_FREE_BYTES: u64 = 1 << 30;

pub struct Headway {
    taken: u64,
    most: u64,
}

impl Headway {
    /// An `expected_length` of 0 is unknown.
    pub fn up_to(expected_length: u64) -> Self {
        Self { taken: 0, most: if expected_length == 0 { u64::MAX } else { expected_length } }
    }

    /// `file` has grown to `length`, and more will follow.
    pub fn keep(&mut self, file: &File, length: u64, free: u64) {
        let wanted = (length + 1).next_multiple_of(STEP_BYTES).min(self.most);
        if length >= LEAST_BYTES && free >= LEAST_FREE_BYTES && wanted > self.taken.max(length) {
            system::take_space(file, length, wanted - length);
            self.taken = wanted;
        }
    }

    /// `file` ends at `length`. This also frees what an earlier writer took.
    pub fn give_back(file: &File, length: u64) -> io::Result<()> {
        if length >= LEAST_BYTES { file.set_len(length) } else { Ok(()) }
    }
}
