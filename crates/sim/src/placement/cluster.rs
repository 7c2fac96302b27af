//! The nodes of a simulated cluster: from a shape, a file or a live cluster's report.

use rdfs_core::{ByteSize, Error, Result, decode_text, settings::PlacementSettings};
use rdfs_policy::{NodeLoad, NodeSpec, Topology};
use serde::Deserialize;

use super::Workload;
use crate::{MAX_NODES, Racks};

/// From 1 to [`MAX_NODES`] empty nodes.
#[derive(Debug, Clone)]
pub struct Cluster {
    /// A capacity of 0 stands for one that the workload cannot fill.
    nodes: Vec<(NodeSpec, NodeLoad)>,
}

/// A topology file.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    nodes: Vec<Group>,
}

/// Some equal nodes of one rack.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Group {
    rack: String,
    count: Option<usize>,
    capacity: Option<toml::Value>,
    bandwidth: Option<toml::Value>,
    compute: Option<f64>,
    node_group: Option<String>,
    upgrade_domain: Option<String>,
}

impl Cluster {
    /// These nodes, emptied. Only their capacity, bandwidth and computing capacity are kept.
    pub fn new(nodes: impl IntoIterator<Item = (NodeSpec, NodeLoad)>) -> Result<Self> {
        let emptied = |(spec, NodeLoad { capacity, bandwidth, compute, .. })| {
            (spec, NodeLoad { capacity, bandwidth, compute, ..NodeLoad::default() })
        };
        let nodes: Vec<_> = nodes.into_iter().take(MAX_NODES + 1).map(emptied).collect();
        match nodes.len() {
            0 => Err(Error::invalid("the cluster has no nodes")),
            1..=MAX_NODES => Ok(Self { nodes }),
            _ => Err(Error::invalid(format!("a cluster has at most {MAX_NODES} nodes"))),
        }
    }

    /// Reads a TOML file of `[[nodes]]` tables.
    pub fn from_toml(content: &[u8]) -> Result<Self> {
        let text = decode_text(content)?;
        let file: File = toml::from_str(&text).map_err(|error| {
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
            Error::invalid(format!("line {}: {}", before.matches('\n').count() + 1, error.message().trim()))
        })?;
        if file.nodes.is_empty() {
            return Err(Error::invalid("it has no nodes (add a [[nodes]] table with a rack and a count)"));
        }
        if file.nodes.iter().any(|group| group.capacity.is_some() != file.nodes[0].capacity.is_some()) {
            return Err(Error::invalid("only some [[nodes]] have a capacity (give it to all or to none)"));
        }
        let groups = (1..).zip(file.nodes).map(|(number, group): (usize, Group)| {
            group.nodes().map_err(|error| error.context(format_args!("[[nodes]] table {number}")))
        });
        let nodes = groups.collect::<Result<Vec<_>>>()?.into_iter().flatten().zip(1_usize..);
        Self::new(nodes.map(|((spec, load), number)| (NodeSpec { name: format!("dn{number}"), ..spec }, load)))
    }

    /// How many nodes there are.
    pub fn nodes(&self) -> usize {
        self.nodes.len()
    }

    /// A number of blocks that shows a policy's habits: 100 replicas a node, or what fills a quarter of
    /// the cluster if that is less.
    pub fn typical_blocks(&self, block_size: u64, replication: usize) -> usize {
        let replicas = |(_, load): &(_, NodeLoad)| match load.capacity {
            0 => 100,
            capacity => (capacity / block_size.max(1) / 4).min(100) as usize,
        };
        (self.nodes.iter().map(replicas).sum::<usize>() / replication.max(1)).max(1)
    }

    pub(crate) fn topology(&self, settings: &PlacementSettings, workload: &Workload) -> Topology {
        let mut topology = Topology::new(settings);
        let ids: Vec<_> = self.nodes.iter().filter_map(|(spec, _)| topology.add(spec.clone())).collect();
        // Twice what a node of the smallest rack gets when every rack takes the same share.
        let smallest = topology.racks().map(|rack| topology.nodes_in(rack).len()).min().unwrap_or(1);
        let ample_replicas = 2 * workload.blocks * workload.replication / (topology.rack_count() * smallest) + 32;
        let ample = workload.block_size.saturating_mul(ample_replicas as u64);
        for (node, &(_, load)) in ids.into_iter().zip(&self.nodes) {
            let capacity = if load.capacity == 0 { ample } else { load.capacity };
            topology.set_load(node, NodeLoad { capacity, remaining: capacity, ..load });
        }
        topology
    }
}

impl From<&Racks> for Cluster {
    fn from(racks: &Racks) -> Self {
        Self { nodes: racks.specs().map(|spec| (spec, NodeLoad::default())).collect() }
    }
}

impl Group {
    fn nodes(self) -> Result<impl Iterator<Item = (NodeSpec, NodeLoad)>> {
        let Self { rack, node_group, upgrade_domain, .. } = self;
        let load = NodeLoad {
            capacity: size("capacity", self.capacity)?,
            bandwidth: size("bandwidth", self.bandwidth)?,
            compute: self.compute.unwrap_or(0.0),
            ..NodeLoad::default()
        };
        if !(load.compute.is_finite() && load.compute >= 0.0) {
            return Err(Error::invalid("compute must be a number, 0 or more"));
        }
        if self.count == Some(0) {
            return Err(Error::invalid("count must be at least 1"));
        }
        let spec = NodeSpec { name: String::new(), rack, node_group, upgrade_domain };
        Ok(std::iter::repeat_n((spec, load), self.count.unwrap_or(1)))
    }
}

/// A size written as a number or as text; 0 if there is none.
fn size(key: &str, value: Option<toml::Value>) -> Result<u64> {
    let Some(value) = value else { return Ok(0) };
    match value.as_str().map_or_else(|| value.to_string(), str::to_owned).parse() {
        Ok(ByteSize(0)) => Err(Error::invalid(format!("{key} must be more than 0"))),
        Ok(ByteSize(bytes)) => Ok(bytes),
        Err(error) => Err(Error::context(error, key)),
    }
}
