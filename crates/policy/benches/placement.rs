//! What placing one block costs with each policy, on 1,000 nodes and on 10,000.
//!
//! Run it with `cargo bench -p rdfs-policy`. It fails if a policy misses either limit below.

use std::{hint::black_box, process::ExitCode, time::Instant};

use rand::{RngExt, SeedableRng};
use rdfs_core::PolicyKind;
use rdfs_policy::{
    NodeId, NodeLoad, NodeSpec, Rng, Topology,
    placement::{self, Request},
};

const MOST_MICROSECONDS: f64 = 50.0;
const MOST_GROWTH: f64 = 3.0;

const BLOCK: u64 = 128 << 20;
const BLOCKS: u32 = 10_000;

/// Unequal, partly filled nodes, four to a host.
fn cluster(nodes: usize, racks: usize, rng: &mut Rng) -> Topology {
    let mut topology = Topology::new(&Default::default());
    for number in 0..nodes {
        let spec = NodeSpec {
            name: format!("dn{number}"),
            rack: format!("/rack{}", number * racks / nodes),
            node_group: Some(format!("host{}", number / 4)),
            upgrade_domain: Some(format!("domain{}", number % 20)),
        };
        let capacity = rng.random_range(4..=16_u64) << 40;
        let used = rng.random_range(0..capacity / 2);
        let (bandwidth, compute) = (rng.random_range(100_000_000..2_000_000_000), rng.random_range(1.0..8.0));
        let load = NodeLoad { capacity, used, remaining: capacity - used, bandwidth, compute, ..NodeLoad::default() };
        let node = topology.add(spec).expect("fewer than 65,535 nodes");
        topology.set_load(node, load);
    }
    topology
}

/// The best of five rounds, each of which chooses three targets for every block and schedules them.
/// Every other block has a local writer.
fn microseconds(policy: PolicyKind, nodes: usize, racks: usize) -> f64 {
    let mut rng = Rng::seed_from_u64(1);
    let mut topology = cluster(nodes, racks, &mut rng);
    let round = |_| {
        let started = Instant::now();
        for block in 0..BLOCKS {
            let writer = (block % 2 == 0).then(|| NodeId(rng.random_range(0..nodes as u16)));
            let request = Request { replication: 3, count: 3, bytes: BLOCK, writer, ..Request::default() };
            let targets = black_box(placement::choose(policy, &mut topology, &request, &mut rng));
            assert_eq!(targets.len(), 3);
            targets.into_iter().for_each(|node| topology.schedule(node, BLOCK));
        }
        started.elapsed().as_secs_f64() * 1e6 / f64::from(BLOCKS)
    };
    (0..5).map(round).fold(f64::INFINITY, f64::min)
}

fn main() -> ExitCode {
    let mut within_limits = true;
    for (shape, small_racks, large_racks) in [("racks of 20", 50, 500), ("10 racks", 10, 10), ("one rack", 1, 1)] {
        println!("{shape:<20} {:>10} {:>10} {:>7} {:>10}", "1,000", "10,000", "growth", "× default");
        let default = microseconds(PolicyKind::Default, 10_000, large_racks);
        for &policy in PolicyKind::ALL {
            let (small, large) = (microseconds(policy, 1000, small_racks), microseconds(policy, 10_000, large_racks));
            println!("{policy:<20} {small:>7.2} µs {large:>7.2} µs {:>7.2} {:>10.1}", large / small, large / default);
            within_limits &= large < MOST_MICROSECONDS && large / small <= MOST_GROWTH;
        }
        println!();
    }
    if within_limits { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
