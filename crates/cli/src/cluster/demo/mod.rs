//! `rdfs demo`: starts a cluster, stores files, kills a DataNode, shows the repair, and compares.

mod sample;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail, ensure};
use rdfs_client::Client;
use rdfs_core::{ByteSize, NodeState, RemotePath};
use tokio::signal::unix::{SignalKind, signal};

use super::directory::Directory;
use super::launch::{self, Launch, Readiness};
use super::plan::{Node, PORTS, Plan};
use super::{process, up};
use crate::operate::fsck::Totals;
use crate::shell::{self, Progress, Table, count, outln};
use crate::{Context, files};

const SETTINGS: [(&str, &str); 4] = [
    ("block.size", "8MiB"),
    ("heartbeat.interval", "200ms"),
    ("heartbeat.stale_after", "1500ms"),
    ("heartbeat.dead_after", "2s"),
];
const START_PATIENCE: Duration = Duration::from_mins(1);
/// How long repair may go without a copy.
const REPAIR_PATIENCE: Duration = Duration::from_mins(1);
const POLL: Duration = Duration::from_millis(25);

pub async fn run(path: Option<PathBuf>, context: &Context) -> Result<()> {
    let source = path.map_or_else(sample::choose, Ok)?;
    let source = source.canonicalize().with_context(|| format!("cannot read {source:?}"))?;
    let mut hangup = signal(SignalKind::hangup())?;
    tokio::select! {
        outcome = shell::interruptible(tell_story(&source, context)) => outcome?,
        _ = hangup.recv() => bail!("the terminal has closed"),
    }
    outln!("\nThe demo's cluster is stopped and removed. `rdfs cluster up` starts one that stays.")
}

/// The daemons and their directory go with this future, however it ends.
async fn tell_story(source: &Path, context: &Context) -> Result<()> {
    let scratch = tempfile::Builder::new().prefix("rdfs-demo-").tempdir().context("cannot make a directory")?;
    ensure!(
        !scratch.path().canonicalize()?.starts_with(source),
        "{source:?} would hold the demo's own cluster (choose another PATH, or set TMPDIR)"
    );
    let directory = Directory::new(scratch.path())?;
    let nodes = plan(context)?;
    let all: Vec<&Node> = nodes.iter().collect();

    outln!("1. Starting a NameNode and three racks of two DataNodes, each a process of its own")?;
    let start = Instant::now();
    let mut launch = Launch::start(&directory, &nodes, &all, false)?;
    if let Readiness::Pending(reason) | Readiness::SafeMode(reason) =
        launch.wait(&directory, &nodes, &all, START_PATIENCE).await?
    {
        bail!("the cluster did not start: {reason}");
    }
    outln!("   ready after {}", seconds(start))?;
    let client = Client::new(&[nodes[0].address().clone()], &nodes[0].settings)?;

    outln!("\n2. Storing {}", shell::name(&source.to_string_lossy()))?;
    let (start, remote) = (Instant::now(), RemotePath::parse("/demo")?);
    let stored = files::upload(&client, source, &remote).await?;
    outln!("   {}, {}, in {}", count(stored.files, "file"), ByteSize(stored.bytes), seconds(start))?;
    if stored.failed > 0 {
        outln!("   passed over: {}", stored.failed)?;
    }
    let replicas = show_replicas(&client, &nodes).await?;
    let (victim, lost) = replicas.iter().max_by_key(|(_, count)| **count).context("there are no bytes to store")?;

    outln!("\n3. Killing {victim}, and its {} with it", count(*lost, "replica"))?;
    process::stop(&directory, &nodes.iter().filter(|node| node.name == *victim).collect::<Vec<_>>(), true)?;
    watch_repair(&client, victim).await?;
    show_replicas(&client, &nodes).await?;

    outln!("\n4. Reading everything back")?;
    let (start, copy) = (Instant::now(), scratch.path().join("copy"));
    let read = files::download(&client, &remote, &copy).await?;
    outln!("   {}, {}, in {}", count(read.files, "file"), ByteSize(read.bytes), seconds(start))?;
    let source = source.to_owned();
    let same = tokio::task::spawn_blocking(move || sample::compare(&source, &copy)).await??;
    outln!("   compared with the original: {} identical, byte for byte", count(same, "file"))
}

