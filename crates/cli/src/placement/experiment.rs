//! The cluster and the workload, which `sim place` and `sim compare` are told in the same way.

use std::{io::Read, path::PathBuf};

use anyhow::{Context as _, Result, bail};
use rdfs_core::{ByteSize, ErrorKind, NodeState, Settings};
use rdfs_policy::{NodeLoad, NodeSpec};
use rdfs_sim::{
    Racks,
    placement::{Cluster, Outcome, Placer, Workload, simulate},
};

use crate::{Context, context::Usage, shell};

/// Room for the most nodes, each in a table of its own.
const MAX_FILE_BYTES: u64 = 32 << 20;

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Source {
    /// Equal nodes: 30x20 is 30 racks of 20, and 3,2,3,2 or 15x20,15x5 lists several (at most 65,535 nodes)
    #[arg(long, value_name = "SHAPE")]
    racks: Option<Racks>,
    /// A TOML file that lists the nodes, with their capacities and labels
    #[arg(long, value_name = "FILE")]
    topology: Option<PathBuf>,
    /// The nodes in service of the running cluster, as if they were empty
    #[arg(long)]
    live: bool,
}

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    source: Source,
    /// How many blocks to write [default: 100 replicas a node, or a quarter of the capacity]
    #[arg(long, value_name = "N")]
    blocks: Option<usize>,
    /// The replicas of each block [default: block.replication]
    #[arg(long, value_name = "N")]
    replication: Option<usize>,
    /// Write each block from a random node, not from outside the cluster
    #[arg(long)]
    local_writers: bool,
    /// The same seed gives the same result
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// How many times to start again from empty
    #[arg(long, value_name = "N", default_value_t = 1)]
    runs: usize,
}

pub struct Experiment {
    pub settings: Settings,
    cluster: Cluster,
    workload: Workload,
}

impl Options {
    pub async fn experiment(self, context: &Context) -> Result<Experiment> {
        let settings = context.settings()?;
        let cluster = match (&self.source.racks, &self.source.topology) {
            (Some(racks), _) => Cluster::from(racks),
            (_, Some(path)) => {
                let mut content = Vec::new();
                std::fs::File::open(path)
                    .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut content))
                    .with_context(|| format!("cannot read the topology file {path:?}"))?;
                if content.len() as u64 > MAX_FILE_BYTES {
                    bail!(Usage(format!("{path:?}: a topology file has at most {}", ByteSize(MAX_FILE_BYTES))));
                }
                Cluster::from_toml(&content).map_err(|error| Usage(format!("{path:?}: {error}")))?
            }
            _ => live_cluster(context).await.context("cannot take the nodes from the running cluster")?,
        };
        let Self { local_writers, seed, runs, .. } = self;
        let block_size = settings.block.size.0;
        let replication = self.replication.unwrap_or(settings.block.replication as usize);
        let blocks = self.blocks.unwrap_or_else(|| cluster.typical_blocks(block_size, replication));
        Ok(Experiment {
            settings,
            cluster,
            workload: Workload { blocks, block_size, replication, local_writers, runs, seed },
        })
    }
}

impl Experiment {
    pub fn run(&self, placer: Placer) -> Result<Outcome> {
        simulate(&self.cluster, &self.settings.placement, placer, &self.workload).map_err(|error| match error.kind() {
            ErrorKind::Invalid => Usage(error.to_string()).into(),
            _ => error.into(),
        })
    }

    /// The line above the results.
    pub fn describe(&self) -> String {
        let Workload { blocks, block_size, replication, runs, .. } = self.workload;
        format!(
            "{}, {} of {} with {} each, {}",
            shell::count(self.cluster.nodes() as u64, "node"),
            shell::count(blocks as u64, "block"),
            ByteSize(block_size),
            shell::count(replication as u64, "replica"),
            shell::count(runs as u64, "run"),
        )
    }
}

async fn live_cluster(context: &Context) -> Result<Cluster> {
    let report = context.client()?.admin().report().await?;
    let in_service = report
        .datanodes
        .into_iter()
        .filter(|node| matches!(node.state.parse(), Ok(NodeState::Live | NodeState::Stale)));
    let label = |label: String| Some(label).filter(|label| !label.is_empty());
    let nodes = in_service.filter_map(|report| {
        let (node, stats) = (report.node?, report.stats.filter(|stats| stats.capacity > 0)?);
        let (node_group, upgrade_domain) = (label(node.node_group), label(node.upgrade_domain));
        let load = NodeLoad {
            capacity: stats.capacity,
            bandwidth: stats.bandwidth,
            compute: stats.compute,
            ..NodeLoad::default()
        };
        Some((NodeSpec { name: node.name, rack: node.rack, node_group, upgrade_domain }, load))
    });
    Ok(Cluster::new(nodes)?)
}

/// A share or a chance, with two significant digits however small it is.
pub fn percent(share: f64) -> String {
    let percent = 100.0 * share;
    let decimals = if percent > 0.0 { (1.0 - percent.log10().floor()).clamp(0.0, 20.0) as usize } else { 0 };
    match decimals {
        ..=6 => format!("{percent:.decimals$}%"),
        _ => format!("{percent:.1e}%"),
    }
}

/// As in `2: 95%, 3: 5.0%`.
pub fn racks_per_block(outcome: &Outcome) -> String {
    let shares = outcome.racks_per_block.iter().filter(|&(_, &share)| share > 0.0);
    shares.map(|(racks, &share)| format!("{racks}: {}", percent(share))).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_chance_is_never_shown_as_zero() {
        assert_eq!([0.0, 1.0, 0.571, 0.0017, 2.5e-12].map(percent), ["0%", "100%", "57%", "0.17%", "2.5e-10%"]);
    }
}
