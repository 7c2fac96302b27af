//! Node groups and upgrade domains, as small numbers.

use rustc_hash::FxHashMap;

use super::NodeId;

/// A way to group nodes besides by rack.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Layer {
    NodeGroup,
    UpgradeDomain,
}

/// One group of a [`Layer`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Label {
    Named(u32),
    /// A node without a label shares its group with no other.
    Missing(NodeId),
}

/// The labels of one layer.
#[derive(Debug, Clone, Default)]
pub(super) struct Labels {
    by_name: FxHashMap<String, u32>,
    /// For each label in use, how many nodes that are not gone carry it.
    members: FxHashMap<Label, u32>,
}

impl Labels {
    pub(super) fn intern(&mut self, node: NodeId, name: Option<String>) -> Label {
        let next = self.by_name.len() as u32;
        name.map_or(Label::Missing(node), |name| Label::Named(*self.by_name.entry(name).or_insert(next)))
    }

    pub(super) fn enter(&mut self, label: Label) {
        *self.members.entry(label).or_default() += 1;
    }

    pub(super) fn leave(&mut self, label: Label) {
        if let Some(members) = self.members.remove(&label).filter(|&members| members > 1) {
            self.members.insert(label, members - 1);
        }
    }

    pub(super) fn in_use(&self) -> usize {
        self.members.len()
    }
}
