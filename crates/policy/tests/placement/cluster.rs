//! A cluster that does with its blocks what the NameNode does.

use proptest::{prelude::*, test_runner::RngSeed};
use rand::{RngExt, SeedableRng};
use rdfs_core::PolicyKind;
use rdfs_policy::{
    Availability, NodeId, NodeLoad, NodeSpec, Rng, Topology,
    placement::{self, Request, Targets, Verdict},
};

pub const BLOCK: u64 = 1 << 20;

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() }
}

pub fn any_policy() -> impl Strategy<Value = PolicyKind> {
    prop::sample::select(PolicyKind::ALL)
}

pub fn any_racks() -> impl Strategy<Value = Vec<usize>> {
    prop::collection::vec(1..7_usize, 1..7)
}

pub struct Cluster {
    pub topology: Topology,
    pub policy: PolicyKind,
    pub replication: usize,
    pub rng: Rng,
}

impl Cluster {
    /// Equal, empty nodes with random labels.
    pub fn new(policy: PolicyKind, racks: &[usize], replication: usize, seed: u64) -> Self {
        let mut cluster =
            Self { topology: Topology::new(&Default::default()), policy, replication, rng: Rng::seed_from_u64(seed) };
        for (rack, &nodes) in racks.iter().enumerate() {
            (0..nodes).for_each(|_| _ = cluster.join(rack));
        }
        cluster
    }

    pub fn join(&mut self, rack: usize) -> NodeId {
        let spec = NodeSpec {
            name: format!("dn{}", self.topology.nodes().len() + 1),
            rack: format!("/rack{rack}"),
            node_group: Some(format!("host{}", self.rng.random_range(0..3))),
            upgrade_domain: Some(format!("domain{}", self.rng.random_range(0..4))),
        };
        let node = self.topology.add(spec).expect("a small cluster");
        self.change(node, |load| load.capacity = 1000 * BLOCK);
        node
    }

    pub fn kill(&mut self, node: NodeId) {
        self.topology.set_availability(node, Availability::Gone);
    }

    pub fn change(&mut self, node: NodeId, change: impl FnOnce(&mut NodeLoad)) {
        let mut load = *self.topology.load(node);
        change(&mut load);
        self.topology.set_load(node, NodeLoad { remaining: load.capacity - load.used, ..load });
    }

    pub fn request(&self) -> Request<'static> {
        Request { replication: self.replication, count: self.replication, bytes: BLOCK, ..Request::default() }
    }

    /// Chooses targets, and stores a replica on each.
    pub fn place(&mut self, request: &Request) -> Targets {
        let targets = placement::choose(self.policy, &mut self.topology, request, &mut self.rng);
        targets.iter().for_each(|&node| self.change(node, |load| load.used += BLOCK));
        targets
    }

    pub fn write(&mut self) -> Targets {
        self.place(&self.request())
    }

    pub fn verify(&self, replicas: &[NodeId]) -> Verdict {
        placement::verify(self.policy, &self.topology, replicas, self.replication)
    }

    /// Copies and drops until the block is neither short nor misplaced, and returns the copies made.
    pub fn heal(&mut self, replicas: &mut Targets) -> usize {
        replicas.retain(|node| self.topology.availability(*node) != Availability::Gone);
        let possible = self.replication.min(self.topology.present().len());
        for copies in 0..=3 * self.replication {
            while let Some(extra) = placement::surplus(self.policy, &self.topology, replicas, self.replication, None) {
                replicas.retain(|node| *node != extra);
                self.change(extra, |load| load.used -= BLOCK);
            }
            if replicas.len() == possible && !matches!(self.verify(replicas), Verdict::Misplaced(_)) {
                return copies;
            }
            let target = self.place(&Request { count: 1, existing: replicas, ..self.request() });
            assert_eq!(target.len(), 1, "no target for {replicas:?}, which is {:?}", self.verify(replicas));
            replicas.extend(target);
        }
        panic!("{replicas:?} keeps moving");
    }
}
