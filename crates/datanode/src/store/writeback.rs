//! Sets the disk to work on a replica while more of it arrives, so that the last sync has little left to do.

use std::fs::File;
use std::thread::{self, JoinHandle};

use super::system;

/// The least that is worth a request.
const STEP_BYTES: u64 = 4 << 20;

/// The request waits while the disk's queue is full, so it has a thread of its own and packets keep coming.
/// It promises nothing, and leaves any error for the sync to report. It must not sync: a recovery opens
/// the file anew, and would not learn of an error that had been reported here.
pub struct Writeback {
    requested: u64,
    request: Option<JoinHandle<()>>,
}

impl Writeback {
    pub fn after(length: u64) -> Self {
        Self { requested: length, request: None }
    }

    /// `file` has grown to `length`.
    pub fn follow(&mut self, file: &File, length: u64) {
        if length - self.requested >= STEP_BYTES && self.request.as_ref().is_none_or(JoinHandle::is_finished) {
            let start = std::mem::replace(&mut self.requested, length);
            let request =
                |file| thread::Builder::new().spawn(move || system::start_writeback(&file, start, length - start));
            self.request = file.try_clone().and_then(request).ok();
        }
    }
}
