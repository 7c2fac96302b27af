//! Injects faults in rounds: a few that overlap, a while to let them bite, and then their healing.

use std::collections::{BTreeSet, HashSet};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::thread::sleep;
use std::time::Duration;

use bytes::Bytes;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rdfs_client::{Client, CreateOptions, ErrorKind};
use rustix::process::{Pid, Signal, kill_process};
use tokio::runtime::Runtime;
use tokio::time::timeout;

use crate::audit::listed_blocks;
use crate::disks::stored_replicas;
use crate::faults::{Fault, Others, Victim};
use crate::harness::{Cluster, Node, run, wait_for, wait_until};
use crate::network::{CLIENTS, DATANODES, NAMENODES, Network};
use crate::{Tally, ledger};

const PROBE: &str = "/probe";
const BALLAST: &str = "/ballast";
/// A fault that needs the cluster's help is skipped if the faults before it keep that from coming.
const HELP: Duration = Duration::from_secs(3);

pub struct Nemesis<'a> {
    cluster: &'a Cluster,
    network: &'a Network,
    runtime: &'a Runtime,
    /// Reaches the NameNodes past the proxies.
    client: Client,
    random: ChaCha8Rng,
    /// As they were when the round began.
    nodes: Vec<Node>,
    leader: String,
    killed: BTreeSet<String>,
    paused: BTreeSet<String>,
    filled: bool,
    /// Damage is silent until it is found, so no block is damaged twice.
    damaged: HashSet<u64>,
    injected: u64,
    tally: Tally,
    journal: Vec<String>,
}

impl<'a> Nemesis<'a> {
    pub fn new(cluster: &'a Cluster, network: &'a Network, runtime: &'a Runtime, random: ChaCha8Rng) -> Self {
        Self {
            cluster,
            network,
            runtime,
            client: Client::new(&cluster.namenodes(), &cluster.settings()).unwrap(),
            random,
            nodes: Vec::new(),
            leader: String::new(),
            killed: BTreeSet::new(),
            paused: BTreeSet::new(),
            filled: false,
            damaged: HashSet::new(),
            injected: 0,
            tally: Tally::default(),
            journal: Vec::new(),
        }
    }

    pub fn injected(&self) -> u64 {
        self.injected
    }

    pub fn finish(mut self) -> Tally {
        self.take_roll();
        self.tally.add("faults", self.injected);
        std::mem::take(&mut self.tally)
    }

    pub fn round(&mut self) {
        self.take_roll();
        self.leader =
            self.runtime.block_on(self.client.admin().report()).expect("a healed cluster has a leader").leader;
        for _ in 0..self.random.random_range(1..=4) {
            let fault = Fault::draw(&mut self.random);
            self.rest(0..300);
            if let Some(what) = self.inject(fault) {
                self.journal.push(ledger::stamped(format_args!("{fault:?}: {what}")));
                self.tally.add(format!("faults: {}", fault.name()), 1);
                self.injected += 1;
            }
        }
        // Some rounds end before anything has timed out, and some after nodes were declared dead.
        let long = self.random.random_bool(0.4);
        self.rest(if long { 2500..4500 } else { 0..1000 });
        self.heal();
        self.journal.push(ledger::stamped(format_args!("healed")));
        // On a slow machine the next faults would otherwise strike a cluster that is doing nothing.
        let options = CreateOptions::new();
        wait_for("the cluster to take writes again", || {
            self.runtime.block_on(async {
                self.client.write(PROBE, "probe", &options.clone().overwrite(true)).await?;
                self.client.delete(PROBE, false).await
            })
        });
        self.rest(200..600);
    }

    fn rest(&mut self, milliseconds: std::ops::Range<u64>) {
        sleep(Duration::from_millis(self.random.random_range(milliseconds)));
    }

    /// No fault here is a reason for a daemon to exit.
    fn take_roll(&mut self) {
        self.nodes = self.cluster.nodes();
        for node in &self.nodes {
            assert!(node.pid.is_some(), "{} has exited by itself", node.name);
        }
    }

