//! From reads to replicas, after Thu, Nwe and Aye, *Dynamic Replication Management Scheme for
//! Hadoop Distributed File System*.

use std::time::Duration;

use rdfs_core::settings::PopularitySettings;

/// The window that the paper's bands were drawn for, in seconds.
const PAPER_WINDOW: f64 = 10.0;
/// Each band of popularity this wide is worth one replica.
const BAND: f64 = 0.2;

/// The replication that a number of reads in one window calls for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Formula {
    window: Duration,
    floor: u8,
    ceiling: u8,
}

impl Formula {
    /// The formula for the settings' window, floor and ceiling.
    pub fn new(settings: &PopularitySettings) -> Self {
        let narrow = |replicas: u32| u8::try_from(replicas).unwrap_or(u8::MAX).max(1);
        let floor = narrow(settings.min_replication);
        Self { window: settings.window, floor, ceiling: narrow(settings.max_replication).max(floor) }
    }

    /// The replication of a cold file.
    pub fn floor(self) -> u8 {
        self.floor
    }

    /// The paper's growth rate, `ln(reads) / 10`, and never below zero.
    ///
    /// Reads are scaled to a window of ten seconds first, so that a rate of reading means the same
    /// whatever the window.
    pub fn popularity(self, reads: u64) -> f64 {
        let scaled = reads as f64 * PAPER_WINDOW / self.window.as_secs_f64();
        scaled.max(1.0).ln() / PAPER_WINDOW
    }

    /// One replica, and one more for each whole band of popularity, between floor and ceiling.
    pub fn replication(self, reads: u64) -> u8 {
        let bands = (self.popularity(reads) / BAND) as u8;
        bands.saturating_add(1).clamp(self.floor, self.ceiling)
    }
}
