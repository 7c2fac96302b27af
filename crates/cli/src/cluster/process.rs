//! The daemons' processes: starting them, finding them again, and ending them.
//!
//! A daemon's stdin is its locked pid file. The lock ends with the process, so a pid counts only
//! while its file is locked, and a stale or reused one is never signalled.

use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, Read, Seek, SeekFrom, Write};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail};
use rustix::process::{Pid, Signal, kill_process};

use super::directory::Directory;
use super::plan::Node;
use crate::shell;

const POLL: Duration = Duration::from_millis(5);
const CLEAN_STOP: Duration = Duration::from_secs(15);
/// Even SIGKILL waits for a disk sync that has begun.
const FORCED_STOP: Duration = Duration::from_mins(1);

/// The node's process, if it runs.
pub fn find(directory: &Directory, node: &str) -> Result<Option<Pid>> {
    let path = directory.pid_file(node);
    let find = || {
        let file = match File::open(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            file => file?,
        };
        match file.try_lock_shared() {
            Ok(()) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
            Err(TryLockError::WouldBlock) => {
                let pid = std::io::read_to_string(file)?.trim().parse().ok();
                Ok(pid.filter(|pid| *pid > 1).and_then(Pid::from_raw))
            }
        }
    };
    find().with_context(|| format!("cannot read {path:?}"))
}

/// Ends those of the nodes that run, and returns how many did. Without `force` they may first stop cleanly.
pub fn stop(directory: &Directory, nodes: &[&Node], force: bool) -> Result<usize> {
    let signal_all = |signals: &[Signal]| -> Result<Vec<&str>> {
        let mut running = Vec::new();
        for node in nodes {
            let Some(pid) = find(directory, &node.name)? else { continue };
            running.push(node.name.as_str());
            match signals.iter().try_for_each(|signal| kill_process(pid, *signal)) {
                Ok(()) | Err(rustix::io::Errno::SRCH) => {}
                Err(error) => bail!("cannot signal {}, process {}: {error}", node.name, pid.as_raw_nonzero()),
            }
        }
        Ok(running)
    };
    let outlasting = |patience| -> Result<Vec<&str>> {
        let start = Instant::now();
        while !signal_all(&[])?.is_empty() && start.elapsed() < patience {
            std::thread::sleep(POLL);
        }
        signal_all(&[])
    };
    // A paused daemon acts on SIGTERM only once it runs again.
    let count = signal_all(if force { &[Signal::KILL] } else { &[Signal::TERM, Signal::CONT] })?.len();
    if !force && !outlasting(CLEAN_STOP)?.is_empty() {
        let killed = signal_all(&[Signal::KILL])?.join(", ");
        shell::warn(format_args!("killed {killed}, which had not stopped after {CLEAN_STOP:?}"));
    }
    match outlasting(FORCED_STOP)?.as_slice() {
        [] => Ok(count),
        stuck => bail!("{} outlived SIGKILL by {FORCED_STOP:?} (check the disk)", stuck.join(", ")),
    }
}

/// A daemon that this command has started. Dropping it kills it, unless it has been released.
pub struct Started {
    pub name: String,
    pub at: Instant,
    child: Option<Child>,
    log: PathBuf,
    log_start: u64,
}

impl Started {
    /// The caller holds the directory's lock, and has found that the node does not run.
    /// A daemon that is `detached` is out of reach of the terminal's Ctrl-C.
    pub fn spawn(directory: &Directory, node: &Node, namenodes: &str, detached: bool) -> Result<Self> {
        let name = &node.name;
        let spawn = || -> Result<Self> {
            let (log, settings) = (directory.log(name), directory.settings_file(name));
            [&log, &settings].into_iter().filter_map(|path| path.parent()).try_for_each(fs::create_dir_all)?;
            let lines = node.pairs.iter().map(|(key, value)| format!("{key} = {}\n", toml::Value::from(value.clone())));
            fs::write(&settings, lines.collect::<String>())?;
            let mut output = File::options().create(true).append(true).open(&log)?;
            let log_start = output.seek(SeekFrom::End(0))?;
            let mut pid_file = File::create(directory.pid_file(name))?;
            pid_file.lock()?;

            let mut command = Command::new(std::env::current_exe()?);
            command.args([node.role.name(), "--namenode", namenodes, "--config"]).arg(settings);
            // The settings among these are in the file already, beneath the node's own.
            for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"RDFS_")) {
                if name.to_string_lossy().contains("__") {
                    command.env_remove(name);
                }
            }
            command.current_dir(directory.path()).stdin(pid_file.try_clone()?);
            command.stdout(output.try_clone()?).stderr(output);
            if detached {
                command.process_group(0);
            }
            let (at, child) = (Instant::now(), command.spawn()?);
            let pid = format!("{}\n", child.id());
            let started = Self { name: name.clone(), at, child: Some(child), log, log_start };
            pid_file.write_all(pid.as_bytes())?;
            Ok(started)
        };
        spawn().with_context(|| format!("cannot start {name} in {:?}", directory.path()))
    }

    /// Fails with the daemon's own last words if it has exited.
    pub fn check_alive(&mut self) -> Result<()> {
        let Some(status) = self.child.as_mut().map(Child::try_wait).transpose()?.flatten() else { return Ok(()) };
        let log = self.logged().unwrap_or_default();
        match log.lines().rev().find_map(fatal_error).filter(|_| status.code().is_some()) {
            Some(cause) => bail!("{} cannot start: {cause}", self.name),
            None => {
                // The log of a cluster that never came up does not stay.
                let lines: Vec<_> = log.lines().collect();
                let end = lines[lines.len().saturating_sub(3)..].join(" | ");
                bail!("{} ended with {status}; its log ends: {end}", self.name)
            }
        }
    }

    fn logged(&self) -> std::io::Result<String> {
        let (mut log, mut bytes) = (File::open(&self.log)?, Vec::new());
        log.seek(SeekFrom::Start(self.log_start))?;
        log.read_to_end(&mut bytes)?;
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    /// Lets the daemon outlive this command.
    pub fn release(mut self) {
        self.child = None;
    }
}

/// The cause, if this is the line with which a daemon gives up, in either format of log.
fn fatal_error(line: &str) -> Option<String> {
    line.strip_prefix("rdfs: ").map(str::to_owned).or_else(|| {
        let event: serde_json::Value = serde_json::from_str(line).ok()?;
        event["message"].as_str().filter(|_| event["level"] == "ERROR").map(str::to_owned)
    })
}

impl Drop for Started {
    fn drop(&mut self) {
        if let Some(child) = &mut self.child {
            // It fails only if the daemon has ended already.
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}
