//! What is simulated: the cluster, its hardware, its blocks and the loss.

use std::time::Duration;

use rand::seq::IndexedRandom;
use rdfs_core::{BlockId, ByteSize, Error, Result, Settings};
use rdfs_policy::placement::{self, Request, Targets};
use rdfs_policy::repair::Need;
use rdfs_policy::{Availability, NodeId, NodeLoad, Rng, Topology};

use crate::Racks;

/// The reconstruction paper's parameters, where rdfs has a setting for them.
const PAPER_SETTINGS: [(&str, &str); 4] = [
    ("block.size", "67MB"),
    ("datanode.disk_bandwidth", "67MB"),
    ("datanode.network_bandwidth", "125MB"),
    ("repair.rack_bandwidth", "1.25GB"),
];
const BLOCKS_PER_SURVIVOR: u64 = 80;
/// Every event looks at every node, so these keep a run to minutes.
const MAX_NODES: usize = 1000;
const MAX_BLOCKS: u64 = 1_000_000;
/// No node fills up.
const CAPACITY: u64 = 1 << 60;

/// A cluster that loses nodes.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Scenario {
    /// The cluster before the loss.
    pub racks: Racks,
    /// Of these, `repair.*`, `placement.*`, `block.*` and the DataNodes' two bandwidths count.
    pub settings: Settings,
    /// The nodes (`dn1`) and racks (`/rack1`) that fail.
    pub lose: Vec<String>,
    /// How many blocks lose a replica; 80 for each surviving node if not given.
    pub blocks: Option<u64>,
    /// Unequal disks: their bandwidths are dealt to the nodes in turn.
    pub disks: Vec<ByteSize>,
    /// The bandwidth of each rack's link to the others, in each direction. It starts as
    /// `repair.rack_bandwidth`, which is what the scheduler believes.
    pub rack_bandwidth: Option<ByteSize>,
    /// The time before a copy's bytes start to move.
    pub latency: Duration,
}

/// The moment after the loss.
pub(super) struct Damage {
    pub topology: Topology,
    pub lost_nodes: Vec<NodeId>,
    pub needs: Vec<Need>,
    /// Blocks that had all their replicas on the lost nodes.
    pub lost_blocks: u64,
}

/// A bandwidth in bytes a second; infinite without a cap.
pub(super) fn rate(cap: Option<ByteSize>) -> f64 {
    cap.map_or(f64::INFINITY, |cap| cap.0 as f64)
}

impl Scenario {
    /// The paper's experiment on these racks, changed by these settings: `dn1` is lost.
    pub fn new<K: AsRef<str>, V: AsRef<str>>(racks: Racks, settings: &[(K, V)]) -> Result<Self> {
        let changes = settings.iter().map(|(key, value)| (key.as_ref(), value.as_ref()));
        let settings = Settings::from_pairs(PAPER_SETTINGS.into_iter().chain(changes))?;
        Ok(Self {
            racks,
            lose: vec!["dn1".to_owned()],
            blocks: None,
            disks: Vec::new(),
            rack_bandwidth: settings.repair.rack_bandwidth,
            settings,
            latency: Duration::from_micros(100),
        })
    }

    pub(super) fn disk(&self, node: NodeId) -> Option<ByteSize> {
        let dealt = node.index().checked_rem(self.disks.len()).map(|turn| self.disks[turn]);
        dealt.or(self.settings.datanode.disk_bandwidth)
    }

