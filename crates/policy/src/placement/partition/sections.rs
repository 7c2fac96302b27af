//! Algorithm 1 of the partition paper.

use crate::{NodeId, Topology};

/// Which replicas of a block a node takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Section {
    /// The two that share a rack.
    One,
    /// The third, in a rack that has nodes of section 1 too.
    Two,
    /// The third, in a rack that has none.
    Three,
}

/// The section of every node that is not gone.
#[derive(Debug, Clone)]
pub struct Sections {
    by_node: Vec<Option<Section>>,
    members: [Vec<NodeId>; 3],
}

impl Sections {
    /// Fills section 1 with an even number of nodes from each rack in turn.
    pub fn new(topology: &Topology) -> Self {
        let mut sections = Self { by_node: vec![None; topology.nodes().len()], members: Default::default() };
        // Equation 2: the even number nearest to two thirds of the nodes.
        let mut needed = (topology.present().len() + 1) / 3 * 2;
        for rack in topology.racks() {
            let nodes = topology.nodes_in(rack);
            let paired = needed.min(nodes.len() / 2 * 2);
            let rest = if needed > 0 { Section::Two } else { Section::Three };
            needed -= paired;
            for (at, &node) in nodes.iter().enumerate() {
                let section = if at < paired { Section::One } else { rest };
                sections.by_node[node.index()] = Some(section);
                sections.members[section as usize].push(node);
            }
        }
        sections
    }

    /// A node's section.
    pub fn of(&self, node: NodeId) -> Option<Section> {
        self.by_node.get(node.index()).copied()?
    }

    /// A section's nodes, rack by rack.
    pub fn members(&self, section: Section) -> &[NodeId] {
        &self.members[section as usize]
    }
}
