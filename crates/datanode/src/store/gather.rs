//! One sync for a batch of small replicas.
//!
//! Syncing a new file takes several writes and a flush of the disk, whatever its size. Syncing the
//! whole file system takes hardly more for a dozen of them, unless something else has left it much
//! to write. So that is done for several, and only for as long as it proves quick.

use std::io;
use std::time::{Duration, Instant};

/// A sync of the file system that takes longer has been writing other data.
const SLOW: Duration = Duration::from_millis(100);
/// After a slow one, files are synced one by one for this many times as long.
const REST_FACTOR: u32 = 10;

#[derive(Default)]
pub struct Gathering {
    resting_until: Option<Instant>,
    /// An error is reported only once, and does not say whose file it was. After one, each must ask for its own.
    failed: bool,
}

impl Gathering {
    /// Returns whether `sync_all` was worth a try, and succeeded.
    pub fn sync(&mut self, sync_all: impl FnOnce() -> io::Result<()>) -> bool {
        let start = Instant::now();
        if self.failed || self.resting_until.is_some_and(|until| until > start) {
            return false;
        }
        self.failed = sync_all().is_err();
        self.resting_until = Some(start.elapsed()).filter(|took| *took > SLOW).map(|took| start + took * REST_FACTOR);
        !self.failed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn after_a_failure_every_file_is_synced_alone_for_good() {
        assert!(Gathering::default().sync(|| Ok(())));
        let mut gathering = Gathering::default();
        assert!(!gathering.sync(|| Err(io::Error::other("bad sector"))));
        assert!(!gathering.sync(|| Ok(())));
    }
}
