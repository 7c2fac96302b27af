//! `rdfs report`: the cluster's nodes, and the state of repair.

use std::collections::BTreeMap;

use anyhow::Result;
use rdfs_client::admin::{ClusterReport, DataNodeReport, NameNodeRole, RepairReport};
use rdfs_core::{ByteSize, ClusterId, NodeUuid};
use serde::Serialize;

use crate::shell::{self, Table, count, outln};

/// The JSON form, which scripts rely on and which therefore does not follow the wire's.
#[derive(Serialize)]
pub struct Report {
    cluster: Option<ClusterId>,
    leader: String,
    policy: String,
    safe_mode: Option<String>,
    files: u64,
    directories: u64,
    blocks: u64,
    open_files: u64,
    pub namenodes: Vec<NameNode>,
    datanodes: Vec<DataNode>,
    repair: Repair,
    overrides: BTreeMap<String, String>,
}

#[derive(Serialize)]
pub struct NameNode {
    name: String,
    address: String,
    role: String,
    reachable: bool,
    term: u64,
    log_index: u64,
}

#[derive(Serialize)]
struct DataNode {
    name: String,
    id: Option<NodeUuid>,
    rack: String,
    node_group: Option<String>,
    upgrade_domain: Option<String>,
    address: String,
    state: String,
    capacity: u64,
    used: u64,
    remaining: u64,
    blocks: u64,
    blocks_to_move: u64,
    failed_disks: u32,
    bandwidth: u64,
    silent_ms: u64,
}

#[derive(Serialize)]
struct Repair {
    scheduler: String,
    under_replicated: u64,
    at_risk: u64,
    missing: u64,
    misplaced: u64,
    copies_in_flight: u64,
    bytes_left: u64,
    bytes_per_second: u64,
    copies_done: u64,
    copies_failed: u64,
    bytes_copied: u64,
    held: Option<String>,
}

fn unless_empty(text: String) -> Option<String> {
    Some(text).filter(|text| !text.is_empty())
}

impl From<ClusterReport> for Report {
    fn from(report: ClusterReport) -> Self {
        let mut datanodes: Vec<DataNode> = report.datanodes.into_iter().map(Into::into).collect();
        // Shorter names first, so that dn2 comes before dn10.
        datanodes.sort_by_cached_key(|node| (node.rack.len(), node.rack.clone(), node.name.len(), node.name.clone()));
        let mut namenodes: Vec<NameNode> = report.namenodes.into_iter().map(Into::into).collect();
        namenodes.sort_by(|a, b| a.name.cmp(&b.name));
        Self {
            cluster: ClusterId::from_slice(&report.cluster).ok(),
            leader: report.leader,
            policy: report.policy,
            safe_mode: unless_empty(report.safe_mode),
            files: report.files,
            directories: report.directories,
            blocks: report.blocks,
            open_files: report.open_files,
            namenodes,
            datanodes,
            repair: report.repair.unwrap_or_default().into(),
            overrides: report.overrides,
        }
    }
}

impl From<NameNodeRole> for NameNode {
    fn from(NameNodeRole { name, address, role, reachable, term, log_index, .. }: NameNodeRole) -> Self {
        Self { name, address, role, reachable, term, log_index }
    }
}

impl From<DataNodeReport> for DataNode {
    fn from(report: DataNodeReport) -> Self {
        let (node, stats) = (report.node.unwrap_or_default(), report.stats.unwrap_or_default());
        Self {
            id: node.uuid().ok(),
            name: node.name,
            rack: node.rack,
            node_group: unless_empty(node.node_group),
            upgrade_domain: unless_empty(node.upgrade_domain),
            address: node.address,
            state: report.state,
            capacity: stats.capacity,
            used: stats.used,
            remaining: stats.remaining,
            blocks: report.blocks,
            blocks_to_move: report.blocks_to_move,
            failed_disks: stats.failed_disks,
            bandwidth: stats.bandwidth,
            silent_ms: report.silent_ms,
        }
    }
}

impl From<RepairReport> for Repair {
    fn from(report: RepairReport) -> Self {
        Self {
            scheduler: report.scheduler,
            under_replicated: report.under_replicated,
            at_risk: report.at_risk,
            missing: report.missing,
            misplaced: report.misplaced,
            copies_in_flight: report.copies_in_flight,
            bytes_left: report.bytes_left,
            bytes_per_second: report.bytes_per_second,
            copies_done: report.copies_done,
            copies_failed: report.copies_failed,
            bytes_copied: report.bytes_copied,
            held: unless_empty(report.held),
        }
    }
}

impl Report {
    pub fn print(&self) -> Result<()> {
        let mut summary = Table::new(["", ""]);
        let mut row = |label: &str, text: &str| summary.row(&[&label, &shell::name(text)]);
        row("Cluster", &self.cluster.map(|id| id.to_string()).unwrap_or_default());
        let (files, blocks) = (count(self.files, "file"), count(self.blocks, "block"));
        row("Stored", &format!("{files} in {blocks}, {} being written", self.open_files));
        row("Placement", &self.policy);
        row("Repair", &self.repair.summary());
        self.safe_mode.iter().for_each(|reason| row("Safe mode", reason));
        self.overrides.iter().for_each(|(key, value)| row("Set", &format!("{key}={value}")));
        outln!("{summary}\n{}", self.namenode_table())?;
        self.datanode_table().print()
    }

    pub fn namenode_table(&self) -> Table {
        let mut table = Table::new(["NAMENODE", "ADDRESS", "ROLE", ">LOG"]);
        for node in &self.namenodes {
            let role = if node.reachable { &node.role } else { "unreachable" };
            table.row(&[&shell::name(&node.name), &node.address, &role, &node.log_index]);
        }
        table
    }

    fn datanode_table(&self) -> Table {
        let mut table =
            Table::new(["DATANODE", "RACK", "ADDRESS", "STATE", ">BLOCKS", ">USED", ">CAPACITY", ">USE", ""]);
        for node in &self.datanodes {
            let mut notes = Vec::new();
            if node.blocks_to_move > 0 {
                notes.push(format!("{} to move", count(node.blocks_to_move, "block")));
            }
            if node.failed_disks > 0 {
                notes.push(count(node.failed_disks.into(), "failed disk"));
            }
            table.row(&[
                &shell::name(&node.name),
                &shell::name(&node.rack),
                &node.address,
                &node.state,
                &node.blocks,
                &ByteSize(node.used),
                &ByteSize(node.capacity),
                &format!("{:.1}%", 100.0 * node.used as f64 / node.capacity.max(1) as f64),
                &notes.join(", "),
            ]);
        }
        table
    }
}

impl Repair {
    fn summary(&self) -> String {
        let problems = [
            (self.missing, "missing"),
            (self.under_replicated, "under-replicated"),
            (self.at_risk, "at risk"),
            (self.misplaced, "misplaced"),
        ];
        let found = problems.iter().filter(|(blocks, _)| *blocks > 0);
        let mut parts: Vec<_> = found.map(|(blocks, problem)| format!("{blocks} {problem}")).collect();
        if self.copies_in_flight > 0 {
            parts.push(format!("{} left at {}/s", ByteSize(self.bytes_left), ByteSize(self.bytes_per_second)));
        }
        parts.extend(self.held.iter().map(|reason| format!("waiting: {reason}")));
        format!("{}: {}", self.scheduler, if parts.is_empty() { "nothing to do".to_owned() } else { parts.join(", ") })
    }
}
