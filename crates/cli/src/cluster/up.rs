//! `rdfs cluster up`: founds a cluster, or starts again whatever of one does not run.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context as _, Result, bail};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use rdfs_core::{format_duration, parse_duration, settings};
use rdfs_sim::Racks;

use super::directory::Directory;
use super::launch::{self, Launch, Readiness};
use super::plan::{Node, PORTS, Plan};
use super::{partition, status};
use crate::{Context, shell};

#[derive(clap::Args)]
pub struct Up {
    /// The DataNodes: 3x2 is three racks of two, the default, and 3,2,3,2 lists each rack's size
    #[arg(long, value_name = "SHAPE")]
    racks: Option<Racks>,
    /// How many NameNodes; three survive the loss of one [default: 1]
    #[arg(long, value_name = "N", value_parser = PossibleValuesParser::new(["1", "3"]).try_map(|n| n.parse::<u16>()))]
    namenodes: Option<u16>,
    /// The first NameNode's port; all others then lie within the next 199 [default: 8020]
    #[arg(long, value_name = "P", value_parser = clap::value_parser!(u16).range(1..=i64::from(u16::MAX - (PORTS - 1))))]
    port: Option<u16>,
    /// One setting of one node
    #[arg(long, value_name = "NODE:KEY=VALUE", value_parser = split_node_setting)]
    set_node: Vec<(String, (String, String))>,
    /// How long the cluster may take to accept writes
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = parse_duration)]
    wait: Duration,
}

fn split_node_setting(text: &str) -> Result<(String, (String, String))> {
    match text.split_once(':') {
        Some((node, setting)) if !node.contains('=') => Ok((node.to_owned(), settings::split_assignment(setting)?)),
        _ => bail!("it names no node (write it as dn1:datanode.capacity=1GiB)"),
    }
}

/// The daemons have another working directory, and so may the next `cluster up`.
fn with_absolute_paths(key: &str, value: &str) -> Result<String> {
    let absolute = |path: &str| -> Result<String> {
        let path = std::path::absolute(Path::new(path.trim()))?;
        path.to_str().map(str::to_owned).with_context(|| format!("{key}: {path:?} is not UTF-8"))
    };
    if key.ends_with(".dirs") {
        let paths = value.split(',').filter(|path| !path.trim().is_empty());
        Ok(paths.map(absolute).collect::<Result<Vec<_>>>()?.join(","))
    } else if [".dir", "_file", "_log"].iter().any(|suffix| key.ends_with(suffix)) && !value.trim().is_empty() {
        absolute(value)
    } else {
        Ok(value.to_owned())
    }
}

/// Gives every node of `plan` the settings from the file, the environment and `--set`.
pub fn apply_settings(plan: &mut Plan, context: &Context) -> Result<()> {
    for (key, value) in context.pairs()? {
        plan.set(None, &key, &with_absolute_paths(&key, &value)?)?;
    }
    Ok(())
}

impl Up {
    pub async fn run(self, directory: &Directory, context: &Context) -> Result<()> {
        // Bad usage is found before the directory is made.
        self.amend(directory.find_plan()?, context)?.nodes()?;
        let is_new = !directory.path().exists();
        std::fs::create_dir_all(directory.path()).with_context(|| format!("cannot make {:?}", directory.path()))?;
        let _lock = directory.lock()?;
        let outcome = self.bring_up(directory, context).await;
        if outcome.is_err() && is_new {
            // It stays if anything is in it.
            let _ = std::fs::remove_dir(directory.path());
        }
        status::print(directory, &outcome?)
    }

    /// The stored plan or a new one, with what the command line changes.
    fn amend(&self, stored: Option<Plan>, context: &Context) -> Result<Plan> {
        let mut plan = stored.map_or_else(|| Plan::new(self.racks.as_ref()), Ok)?;
        self.racks.iter().try_for_each(|racks| plan.grow_racks(racks))?;
        self.namenodes.iter().try_for_each(|count| plan.grow_namenodes(*count))?;
        plan.port = self.port.or(plan.port);
        apply_settings(&mut plan, context)?;
        for (node, (key, value)) in &self.set_node {
            plan.set(Some(node), key, &with_absolute_paths(key, value)?)?;
        }
        Ok(plan)
    }

    async fn bring_up(&self, directory: &Directory, context: &Context) -> Result<Vec<Node>> {
        let stored = directory.find_plan()?;
        let plan = self.amend(stored.clone(), context)?;
        let nodes = plan.nodes()?;
        let (running, stopped) = partition(directory, &nodes)?;
        match &stored {
            None => directory.check_vacant(&nodes)?,
            Some(stored) if stored.port != plan.port && !running.is_empty() => {
                bail!("the cluster runs on other ports (leave --port out, or first run `rdfs cluster down`)")
            }
            Some(stored) if stored.port != plan.port && stored.namenodes() > 1 => {
                bail!("this cluster's NameNodes know each other by their ports (leave --port out)")
            }
            Some(stored) if !running.is_empty() && plan.with_settings_of(stored) != plan => {
                shell::warn("the nodes that run already take the new settings at their next start");
            }
            Some(_) => {}
        }
        launch::check_ports(&stopped)?;

        let started = shell::interruptible(async {
            directory.save(&plan)?;
            let mut launch = Launch::start(directory, &nodes, &stopped, true)?;
            match launch.wait(directory, &nodes, &nodes.iter().collect::<Vec<_>>(), self.wait).await? {
                Readiness::Ready => {}
                Readiness::SafeMode(reason) => shell::warn(reason),
                Readiness::Pending(reason) => {
                    bail!("gave up after {}: {reason} (allow longer with --wait)", format_duration(self.wait))
                }
            }
            launch.release();
            Ok(())
        });
        if let Err(error) = started.await {
            match &stored {
                // The shape stays: a NameNode that was added may have a vote by now.
                Some(stored) => directory.save(&plan.with_settings_of(stored)).unwrap_or_else(shell::warn),
                None => directory.vacate(&nodes),
            }
            return Err(error);
        }
        Ok(nodes)
    }
}
