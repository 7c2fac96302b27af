//! `rdfs cluster status`: the daemons of a cluster's directory, and whether they run.

use anyhow::Result;
use serde::Serialize;

use super::directory::Directory;
use super::plan::{Node, Role};
use super::{launch, process};
use crate::shell::{self, Table, outln};

#[derive(Serialize)]
pub struct Status<'a> {
    namenode: String,
    http: String,
    nodes: Vec<NodeStatus<'a>>,
}

#[derive(Serialize)]
struct NodeStatus<'a> {
    name: &'a str,
    role: Role,
    rack: Option<&'a str>,
    pid: Option<i32>,
    dir: String,
    address: &'a str,
    http: String,
    log: String,
}

pub fn read<'a>(directory: &Directory, nodes: &'a [Node]) -> Result<Status<'a>> {
    let of = |node: &'a Node| {
        Ok(NodeStatus {
            name: &node.name,
            role: node.role,
            rack: node.rack(),
            pid: process::find(directory, &node.name)?.map(|pid| pid.as_raw_nonzero().get()),
            dir: directory.data(node).to_string_lossy().into_owned(),
            address: node.address().as_str(),
            http: node.url(),
            log: directory.log(&node.name).to_string_lossy().into_owned(),
        })
    };
    let statuses = nodes.iter().map(of).collect::<Result<Vec<_>>>()?;
    let serving = statuses.iter().find(|node| node.role == Role::NameNode && node.pid.is_some());
    let http = serving.or(statuses.first()).map(|node| node.http.clone()).unwrap_or_default();
    Ok(Status { namenode: launch::namenodes(nodes).join(","), http, nodes: statuses })
}

pub fn print(directory: &Directory, nodes: &[Node]) -> Result<()> {
    let status = read(directory, nodes)?;
    let mut table = Table::new(["NODE", "RACK", "ADDRESS", ">PID"]);
    for node in &status.nodes {
        let pid = node.pid.map_or("stopped".to_owned(), |pid| pid.to_string());
        table.row(&[&node.name, &shell::name(node.rack.unwrap_or("")), &node.address, &pid]);
    }
    outln!("{table}")?;
    outln!("Data and logs  {}", shell::name(&directory.path().to_string_lossy()))?;
    outln!("Dashboard      {}", status.http)?;
    outln!("For clients    export RDFS_NAMENODE={}", status.namenode)
}
