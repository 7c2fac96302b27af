//! `cat`, `append`, `checksum` and `truncate`.

use std::path::PathBuf;

use anyhow::{Context as _, Result, bail, ensure};
use futures::stream::{self, StreamExt, TryStreamExt};
use rdfs_core::{ByteSize, ErrorKind, RemotePath};

use super::remote::{Entry, Operand};
use super::transfer::Input;
use super::{Clusters, Failures};
use crate::shell::{self, outln};

/// Each checksum asks a DataNode about every block of its file.
const CHECKSUMS_IN_FLIGHT: usize = 16;

/// Write files to stdout
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs cat '/logs/*.log' | grep ERROR
  rdfs cat --offset 1G --length 4k /data/big.bin")]
pub struct Cat {
    /// Start at this byte of each file
    #[arg(long, value_name = "SIZE", default_value = "0")]
    offset: ByteSize,
    /// Write at most this many bytes of each file
    #[arg(long, value_name = "SIZE")]
    length: Option<ByteSize>,
    /// Files; * and ? match names
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<Operand>,
}

impl Cat {
    pub fn whole(paths: Vec<Operand>) -> Self {
        Self { offset: ByteSize(0), length: None, paths }
    }

    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        for entry in clusters.find_all("read", &self.paths, failures).await? {
            failures.tolerate(self.print(&entry).await.with_context(|| format!("cannot read {}", entry.path)))?;
        }
        Ok(())
    }

    async fn print(&self, entry: &Entry) -> Result<()> {
        refuse_directory(entry)?;
        let reader = entry.client.open(&entry.path).await?;
        let rest = reader.length().saturating_sub(self.offset.0);
        let mut pieces = reader.range(self.offset.0, self.length.map_or(rest, |length| length.0.min(rest)));
        while let Some(piece) = pieces.try_next().await? {
            shell::write(piece)?;
        }
        Ok(())
    }
}

fn refuse_directory(entry: &Entry) -> Result<()> {
    ensure!(!entry.status.directory, "it is a directory (name the files in it, as with /*)");
    Ok(())
}

/// Add a local file, or stdin, to the end of a file
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs append today.log /logs/all.log
  date | rdfs append - /logs/all.log")]
pub struct Append {
    /// A local file, or - for stdin
    local: PathBuf,
    /// A file that exists
    remote: Operand,
}

impl Append {
    pub async fn run(self, clusters: &Clusters) -> Result<()> {
        let (client, path) = (clusters.client(&self.remote)?, &self.remote.path);
        let append = async {
            let input = Input::open(&self.local).with_context(|| format!("{:?}", self.local))?;
            match client.append(path).await {
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    bail!("it does not exist (make it with `rdfs put`)")
                }
                writer => input.pour(writer?, "append").await,
            }
        };
        shell::interruptible(append).await.with_context(|| format!("cannot append to {path}"))
    }
}

/// Print each file's CRC32C
///
/// It is worked out from the checksums that the DataNodes keep, so no data moves. It depends on the
/// file's bytes alone, not on its block size.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs checksum /data/a.csv rdfs://backup:8020/data/a.csv
  rdfs checksum --json '/data/*'")]
pub struct Checksum {
    /// Print one JSON array
    #[arg(long)]
    json: bool,
    /// Files; * and ? match names
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<Operand>,
}

#[derive(serde::Serialize)]
struct Sum {
    path: RemotePath,
    size: u64,
    crc32c: String,
}

impl Checksum {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        let sum = async |entry: &Entry| {
            refuse_directory(entry)?;
            let sum = entry.client.checksum(&entry.path).await?;
            anyhow::Ok(Sum { path: entry.path.clone(), size: sum.length, crc32c: format!("{:08x}", sum.crc32c) })
        };
        let entries = clusters.find_all("check", &self.paths, failures).await?;
        let mut sums = stream::iter(&entries).map(sum).buffered(CHECKSUMS_IN_FLIGHT);
        let mut documents = Vec::new();
        for entry in &entries {
            let Some(sum) = sums.next().await else { break };
            match failures.tolerate(sum.with_context(|| format!("cannot check {}", entry.path)))? {
                Some(sum) if self.json => documents.push(sum),
                Some(sum) => outln!("{}  {}", sum.crc32c, shell::name(sum.path.as_str()))?,
                None => {}
            }
        }
        if documents.is_empty() { Ok(()) } else { shell::json(&documents) }
    }
}

/// Cut files to a length
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs truncate 10M /logs/all.log
  rdfs truncate 0 '/logs/*.log'")]
pub struct Truncate {
    /// The bytes to keep, at most what the file has
    length: ByteSize,
    /// Files; * and ? match names
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<Operand>,
}

impl Truncate {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        for Entry { client, path, .. } in clusters.find_all("truncate", &self.paths, failures).await? {
            let cut = client.truncate(&path, self.length.0).await;
            failures.tolerate(cut.with_context(|| format!("cannot truncate {path}")))?;
        }
        Ok(())
    }
}
