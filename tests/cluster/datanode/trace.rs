//! Runs a daemon under strace, and reads the order of its system calls.
//!
//! SIGKILL leaves the page cache alone, so only a trace shows what a power cut would spare.

use std::collections::HashMap;
use std::path::Path;
use std::process::Command;

/// Whether strace is installed. In CI it must be.
pub fn available() -> bool {
    let found = Command::new("strace").arg("-V").output().is_ok();
    assert!(found || std::env::var_os("CI").is_none(), "CI needs strace");
    if !found {
        eprintln!("skipped: strace is not installed");
    }
    found
}

/// What goes before a daemon's command to trace it into `file`, with `inject` done to every sync,
/// as in `delay_enter=20ms`. The process that is started becomes the daemon.
pub fn wrapper(file: &Path, inject: &str) -> Vec<String> {
    let calls = "trace=/^(openat|mkdir(at)?|rename(at2?)?|p?writev?(64)?|send(to|msg)|f(data)?sync|syncfs)$";
    let (file, inject) = (file.to_str().unwrap(), format!("inject=fsync,fdatasync,syncfs:{inject}"));
    ["strace", "-D", "-f", "-yy", "-x", "-s", "4096", "-e", calls, "-e", &inject, "-o", file].map(String::from).into()
}

/// One system call. Its moments are lines of the trace.
#[derive(Debug)]
pub struct Call {
    pub name: String,
    /// Its arguments and its result. A descriptor shows its path, and binary data is in hex.
    pub text: String,
    pub began: usize,
    pub ended: usize,
}

impl Call {
    /// The path or socket behind the first argument.
    pub fn target(&self) -> &str {
        let named = self.text.split_once('<').map_or("", |(_, rest)| rest);
        named.split_once(">,").or_else(|| named.split_once(">)")).map_or("", |(target, _)| target)
    }

    pub fn succeeded(&self) -> bool {
        self.text.rsplit_once(" = ").is_some_and(|(_, result)| !result.starts_with(['-', '?']))
    }

    pub fn is_sync(&self) -> bool {
        self.name.ends_with("sync") && self.succeeded()
    }

    pub fn is_write(&self) -> bool {
        self.name.contains("write") || self.name.starts_with("send")
    }

    pub fn sends(&self, bytes: &[u8]) -> bool {
        let hex: String = bytes.iter().map(|byte| format!("\\x{byte:02x}")).collect();
        self.is_write() && self.target().starts_with("TCP") && self.text.contains(&hex)
    }
}

/// The calls that have ended, in the order of their ends.
pub fn read(file: &Path) -> Vec<Call> {
    let (mut calls, mut unfinished) = (Vec::new(), HashMap::new());
    for (moment, line) in std::fs::read_to_string(file).unwrap().lines().enumerate() {
        let Some((thread, line)) = line.split_once(' ').map(|(thread, rest)| (thread, rest.trim())) else { continue };
        if let Some(start) = line.strip_suffix(" <unfinished ...>") {
            unfinished.insert(thread, (moment, start));
            continue;
        }
        let (began, whole) = match line.split_once(" resumed>").zip(unfinished.remove(thread)) {
            Some(((_, rest), (began, start))) => (began, format!("{start}{rest}")),
            None => (moment, line.to_owned()),
        };
        if let Some((name, text)) = whole.split_once('(') {
            calls.push(Call { name: name.to_owned(), text: text.to_owned(), began, ended: moment });
        }
    }
    calls
}
