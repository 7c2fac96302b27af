//! `rdfs admin`: the commands that change how a cluster runs.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, bail};
use rdfs_client::{Admin, Attributes, Client};
use rdfs_core::{NodeState, PolicyKind, Settings, Timestamp, parse_duration, settings};
use rdfs_proto::Transport;

use super::report::Report;
use super::token::Token;
use super::{backup, health, nodes};
use crate::context::{Context, Usage};
use crate::files::{Clusters, Operand};
use crate::shell::{self, outln};

const POLL: Duration = Duration::from_millis(100);
const RECOVERY_PATIENCE: Duration = Duration::from_mins(1);

#[derive(clap::Subcommand)]
pub enum Command {
    /// Copy DataNodes' replicas elsewhere, so that the nodes can leave for good
    Decommission(Leaving),
    /// Let DataNodes be down for a while without causing repair
    Maintenance {
        #[command(flatten)]
        leaving: Leaving,
        /// End the maintenance after this time
        #[arg(long = "for", value_name = "DURATION", value_parser = parse_duration)]
        duration: Option<Duration>,
    },
    /// Put DataNodes back in service, after decommission or maintenance
    Recommission {
        /// Names or ids
        #[arg(required = true, value_name = "NODE")]
        nodes: Vec<String>,
    },
    /// Drop a dead DataNode from the reports
    Forget {
        /// Its name or id
        node: String,
    },
    /// Show, enter or leave safe mode, in which nothing changes and nothing is repaired
    Safemode {
        #[arg(default_value = "get", ignore_case = true)]
        action: SafeMode,
    },
    /// Show or set the placement policy of the cluster, or of a path and all under it
    Policy {
        /// The policy to set; replicas that break its rule are then moved
        name: Option<PolicyKind>,
        /// A file or directory, in place of the whole cluster
        #[arg(long)]
        path: Option<Operand>,
        /// Go back to the parent's policy, or for the cluster to the NameNodes' setting
        #[arg(long, conflicts_with = "name")]
        unset: bool,
    },
    /// Change a block, placement, repair, popularity or trash setting of the running cluster, for good
    Set {
        #[arg(value_name = "KEY=VALUE", value_parser = settings::split_assignment)]
        setting: (String, String),
    },
    /// Undo `admin set`, and go back to the NameNodes' own setting
    Unset { key: String },
    /// Save the metadata while the cluster runs; `rdfs namenode --restore` reads it
    Backup {
        /// A local file, or - for stdout
        file: PathBuf,
        /// Replace the file if it exists
        #[arg(short, long)]
        force: bool,
    },
    /// List the NameNodes and their roles
    Namenodes {
        /// Print one JSON document
        #[arg(long)]
        json: bool,
    },
    /// Take a stopped NameNode out of the group
    RemoveNamenode { name: String },
    /// Take a file from its writer, and close it with what has been written
    RecoverLease { path: Operand },
    /// Print a token for a user, signed with security.secret_file
    Token(Token),
    /// Exit with 0 if the cluster accepts writes, or if the named nodes are in service
    Health {
        /// Names of NameNodes or DataNodes
        #[arg(value_name = "NODE")]
        nodes: Vec<String>,
    },
}

