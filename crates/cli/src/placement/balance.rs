//! `rdfs balance`

use std::process::ExitCode;

use anyhow::{Context as _, Result, bail};
use futures::TryStreamExt;
use rdfs_client::admin::{BalanceProgress, BalanceRequest};
use rdfs_core::ByteSize;
use serde_json::json;

use crate::{
    Context,
    shell::{self, Progress, Table, outln},
};

/// Move replicas from the fuller nodes to the emptier ones
///
/// No move breaks a block's policy or leaves it in fewer racks. A replica is dropped only once its
/// copy is safe, so the command can be interrupted at any time. It exits with 1 if some node is
/// still outside the threshold when nothing more can move.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs balance --dry-run
  rdfs balance --threshold 5 --bandwidth 50M")]
pub struct Balance {
    /// How many points a node's utilisation may lie from the cluster's
    #[arg(long, value_name = "PERCENT", default_value = "10", value_parser = threshold, allow_negative_numbers = true)]
    threshold: f64,
    /// The most bytes a second for all moves together [default: no cap]
    #[arg(long, value_name = "SIZE")]
    bandwidth: Option<ByteSize>,
    /// Show what would move, and move nothing
    #[arg(long)]
    dry_run: bool,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

fn threshold(text: &str) -> Result<f64, &'static str> {
    let points = text.trim().trim_end_matches('%').parse().ok();
    points.filter(|&points| points > 0.0 && points <= 100.0).ok_or("it must be a number above 0 and at most 100")
}

impl Balance {
    pub async fn run(self, context: &Context) -> Result<ExitCode> {
        let result = self.follow(context).await.context("cannot balance the cluster")?;
        if self.json {
            shell::json(&self.document(&result))?
        } else {
            self.print(&result)?
        }
        if !result.balanced && !self.dry_run {
            bail!("some nodes are still outside the threshold: {}", why_unbalanced(&result));
        }
        Ok(ExitCode::SUCCESS)
    }

    /// Shows the NameNode's progress, and returns its last word.
    async fn follow(&self, context: &Context) -> Result<BalanceProgress> {
        let bandwidth = self.bandwidth.map_or(0, |cap| cap.0);
        let request = BalanceRequest { threshold: self.threshold, bandwidth, dry_run: self.dry_run };
        let mut updates = context.client()?.admin().balance(request).await?;
        let bar = Progress::bytes("balancing", Some(0));
        let mut last = None;
        while let Some(update) = updates.try_next().await? {
            bar.set(update.moved_bytes, update.planned_bytes);
            last = Some(update);
        }
        last.context("the NameNode ended the run without a result")
    }

    fn document(&self, result: &BalanceProgress) -> serde_json::Value {
        let nodes =
            result.nodes.iter().map(|node| json!({"name": node.name, "before": node.before, "after": node.after}));
        json!({
            "threshold": self.threshold,
            "dry_run": self.dry_run,
            "balanced": result.balanced,
            "planned_moves": result.planned_moves,
            "planned_bytes": result.planned_bytes,
            "moved": result.moved,
            "moved_bytes": result.moved_bytes,
            "failed": result.failed,
            "nodes": nodes.collect::<Vec<_>>(),
        })
    }

    fn print(&self, result: &BalanceProgress) -> Result<()> {
        let mut table = Table::new(["NODE", ">BEFORE", if self.dry_run { ">PLANNED" } else { ">AFTER" }]);
        for node in &result.nodes {
            table.row(&[&shell::name(&node.name), &format!("{:.1}%", node.before), &format!("{:.1}%", node.after)]);
        }
        outln!("{table}")?;
        let amount = |replicas, bytes| format!("{} ({})", shell::count(replicas, "replica"), ByteSize(bytes));
        let (planned, moved) =
            (amount(result.planned_moves, result.planned_bytes), amount(result.moved, result.moved_bytes));
        let within = format!("within {}% of the cluster's utilisation", self.threshold);
        match (self.dry_run, result.balanced) {
            (_, true) if result.planned_moves == 0 => outln!("Nothing to move: every node is {within}."),
            (true, true) => outln!("Would move {planned}, and bring every node {within}."),
            (true, false) => {
                outln!("Would move {planned}, and not bring every node {within}: {}.", why_unbalanced(result))
            }
            (false, true) => outln!("Moved {moved}. Every node is {within}."),
            (false, false) => outln!("Moved {moved}."),
        }
    }
}

fn why_unbalanced(result: &BalanceProgress) -> String {
    match result.failed {
        0 => "the blocks' policies, racks or sizes allow no further move (try a larger --threshold)".to_owned(),
        failed => format!("{} failed (see `rdfs report`, then run it again)", shell::count(failed, "move")),
    }
}
