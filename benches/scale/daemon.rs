//! The NameNode's process, and what the system says about it.

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use anyhow::{Context, Result};
use rdfs_core::settings::Address;
use tempfile::TempDir;

pub struct Daemon {
    pub address: Address,
    command: Command,
    child: Child,
    dir: TempDir,
}

impl Daemon {
    pub fn start(binary: PathBuf) -> Result<Self> {
        let (address, dir) = (Address::from(TcpListener::bind("127.0.0.1:0")?.local_addr()?), TempDir::new()?);
        let mut command = Command::new(&binary);
        command
            .arg("namenode")
            .arg(format!("--set=namenode.listen={address}"))
            .arg(format!("--set=namenode.dir={}", dir.path().display()));
        let settings = [
            "namenode.http_listen=127.0.0.1:0",
            "heartbeat.stale_after=15s",
            "heartbeat.dead_after=20s",
            "log.level=error",
        ];
        command.args(settings.map(|setting| format!("--set={setting}")));
        let child = command.spawn().with_context(|| format!("cannot run {binary:?} (build it, or give --rdfs)"))?;
        Ok(Self { address, command, child, dir })
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    /// With SIGKILL, so that it loads a snapshot and replays a log.
    pub fn restart(&mut self) -> Result<()> {
        self.child.kill()?;
        self.child.wait()?;
        self.child = self.command.spawn()?;
        Ok(())
    }

    /// Its resident memory, now and at its peak.
    pub fn memory(&self) -> Result<(u64, u64)> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let kibibytes = |name| {
            status.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse::<u64>().ok())
        };
        let (now, peak) = kibibytes("VmRSS:").zip(kibibytes("VmHWM:")).context("the NameNode has stopped")?;
        Ok((now << 10, peak << 10))
    }

    pub fn disk_bytes(&self) -> u64 {
        let files = walkdir::WalkDir::new(self.dir()).into_iter().flatten();
        files.filter_map(|entry| entry.metadata().ok()).map(|metadata| metadata.len()).sum()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
