//! What a daemon needs of its process: signals that stop it cleanly, and room for many open files.

use anyhow::Result;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// The most that macOS grants, whatever its hard limit says.
const MACOS_OPEN_FILES: u64 = 10_240;

/// A token that SIGTERM or SIGINT cancels. A second signal ends the process at once.
pub fn stop_on_signal() -> Result<CancellationToken> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let stop = CancellationToken::new();
    let cancelled = stop.clone();
    tokio::spawn(async move {
        loop {
            let kind = tokio::select! {
                _ = terminate.recv() => SignalKind::terminate(),
                _ = interrupt.recv() => SignalKind::interrupt(),
            };
            if stop.is_cancelled() {
                std::process::exit(128 + kind.as_raw_value());
            }
            tracing::info!(signal = kind.as_raw_value(), "stopping");
            stop.cancel();
        }
    });
    Ok(cancelled)
}

/// Every connection and every open replica takes a descriptor, and the usual soft limit is 1,024.
pub fn raise_open_file_limit() {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let raise_to = |current| setrlimit(Resource::Nofile, Rlimit { current, maximum });
    let raised = raise_to(maximum).or_else(|_| raise_to(current.map(|limit| limit.max(MACOS_OPEN_FILES))));
    if let Err(error) = raised {
        tracing::warn!(limit = current, %error, "cannot raise the limit on open files");
    }
}
