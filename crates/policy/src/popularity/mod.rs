//! Replication that follows how often a file is read.
//!
//! Reads are counted in windows, and the [`Formula`] turns each count into a replication. A file is
//! raised at once, and lowered only after [`COOLING_WINDOWS`] cooler windows in a row, so one whose
//! reads hover at the edge of a band keeps its replicas. The caller owns the clock and the files.

mod counter;
mod formula;
#[cfg(test)]
mod tests;

use std::fmt;

use rdfs_core::InodeId;
use rdfs_core::settings::PopularitySettings;
use rustc_hash::FxHashMap;

use self::counter::{Count, Counter};
pub use self::formula::Formula;

/// How many windows in a row must call for fewer replicas before a file loses any.
pub const COOLING_WINDOWS: u8 = 3;
/// A window is cooler only if this many times its reads would still call for fewer replicas.
const MARGIN: f64 = 1.25;
/// The most files followed from one window to the next. Files that only wait to be lowered may take
/// half of the places, so that a scan never keeps a hot file from being raised.
const MAX_FOLLOWED: usize = 60_000;
/// The most files that [`Popularity::hot`] lists.
const MAX_HOT: usize = 100;

/// What the namespace says about a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct FileState {
    /// Its replication now.
    pub replication: u8,
    /// Whether a user chose that replication.
    pub set_by_hand: bool,
}

/// What was decided about a file at the end of a window.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decision {
    /// It keeps its replication.
    Keep,
    /// It gains replicas.
    Raise {
        /// The new replication.
        to: u8,
    },
    /// It loses replicas.
    Lower {
        /// The new replication.
        to: u8,
    },
    /// It will lose replicas if it stays this cool.
    Cooling {
        /// The cooler windows so far.
        windows: u8,
    },
    /// A user chose its replication.
    SetByHand,
    /// Too many files are followed already.
    Deferred,
}

impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Keep => f.write_str("keep"),
            Self::Raise { to } => write!(f, "raise to {to}"),
            Self::Lower { to } => write!(f, "lower to {to}"),
            Self::Cooling { windows } => write!(f, "cooling, window {windows} of {COOLING_WINDOWS}"),
            Self::SetByHand => f.write_str("leave: set by hand"),
            Self::Deferred => f.write_str("wait: too many files are changing"),
        }
    }
}

/// A file's last whole window.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct HotFile {
    /// The path that it was last read by.
    pub path: String,
    /// Its reads in the window.
    pub reads: u64,
    /// The formula's growth rate.
    pub popularity: f64,
    /// Its replication before the decision.
    pub replication: u8,
    /// The formula's answer, between floor and ceiling.
    pub wanted: u8,
    /// What was decided.
    pub decision: Decision,
}

/// A file above the floor. Its reads are counted exactly, and windows without any count too.
#[derive(Debug)]
struct Followed {
    count: Count,
    cooler_windows: u8,
    /// The most that any of those windows called for: what the file is lowered to.
    warmest: u8,
}

impl Followed {
    fn new(count: Count) -> Self {
        Self { count, cooler_windows: 0, warmest: 0 }
    }

    fn decide(&mut self, formula: Formula, state: FileState) -> Decision {
        let wanted = formula.replication(self.count.reads);
        let with_margin = formula.replication((self.count.reads as f64 * MARGIN) as u64);
        let decision = if state.set_by_hand {
            Decision::SetByHand
        } else if wanted > state.replication {
            Decision::Raise { to: wanted }
        } else if with_margin >= state.replication {
            Decision::Keep
        } else {
            self.cooler_windows += 1;
            self.warmest = self.warmest.max(with_margin);
            if self.cooler_windows < COOLING_WINDOWS {
                return Decision::Cooling { windows: self.cooler_windows };
            }
            Decision::Lower { to: self.warmest.clamp(wanted, state.replication - 1) }
        };
        (self.cooler_windows, self.warmest) = (0, 0);
        decision
    }
}

