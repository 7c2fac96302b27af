//! The live views, and the repair and popularity simulators.

mod replay;
mod simulate;
mod top;
mod watch;

use std::process::ExitCode;

use anyhow::Result;

use crate::Context;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show nodes, racks and repair as they change
    ///
    /// On a terminal it fills the screen until you press q. Otherwise it prints one line for each update.
    #[command(after_help = "Examples:
  rdfs watch
  rdfs watch --interval 10s >> repair.log
  rdfs watch --count 1")]
    Watch(watch::Watch),
    /// List the most read files, and what was decided about their replication
    #[command(after_help = "Examples:
  rdfs top
  rdfs top -n 100 --json")]
    Top(top::Top),
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<ExitCode> {
        match self {
            Self::Watch(command) => command.run(context).await?,
            Self::Top(command) => command.run(context).await?,
        }
        Ok(ExitCode::SUCCESS)
    }
}

#[derive(clap::Subcommand)]
pub enum Sim {
    /// Time the repair of a lost node, several nodes or a rack
    ///
    /// The defaults are the reconstruction paper's: block.size=67MB, datanode.disk_bandwidth=67MB,
    /// datanode.network_bandwidth=125MB and repair.rack_bandwidth=1.25GB.
    /// Change those, block.replication, placement.* and repair.* with --set.
    #[command(after_help = "Examples:
  rdfs sim repair --racks 2x8 --scheduler hdfs --runs 10
  rdfs sim repair --racks 2x16 --scheduler ring --set repair.ring.prioritized=true
  rdfs sim repair --racks 8x8 --lose /rack1 --disks 80MB,200MB --json")]
    Repair(simulate::SimulateRepair),
    /// Replay an audit log, and see what replication by popularity would do
    #[command(after_help = "Examples:
  rdfs sim popularity hdfs-audit.log.gz
  rdfs sim popularity hdfs-audit.log --set popularity.window=1m --set popularity.min_replication=1 --json")]
    Popularity(replay::ReplayLog),
}

impl Sim {
    pub async fn run(self, context: &Context) -> Result<ExitCode> {
        match self {
            Self::Repair(command) => command.run(context)?,
            Self::Popularity(command) => command.run(context)?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
