//! Replays an audit log through the NameNode's popularity code.

mod paper;
mod storage;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use rdfs_core::settings::PopularitySettings;
use rdfs_core::{Result, Timestamp};
use rdfs_policy::popularity::Formula;
use serde::Serialize;

pub use self::paper::paper;
use self::storage::Files;
pub use self::storage::{FIXED_REPLICATION, Storage};
use crate::audit::{AuditLog, Read, Tally};

/// One file in one window.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// Counts from 0, windows without reads included.
    pub window: u64,
    /// The file.
    pub path: String,
    /// Its reads in the window.
    pub accesses: u64,
    /// The formula's growth rate.
    pub popularity: f64,
    /// The formula's answer, between floor and ceiling, before any damping.
    pub replication: u8,
}

/// A replay in progress. It holds one window's files, however long the log is.
pub struct Replay<'a> {
    log: AuditLog<'a>,
    formula: Formula,
    window_ms: u64,
    origin: Timestamp,
    /// The first read of the next window that has any.
    upcoming: Option<Read>,
    files: Files,
}

impl<'a> Replay<'a> {
    /// Window 0 starts at the whole second of the earliest read.
    pub fn new(mut log: AuditLog<'a>, settings: &PopularitySettings) -> Result<Self> {
        let window_ms = u64::try_from(settings.window.as_millis()).unwrap_or(u64::MAX).max(1);
        let upcoming = log.next_read()?;
        let first = upcoming.as_ref().map_or(0, |read| read.time.0);
        let origin = Timestamp(first - first % window_ms.min(1000));
        Ok(Self { log, formula: Formula::new(settings), window_ms, origin, upcoming, files: Files::new(settings) })
    }

    fn window_of(&self, read: &Read) -> Option<u64> {
        Some(read.time.0.checked_sub(self.origin.0)? / self.window_ms)
    }

    /// The rows of the next window that has reads, in order of path.
    pub fn next_window(&mut self) -> Result<Option<Vec<Row>>> {
        let Some(window) = self.upcoming.as_ref().and_then(|read| self.window_of(read)) else { return Ok(None) };
        let mut counts: BTreeMap<String, u64> = BTreeMap::new();
        while let Some(read) = self.upcoming.take() {
            match self.window_of(&read) {
                Some(own) if own > window => {
                    self.upcoming = Some(read);
                    break;
                }
                Some(own) if own == window => *counts.entry(read.path).or_default() += 1,
                _ => self.log.discount_late(),
            }
            self.upcoming = self.log.next_read()?;
        }
        let row = |(path, accesses)| {
            let (popularity, replication) = (self.formula.popularity(accesses), self.formula.replication(accesses));
            Row { window, path, accesses, popularity, replication }
        };
        let rows: Vec<_> = counts.into_iter().map(row).collect();
        self.files.replay(window, &rows);
        Ok(Some(rows))
    }

    /// What became of the log's lines so far.
    pub fn tally(&self) -> Tally {
        self.log.tally()
    }

    /// What the windows so far cost in replicas.
    pub fn storage(&self) -> Storage {
        self.files.storage()
    }
}