/// Counts reads, and decides each file's replication at the end of a window.
#[derive(Debug)]
pub struct Popularity {
    formula: Formula,
    followed: FxHashMap<InodeId, Followed>,
    others: Counter,
    hot: Vec<HotFile>,
}

impl Popularity {
    /// No file has been read yet.
    pub fn new(settings: &PopularitySettings) -> Self {
        let formula = Formula::new(settings);
        Self { formula, followed: FxHashMap::default(), others: Counter::default(), hot: Vec::new() }
    }

    /// Takes new settings, which hold from the end of the present window.
    pub fn configure(&mut self, settings: &PopularitySettings) {
        self.formula = Formula::new(settings);
    }

    /// Counts one read.
    pub fn record(&mut self, file: InodeId, path: &str) {
        match self.followed.get_mut(&file) {
            Some(followed) => followed.count.add(path),
            None => self.others.record(file, path),
        }
    }

    /// Follows a file that nobody may read again, so that it still cools down: a new leader hands
    /// over the files that an earlier one raised.
    pub fn watch(&mut self, file: InodeId, path: &str) {
        let count = self.others.remove(file).unwrap_or_else(|| Count::new(path, 0));
        self.followed.entry(file).or_insert(Followed::new(count));
    }

    /// Ends a window, and returns the replication to give each file that should change.
    ///
    /// `current` gives a file's present state, or `None` if it is gone. A change that the caller
    /// does not make is asked for again while its cause lasts.
    pub fn close_window(&mut self, mut current: impl FnMut(InodeId) -> Option<FileState>) -> Vec<(InodeId, u8)> {
        let known = self.followed.drain().map(|(file, followed)| (file, followed, true));
        let new = self.others.take().into_iter().map(|(file, count)| (file, Followed::new(count), false));
        let files: Vec<_> = known.chain(new).collect();
        let mut changes = Vec::new();
        self.hot.clear();
        for (file, mut followed, known) in files {
            let Some(state) = current(file) else { continue };
            let mut decision = followed.decide(self.formula, state);
            let places = if matches!(decision, Decision::Cooling { .. }) { MAX_FOLLOWED / 2 } else { MAX_FOLLOWED };
            let follow = match decision {
                Decision::SetByHand => false,
                Decision::Keep => state.replication > self.formula.floor(),
                _ => true,
            };
            if follow && !known && self.followed.len() >= places {
                decision = Decision::Deferred;
            }
            if let Decision::Raise { to } | Decision::Lower { to } = decision {
                changes.push((file, to));
            }
            let reads = std::mem::take(&mut followed.count.reads);
            if reads > 0 || decision != Decision::Keep {
                self.hot.push(HotFile {
                    path: followed.count.path.clone(),
                    reads,
                    popularity: self.formula.popularity(reads),
                    replication: state.replication,
                    wanted: self.formula.replication(reads),
                    decision,
                });
            }
            if follow && decision != Decision::Deferred {
                self.followed.insert(file, followed);
            }
            if self.hot.len() >= 4 * MAX_HOT {
                self.keep_hottest();
            }
        }
        self.keep_hottest();
        changes.sort_unstable();
        changes
    }

    /// The path that a followed file was last read by.
    pub fn path_of(&self, file: InodeId) -> Option<&str> {
        self.followed.get(&file).map(|followed| followed.count.path.as_str())
    }

    fn keep_hottest(&mut self) {
        self.hot.sort_unstable_by(|a, b| b.reads.cmp(&a.reads).then_with(|| a.path.cmp(&b.path)));
        self.hot.truncate(MAX_HOT);
    }

    /// The most read files of the last whole window, then those that are cooling; at most 100.
    pub fn hot(&self) -> &[HotFile] {
        &self.hot
    }

    /// How many files are followed into the next window. With none, a window without reads changes nothing.
    pub fn followed(&self) -> usize {
        self.followed.len()
    }
}
