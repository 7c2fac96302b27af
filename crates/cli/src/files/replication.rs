//! `setrep`, and the replication that users ask for.

use std::str::FromStr;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use futures::TryStreamExt;
use rdfs_client::{Attributes, Client, FileStatus};
use rdfs_core::{Error, NodeState, format_duration, limits};

use super::remote::{Entry, Operand};
use super::{Clusters, Failures, attributes};
use crate::shell::{self, Progress};

/// How long `-w` waits while nothing improves and the cluster copies nothing.
const STALLED: Duration = Duration::from_secs(60);
const LEAST_PAUSE: Duration = Duration::from_millis(100);

/// Reads a number of replicas that is within the limits.
pub fn parse_replication(text: &str) -> Result<u32, Error> {
    let not_a_number = |_| Error::invalid(format!("write a whole number from 1 to {}", limits::MAX_REPLICATION));
    limits::check_replication(text.parse().map_err(not_a_number)?).map(u32::from)
}

/// `None` hands a file back to the cluster.
#[derive(Clone, Copy)]
struct Wanted(Option<u32>);

impl FromStr for Wanted {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        (!text.eq_ignore_ascii_case("default")).then(|| parse_replication(text)).transpose().map(Self)
    }
}

/// Set how many replicas a file has
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs setrep 2 /scratch
  rdfs setrep -w 5 /data/lookup.db
  rdfs setrep default /data/lookup.db")]
pub struct Setrep {
    /// Wait until the replicas have been made or removed
    #[arg(short, long)]
    wait: bool,
    /// Accepted out of habit: a directory always stands for its whole tree
    #[arg(short = 'R', hide = true)]
    _recursive: bool,
    /// 1 to 32, or `default` for the cluster's own choice, which popularity may change
    #[arg(value_name = "N")]
    replication: Wanted,
    /// Files, or directories for every file under them; * and ? match names
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<Operand>,
}

impl Setrep {
    pub async fn run(self, clusters: &Clusters, failures: &mut Failures) -> Result<()> {
        let entries = clusters.find_all("change", &self.paths, failures).await?;
        let Some(first) = entries.first() else { return Ok(()) };
        if let Some(replicas) = self.replication.0 {
            self.compare_with_nodes(&first.client, replicas).await?;
        }
        let replication = Attributes::new().replication(self.replication.0.unwrap_or(0));
        let of_files = |status: &FileStatus| (!status.directory).then(|| replication.clone());
        attributes::change(entries.clone(), true, of_files, failures).await?;
        if self.wait {
            for entry in &entries {
                failures.tolerate(wait(entry).await.with_context(|| format!("cannot wait for {}", entry.path)))?;
            }
        }
        Ok(())
    }

    async fn compare_with_nodes(&self, client: &Client, replicas: u32) -> Result<()> {
        let report = client.admin().report().await?;
        let in_service = |state: &str| matches!(state.parse(), Ok(NodeState::Live | NodeState::Stale));
        let nodes = report.datanodes.iter().filter(|node| in_service(&node.state)).count() as u64;
        if nodes < u64::from(replicas) {
            let shortage = format!("the cluster has {} in service", shell::count(nodes, "DataNode"));
            ensure!(!self.wait, "cannot wait for {replicas} replicas: {shortage} (ask for fewer, or leave out -w)");
            shell::warn(format_args!("{shortage}, so blocks stay short of {replicas} replicas until more join"));
        }
        Ok(())
    }
}

/// Returns when every block at or under `entry` has as many replicas as its file asks for.
async fn wait(Entry { client, path, .. }: &Entry) -> Result<()> {
    let (admin, progress) = (client.admin(), Progress::items("replicating", Some(0)));
    let (mut fewest, mut active) = (u64::MAX, Instant::now());
    loop {
        let asked = Instant::now();
        let (mut blocks, mut unsettled) = (0, 0);
        let mut pages = admin.fsck(path, false).await?;
        while let Some(page) = pages.try_next().await? {
            ensure!(page.missing == 0, "a block has no good replica (`rdfs fsck` names it)");
            blocks += page.blocks;
            unsettled += page.under_replicated + page.over_replicated;
        }
        if unsettled == 0 {
            return Ok(());
        }
        progress.set(blocks.saturating_sub(unsettled), blocks);
        if unsettled < fewest || admin.report().await?.repair.is_some_and(|repair| repair.copies_in_flight > 0) {
            (fewest, active) = (fewest.min(unsettled), Instant::now());
        }
        ensure!(
            active.elapsed() < STALLED,
            "{} made no progress in {}, though the replication is set (`rdfs fsck` says why)",
            shell::count(unsettled, "block"),
            format_duration(STALLED)
        );
        // Checking a large tree takes at most a fifth of the time.
        tokio::time::sleep(LEAST_PAUSE.max(asked.elapsed() * 4)).await;
    }
}
