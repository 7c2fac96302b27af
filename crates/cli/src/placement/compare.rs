//! `rdfs sim compare`

use anyhow::Result;
use rdfs_core::{ByteSize, PolicyKind};
use rdfs_sim::placement::{Placer, Spread};

use super::experiment::{Options, percent, racks_per_block};
use crate::{
    Context,
    shell::{self, Progress, Table, outln},
};

/// Put the placement policies side by side on one cluster
#[derive(clap::Args)]
#[command(after_help = "Examples:
  rdfs sim compare --racks 3,2,3,2
  rdfs sim compare --live
  rdfs sim compare --racks 30x20 --blocks 2000000 --policy default,copyset")]
pub struct Compare {
    #[command(flatten)]
    options: Options,
    /// Only these policies [default: all]
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    policy: Vec<PolicyKind>,
    /// Print one JSON document: what `sim place` prints, for each policy
    #[arg(long)]
    json: bool,
}

impl Compare {
    pub async fn run(self, context: &Context) -> Result<()> {
        let experiment = self.options.experiment(context).await?;
        let policies = if self.policy.is_empty() { PolicyKind::ALL } else { &self.policy };
        let progress = Progress::items("policies", Some(policies.len() as u64));
        let outcomes =
            policies.iter().map(|&policy| experiment.run(Placer::Policy(policy)).inspect(|_| progress.advance(1)));
        let outcomes = outcomes.collect::<Result<Vec<_>>>()?;
        drop(progress);
        if self.json {
            return shell::json(&outcomes);
        }
        let mut table = Table::new([
            "POLICY",
            ">REPLICAS",
            ">σ",
            ">σ USED",
            "RACKS PER BLOCK",
            ">ACROSS RACKS",
            ">COPYSETS",
            ">RACK LOSS",
            ">NODE LOSS",
        ]);
        for outcome in &outcomes {
            let Spread { min, max, stddev, .. } = outcome.replicas_per_node;
            table.row(&[
                &outcome.policy,
                &format!("{min}-{max}"),
                &format!("{stddev:.1}"),
                &format!("{:.1}", outcome.utilisation_stddev),
                &racks_per_block(outcome),
                &ByteSize(outcome.cross_rack_bytes),
                &outcome.copysets,
                &percent(outcome.rack_loss_probability),
                &percent(outcome.node_loss_probability),
            ]);
        }
        let failed = shell::count(outcomes.first().map_or(0, |outcome| outcome.failed_nodes as u64), "node");
        outln!("{}\n\n{table}", experiment.describe())?;
        outln!("REPLICAS and σ are per node; σ USED is the standard deviation of utilisation, in points.")?;
        outln!("LOSS is the chance of losing some block with a failure of one rack, or of {failed} at once.")?;
        let mut lacks: Vec<_> =
            outcomes.iter().flat_map(|outcome| outcome.unmet.keys().map(|lack| (lack, outcome.policy))).collect();
        lacks.sort();
        lacks.chunk_by(|a, b| a.0 == b.0).try_for_each(|same| {
            let policies: Vec<_> = same.iter().map(|(_, policy)| policy.name()).collect();
            let policies =
                if policies.len() == PolicyKind::ALL.len() { "every policy".to_owned() } else { policies.join(", ") };
            outln!("Unmet for {policies}: {}.", same[0].0)
        })
    }
}
