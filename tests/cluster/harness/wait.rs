//! Waiting on conditions, never on the clock.

use std::fmt::Debug;
use std::time::{Duration, Instant};

/// Generous, since tests run in debug builds on loaded machines. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);
const PAUSE: Duration = Duration::from_millis(100);

/// Repeats `probe` until it gives `Ok`. If it never does, the panic shows its last `Err`.
#[track_caller]
pub fn wait_for<T, E: Debug>(what: &str, mut probe: impl FnMut() -> Result<T, E>) -> T {
    let start = Instant::now();
    loop {
        match probe() {
            Ok(value) => return value,
            Err(last) => assert!(start.elapsed() < PATIENCE, "waited {PATIENCE:?} for {what}; last saw {last:?}"),
        }
        std::thread::sleep(PAUSE);
    }
}

/// Repeats `holds` until it is true.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()).ok_or(false));
}

/// [`wait_for`] in async tests.
pub async fn eventually<T, E: Debug>(what: &str, mut probe: impl AsyncFnMut() -> Result<T, E>) -> T {
    let start = Instant::now();
    loop {
        match probe().await {
            Ok(value) => return value,
            Err(last) => assert!(start.elapsed() < PATIENCE, "waited {PATIENCE:?} for {what}; last saw {last:?}"),
        }
        tokio::time::sleep(PAUSE).await;
    }
}
