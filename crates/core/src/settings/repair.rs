//! The settings of repair, and of replication by popularity.

use std::time::Duration;

use super::require;
use crate::{ByteSize, Result, SchedulerKind, limits};

group! {
    /// How lost replicas are made again.
    RepairSettings {
        /// `load-aware`, `hdfs` or `ring`.
        scheduler, "repair.scheduler": SchedulerKind = "load-aware";
        /// The most bytes a second that each DataNode sends for repair.
        bandwidth, "repair.bandwidth": Option<ByteSize> = "unlimited";
        /// For `load-aware`: the bytes a second of each rack's link to the others. It starts no more copies over a link than fill it.
        rack_bandwidth, "repair.rack_bandwidth": Option<ByteSize> = "unlimited";
        /// For `ring`: blocks that are left in only one rack go first.
        ring_prioritized, "repair.ring.prioritized": bool = "false";
        /// For `ring`, when prioritized: one stream for each node of the failed rack until those blocks are done.
        ring_intra_rack_control, "repair.ring.intra_rack_control": bool = "false";
        /// For `ring`: no more streams into a rack than it has nodes.
        ring_inter_rack_control, "repair.ring.inter_rack_control": bool = "false";
    }
}

impl RepairSettings {
    pub(super) fn validate(&self) -> Result<()> {
        require(self.bandwidth != Some(ByteSize(0)), "repair.bandwidth", "above zero, or unlimited")?;
        require(self.rack_bandwidth != Some(ByteSize(0)), "repair.rack_bandwidth", "above zero, or unlimited")
    }
}

group! {
    /// Replication that follows how often a file is read.
    PopularitySettings {
        /// Whether the NameNode changes the replication of files that have none set by hand.
        enabled, "popularity.enabled": bool = "false";
        /// The time over which reads are counted.
        window, "popularity.window": Duration = "10s";
        /// The replication of a cold file.
        min_replication, "popularity.min_replication": u32 = "2";
        /// The replication of the hottest files.
        max_replication, "popularity.max_replication": u32 = "5";
    }
}

impl PopularitySettings {
    pub(super) fn validate(&self) -> Result<()> {
        require(self.window >= Duration::from_millis(100), "popularity.window", "100ms or more")?;
        limits::check_replication(self.min_replication).map_err(|error| error.context("popularity.min_replication"))?;
        limits::check_replication(self.max_replication).map_err(|error| error.context("popularity.max_replication"))?;
        require(
            self.min_replication <= self.max_replication,
            "popularity.min_replication",
            "at most popularity.max_replication",
        )
    }
}
