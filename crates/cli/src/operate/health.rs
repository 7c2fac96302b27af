//! Whether a cluster and its nodes are in service, asked once and without retries: for `rdfs admin
//! health`, and for `rdfs cluster up` to wait on.

use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use rdfs_core::{Error, ErrorKind, NodeState, Result};
use rdfs_proto::v1::admin_client::AdminClient;
use rdfs_proto::v1::{ClusterReport, Empty, NameNodeRole};
use rdfs_proto::{Transport, error_of};

const ANSWER_WITHIN: Duration = Duration::from_secs(2);

async fn in_time<T>(address: &str, call: impl Future<Output = Result<T>>) -> Result<T> {
    let answer = tokio::time::timeout(ANSWER_WITHIN, call).await;
    answer
        .unwrap_or_else(|_| Err(Error::unavailable(format!("no answer within {ANSWER_WITHIN:?}"))))
        .map_err(|error| error.context(format_args!("the NameNode at {address}")))
}

pub async fn role(transport: &Transport, address: &str) -> Result<NameNodeRole> {
    let call = async { AdminClient::new(transport.connect(address)?).role(Empty {}).await.map_err(error_of) };
    Ok(in_time(address, call).await?.into_inner())
}

/// Asks all NameNodes at once, so that one that hangs costs no time.
pub async fn leaders_report(transport: &Transport, namenodes: &[String]) -> Result<ClusterReport> {
    let ask = |address| async move {
        let call = async { AdminClient::new(transport.connect(address)?).report(Empty {}).await.map_err(error_of) };
        in_time(address, call).await
    };
    let mut answers: FuturesUnordered<_> = namenodes.iter().map(String::as_str).map(ask).collect();
    let mut failure = Error::unavailable("no NameNode is the leader yet");
    while let Some(answer) = answers.next().await {
        match answer {
            Ok(report) => return Ok(report.into_inner()),
            Err(error) if error.kind() == ErrorKind::NotLeader => {}
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

/// Says why a NameNode does not count towards a majority.
pub fn votes(namenode: &NameNodeRole) -> Result<(), String> {
    match namenode.role.as_str() {
        "leader" | "follower" => Ok(()),
        role => Err(format!("{} is still a {role}", namenode.name)),
    }
}

/// Says why the node with this name is not in touch with the leader, or has not been `within` that time.
pub fn in_service(report: &ClusterReport, name: &str, within: Option<Duration>) -> Result<(), String> {
    if let Some(namenode) = report.namenodes.iter().find(|namenode| namenode.name == name) {
        return if namenode.reachable { votes(namenode) } else { Err(format!("{name} does not answer the leader")) };
    }
    // A node that came back with an empty disk shares its name with the one that it replaces.
    let namesakes = report.datanodes.iter().filter(|entry| entry.node.as_ref().is_some_and(|node| node.name == name));
    let node = namesakes.min_by_key(|entry| entry.silent_ms).ok_or_else(|| format!("{name} has not joined"))?;
    if let Ok(state @ (NodeState::Stale | NodeState::Dead)) = node.state.parse() {
        Err(format!("{name} is {state}"))
    } else if !node.reported || within.is_some_and(|within| u128::from(node.silent_ms) >= within.as_millis()) {
        Err(format!("{name} has not reported its replicas"))
    } else {
        Ok(())
    }
}

/// Says why the named nodes are not in service, or with none named, why the cluster takes no writes.
pub fn check(report: &ClusterReport, nodes: &[String]) -> Result<(), String> {
    if !nodes.is_empty() {
        nodes.iter().try_for_each(|name| in_service(report, name, None))
    } else if !report.safe_mode.is_empty() {
        Err(report.safe_mode.clone())
    } else if !report.datanodes.iter().any(|node| node.state == NodeState::Live.name()) {
        Err("no DataNode is live".to_owned())
    } else {
        Ok(())
    }
}
