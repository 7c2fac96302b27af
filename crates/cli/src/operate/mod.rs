//! The commands that inspect and operate a cluster.

mod admin;
mod backup;
pub mod fsck;
pub mod health;
mod nodes;
mod reference;
mod report;
mod token;

use std::process::ExitCode;

use anyhow::Result;

use self::report::Report;
use crate::files::{Clusters, Operand};
use crate::{Context, shell};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Check the replicas of every block; exits with 1 if a block has no good one
    #[command(after_help = "Examples:
  rdfs fsck
  rdfs fsck /data/events.csv --blocks")]
    Fsck {
        /// A file or directory
        #[arg(default_value = "/")]
        path: Operand,
        /// List every block with its replicas, and not only those with a problem
        #[arg(long)]
        blocks: bool,
        /// Print one JSON document
        #[arg(long)]
        json: bool,
    },
    /// Show every node's state and fill, and what repair has to do
    Report {
        /// Print one JSON document
        #[arg(long)]
        json: bool,
    },
    /// Operate a cluster: nodes, safe mode, policies, settings, backups and tokens
    #[command(subcommand)]
    #[command(after_help = "Examples:
  rdfs admin decommission dn3 --wait
  rdfs admin maintenance dn1 dn2 --for 2h --wait
  rdfs admin policy rack-fault-tolerant --path /archive
  rdfs admin set repair.bandwidth=50MiB
  rdfs admin backup monday.backup
  rdfs admin token ana --groups staff --lifetime 8h --set security.secret_file=/etc/rdfs/secret")]
    Admin(admin::Command),
    /// List every setting with its default and meaning
    Settings {
        /// Print one JSON document
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<ExitCode> {
        match self {
            Self::Fsck { path, blocks, json } => {
                return fsck::run(&Clusters::new(context)?.client(&path)?, path.path.as_str(), blocks, json).await;
            }
            Self::Report { json } => {
                let report = Report::from(context.client()?.admin().report().await?);
                if json { shell::json(&report) } else { report.print() }
            }
            Self::Admin(command) => command.run(context).await,
            Self::Settings { json: true } => shell::json(&reference::json()),
            Self::Settings { json: false } => shell::write(reference::markdown()),
        }?;
        Ok(ExitCode::SUCCESS)
    }
}
