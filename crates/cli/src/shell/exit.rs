//! The ways in which a command ends early, and the exit code of each.

use std::fmt;
use std::process::ExitCode;

use anyhow::{Error, Result};
use rdfs_core::Escaped;
use tokio::signal::unix::{SignalKind, signal};

use super::note;
use crate::context::Usage;

/// An end that is no fault of the operation, and needs no message.
#[derive(Debug, Clone, Copy)]
pub(super) enum Stopped {
    /// The reader of stdout has all that it wants, as with `| head`.
    ClosedPipe,
    Signal(SignalKind),
}

impl fmt::Display for Stopped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ClosedPipe => "stdout is closed",
            Self::Signal(_) => "interrupted",
        })
    }
}

impl std::error::Error for Stopped {}

/// Prints why a command failed, and gives its exit code.
pub fn report(error: &Error) -> ExitCode {
    match error.downcast_ref() {
        Some(Stopped::ClosedPipe) => ExitCode::SUCCESS,
        Some(Stopped::Signal(signal)) => ExitCode::from(128 + signal.as_raw_value() as u8),
        None => {
            complain(error);
            ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
        }
    }
}

/// Prints an error and its causes as one line on stderr.
pub fn complain(error: &Error) {
    note(format_args!("rdfs: {}", Escaped(&format!("{error:#}"))));
}

/// Whether a command with several operands should stop at this error, and not try the next one.
pub fn ends_command(error: &Error) -> bool {
    error.is::<Stopped>() || error.is::<Usage>()
}

/// Runs `work` until SIGINT or SIGTERM comes. It is then dropped, so its destructors clean up.
///
/// From the first call on, these signals no longer end the process by themselves.
pub async fn interruptible<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    tokio::select! {
        // Ctrl-C ends the producer of a pipeline too, and its end of file must not pass for a finished one.
        biased;
        _ = interrupt.recv() => Err(Stopped::Signal(SignalKind::interrupt()).into()),
        _ = terminate.recv() => Err(Stopped::Signal(SignalKind::terminate()).into()),
        outcome = work => outcome,
    }
}
