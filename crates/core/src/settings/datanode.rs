//! The settings of a DataNode.

use std::{path::PathBuf, time::Duration};

use super::{Address, require};
use crate::{ByteSize, Result};

group! {
    /// One DataNode.
    DataNodeSettings {
        /// Its name in reports and commands. Without one, it is named after its id.
        name, "datanode.name": Option<String> = "";
        /// The directories for its replicas, one for each disk.
        dirs, "datanode.dirs": Vec<PathBuf> = "rdfs-data/datanode";
        /// Where it serves gRPC.
        listen, "datanode.listen": Address = "127.0.0.1:9866";
        /// The address at which other daemons reach it, if not the one that it listens on.
        advertise, "datanode.advertise": Option<Address> = "";
        /// A second address, for clients outside the daemons' network.
        advertise_outside, "datanode.advertise_outside": Option<Address> = "";
        /// The rack that it stands in.
        rack, "datanode.rack": String = "/default-rack";
        /// The physical host that it shares with other DataNodes, for the `node-group` policy.
        node_group, "datanode.node_group": Option<String> = "";
        /// The set of nodes that it is restarted with, for the `upgrade-domain` policy.
        upgrade_domain, "datanode.upgrade_domain": Option<String> = "";
        /// The most that it stores. Without it, the size of its disks.
        capacity, "datanode.capacity": Option<ByteSize> = "";
        /// The most bytes a second that it reads and writes, together.
        disk_bandwidth, "datanode.disk_bandwidth": Option<ByteSize> = "unlimited";
        /// The most bytes a second that it sends, and that it receives.
        network_bandwidth, "datanode.network_bandwidth": Option<ByteSize> = "unlimited";
        /// Whether a replica is on the disk before it is acknowledged. Without it, a power cut can lose recent files.
        sync, "datanode.sync": bool = "true";
        /// Every replica is read and verified once in this time.
        scan_period, "datanode.scan_period": Duration = "3weeks";
        /// The silence after which the next node of a write pipeline counts as hung. Use the same value on every node.
        pipeline_timeout, "datanode.pipeline_timeout": Duration = "10s";
        /// How long it waits for a silent writer, a reader that takes nothing, or a disk that does not answer.
        stall_timeout, "datanode.stall_timeout": Duration = "60s";
    }
}

impl DataNodeSettings {
    pub(super) fn validate(&self) -> Result<()> {
        require(!self.dirs.is_empty(), "datanode.dirs", "one directory or more")?;
        require(self.disk_bandwidth != Some(ByteSize(0)), "datanode.disk_bandwidth", "above zero, or unlimited")?;
        require(self.network_bandwidth != Some(ByteSize(0)), "datanode.network_bandwidth", "above zero, or unlimited")?;
        require(self.pipeline_timeout >= Duration::from_millis(100), "datanode.pipeline_timeout", "100ms or more")?;
        require(self.stall_timeout >= Duration::from_millis(100), "datanode.stall_timeout", "100ms or more")?;
        require(!self.scan_period.is_zero(), "datanode.scan_period", "longer than zero")
    }
}
