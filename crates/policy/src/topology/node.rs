//! What the policies know of one DataNode.

/// A DataNode in a [`Topology`](super::Topology). Ids count up from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u16);

impl NodeId {
    /// The id as an index into a table of all nodes.
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

/// A rack in a [`Topology`](super::Topology). Ids count up from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RackId(pub u32);

impl RackId {
    /// The id as an index into a table of all racks.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A node's name and labels.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct NodeSpec {
    /// Copysets are derived from it.
    pub name: String,
    /// The rack's name.
    pub rack: String,
    /// The physical host. As in HDFS, its name counts within the rack.
    pub node_group: Option<String>,
    /// The nodes that are restarted together.
    pub upgrade_domain: Option<String>,
}

/// What a node said of itself in its last heartbeat.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct NodeLoad {
    /// The most bytes that it stores.
    pub capacity: u64,
    /// The bytes of its replicas.
    pub used: u64,
    /// The bytes that it can still take, which other files on its disks can make less than the rest.
    pub remaining: u64,
    /// The reads, writes and copies that it is serving.
    pub transfers: u32,
    /// Its network's bytes a second; 0 until measured.
    pub bandwidth: u64,
    /// Its computing capacity. Only the order among nodes matters.
    pub compute: f64,
    /// Its disks' bytes a second; 0 if unknown.
    pub disk_bandwidth: u64,
}

/// Whether a node can take replicas.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Availability {
    /// In service.
    Live,
    /// Its heartbeats are late: a target only when a block would otherwise stay short.
    Stale,
    /// Dead, leaving or in maintenance: never a target, and no part of what the cluster can offer.
    Gone,
}
