//! Results go to stdout and everything else to stderr. Unlike `println!`, nothing here panics on a closed pipe.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::LazyLock;

use anyhow::{Error, Result};
use rdfs_core::Escaped;

use super::exit::Stopped;
use super::progress;

/// As `println!`, but it returns an error that ends the command quietly when stdout is a closed pipe.
macro_rules! outln {
    () => {
        $crate::shell::write("\n")
    };
    ($($format:tt)*) => {
        $crate::shell::write(format!($($format)*) + "\n")
    };
}
pub(crate) use outln;

/// Writes text or bytes to stdout, as they are.
pub fn write(bytes: impl AsRef<[u8]>) -> Result<()> {
    let mut stdout = io::stdout().lock();
    let mut write = || stdout.write_all(bytes.as_ref()).and_then(|()| stdout.flush());
    let written = if *IS_TERMINAL { progress::suspend(write) } else { write() };
    written.map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Stopped::ClosedPipe.into(),
        _ => Error::new(error).context("cannot write to stdout"),
    })
}

/// Prints one JSON document.
pub fn json(document: &impl serde::Serialize) -> Result<()> {
    outln!("{}", serde_json::to_string_pretty(document)?)
}

/// Prints a line on stderr, above the progress bar if there is one.
pub fn note(line: impl Display) {
    let line = format!("{line}\n");
    // With stderr gone there is nobody left to tell.
    let _ = progress::suspend(|| io::stderr().write_all(line.as_bytes()));
}

/// Prints a warning on stderr.
pub fn warn(warning: impl Display) {
    note(format_args!("rdfs: warning: {}", Escaped(&warning.to_string())));
}

/// A user's name or path for stdout: escaped on a terminal, and exact for a script.
pub fn name(text: &str) -> String {
    if *IS_TERMINAL { Escaped(text).to_string() } else { text.to_owned() }
}

/// `1 file`, `2 files`: for nouns whose plural adds an s.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

static IS_TERMINAL: LazyLock<bool> = LazyLock::new(|| io::stdout().is_terminal());
