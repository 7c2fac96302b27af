//! The rules on how a block's replicas are spread over racks, node groups and upgrade domains.

use smallvec::SmallVec;

use crate::{
    NodeId, RackId, Topology,
    topology::{Label, Layer},
};

/// What a policy demands of a block.
#[derive(Debug, Clone, Copy)]
pub(super) struct Rule {
    racks: Racks,
    /// A layer whose labels the replicas must not share.
    distinct: Option<Layer>,
}

#[derive(Debug, Clone, Copy)]
enum Racks {
    AtLeastTwo,
    AsManyAsPossible,
}

/// How far a block is from its rule, the gravest fault first. All zeros meets it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Shortfall {
    one_rack: bool,
    shared_labels: usize,
    crowding: usize,
    /// The replicas outside the block's best fixed set.
    pub(super) strays: usize,
}

impl Shortfall {
    pub(super) fn is_none(self) -> bool {
        self == Self::default()
    }
}

impl Rule {
    /// HDFS's default: two racks or more, and at most `(replicas - 1) / racks + 2` replicas in each.
    pub const TWO_RACKS: Self = Self { racks: Racks::AtLeastTwo, distinct: None };
    /// No rack has two replicas more than another.
    pub const EVERY_RACK: Self = Self { racks: Racks::AsManyAsPossible, distinct: None };

    /// This rule, with the replicas in distinct groups of a layer as well.
    pub const fn and_distinct(self, layer: Layer) -> Self {
        Self { distinct: Some(layer), ..self }
    }

    /// Whether the nodes of one rack can differ in the eyes of this rule.
    pub fn looks_inside_racks(self) -> bool {
        self.distinct.is_some()
    }

    /// How far the best `wanted` of the replicas are from the rule. It asks for no more racks or
    /// labels than the cluster has.
    pub fn shortfall(self, topology: &Topology, replicas: &[NodeId], wanted: usize) -> Shortfall {
        // A replica's depth is how many come before it in its rack.
        let mut depths: SmallVec<[usize; 12]> =
            (0..replicas.len()).map(|at| in_rack(topology, &replicas[..at], topology.rack_of(replicas[at]))).collect();
        depths.sort_unstable();
        depths.truncate(wanted);
        let crowding = match self.racks {
            Racks::AtLeastTwo => {
                let most = most_per_rack(topology, wanted);
                depths.iter().filter(|&&depth| depth >= most).count()
            }
            Racks::AsManyAsPossible => {
                let even = (0..wanted).map(|at| at / topology.rack_count().max(1)).sum();
                depths.iter().sum::<usize>().saturating_sub(even)
            }
        };
        let shared_labels = self.distinct.map_or(0, |layer| {
            labels_possible(topology, layer, wanted).saturating_sub(topology.labels_of(layer, replicas))
        });
        let one_rack = topology.rack_count() > 1 && depths.get(1).is_some_and(|&depth| depth > 0);
        Shortfall { one_rack, shared_labels, crowding, strays: 0 }
    }

    /// What taking `node` after `held` would do to a block that is to have `wanted` replicas.
    pub fn harm(self, topology: &Topology, held: &[NodeId], wanted: usize, node: NodeId) -> Shortfall {
        let shares_label = self.distinct.is_some_and(|layer| {
            held.iter().any(|&other| topology.label(layer, other) == topology.label(layer, node))
                && topology.labels_of(layer, held) < labels_possible(topology, layer, wanted)
        });
        Shortfall {
            shared_labels: usize::from(shares_label),
            ..self.harm_in(topology, held, wanted, topology.rack_of(node))
        }
    }

    /// The least [`harm`](Self::harm) that any node of a rack does.
    pub fn harm_in(self, topology: &Topology, held: &[NodeId], wanted: usize, rack: RackId) -> Shortfall {
        let depth = in_rack(topology, held, rack);
        let crowding = match self.racks {
            Racks::AtLeastTwo => (depth + 1).saturating_sub(most_per_rack(topology, wanted)),
            Racks::AsManyAsPossible => depth.saturating_sub(held.len() / topology.rack_count().max(1)),
        };
        let one_rack = topology.rack_count() > 1 && depth > 0 && depth == held.len() && depth + 1 >= wanted;
        Shortfall { one_rack, crowding, ..Shortfall::default() }
    }

    /// A shortfall in words, as `fsck` shows it.
    pub fn describe(self, shortfall: Shortfall) -> &'static str {
        match (shortfall, self.distinct) {
            (Shortfall { one_rack: true, .. }, _) => "all replicas are in one rack",
            (Shortfall { shared_labels: 1.., .. }, Some(Layer::NodeGroup)) => "replicas share a node group",
            (Shortfall { shared_labels: 1.., .. }, _) => "replicas share an upgrade domain",
            (Shortfall { crowding: 1.., .. }, _) => "too many replicas are in one rack",
            _ => "the replicas are not in one copyset",
        }
    }

    /// What the rule wants for these replicas that the cluster does not have.
    pub fn lack(self, topology: &Topology, replicas: &[NodeId], wanted: usize) -> Option<&'static str> {
        if wanted < 2 {
            return None;
        }
        if topology.racks_of(replicas) < 2 {
            return Some("the cluster has only one rack in service");
        }
        let layer = self.distinct?;
        let too_few = topology.labels_of(layer, replicas) < labels_wanted(topology, layer, wanted);
        let unlabelled = replicas.iter().any(|&node| matches!(topology.label(layer, node), Label::Missing(_)));
        match layer {
            Layer::NodeGroup if too_few => Some("the cluster has too few node groups"),
            Layer::NodeGroup if unlabelled => Some("some nodes have no datanode.node_group"),
            Layer::UpgradeDomain if too_few => Some("the cluster has too few upgrade domains"),
            Layer::UpgradeDomain if unlabelled => Some("some nodes have no datanode.upgrade_domain"),
            _ => None,
        }
    }
}

fn in_rack(topology: &Topology, nodes: &[NodeId], rack: RackId) -> usize {
    nodes.iter().filter(|&&node| topology.rack_of(node) == rack).count()
}

/// HDFS's limit, which is always less than all replicas where there is a second rack.
fn most_per_rack(topology: &Topology, wanted: usize) -> usize {
    match (topology.rack_count(), wanted) {
        (..=1, _) | (_, ..=1) => wanted,
        (racks, _) => ((wanted - 1) / racks + 2).min(wanted - 1),
    }
}

fn labels_wanted(topology: &Topology, layer: Layer, wanted: usize) -> usize {
    match layer {
        Layer::NodeGroup => wanted,
        Layer::UpgradeDomain => wanted.min(topology.settings().upgrade_domain_factor as usize),
    }
}

fn labels_possible(topology: &Topology, layer: Layer, wanted: usize) -> usize {
    labels_wanted(topology, layer, wanted).min(topology.label_count(layer))
}
