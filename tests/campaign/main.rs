//! The fault campaign: clients work on a real cluster while its daemons are killed, paused and cut
//! off and its disks are damaged and filled. Nothing that was acknowledged may be lost.
//!
//! | variable | default | |
//! |---|---|---|
//! | `RDFS_CAMPAIGN_SEEDS` | `1` | one seed, or a range such as `1-50` |
//! | `RDFS_CAMPAIGN_FAULTS` | `12` | the least number of faults for each seed |
//! | `RDFS_CAMPAIGN_JOBS` | `1` | how many seeds run at once |
//!
//! A seed fixes the faults and each client's choices, but not the timing of real processes, so a
//! failure may need several runs to show again.
#![cfg(target_os = "linux")]
#![allow(clippy::unwrap_used)]

mod audit;
#[path = "../cluster/client/disks.rs"]
mod disks;
mod faults;
mod files;
#[path = "../cluster/harness/mod.rs"]
mod harness;
mod ledger;
mod namespace;
mod nemesis;
mod network;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use futures::future::try_join_all;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rdfs_client::Client;
use tokio::runtime::Runtime;
use tokio_util::sync::CancellationToken;

use harness::Cluster;
use nemesis::Nemesis;
use network::Network;

const FILE_CLIENTS: u32 = 6;
const NAMESPACE_CLIENTS: u32 = 4;
/// Short timeouts, so that a fault of a few seconds runs its whole course.
const SETTINGS: [(&str, &str); 6] = [
    ("namenode.lease_timeout", "5s"),
    ("namenode.mass_loss_wait", "2s"),
    ("namenode.snapshot_after", "64k"),
    ("datanode.scan_period", "5s"),
    ("datanode.pipeline_timeout", "2s"),
    ("client.datanode_timeout", "2s"),
];

/// How often each thing happened, by name.
#[derive(Debug, Default)]
struct Tally(BTreeMap<String, u64>);

impl Tally {
    fn add(&mut self, what: impl Into<String>, count: u64) {
        *self.0.entry(what.into()).or_default() += count;
    }

    fn merge(&mut self, other: Self) {
        other.0.into_iter().for_each(|(what, count)| self.add(what, count));
    }
}

#[test]
fn nothing_acknowledged_is_lost() {
    tracing_subscriber::fmt().with_env_filter(tracing_subscriber::EnvFilter::from_default_env()).init();
    let variable = |name, default: &str| std::env::var(name).unwrap_or_else(|_| default.to_owned());
    let number = |text: &str| text.parse::<u64>().unwrap_or_else(|_| panic!("{text:?} is not a whole number"));
    let seeds = variable("RDFS_CAMPAIGN_SEEDS", "1");
    let (first, last) = seeds.split_once('-').unwrap_or((&seeds, &seeds));
    let faults = number(&variable("RDFS_CAMPAIGN_FAULTS", "12"));

    let seeds = Mutex::new(number(first)..=number(last));
    let (total, failed) = (Mutex::new(Tally::default()), Mutex::new(Vec::new()));
    let run_seeds = || {
        while let Some(seed) = { seeds.lock().unwrap().next() } {
            match std::panic::catch_unwind(|| run(seed, faults)) {
                Ok(tally) => {
                    eprintln!("seed {seed} passed");
                    total.lock().unwrap().merge(tally);
                }
                Err(_) => {
                    eprintln!(
                        "seed {seed} failed. To run it again and keep its directory:\n  RDFS_CAMPAIGN_SEEDS={seed} \
                         RDFS_CAMPAIGN_FAULTS={faults} RDFS_TEST_KEEP=1 cargo test --test campaign -- --nocapture"
                    );
                    failed.lock().unwrap().push(seed);
                }
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..number(&variable("RDFS_CAMPAIGN_JOBS", "1")) {
            scope.spawn(run_seeds);
        }
    });

    let (total, failed) = (total.into_inner().unwrap(), failed.into_inner().unwrap());
    total.0.iter().for_each(|(what, count)| eprintln!("{count:>10}  {what}"));
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
    assert!(total.0.contains_key("seeds"), "no seed was run");
}

fn run(seed: u64, faults: u64) -> Tally {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let runtime = Runtime::new().unwrap();
    let builder = Cluster::builder().racks("3x2").namenodes(3).quick().set("datanode.capacity", "16M");
    let mut cluster = SETTINGS.iter().fold(builder, |builder, (key, value)| builder.set(key, value)).prepare();
    let network = Network::start(&runtime, &mut cluster);
    eprintln!("seed {seed} runs in {}", cluster.dir().display());

    // Each client has its own connections and its own idea of who leads.
    let mut participant = || {
        let mut namenodes = network.namenodes();
        namenodes.shuffle(&mut random);
        (Client::new(&namenodes, &cluster.settings()).unwrap(), ChaCha8Rng::seed_from_u64(random.random()))
    };
    let (client, nemesis_random) = participant();
    runtime.block_on(client.mkdir(namespace::DIRECTORY)).unwrap();
    let stop = CancellationToken::new();
    let mut writers = Vec::new();
    for id in 0..FILE_CLIENTS {
        let (client, random) = participant();
        writers.push(runtime.spawn(files::work(id, client, random, stop.clone())));
    }
    let (clock, mut racers) = (std::time::Instant::now(), Vec::new());
    for id in 0..NAMESPACE_CLIENTS {
        let (client, random) = participant();
        racers.push(runtime.spawn(namespace::work(id, client, random, clock, stop.clone())));
    }

    let mut nemesis = Nemesis::new(&cluster, &network, &runtime, nemesis_random);
    std::thread::sleep(Duration::from_millis(500));
    // A client that ends early has found something wrong.
    while nemesis.injected() < faults && !writers.iter().any(|writer| writer.is_finished()) {
        nemesis.round();
    }
    stop.cancel();

    let (mut tally, mut records) = (Tally::default(), Vec::new());
    for (own_records, own_tally) in runtime.block_on(try_join_all(writers)).unwrap() {
        records.extend(own_records);
        tally.merge(own_tally);
    }
    let history: Vec<_> = runtime.block_on(try_join_all(racers)).unwrap().into_iter().flatten().collect();
    namespace::check(&history, &mut tally);
    runtime.block_on(audit::check(&cluster, &client, records, &mut tally));
    tally.merge(nemesis.finish());
    tally.add("seeds", 1);
    tally
}
