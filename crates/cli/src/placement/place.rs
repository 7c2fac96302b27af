//! `rdfs sim place`

use anyhow::{Result, bail};
use rdfs_core::{ByteSize, PolicyKind};
use rdfs_sim::placement::{Placer, Spread};

use super::experiment::{Options, percent, racks_per_block};
use crate::{
    Context,
    context::Usage,
    shell::{self, Progress, Table, outln},
};

/// Write blocks to a simulated cluster with one policy, and see how they lie
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs sim place --racks 30x20 --blocks 8000 --policy partition
  rdfs sim place --racks 4,3,3 --blocks 1000 --policy partition --batch
  rdfs sim place --live --policy copyset --set placement.copyset.scatter_width=4")]
pub struct Place {
    #[command(flatten)]
    options: Options,
    /// The placement policy [default: placement.policy]
    #[arg(long, value_name = "NAME")]
    policy: Option<PolicyKind>,
    /// With the partition policy: lay out all blocks at once, exactly as its paper does
    #[arg(long)]
    batch: bool,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

impl Place {
    pub async fn run(self, context: &Context) -> Result<()> {
        let experiment = self.options.experiment(context).await?;
        let placer = match (self.policy.unwrap_or(experiment.settings.placement.policy), self.batch) {
            (policy, false) => Placer::Policy(policy),
            (PolicyKind::Partition, true) => Placer::PartitionBatch,
            (_, true) => bail!(Usage("--batch needs --policy partition".to_owned())),
        };
        let outcome = {
            let _spinner = Progress::items("placing", None);
            experiment.run(placer)?
        };
        if self.json {
            return shell::json(&outcome);
        }
        outln!("{}: {}\n", outcome.policy, experiment.describe())?;
        let Spread { min, max, mean, stddev } = outcome.replicas_per_node;
        let mut table = Table::new(["", ""]);
        table.row(&[&"Replicas on a node", &format!("{min} to {max}, mean {mean:.1}, σ {stddev:.2}")]);
        table.row(&[&"σ of utilisation", &format!("{:.2} points", outcome.utilisation_stddev)]);
        table.row(&[&"Racks per block", &racks_per_block(&outcome)]);
        table.row(&[&"Written across racks", &ByteSize(outcome.cross_rack_bytes)]);
        table.row(&[&"Copysets", &outcome.copysets]);
        table.row(&[&"Loss with a failed rack", &percent(outcome.rack_loss_probability)]);
        let failed = shell::count(outcome.failed_nodes as u64, "failed node");
        table.row(&[&format!("Loss with {failed}"), &percent(outcome.node_loss_probability)]);
        for (lack, &share) in &outcome.unmet {
            table.row(&[&"Unmet", &format!("{lack} ({} of the blocks)", percent(share))]);
        }
        table.print()
    }
}
