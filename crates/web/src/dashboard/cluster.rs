//! Everything that the overview shows, in one answer.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::request::Parts;
use futures::future::join_all;
use rdfs_client::admin::{ClusterReport, DataNodeReport, HotFileList, NameNodeRole, RepairReport};
use rdfs_client::{Address, Admin};
use rdfs_core::security::Role;
use serde_json::{Value, json};
use tokio::time::timeout;

use crate::exception::Answer;
use crate::gateway::Gateway;
use crate::query::Query;

/// The client would wait far longer for a leader, and a page that says there is none is more use.
const PATIENCE: Duration = Duration::from_secs(3);

pub async fn describe(State(gateway): State<Arc<Gateway>>, head: Parts) -> Answer<Json<Value>> {
    let caller = gateway.caller(&head, &Query::of(&head)?)?;
    let admin = caller.client.admin();
    let hot_files =
        async { if caller.identity.role >= Role::Administrator { admin.hot_files().await.ok() } else { None } };
    let (report, hot_files) = tokio::join!(timeout(PATIENCE, admin.report()), timeout(PATIENCE, hot_files));
    let (namenodes, cluster) = match report {
        Ok(report) => report.map(|report| (report.namenodes.clone(), Some(cluster(&report))))?,
        Err(_) => (join_all(gateway.namenodes.iter().map(|address| ask_role(&admin, address))).await, None),
    };
    Ok(Json(json!({
        "version": env!("CARGO_PKG_VERSION"),
        "user": gateway.needs_tokens().then_some(caller.identity.user),
        "namenodes": namenodes.iter().map(namenode).collect::<Vec<_>>(),
        "cluster": cluster,
        "hot": hot_files.ok().flatten().as_ref().map(hot),
    })))
}

async fn ask_role(admin: &Admin, address: &Address) -> NameNodeRole {
    match admin.role(address).await {
        Ok(role) => NameNodeRole { reachable: true, ..role },
        Err(_) => NameNodeRole { address: address.to_string(), ..Default::default() },
    }
}

fn namenode(node: &NameNodeRole) -> Value {
    json!({
        "name": node.name,
        "address": node.address,
        "role": if node.reachable { &node.role } else { "unreachable" },
        "term": node.term,
        "log_index": node.log_index,
    })
}

fn cluster(report: &ClusterReport) -> Value {
    json!({
        "policy": report.policy,
        "safe_mode": report.safe_mode,
        "files": report.files,
        "directories": report.directories,
        "blocks": report.blocks,
        "open_files": report.open_files,
        "datanodes": report.datanodes.iter().map(datanode).collect::<Vec<_>>(),
        "repair": repair(&report.repair.clone().unwrap_or_default()),
    })
}

fn datanode(report: &DataNodeReport) -> Value {
    let (node, stats) = (report.node.clone().unwrap_or_default(), report.stats.unwrap_or_default());
    json!({
        "name": node.name,
        "rack": node.rack,
        "address": node.address,
        "state": report.state,
        "capacity": stats.capacity,
        "used": stats.used,
        "failed_disks": stats.failed_disks,
        "blocks": report.blocks,
        "blocks_to_move": report.blocks_to_move,
        "silent_ms": report.silent_ms,
    })
}

fn repair(repair: &RepairReport) -> Value {
    let copies = repair.copies.iter().map(|copy| {
        // As text, since JavaScript's numbers hold only 53 bits.
        let block = copy.block.to_string();
        json!({"block": block, "source": copy.source, "target": copy.target, "length": copy.length, "copied": copy.copied})
    });
    json!({
        "scheduler": repair.scheduler,
        "held": repair.held,
        "under_replicated": repair.under_replicated,
        "at_risk": repair.at_risk,
        "missing": repair.missing,
        "misplaced": repair.misplaced,
        "unexamined": repair.unexamined,
        "copies": copies.collect::<Vec<_>>(),
        "copies_in_flight": repair.copies_in_flight,
        "copies_done": repair.copies_done,
        "bytes_left": repair.bytes_left,
        "bytes_per_second": repair.bytes_per_second,
    })
}

fn hot(list: &HotFileList) -> Value {
    let files = list.files.iter().map(|file| {
        json!({"path": file.path, "reads": file.reads, "replication": file.replication, "decision": file.decision})
    });
    json!({"enabled": list.enabled, "window_ms": list.window_ms, "files": files.collect::<Vec<_>>()})
}
