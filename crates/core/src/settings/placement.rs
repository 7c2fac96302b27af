//! The settings of the placement policies.

use super::require;
use crate::{PolicyKind, Result};

group! {
    /// Where replicas go.
    PlacementSettings {
        /// The policy of every file that has none of its own and inherits none.
        policy, "placement.policy": PolicyKind = "default";
        /// For `available-space`: how often the emptier of two nodes wins, in percent.
        space_preference, "placement.available_space.preference": u32 = "60";
        /// For `available-space`: nodes whose utilisation is fewer points apart count as equally full.
        space_tolerance, "placement.available_space.tolerance": u32 = "5";
        /// For `upgrade-domain`: in how many domains a block with that many replicas or more must be.
        upgrade_domain_factor, "placement.upgrade_domain.factor": u32 = "3";
        /// For `copyset`: with how many other nodes each node shares blocks.
        scatter_width, "placement.copyset.scatter_width": u32 = "20";
    }
}

impl PlacementSettings {
    pub(super) fn validate(&self) -> Result<()> {
        require((50..=100).contains(&self.space_preference), "placement.available_space.preference", "from 50 to 100")?;
        require(self.space_tolerance <= 100, "placement.available_space.tolerance", "from 0 to 100")?;
        require(self.upgrade_domain_factor >= 1, "placement.upgrade_domain.factor", "at least 1")?;
        require((1..=200).contains(&self.scatter_width), "placement.copyset.scatter_width", "from 1 to 200")
    }
}
