//! `rdfs sim popularity`: an audit log, replayed.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use anyhow::{Context as _, Result};
use rdfs_core::Escaped;
use rdfs_sim::audit::AuditLog;
use rdfs_sim::popularity::{FIXED_REPLICATION, Replay, Row, Storage};

use crate::Context;
use crate::shell::{self, outln};

#[derive(clap::Args)]
pub struct ReplayLog {
    /// An audit log of rdfs or HDFS, plain or gzip; - is stdin
    #[arg(value_name = "AUDIT_LOG")]
    log: PathBuf,
    /// Print every file of every window as one JSON array
    #[arg(long)]
    json: bool,
}

impl ReplayLog {
    pub fn run(self, context: &Context) -> Result<()> {
        let settings = context.settings()?.popularity;
        let doing = || format!("cannot replay {:?}", self.log);
        let log = match self.log.to_str() {
            Some("-") => AuditLog::open(io::stdin().lock()),
            _ => AuditLog::open(File::open(&self.log).with_context(doing)?),
        };
        let mut replay = log.and_then(|log| Replay::new(log, &settings)).with_context(doing)?;
        // Each window is printed as it closes, so that memory does not grow with the log.
        let mut first = true;
        while let Some(rows) = replay.next_window().with_context(doing)? {
            if self.json { print_json(&rows, first) } else { print_window(&rows, first) }?;
            first = false;
        }
        if self.json {
            outln!("{}]", if first { "[" } else { "\n" })?;
        } else {
            print_storage(replay.storage())?;
        }
        let tally = replay.tally();
        if tally.not_utf8 > 0 {
            shell::warn(format_args!(
                "the log is not UTF-8 in {}, so such bytes stand in paths as hexadecimal (convert it with iconv)",
                shell::count(tally.not_utf8, "line")
            ));
        }
        shell::note(tally);
        Ok(())
    }
}

fn print_json(rows: &[Row], first: bool) -> Result<()> {
    let rows = rows.iter().map(serde_json::to_string).collect::<Result<Vec<_>, _>>()?;
    shell::write(format!("{}\n  {}", if first { '[' } else { ',' }, rows.join(",\n  ")))
}

fn print_window(rows: &[Row], first: bool) -> Result<()> {
    if first {
        outln!("WINDOW     READS   FILES  REPLICAS  FIXED {FIXED_REPLICATION}  HOTTEST FILE")?;
    }
    let Some(hottest) = rows.iter().rev().max_by_key(|row| row.accesses) else { return Ok(()) };
    outln!(
        "{:>6}  {:>8}  {:>6}  {:>8}  {:>7}  {} ({}, {})",
        hottest.window,
        rows.iter().map(|row| row.accesses).sum::<u64>(),
        rows.len(),
        rows.iter().map(|row| u64::from(row.replication)).sum::<u64>(),
        rows.len() * usize::from(FIXED_REPLICATION),
        Escaped(&hottest.path),
        shell::count(hottest.accesses, "read"),
        shell::count(hottest.replication.into(), "replica"),
    )
}

fn print_storage(storage: Storage) -> Result<()> {
    if storage.files == 0 {
        return outln!("The log has no permitted read (cmd=open).");
    }
    let cost = |mean: f64| {
        let change = (mean / f64::from(FIXED_REPLICATION) - 1.0) * 100.0;
        format!("{mean:.2} replicas a file, {change:+.1}% storage against a fixed {FIXED_REPLICATION}")
    };
    let (files, windows) = (shell::count(storage.files, "file"), shell::count(storage.windows, "window"));
    let about = if storage.sampled { "About " } else { "" };
    outln!("\n{about}{files} in {windows}, taken to be of one size.")?;
    outln!("By the formula alone:  {}", cost(storage.formula_mean))?;
    outln!("As rdfs would keep it: {}", cost(storage.kept_mean))?;
    let (replicas, changes) =
        (shell::count(storage.final_replicas, "replica"), shell::count(storage.changes, "change"));
    outln!("At the end:            {replicas}, after {changes} of replication")
}