    fn validate(&self) -> Result<()> {
        let rules = [
            (self.racks.nodes() <= MAX_NODES, format!("repair is simulated on at most {MAX_NODES} nodes")),
            (
                self.blocks.is_none_or(|blocks| (1..=MAX_BLOCKS).contains(&blocks)),
                format!("the number of blocks must be from 1 to {MAX_BLOCKS}"),
            ),
            (
                self.rack_bandwidth != Some(ByteSize(0)) && !self.disks.contains(&ByteSize(0)),
                "a bandwidth must be above zero".to_owned(),
            ),
            (
                self.disk(NodeId(0)).or(self.settings.datanode.network_bandwidth).is_some(),
                "datanode.disk_bandwidth and datanode.network_bandwidth cannot both be unlimited".to_owned(),
            ),
            (!self.lose.is_empty(), "name a node or a rack to lose".to_owned()),
        ];
        rules.into_iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, rule)| Err(Error::invalid(rule)))
    }

    fn lost_nodes(&self, topology: &Topology) -> Result<Vec<NodeId>> {
        let is_named = |node, name: &str| {
            let spec = topology.spec(node);
            spec.name == name || spec.rack.trim_start_matches('/') == name.trim_start_matches('/')
        };
        let (nodes, racks) = (self.racks.nodes(), self.racks.sizes().len());
        if let Some(name) = self.lose.iter().find(|name| !topology.nodes().any(|node| is_named(node, name))) {
            return Err(Error::invalid(format!(
                "there is no {name:?} to lose (the nodes are dn1 to dn{nodes}, the racks /rack1 to /rack{racks})"
            )));
        }
        let lost: Vec<_> = topology.nodes().filter(|&node| self.lose.iter().any(|name| is_named(node, name))).collect();
        if lost.len() + 2 > nodes {
            return Err(Error::invalid("a copy needs two nodes that survive (add nodes, or lose fewer)"));
        }
        Ok(lost)
    }

    /// Writes blocks from random nodes until enough of them have a replica on a node that will
    /// fail, and then fails those nodes.
    pub(super) fn damage(&self, rng: &mut Rng) -> Result<Damage> {
        self.validate()?;
        let settings = &self.settings;
        let (policy, bytes) = (settings.placement.policy, settings.block.size.0);
        let replication = settings.block.replication as usize;
        let bandwidth = settings.datanode.network_bandwidth.map_or(0, |cap| cap.0);
        let load = NodeLoad { capacity: CAPACITY, remaining: CAPACITY, bandwidth, ..NodeLoad::default() };
        let mut topology = self.racks.topology(&settings.placement, load);
        for node in topology.nodes() {
            topology.set_load(node, NodeLoad { disk_bandwidth: self.disk(node).map_or(0, |cap| cap.0), ..load });
        }
        let lost_nodes = self.lost_nodes(&topology)?;
        let (nodes, survivors) = (self.racks.nodes(), self.racks.nodes() - lost_nodes.len());
        let wanted = self.blocks.unwrap_or(BLOCKS_PER_SURVIVOR * survivors as u64);

        let (mut needs, mut lost_blocks) = (Vec::new(), 0);
        // Ample for a policy that is fair to the lost nodes, and an end for one that shuns them.
        for block in (1..=(wanted + 100) * nodes as u64 * 4).map(BlockId) {
            let writer = topology.present().choose(rng).copied();
            let request = Request { replication, count: replication, bytes, writer, ..Request::default() };
            let placed = placement::choose(policy, &mut topology, &request, rng);
            placed.iter().for_each(|&node| store(&mut topology, node, bytes));
            let holders: Targets = placed.iter().copied().filter(|node| !lost_nodes.contains(node)).collect();
            if holders.is_empty() {
                lost_blocks += 1;
            } else if holders.len() < placed.len() {
                let (sources, copies) = (holders.clone(), replication.min(survivors) - holders.len());
                needs.push(Need {
                    block,
                    bytes,
                    policy,
                    replication,
                    holders,
                    sources,
                    barred: Targets::new(),
                    copies,
                });
            }
            if needs.len() as u64 + lost_blocks == wanted {
                break;
            }
        }
        lost_nodes.iter().for_each(|&node| topology.set_availability(node, Availability::Gone));
        Ok(Damage { topology, lost_nodes, needs, lost_blocks })
    }
}

/// What a heartbeat would report once the node has a new replica.
pub(super) fn store(topology: &mut Topology, node: NodeId, bytes: u64) {
    let load = *topology.load(node);
    topology.set_load(node, NodeLoad { used: load.used.saturating_add(bytes), ..load });
}