    /// Says what it did, or `None` if there was nothing to do.
    fn inject(&mut self, fault: Fault) -> Option<String> {
        match fault {
            Fault::Kill(victim) => {
                let names = self.alive(victim)?;
                self.signal(&names, Signal::KILL);
                self.killed.extend(names.clone());
                Some(names.join(" "))
            }
            Fault::Pause(victim) => {
                let names = self.alive(victim).filter(|names| !names.iter().all(|name| self.paused.contains(name)))?;
                self.signal(&names, Signal::STOP);
                self.paused.extend(names.clone());
                Some(names.join(" "))
            }
            Fault::Partition(victim, others, manner) => {
                let names = self.alive(victim)?;
                let side: Vec<&str> = names.iter().map(String::as_str).collect();
                let mut others = match others {
                    Others::All => [&NAMENODES[..], &DATANODES, &[CLIENTS]].concat(),
                    Others::NameNodes => NAMENODES.to_vec(),
                    Others::DataNodes => DATANODES.to_vec(),
                    Others::Clients => vec![CLIENTS],
                };
                others.retain(|other| !side.contains(other));
                self.network.cut(&self.nodes, &side, &others, manner);
                Some(names.join(" "))
            }
            Fault::FlipBit(choice) => self.damage(choice, |file, offset| {
                let mut byte = [0];
                file.read_exact_at(&mut byte, offset)?;
                file.write_all_at(&[byte[0] ^ 1 << (choice % 8)], offset)
            }),
            Fault::TruncateReplica(choice) => self.damage(choice, File::set_len),
            Fault::FillDisks => self.fill(),
        }
    }

    fn alive(&self, victim: Victim) -> Option<Vec<String>> {
        let names = match victim {
            Victim::Node(name) => vec![name],
            Victim::Leader => vec![self.leader.as_str()],
            Victim::Rack(rack) => DATANODES[2 * rack..][..2].to_vec(),
            Victim::Everyone => [&NAMENODES[..], &DATANODES].concat(),
        };
        let alive: Vec<_> = names.into_iter().filter(|name| !self.killed.contains(*name)).map(str::to_owned).collect();
        Some(alive).filter(|alive| !alive.is_empty())
    }

    fn signal(&self, names: &[String], signal: Signal) {
        for node in self.nodes.iter().filter(|node| names.contains(&node.name)) {
            let sent = kill_process(node.pid.and_then(Pid::from_raw).unwrap(), signal);
            sent.unwrap_or_else(|_| panic!("{} has exited by itself", node.name));
        }
    }

    /// Harms one replica of a block that has three good ones, at some offset.
    fn damage(&mut self, choice: u64, harm: impl Fn(&File, u64) -> std::io::Result<()>) -> Option<String> {
        let blocks = self.runtime.block_on(async { timeout(HELP, listed_blocks(&self.client)).await }).ok()?.ok()?;
        let sound = blocks.iter().filter(|listed| listed.replicas.len() >= 3 && listed.path.starts_with("/files"));
        let sound: Vec<_> = sound.filter_map(|listed| listed.block).collect();
        let mut replicas = stored_replicas(&self.nodes);
        replicas.retain(|replica| !self.damaged.contains(&replica.block));
        replicas.retain(|replica| replica.finalized && sound.iter().any(|block| block.id == replica.block));
        let replica = replicas.get(choice as usize % replicas.len().max(1))?;
        let file = File::options().read(true).write(true).open(&replica.path).ok()?;
        let length = sound.iter().find(|block| block.id == replica.block)?.length;
        let offset = (choice >> 32).checked_rem(length.min(file.metadata().ok()?.len()))?;
        harm(&file, offset).ok()?;
        self.damaged.insert(replica.block);
        Some(format!("{} at {offset}", replica.path.display()))
    }

    fn fill(&mut self) -> Option<String> {
        if std::mem::replace(&mut self.filled, true) {
            return None;
        }
        let options = CreateOptions::new().parents(true).overwrite(true).replication(6);
        let ballast = Bytes::from(vec![0; 1 << 20]);
        self.runtime.block_on(async {
            for count in 0.. {
                match timeout(HELP, self.client.write(format!("{BALLAST}/{count}"), ballast.clone(), &options)).await {
                    Ok(Ok(_)) => assert!(count < 200, "the DataNodes take more than their capacity"),
                    Ok(Err(error)) if error.kind() == ErrorKind::NoSpace => return Some(format!("after {count} MiB")),
                    _ => break,
                }
            }
            None
        })
    }

    fn heal(&mut self) {
        self.network.heal();
        let (paused, killed) = (std::mem::take(&mut self.paused), std::mem::take(&mut self.killed));
        self.signal(&paused.difference(&killed).cloned().collect::<Vec<_>>(), Signal::CONT);
        if !killed.is_empty() {
            wait_until("the killed daemons to be gone", || {
                self.cluster.nodes().iter().all(|node| node.pid.is_none() == killed.contains(&node.name))
            });
            run(&mut self.cluster.cluster_command(&["up", "--wait", "1m"])).ok();
        }
        if std::mem::take(&mut self.filled) {
            let deleted = self.runtime.block_on(self.client.delete(BALLAST, true));
            assert!(deleted.as_ref().err().is_none_or(|error| error.kind() == ErrorKind::NotFound), "{deleted:?}");
        }
    }
}

impl Drop for Nemesis<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- the faults\n{}", self.journal.join("\n"));
        }
    }
}
