//! One progress bar on stderr, drawn only on a terminal and only for work that takes a while.

use std::io::{self, IsTerminal};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle, WeakProgressBar};
use rdfs_core::Escaped;

/// Quicker work never draws, so it does not flicker.
const FIRST_DRAW: Duration = Duration::from_millis(200);
const REDRAW: Duration = Duration::from_millis(100);

static SHOWN: Mutex<Option<WeakProgressBar>> = Mutex::new(None);

/// Takes the bar off the terminal while `print` runs.
pub(super) fn suspend<T>(print: impl FnOnce() -> T) -> T {
    let shown = SHOWN.lock().unwrap_or_else(PoisonError::into_inner).as_ref().and_then(WeakProgressBar::upgrade);
    match shown {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}

/// A bar with the rate and the time left. Clones share it, and it vanishes with the last of them.
#[derive(Clone)]
pub struct Progress(ProgressBar);

impl Progress {
    /// Counts bytes. Without a total it shows the amount and the rate alone.
    pub fn bytes(label: &str, total: Option<u64>) -> Self {
        let template = match total {
            Some(_) => {
                "{prefix} [{wide_bar}] {binary_bytes}/{binary_total_bytes}, {binary_bytes_per_sec}, {eta} left {msg}"
            }
            None => "{prefix} {spinner} {binary_bytes}, {binary_bytes_per_sec} {wide_msg}",
        };
        Self::new(label, total, template)
    }

    /// Counts things, such as blocks or runs. Without a total it shows the count and the time taken.
    pub fn items(label: &str, total: Option<u64>) -> Self {
        let template = match total {
            Some(_) => "{prefix} [{wide_bar}] {human_pos}/{human_len}, {eta} left {msg}",
            None => "{prefix} {spinner} {human_pos}, {elapsed} {wide_msg}",
        };
        Self::new(label, total, template)
    }

    fn new(label: &str, total: Option<u64>, template: &str) -> Self {
        let bar = ProgressBar::with_draw_target(total, ProgressDrawTarget::hidden());
        if io::stderr().is_terminal() {
            let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
            bar.set_style(style.progress_chars("=> "));
            bar.set_prefix(Escaped(label).to_string());
            *SHOWN.lock().unwrap_or_else(PoisonError::into_inner) = Some(bar.downgrade());
            let waiting = bar.downgrade();
            std::thread::spawn(move || {
                std::thread::sleep(FIRST_DRAW);
                if let Some(bar) = waiting.upgrade() {
                    bar.set_draw_target(ProgressDrawTarget::stderr());
                    bar.enable_steady_tick(REDRAW);
                }
            });
        }
        Self(bar.with_finish(ProgressFinish::AndClear))
    }

    /// Adds to what is done.
    pub fn advance(&self, amount: u64) {
        self.0.inc(amount);
    }

    /// Sets what is done and the total, for work that is polled.
    pub fn set(&self, done: u64, total: u64) {
        self.0.set_length(total);
        self.0.set_position(done);
    }

    /// Sets the words at the end of the line.
    pub fn message(&self, text: &str) {
        self.0.set_message(Escaped(text).to_string());
    }
}
