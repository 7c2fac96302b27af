//! A cluster on one machine, with each daemon a process of its own, and the demo.

mod demo;
mod directory;
mod launch;
mod plan;
mod process;
mod status;
mod up;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, bail};

use self::directory::Directory;
use self::launch::{Launch, Readiness};
use self::plan::{Node, Plan, Role};
use crate::Context;
use crate::shell::{self, outln};

/// How long `cluster start` waits for a node to join, which it cannot while the leader hangs.
const JOIN_PATIENCE: Duration = Duration::from_secs(15);

#[derive(clap::Subcommand)]
pub enum Command {
    /// Start a cluster, store a directory, kill a DataNode, watch the repair, and compare what comes back
    #[command(after_help = "Examples:
  rdfs demo
  rdfs demo ~/photos")]
    Demo {
        /// The directory or file to store [default: a small directory of this machine]
        path: Option<PathBuf>,
    },
    /// Run a whole cluster on this machine
    #[command(after_help = "Examples:
  rdfs cluster up
  rdfs cluster up --racks 3,2,3,2 --namenodes 3 --set block.size=8MiB
  rdfs cluster kill dn1
  rdfs cluster start /rack1")]
    Cluster {
        /// The directory for the cluster's data and logs
        #[arg(long, global = true, default_value = "rdfs-cluster", help_heading = "Cluster and settings")]
        dir: PathBuf,
        #[command(subcommand)]
        action: Action,
    },
}

#[derive(clap::Subcommand)]
pub enum Action {
    /// Start a new cluster, or the stopped nodes of an old one, and wait until it accepts writes
    ///
    /// The directory remembers the shape, the port and the settings. A larger --racks or --namenodes adds nodes.
    Up(up::Up),
    /// List the nodes, and whether they run
    Status {
        /// Print one JSON document
        #[arg(long)]
        json: bool,
    },
    /// End a node or a rack with SIGKILL; the data stays
    Kill {
        /// As in dn1, nn2 or /rack1
        #[arg(value_name = "NODE|RACK")]
        target: String,
    },
    /// Start a node or a rack again on the same data
    Start {
        /// As in dn1, nn2 or /rack1
        #[arg(value_name = "NODE|RACK")]
        target: String,
    },
    /// Stop every node; the data stays
    Down {
        /// Use SIGKILL, and not SIGTERM
        #[arg(long)]
        force: bool,
    },
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<ExitCode> {
        match self {
            Self::Demo { path } => demo::run(path, context).await?,
            Self::Cluster { dir, action } => action.run(&Directory::new(&dir)?, context).await?,
        }
        Ok(ExitCode::SUCCESS)
    }
}

impl Action {
    async fn run(self, directory: &Directory, context: &Context) -> Result<()> {
        match self {
            Self::Up(up) => up.run(directory, context).await,
            Self::Status { json: true } => shell::json(&status::read(directory, &directory.plan()?.nodes()?)?),
            Self::Status { json: false } => status::print(directory, &directory.plan()?.nodes()?),
            Self::Kill { target } => kill(directory, &target),
            Self::Start { target } => shell::interruptible(start(directory, &target)).await,
            Self::Down { force } => {
                let (_, _lock) = (directory.plan()?, directory.lock()?);
                let stopped = process::stop(directory, &directory.plan()?.nodes()?.iter().collect::<Vec<_>>(), force)?;
                outln!("Stopped {}. The data stays in {:?}.", shell::count(stopped as u64, "node"), directory.path())
            }
        }
    }
}

fn kill(directory: &Directory, target: &str) -> Result<()> {
    let plan = directory.plan()?;
    let nodes = plan.nodes()?;
    let (running, _) = partition(directory, select(&plan, &nodes, target)?)?;
    process::stop(directory, &running, true)?;
    if running.is_empty() { outln!("{} is stopped already.", shell::name(target)) } else { tell("Killed", &running) }
}

async fn start(directory: &Directory, target: &str) -> Result<()> {
    let (plan, lock) = (directory.plan()?, directory.lock()?);
    let nodes = plan.nodes()?;
    let (_, stopped) = partition(directory, select(&plan, &nodes, target)?)?;
    if stopped.is_empty() {
        return outln!("{} runs already.", shell::name(target));
    }
    launch::check_ports(&stopped)?;
    let mut launch = Launch::start(directory, &nodes, &stopped, true)?;
    drop(lock);
    // A lone NameNode has forgotten where the replicas are, and is of no use until the DataNodes have told it.
    let is_lone_namenode = plan.namenodes() == 1 && stopped.iter().any(|node| node.role == Role::NameNode);
    let awaited = if is_lone_namenode { partition(directory, &nodes)?.0 } else { stopped.clone() };
    match launch.wait(directory, &nodes, &awaited, JOIN_PATIENCE).await? {
        Readiness::Ready => {}
        Readiness::SafeMode(reason) => shell::warn(reason),
        Readiness::Pending(reason) => shell::warn(format_args!("no longer waiting: {reason}")),
    }
    launch.release();
    tell("Started", &stopped)
}

fn tell(done: &str, nodes: &[&Node]) -> Result<()> {
    outln!("{done} {}.", nodes.iter().map(|node| node.name.as_str()).collect::<Vec<_>>().join(", "))
}

/// The node with this name, or the nodes of this rack, whose leading slash may be left out.
fn select<'a>(plan: &Plan, nodes: &'a [Node], target: &str) -> Result<Vec<&'a Node>> {
    let is_rack = |rack: &str| rack.trim_start_matches('/') == target.trim_start_matches('/');
    let chosen: Vec<_> = nodes.iter().filter(|node| node.name == target || node.rack().is_some_and(is_rack)).collect();
    if chosen.is_empty() {
        let rack = nodes.iter().find_map(Node::rack).unwrap_or_default();
        bail!("there is no node or rack {target:?} (choose {}, or a rack such as {rack})", plan.names());
    }
    Ok(chosen)
}

/// The nodes that run, and those that do not.
fn partition<'a>(
    directory: &Directory,
    nodes: impl IntoIterator<Item = &'a Node>,
) -> Result<(Vec<&'a Node>, Vec<&'a Node>)> {
    let (mut running, mut stopped) = (Vec::new(), Vec::new());
    for node in nodes {
        if process::find(directory, &node.name)?.is_some() { running.push(node) } else { stopped.push(node) }
    }
    Ok((running, stopped))
}