#[derive(clap::Args)]
pub struct Leaving {
    /// Names or ids
    #[arg(required = true, value_name = "NODE")]
    nodes: Vec<String>,
    /// Return only when the nodes may be stopped
    #[arg(long)]
    wait: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum SafeMode {
    /// Say whether it is on, and why
    Get,
    /// Refuse changes until `leave`
    Enter,
    /// Take changes and repair, whatever it was waiting for
    Leave,
    /// Return once it is off
    Wait,
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<()> {
        let admin = || context.client().map(|client| client.admin());
        match self {
            Self::Decommission(leaving) => leaving.run(&admin()?, NodeState::Decommissioning, None).await,
            Self::Maintenance { leaving, duration } => {
                let until = duration.map(|duration| Timestamp::now().after(duration));
                leaving.run(&admin()?, NodeState::Maintenance, until).await
            }
            Self::Recommission { nodes } => Leaving { nodes, wait: false }.run(&admin()?, NodeState::Live, None).await,
            Self::Forget { node } => {
                admin()?.forget_node(&node).await.with_context(|| format!("cannot forget {node:?}"))?;
                outln!("Forgot {}.", shell::name(&node))
            }
            Self::Safemode { action } => safe_mode(&admin()?, action).await,
            Self::Policy { name, path: None, unset } => {
                let admin = admin()?;
                if name.is_some() || unset {
                    admin.configure("placement.policy", name.map(PolicyKind::name)).await?;
                }
                outln!("{}", admin.report().await?.policy)
            }
            Self::Policy { name, path: Some(path), unset } => {
                let (client, path) = (Clusters::new(context)?.client(&path)?, path.path.as_str());
                if name.is_some() || unset {
                    client.set_attributes(path, &Attributes::new().policy(name)).await?;
                }
                outln!("{}", client.stat(path).await?.policy)
            }
            Self::Set { setting: (key, value) } => {
                Settings::default().set(&key, &value).map_err(|error| Usage(error.to_string()))?;
                admin()?.configure(&key, Some(&value)).await?;
                outln!("{key} is now {}.", shell::name(&value))
            }
            Self::Unset { key } => {
                if Settings::reference().all(|setting| setting.key != key) {
                    Settings::default().set(&key, "").map_err(|error| Usage(error.to_string()))?;
                }
                admin()?.configure(&key, None).await?;
                outln!("{key} is the NameNodes' own setting again.")
            }
            Self::Backup { file, force } => shell::interruptible(backup::run(&admin()?, &file, force)).await,
            Self::Namenodes { json } => {
                let report = Report::from(admin()?.report().await?);
                if json { shell::json(&report.namenodes) } else { report.namenode_table().print() }
            }
            Self::RemoveNamenode { name } => {
                admin()?.remove_namenode(&name).await.with_context(|| format!("cannot remove {name:?}"))?;
                outln!("Removed {}. Take its address out of namenode.peers.", shell::name(&name))
            }
            Self::RecoverLease { path } => {
                recover_lease(&Clusters::new(context)?.client(&path)?, path.path.as_str()).await
            }
            Self::Token(token) => token.run(&context.settings()?.security),
            Self::Health { nodes } => {
                let transport = Transport::for_client(&context.settings()?.security)?;
                let namenodes: Vec<_> = context.namenode.iter().map(ToString::to_string).collect();
                let report = health::leaders_report(&transport, &namenodes).await?;
                health::check(&report, &nodes).map_err(anyhow::Error::msg)?;
                outln!("healthy")
            }
        }
    }
}

impl Leaving {
    async fn run(self, admin: &Admin, state: NodeState, until: Option<Timestamp>) -> Result<()> {
        nodes::set_state(admin, &self.nodes, state, until).await?;
        if self.wait {
            nodes::wait_until_drained(admin, &self.nodes).await?;
        }
        nodes::tell_states(admin, &self.nodes).await
    }
}

async fn safe_mode(admin: &Admin, action: SafeMode) -> Result<()> {
    if matches!(action, SafeMode::Enter | SafeMode::Leave) {
        admin.set_safe_mode(action == SafeMode::Enter).await?;
    }
    loop {
        match admin.report().await?.safe_mode.as_str() {
            "" => return outln!("Safe mode is off."),
            _ if action == SafeMode::Wait => tokio::time::sleep(POLL).await,
            reason => return outln!("Safe mode is on: {}.", shell::name(reason)),
        }
    }
}

async fn recover_lease(client: &Client, path: &str) -> Result<()> {
    client.recover_lease(path).await.with_context(|| format!("cannot recover {path:?}"))?;
    let start = Instant::now();
    loop {
        let status = client.stat(path).await?;
        if !status.open {
            return outln!("{} is closed, with {}.", shell::name(path), shell::count(status.length, "byte"));
        }
        if start.elapsed() > RECOVERY_PATIENCE {
            bail!("{path:?} is still open, and recovery goes on (start a DataNode that holds its last block)");
        }
        tokio::time::sleep(POLL).await;
    }
}
