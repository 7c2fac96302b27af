//! Looks at the DataNodes' disks behind their backs.

use std::path::PathBuf;

use crate::harness::Node;

/// A replica's data, as a file on a DataNode's disk.
#[derive(Debug)]
pub struct StoredReplica {
    pub node: String,
    pub block: u64,
    pub finalized: bool,
    pub path: PathBuf,
}

pub fn stored_replicas(nodes: &[Node]) -> Vec<StoredReplica> {
    let mut replicas = Vec::new();
    for node in nodes.iter().filter(|node| node.role == "datanode") {
        for entry in walkdir::WalkDir::new(&node.dir).sort_by_file_name().into_iter().flatten() {
            let name = entry.file_name().to_string_lossy();
            let (stem, extension) = name.split_once('.').unwrap_or((&name, ""));
            let block = stem.strip_prefix("blk_").and_then(|rest| rest.split('_').next()?.parse().ok());
            if let Some(block) = block.filter(|_| !matches!(extension, "crc" | "fence")) {
                let (node, finalized) = (node.name.clone(), extension.is_empty());
                replicas.push(StoredReplica { node, block, finalized, path: entry.into_path() });
            }
        }
    }
    replicas
}
