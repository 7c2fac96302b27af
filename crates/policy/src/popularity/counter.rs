//! Counts the most read files of a window in bounded memory (Misra and Gries, *Finding Repeated
//! Elements*).

use rdfs_core::InodeId;
use rustc_hash::FxHashMap;

/// The most files counted at once.
pub(super) const CAPACITY: usize = 10_000;

/// A file's reads in the present window.
#[derive(Debug)]
pub(super) struct Count {
    pub path: String,
    pub reads: u64,
}

impl Count {
    pub fn new(path: &str, reads: u64) -> Self {
        Self { path: path.to_owned(), reads }
    }

    /// One more read. The file may have been renamed since the last.
    pub fn add(&mut self, path: &str) {
        self.reads += 1;
        if self.path != path {
            path.clone_into(&mut self.path);
        }
    }
}

/// Exact up to [`CAPACITY`] files. Past that a count is never too high, and too low by at most the
/// window's reads divided by the capacity, so a scan of cold files cannot hide a hot one.
#[derive(Debug, Default)]
pub(super) struct Counter {
    counts: FxHashMap<InodeId, Count>,
}

impl Counter {
    pub fn record(&mut self, file: InodeId, path: &str) {
        if let Some(count) = self.counts.get_mut(&file) {
            count.add(path);
        } else if self.counts.len() < CAPACITY {
            self.counts.insert(file, Count::new(path, 1));
        } else {
            // Each pass cancels as many reads as it takes steps, so a read costs O(1) on average.
            self.counts.retain(|_, count| {
                count.reads -= 1;
                count.reads > 0
            });
        }
    }

    pub fn remove(&mut self, file: InodeId) -> Option<Count> {
        self.counts.remove(&file)
    }

    /// Empties the counter, the most read file first.
    pub fn take(&mut self) -> Vec<(InodeId, Count)> {
        let mut counts: Vec<_> = self.counts.drain().collect();
        counts.sort_unstable_by_key(|(file, count)| (std::cmp::Reverse(count.reads), *file));
        counts
    }
}
