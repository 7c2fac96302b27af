//! Taking DataNodes out of service, and back.

use std::time::Duration;

use anyhow::{Context as _, Result, bail};
use rdfs_client::Admin;
use rdfs_client::admin::{ClusterReport, DataNodeReport};
use rdfs_core::{NodeState, Timestamp};

use crate::shell::{self, Progress, outln};

const POLL: Duration = Duration::from_millis(200);

/// The DataNode with this name or id. Of several with one name, the one last heard from.
fn find<'a>(report: &'a ClusterReport, name: &str) -> Result<&'a DataNodeReport> {
    let is_named = |entry: &&DataNodeReport| {
        let node = entry.node.as_ref();
        node.is_some_and(|node| node.name == name || name.parse().is_ok_and(|id| node.uuid() == Ok(id)))
    };
    let found = report.datanodes.iter().filter(is_named).min_by_key(|entry| entry.silent_ms);
    found.with_context(|| format!("there is no DataNode {name:?} (`rdfs report` lists them)"))
}

/// Gives each node the state, or none of them if a name is unknown.
pub async fn set_state(admin: &Admin, names: &[String], state: NodeState, until: Option<Timestamp>) -> Result<()> {
    let report = admin.report().await?;
    names.iter().try_for_each(|name| find(&report, name).map(drop))?;
    for name in names {
        admin.set_node_state(name, state, until).await.with_context(|| format!("cannot change {name:?}"))?;
    }
    Ok(())
}

/// Prints where each node stands.
pub async fn tell_states(admin: &Admin, names: &[String]) -> Result<()> {
    let report = admin.report().await?;
    for name in names {
        let (node, name) = (find(&report, name)?, shell::name(name));
        let waits = "it may be stopped once `rdfs report` shows no blocks to move";
        match node.state.parse() {
            Ok(NodeState::Decommissioned) => outln!("{name} is decommissioned, and may be stopped for good."),
            Ok(NodeState::Decommissioning) => outln!("{name} is decommissioning (--wait returns when it is done)."),
            Ok(NodeState::Maintenance) if !has_drained(&report, node) => {
                outln!("{name} is entering maintenance: {waits}.")
            }
            Ok(NodeState::Maintenance) => outln!("{name} is in maintenance, and may be stopped."),
            _ => outln!("{name} is {}.", node.state),
        }?;
    }
    Ok(())
}

fn has_drained(report: &ClusterReport, node: &DataNodeReport) -> bool {
    let all_examined = report.repair.as_ref().is_some_and(|repair| repair.unexamined == 0);
    node.state == NodeState::Decommissioned.name()
        || (node.state == NodeState::Maintenance.name() && node.blocks_to_move == 0 && all_examined)
}

/// Waits until no block depends on the nodes any more.
pub async fn wait_until_drained(admin: &Admin, names: &[String]) -> Result<()> {
    /// A drain in which nothing moves for this long gets a word of explanation.
    const STALLED: Duration = Duration::from_secs(4);
    let progress = Progress::items("moving blocks", Some(0));
    let (mut most, mut idle) = (0, Duration::ZERO);
    loop {
        let report = admin.report().await?;
        let nodes = names.iter().map(|name| find(&report, name)).collect::<Result<Vec<_>>>()?;
        if nodes.iter().all(|node| has_drained(&report, node)) {
            return Ok(());
        }
        if let Some((name, _)) = names.iter().zip(&nodes).find(|(_, node)| node.state == NodeState::Live.name()) {
            bail!("{name:?} is back in service: it was recommissioned, or its maintenance has ended");
        }
        let left: u64 = nodes.iter().map(|node| node.blocks_to_move).sum();
        most = left.max(most);
        progress.set(most - left, most);
        let repair = report.repair.clone().unwrap_or_default();
        idle = if repair.copies_in_flight == 0 { idle + POLL } else { Duration::ZERO };
        if idle == STALLED {
            let reason = [&report.safe_mode, &repair.held].into_iter().find(|reason| !reason.is_empty());
            let reason = reason.map_or("too few other DataNodes have room (add one, or lower the replication)", |r| r);
            shell::warn(format_args!("{} cannot move yet: {reason}", shell::count(left, "block")));
        }
        tokio::time::sleep(POLL).await;
    }
}
