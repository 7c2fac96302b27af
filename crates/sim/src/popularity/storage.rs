//! What a replay costs in replicas, against a fixed replication.

use std::hash::{DefaultHasher, Hash, Hasher};

use rdfs_core::InodeId;
use rdfs_core::settings::PopularitySettings;
use rdfs_policy::popularity::{FileState, Popularity};
use rustc_hash::FxHashMap;

use super::Row;

/// What HDFS gives every file, and what a file starts with here.
pub const FIXED_REPLICATION: u8 = 3;
/// Past this many files, only a sample of them is followed.
const MAX_FILES: usize = 8192;

/// The replicas of a replay. A log has no sizes, so every file counts the same.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Storage {
    /// Windows from the first read to the last.
    pub windows: u64,
    /// The files that were read.
    pub files: u64,
    /// The mean of the formula's answers over all rows, which is the paper's measure.
    pub formula_mean: f64,
    /// The mean replication that a NameNode would have kept, over files and the windows since each
    /// one's first read.
    pub kept_mean: f64,
    /// The replicas that it would hold at the end.
    pub final_replicas: u64,
    /// How often it would have changed a file's replication.
    pub changes: u64,
    /// Whether all but `windows` and `formula_mean` are estimated from a sample of the files.
    pub sampled: bool,
}

/// The files of a replay, as a NameNode would keep them.
pub(super) struct Files {
    popularity: Popularity,
    /// The files whose hash ends in `halvings` zeros or more; each stands for 2^`halvings` files.
    replication: FxHashMap<InodeId, u8>,
    halvings: u32,
    windows: u64,
    changes: u64,
    rows: u64,
    formula_sum: u64,
    file_windows: f64,
    replica_windows: f64,
}

impl Files {
    pub fn new(settings: &PopularitySettings) -> Self {
        Self {
            popularity: Popularity::new(settings),
            replication: FxHashMap::default(),
            halvings: 0,
            windows: 0,
            changes: 0,
            rows: 0,
            formula_sum: 0,
            file_windows: 0.0,
            replica_windows: 0.0,
        }
    }

    /// Passes the empty windows before `window`, then that one.
    pub fn replay(&mut self, window: u64, rows: &[Row]) {
        while self.windows < window && self.popularity.followed() > 0 {
            self.close(1);
        }
        self.close(window - self.windows);
        for row in rows {
            self.rows += 1;
            self.formula_sum += u64::from(row.replication);
            let mut hasher = DefaultHasher::new();
            row.path.hash(&mut hasher);
            let file = InodeId(hasher.finish());
            if file.0.trailing_zeros() >= self.halvings {
                self.replication.entry(file).or_insert(FIXED_REPLICATION);
                (0..row.accesses).for_each(|_| self.popularity.record(file, ""));
            }
            if self.replication.len() > MAX_FILES {
                self.halvings += 1;
                self.replication.retain(|file, _| file.0.trailing_zeros() >= self.halvings);
            }
        }
        self.close(1);
    }

    /// Closes one window, or several in which nothing happens.
    fn close(&mut self, windows: u64) {
        if windows == 0 {
            return;
        }
        let state = |file| Some(FileState { replication: *self.replication.get(&file)?, set_by_hand: false });
        let changes = self.popularity.close_window(state);
        self.changes += self.scaled(changes.len() as u64);
        self.replication.extend(changes);
        self.windows += windows;
        self.file_windows += self.scaled(self.replication.len() as u64) as f64 * windows as f64;
        self.replica_windows += self.replicas() as f64 * windows as f64;
    }

    fn scaled(&self, count: u64) -> u64 {
        count << self.halvings
    }

    fn replicas(&self) -> u64 {
        self.scaled(self.replication.values().map(|&replicas| u64::from(replicas)).sum())
    }

    pub fn storage(&self) -> Storage {
        Storage {
            windows: self.windows,
            files: self.scaled(self.replication.len() as u64),
            formula_mean: self.formula_sum as f64 / self.rows.max(1) as f64,
            kept_mean: self.replica_windows / self.file_windows.max(1.0),
            final_replicas: self.replicas(),
            changes: self.changes,
            sampled: self.halvings > 0,
        }
    }
}
