//! `ls` and `stat`.

use anyhow::Result;
use futures::stream::{self, BoxStream, StreamExt};
use rdfs_core::{ByteSize, Timestamp};

use super::remote::{Entry, Operand};
use super::{Clusters, Failures, mode};
use crate::shell::{self, Table, outln};

/// A listing is printed in batches of this many entries, so it starts at once and may be of any length.
const BATCH: usize = 1000;

/// List directories
///
/// The columns are mode, replication, owner, group, size, time of the last change, and path.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs ls /data
  rdfs ls '/logs/2026-*/*.gz'
  rdfs ls -R --json rdfs://nn1:8020/data")]
pub struct Ls {
    /// List all that lies under a directory
    #[arg(short = 'R', long)]
    recursive: bool,
    /// List a directory itself, not what it holds
    #[arg(short, long, conflicts_with = "recursive")]
    directory: bool,
    /// Accepted out of habit: the listing is always long
    #[arg(short = 'l', hide = true)]
    _long: bool,
    /// Print one JSON array
    #[arg(long)]
    json: bool,
    /// Files or directories; * and ? match names
    #[arg(value_name = "PATH", default_value = "/")]
    paths: Vec<Operand>,
}

impl Ls {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        let named = clusters.find_all("list", &self.paths, failures).await?;
        if named.is_empty() {
            return Ok(());
        }
        let mut batches = stream::iter(named).flat_map(|entry| self.listing(entry)).chunks(BATCH);
        let mut printed_json = false;
        while let Some(batch) = batches.next().await {
            let entries = batch.into_iter().filter_map(|found| failures.tolerate(found).transpose());
            let entries = entries.collect::<Result<Vec<_>>>()?;
            if self.json {
                let mut text = String::new();
                for entry in &entries {
                    text += if std::mem::replace(&mut printed_json, true) { ",\n  " } else { "[\n  " };
                    text += &serde_json::to_string(&Document::of(entry))?;
                }
                shell::write(text)?;
            } else {
                table(&entries).print()?;
            }
        }
        if self.json { outln!("{}", if printed_json { "\n]" } else { "[]" }) } else { Ok(()) }
    }

    fn listing(&self, entry: Entry) -> BoxStream<'static, Result<Entry>> {
        match (entry.status.directory && !self.directory, self.recursive) {
            (true, true) => entry.tree(true).skip(1).boxed(),
            (true, false) => entry.children(),
            (false, _) => entry.tree(false),
        }
    }
}

fn table(entries: &[Entry]) -> Table {
    let mut table = Table::new(["", ">", "", "", ">", "", ""]);
    for Entry { path, status, .. } in entries {
        let of_file = |text: String| if status.directory { "-".to_owned() } else { text };
        table.cells([
            mode::letters(status.mode, status.directory),
            of_file(status.replication.to_string()),
            shell::name(&status.owner),
            shell::name(&status.group),
            of_file(ByteSize(status.length).to_string()),
            local_time(status.modified, "%Y-%m-%d %H:%M"),
            shell::name(path.as_str()),
        ]);
    }
    table
}

/// Anyone can set a file's time to any number, so one past the calendar is shown as that number.
fn local_time(time: Timestamp, format: &str) -> String {
    match i64::try_from(time.0).ok().and_then(|millis| jiff::Timestamp::from_millisecond(millis).ok()) {
        Some(moment) => moment.to_zoned_datetime(jiff::tz::TimeZone::system()).strftime(format).to_string(),
        None => time.0.to_string(),
    }
}

/// Show all that is known of a file or directory
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs stat /data/a.csv
  rdfs stat --json /data/a.csv")]
pub struct Stat {
    /// Print a JSON object, or an array of them for a pattern or several paths
    #[arg(long)]
    json: bool,
    /// Files or directories; * and ? match names
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<Operand>,
}

impl Stat {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        let entries = clusters.find_all("stat", &self.paths, failures).await?;
        match (&entries[..], &self.paths[..]) {
            ([], _) => Ok(()),
            ([entry], [operand]) if self.json && entry.path == operand.path => shell::json(&Document::of(entry)),
            _ if self.json => shell::json(&entries.iter().map(Document::of).collect::<Vec<_>>()),
            _ => shell::write(entries.iter().map(|entry| details(entry).to_string()).collect::<Vec<_>>().join("\n")),
        }
    }
}

fn details(Entry { path, status, .. }: &Entry) -> Table {
    let mut table = Table::new(["", ""]);
    table.row(&[&"path", &shell::name(path.as_str())]);
    if status.directory {
        table.row(&[&"type", &"directory"]);
        table.row(&[&"entries", &status.children]);
    } else {
        table.row(&[&"type", &if status.open { "file, open for writing" } else { "file" }]);
        table.row(&[&"size", &format!("{} ({})", ByteSize(status.length), shell::count(status.length, "byte"))]);
        table.row(&[&"replication", &status.replication]);
        table.row(&[&"block size", &ByteSize(status.block_size)]);
    }
    table.row(&[&"policy", &status.policy]);
    table.row(&[&"owner", &shell::name(&status.owner)]);
    table.row(&[&"group", &shell::name(&status.group)]);
    table.row(&[&"mode", &format!("{:04o} ({})", status.mode, mode::letters(status.mode, status.directory))]);
    table.row(&[&"modified", &local_time(status.modified, "%Y-%m-%d %H:%M:%S %:z")]);
    table
}

/// An entry in JSON.
#[derive(serde::Serialize)]
struct Document<'a> {
    path: &'a str,
    r#type: &'static str,
    size: u64,
    replication: u32,
    block_size: u64,
    owner: &'a str,
    group: &'a str,
    mode: String,
    modified: Timestamp,
    policy: &'a str,
    entries: u64,
    open: bool,
}

impl<'a> Document<'a> {
    fn of(Entry { path, status, .. }: &'a Entry) -> Self {
        Self {
            path: path.as_str(),
            r#type: if status.directory { "directory" } else { "file" },
            size: status.length,
            replication: status.replication,
            block_size: status.block_size,
            owner: &status.owner,
            group: &status.group,
            mode: format!("{:04o}", status.mode),
            modified: status.modified,
            policy: &status.policy,
            entries: status.children,
            open: status.open,
        }
    }
}
