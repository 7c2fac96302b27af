//! The settings of the placement policies.

use super::require;
use crate::{PolicyKind, Result};

group! {
    /// Where replicas go.
    PlacementSettings {
        /// The policy of every file that has none of its own and inherits none.
        policy, "placement.policy": PolicyKind = "default";
        /// For `copyset`: with how many other nodes each node shares blocks.
        scatter_width, "placement.copyset.scatter_width": u32 = "20";
    }
}

impl PlacementSettings {
    pub(super) fn validate(&self) -> Result<()> {
        require((1..=1000).contains(&self.scatter_width), "placement.copyset.scatter_width", "from 1 to 1000")
    }
}
