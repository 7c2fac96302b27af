//! `du`, `df` and `quota`.

use std::num::NonZeroU64;
use std::str::FromStr;

use anyhow::{Context as _, Result};
use futures::stream::{self, StreamExt};
use rdfs_client::Attributes;
use rdfs_core::{ByteSize, Error, RemotePath};

use super::remote::{Entry, Operand};
use super::{CALLS_IN_FLIGHT, Clusters, Failures, attributes};
use crate::shell::{self, Table};

/// What lies at and under a path, as `du` and `quota` print it in JSON.
#[derive(serde::Serialize)]
struct Usage {
    path: RemotePath,
    size: u64,
    space: u64,
    files: u64,
    directories: u64,
    name_quota: Option<u64>,
    space_quota: Option<u64>,
}

impl Usage {
    async fn of(found: Result<Entry>) -> Result<Self> {
        let Entry { client, path, .. } = found?;
        let summary = client.summarize(&path).await.with_context(|| format!("cannot measure {path}"))?;
        let rdfs_client::Summary { length, space, files, directories, name_quota, space_quota, .. } = summary;
        Ok(Self { path, size: length, space, files, directories, name_quota, space_quota })
    }

    async fn of_all(found: impl stream::Stream<Item = Result<Entry>>, failures: &mut Failures) -> Result<Vec<Self>> {
        let mut measured = std::pin::pin!(found.map(Self::of).buffered(CALLS_IN_FLIGHT));
        let mut usages = Vec::new();
        while let Some(usage) = measured.next().await {
            usages.extend(failures.tolerate(usage)?);
        }
        Ok(usages)
    }
}

/// Show how much a directory's entries hold
///
/// SIZE counts each byte once, and SPACE once for each replica.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs du /data
  rdfs du -s --json '/user/*'")]
pub struct Du {
    /// Show one total for each path, not one for each of its entries
    #[arg(short, long)]
    summarize: bool,
    /// Print one JSON array
    #[arg(long)]
    json: bool,
    /// Files or directories; * and ? match names
    #[arg(value_name = "PATH", default_value = "/")]
    paths: Vec<Operand>,
}

impl Du {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        let named = clusters.find_all("measure", &self.paths, failures).await?;
        if named.is_empty() {
            return Ok(());
        }
        let parts = |entry: Entry| match entry.status.directory && !self.summarize {
            true => entry.children(),
            false => entry.tree(false),
        };
        let usages = Usage::of_all(stream::iter(named).flat_map(parts), failures).await?;
        if self.json {
            return shell::json(&usages);
        }
        let mut table = Table::new([">SIZE", ">SPACE", ">FILES", "PATH"]);
        for Usage { path, size, space, files, .. } in &usages {
            table.row(&[&ByteSize(*size), &ByteSize(*space), files, &shell::name(path.as_str())]);
        }
        if usages.len() != 1 {
            let total = |part: fn(&Usage) -> u64| usages.iter().map(part).fold(0, u64::saturating_add);
            let (size, space) = (ByteSize(total(|usage| usage.size)), ByteSize(total(|usage| usage.space)));
            table.row(&[&size, &space, &total(|usage| usage.files), &"total"]);
        }
        table.print()
    }
}

/// Show how full the cluster is
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs df
  rdfs df --json rdfs://nn1:8020/")]
pub struct Df {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Any path in the cluster
    #[arg(default_value = "/")]
    path: Operand,
}

impl Df {
    pub async fn run(self, clusters: &Clusters) -> Result<()> {
        let rdfs_client::Description { capacity, used, remaining, .. } =
            clusters.client(&self.path)?.describe().await?;
        if self.json {
            return shell::json(&serde_json::json!({ "capacity": capacity, "used": used, "remaining": remaining }));
        }
        let share = format!("{:.1}%", 100.0 * used as f64 / capacity.max(1) as f64);
        let mut table = Table::new([">CAPACITY", ">USED", ">REMAINING", ">USE"]);
        table.row(&[&ByteSize(capacity), &ByteSize(used), &ByteSize(remaining), &share]);
        table.print()
    }
}

/// Show or set the limits on a directory's names and bytes
///
/// Names count the directory itself and every file and directory under it. Space counts every replica.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs quota '/user/*'
  rdfs quota --names 100000 --space 3TiB /projects/alpha
  rdfs quota --space none /projects/alpha")]
pub struct Quota {
    /// Set the most files and directories, or `none`
    #[arg(long, value_name = "N", value_parser = |text: &str| Limit::parse(text, count))]
    names: Option<Limit>,
    /// Set the most bytes of all replicas, or `none`
    #[arg(long, alias = "bytes", value_name = "SIZE", value_parser = |text: &str| Limit::parse(text, size))]
    space: Option<Limit>,
    /// Print one JSON array
    #[arg(long)]
    json: bool,
    /// Directories; * and ? match names
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<Operand>,
}

impl Quota {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        let named = clusters.find_all("find", &self.paths, failures).await?;
        if self.names.is_some() || self.space.is_some() {
            let limits = self.names.iter().fold(Attributes::new(), |limits, names| limits.name_quota(names.0));
            let limits = self.space.iter().fold(limits, |limits, space| limits.space_quota(space.0));
            attributes::change(named.clone(), false, |_| Some(limits.clone()), failures).await?;
            if failures.count() > 0 {
                return Ok(());
            }
        }
        let usages = Usage::of_all(stream::iter(named).map(Ok), failures).await?;
        match (usages.is_empty(), self.json) {
            (true, _) => Ok(()),
            (false, true) => shell::json(&usages),
            (false, false) => quota_table(&usages).print(),
        }
    }
}

fn quota_table(usages: &[Usage]) -> Table {
    let mut table = Table::new([">NAMES", ">NAME QUOTA", ">SPACE", ">SPACE QUOTA", "PATH"]);
    for usage in usages {
        table.cells([
            (usage.files + usage.directories).to_string(),
            usage.name_quota.map_or("none".to_owned(), |names| names.to_string()),
            ByteSize(usage.space).to_string(),
            usage.space_quota.map_or("none".to_owned(), |bytes| ByteSize(bytes).to_string()),
            shell::name(usage.path.as_str()),
        ]);
    }
    table
}

/// A quota, or none.
#[derive(Clone, Copy)]
struct Limit(Option<u64>);

impl Limit {
    fn parse(text: &str, number: fn(&str) -> Result<u64, Error>) -> Result<Self, Error> {
        if text.eq_ignore_ascii_case("none") {
            return Ok(Self(None));
        }
        // The NameNode takes 0 for no quota, which is the opposite of what a user would mean by it.
        let limit = NonZeroU64::new(number(text)?).ok_or(Error::invalid("a quota is at least 1 (`none` lifts it)"))?;
        Ok(Self(Some(limit.get())))
    }
}

fn count(text: &str) -> Result<u64, Error> {
    text.parse().map_err(|_| Error::invalid("write a whole number, or `none`"))
}

fn size(text: &str) -> Result<u64, Error> {
    ByteSize::from_str(text).map(|size| size.0)
}