/// The default shape, on ports that are free and below those that the kernel hands out.
fn plan(context: &Context) -> Result<Vec<Node>> {
    let mut plan = Plan::new(None)?;
    SETTINGS.into_iter().try_for_each(|(key, value)| plan.set(None, key, value))?;
    up::apply_settings(&mut plan, context)?;
    for _ in 0..100 {
        plan.port = Some(rand::random_range(2000..8000 - PORTS));
        let nodes = plan.nodes()?;
        if launch::check_ports(&nodes.iter().collect::<Vec<_>>()).is_ok() {
            return Ok(nodes);
        }
    }
    bail!("cannot find free ports between 2000 and 8000")
}

/// Prints how many good replicas each DataNode has, and returns that for those that have any.
async fn show_replicas(client: &Client, nodes: &[Node]) -> Result<BTreeMap<String, u64>> {
    let mut replicas = BTreeMap::<String, u64>::new();
    let totals = Totals::gather(client, "/", true, |blocks| {
        let holders = blocks.iter().flat_map(|block| &block.replicas);
        holders.for_each(|node| *replicas.entry(node.name.clone()).or_default() += 1);
        Ok(())
    });
    let Totals { blocks, under_replicated, missing, .. } = totals.await?;
    let (mut table, mut above) = (Table::new(["", "", "", ">", ""]), "");
    let most = replicas.values().copied().max().unwrap_or(1);
    for (name, rack) in nodes.iter().filter_map(|node| Some((&node.name, node.rack()?))) {
        let held = replicas.get(name).copied().unwrap_or(0);
        let rack = if std::mem::replace(&mut above, rack) == rack { "" } else { rack };
        table.row(&[&" ", &rack, name, &held, &"#".repeat((40 * held).div_ceil(most) as usize)]);
    }
    outln!("   {}, {under_replicated} under-replicated, {missing} missing; replicas by node:", count(blocks, "block"))?;
    table.print()?;
    Ok(replicas)
}

async fn watch_repair(client: &Client, victim: &str) -> Result<()> {
    let (admin, start) = (client.admin(), Instant::now());
    let before = admin.report().await?.repair.unwrap_or_default();
    let progress = Progress::items("   repairing", Some(0));
    let (mut state, mut last_copy) = (NodeState::Live, (before.copies_done, Instant::now()));
    loop {
        let report = admin.report().await?;
        let entry = report.datanodes.iter().find(|entry| entry.node.as_ref().is_some_and(|node| node.name == victim));
        let now = entry.context("the NameNode has lost track of a DataNode")?.state.parse()?;
        if std::mem::replace(&mut state, now) != now {
            let then = if now == NodeState::Dead { "its replicas are copied anew" } else { "clients avoid it" };
            outln!("   after {}, {victim} is {now}: {then}", seconds(start))?;
        }
        let repair = report.repair.unwrap_or_default();
        let copies = repair.copies_done.saturating_sub(before.copies_done);
        progress.set(copies, copies + repair.under_replicated);
        if state == NodeState::Dead && repair.under_replicated + repair.unexamined + repair.copies_in_flight == 0 {
            let bytes = ByteSize(repair.bytes_copied.saturating_sub(before.bytes_copied));
            return outln!("   after {}, repair has made {}, {bytes}", seconds(start), count(copies, "replica"));
        }
        if repair.copies_done != last_copy.0 {
            last_copy = (repair.copies_done, Instant::now());
        }
        let left = count(repair.under_replicated, "block");
        ensure!(last_copy.1.elapsed() < REPAIR_PATIENCE, "repair has stalled, with {victim} {state} and {left} to go");
        tokio::time::sleep(POLL).await;
    }
}

fn seconds(since: Instant) -> String {
    format!("{:.1} s", since.elapsed().as_secs_f64())
}
