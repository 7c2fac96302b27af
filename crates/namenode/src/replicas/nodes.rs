//! The DataNodes that this NameNode knows.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use rdfs_core::{BlockId, Error, GenerationStamp, NodeState, NodeUuid, Result, Term};
use rdfs_policy::{Availability, NodeId, NodeSpec};
use rdfs_proto::store::Duty;
use rdfs_proto::v1;
use roaring::RoaringTreemap;
use rustc_hash::FxHashMap;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Liveness {
    Live,
    Stale,
    Dead,
}

#[derive(Debug, Clone, Copy)]
pub struct Session {
    pub id: u64,
    pub sequence: u64,
    /// Where the next piece of the full report starts; `None` once it is whole.
    pub report_from: Option<BlockId>,
    /// The highest term that the node has promised to obey.
    pub term: Term,
}

#[derive(Debug)]
pub struct Node {
    pub uuid: NodeUuid,
    pub info: v1::DataNodeInfo,
    pub stats: v1::DataNodeStats,
    pub liveness: Liveness,
    pub duty: Duty,
    /// `None` until it registers, and again once it is dead.
    pub session: Option<Session>,
    pub last_heard: Duration,
    /// Where its heartbeats come from.
    pub host: Option<IpAddr>,
    /// Its silence is explained, so it does not count towards a mass loss.
    pub written_off: bool,
    /// Replaced by a namesake, or dropped by an administrator. Its id stays taken.
    pub forgotten: bool,
    /// While it leaves service: the blocks that cannot do without it yet.
    pub needed_for: RoaringTreemap,
    /// Its replicas of deleted blocks.
    pub garbage: RoaringTreemap,
    /// Its replicas that look unneeded. Each is judged again at its next heartbeat.
    pub unneeded: RoaringTreemap,
    /// Replicas that it has been told to delete, with the highest stamp that may go.
    pub deleting: BTreeMap<BlockId, GenerationStamp>,
}

impl Node {
    pub fn new(uuid: NodeUuid, info: v1::DataNodeInfo, now: Duration) -> Self {
        Self {
            uuid,
            info,
            stats: Default::default(),
            liveness: Liveness::Stale,
            duty: Duty::InService,
            session: None,
            last_heard: now,
            host: None,
            written_off: false,
            forgotten: false,
            needed_for: RoaringTreemap::new(),
            garbage: RoaringTreemap::new(),
            unneeded: RoaringTreemap::new(),
            deleting: BTreeMap::new(),
        }
    }

    pub fn is_live(&self) -> bool {
        self.liveness == Liveness::Live
    }

    pub fn is_dead(&self) -> bool {
        self.liveness == Liveness::Dead
    }

    pub fn is_in_service(&self) -> bool {
        self.duty == Duty::InService
    }

    pub fn has_reported(&self) -> bool {
        self.session.is_some_and(|session| session.report_from.is_none())
    }

    /// Whether what is known of its replicas is sure enough to delete others on the strength of it:
    /// it is heard from, has reported everything, and obeys no earlier leader's orders.
    pub fn is_confirmed(&self, term: Option<Term>) -> bool {
        self.is_live() && self.has_reported() && self.session.map(|session| session.term) == term
    }

    pub fn availability(&self) -> Availability {
        match self.liveness {
            _ if self.session.is_none() || !self.is_in_service() => Availability::Gone,
            Liveness::Live => Availability::Live,
            Liveness::Stale => Availability::Stale,
            Liveness::Dead => Availability::Gone,
        }
    }

    pub fn state(&self) -> NodeState {
        match (self.duty, self.liveness) {
            (Duty::Decommissioned, _) => NodeState::Decommissioned,
            (Duty::Maintenance, _) => NodeState::Maintenance,
            (_, Liveness::Dead) => NodeState::Dead,
            (Duty::Decommissioning, _) => NodeState::Decommissioning,
            (Duty::InService, Liveness::Live) => NodeState::Live,
            (Duty::InService, Liveness::Stale) => NodeState::Stale,
        }
    }
}

pub fn spec_of(info: &v1::DataNodeInfo) -> NodeSpec {
    let label = |text: &String| (!text.is_empty()).then(|| text.clone());
    NodeSpec {
        name: info.name.clone(),
        rack: info.rack.clone(),
        node_group: label(&info.node_group),
        upgrade_domain: label(&info.upgrade_domain),
    }
}

/// Indexed by the topology's ids.
#[derive(Debug, Default)]
pub struct Nodes {
    all: Vec<Node>,
    by_uuid: FxHashMap<NodeUuid, NodeId>,
    pub by_name: FxHashMap<String, NodeId>,
    pub by_host: FxHashMap<IpAddr, Vec<NodeId>>,
}

impl Nodes {
    /// Adds the node that the topology has just given `id`.
    pub fn push(&mut self, id: NodeId, node: Node) {
        self.by_uuid.insert(node.uuid, id);
        self.by_name.entry(node.info.name.clone()).or_insert(id);
        self.all.push(node);
    }

    pub fn id_of(&self, uuid: NodeUuid) -> Option<NodeId> {
        self.by_uuid.get(&uuid).copied()
    }

    /// The node with these 16 bytes as its id.
    pub fn with_bytes(&self, uuid: &[u8]) -> Option<NodeId> {
        self.id_of(NodeUuid::from_slice(uuid).ok()?)
    }

    /// The node that an administrator means by a name or an id.
    pub fn named(&self, name: &str) -> Result<&Node> {
        let id = self.by_name.get(name).copied().or_else(|| self.id_of(name.parse().ok()?));
        let node = id.map(|id| &self[id]).filter(|node| !node.forgotten);
        node.ok_or_else(|| Error::not_found(format!("there is no DataNode named {name:?} (see rdfs report)")))
    }

    pub fn ids(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.all.len() as u16).map(NodeId)
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    /// All but the forgotten.
    pub fn iter(&self) -> impl Iterator<Item = &Node> {
        self.all.iter().filter(|node| !node.forgotten)
    }

    pub fn set_host(&mut self, id: NodeId, host: Option<IpAddr>) {
        if let Some(old) = std::mem::replace(&mut self[id].host, host) {
            self.by_host.entry(old).or_default().retain(|other| *other != id);
            self.by_host.retain(|_, nodes| !nodes.is_empty());
        }
        if let Some(host) = host {
            self.by_host.entry(host).or_default().push(id);
        }
    }
}

impl Index<NodeId> for Nodes {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.all[id.index()]
    }
}

impl IndexMut<NodeId> for Nodes {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.all[id.index()]
    }
}
