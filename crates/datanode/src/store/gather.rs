//! One sync for all the small replicas that wait for one.
//!
//! Syncing a new file takes several writes and a flush of the disk, whatever its size. Syncing the
//! whole file system takes hardly more for a dozen of them, unless something else has left it much
//! to write. So that is done when several wait, and only for as long as it proves quick.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// A sync of the file system that takes longer has been writing other data.
const SLOW: Duration = Duration::from_millis(100);
/// After a slow one, files are synced one by one for this many times as long.
const REST_FACTOR: u32 = 10;

#[derive(Default)]
pub struct Gathering {
    asked: AtomicU64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// All who had asked up to this count are served, or have been left to themselves.
    served: u64,
    /// The count up to which a sync of the whole file system has succeeded.
    synced: u64,
    resting_until: Option<Instant>,
    /// An error is reported only once, and does not say whose file it was. After one, each must ask for its own.
    failed: bool,
}

impl Gathering {
    /// Returns once the caller's changes are on the disk, by `alone` or by somebody's `together`.
    pub fn sync(
        &self,
        alone: impl FnOnce() -> io::Result<()>,
        together: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<()> {
        let turn = self.asked.fetch_add(1, SeqCst) + 1;
        let mut state = self.state.lock();
        if state.synced >= turn {
            return Ok(());
        }
        let (asked, start) = (self.asked.load(SeqCst), Instant::now());
        let waiting = asked - std::mem::replace(&mut state.served, asked);
        if !state.failed && state.resting_until.is_none_or(|until| until <= start) {
            if waiting <= 1 {
                // Under the lock, so that those who come meanwhile gather.
                return alone();
            }
            state.failed = together().is_err();
            state.resting_until =
                Some(start.elapsed()).filter(|took| *took > SLOW).map(|took| start + took * REST_FACTOR);
            if !state.failed {
                state.synced = asked;
                return Ok(());
            }
        }
        drop(state);
        alone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Has three writers arrive during a first one's sync. Returns how often each kind of sync ran.
    fn crowd(gathering: &Gathering, together_works: bool) -> [u64; 2] {
        let ([alone, together], before) = ([0, 0].map(AtomicU64::new), gathering.asked.load(SeqCst));
        let writer = || {
            let own = || {
                alone.fetch_add(1, SeqCst);
                Ok(())
            };
            let shared = || {
                together.fetch_add(1, SeqCst);
                if together_works { Ok(()) } else { Err(io::Error::other("bad sector")) }
            };
            gathering.sync(own, shared).unwrap();
        };
        std::thread::scope(|scope| {
            let first = || {
                for _ in 0..3 {
                    scope.spawn(writer);
                }
                while gathering.asked.load(SeqCst) < before + 4 {
                    std::thread::yield_now();
                }
                Ok(())
            };
            gathering.sync(first, || unreachable!("the first is alone")).unwrap();
        });
        [alone, together].map(AtomicU64::into_inner)
    }

    #[test]
    fn those_who_arrive_during_a_sync_share_the_next() {
        assert_eq!(crowd(&Gathering::default(), true), [0, 1]);
    }

    #[test]
    fn after_a_failure_everyone_syncs_alone_for_good() {
        let gathering = Gathering::default();
        assert_eq!(crowd(&gathering, false), [3, 1]);
        assert_eq!(crowd(&gathering, true), [3, 0]);
    }
}
