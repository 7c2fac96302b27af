//! What `rdfs cluster status`, `report`, `fsck` and the logs say of a cluster.

use std::path::PathBuf;

use serde_json::Value;

use super::{Cluster, run, wait_for};

const FSCK_PROBLEMS: [&str; 5] = ["under_replicated", "over_replicated", "misplaced", "corrupt_replicas", "missing"];

/// One daemon, as `rdfs cluster status` shows it.
#[derive(Debug, Clone, serde::Deserialize)]
pub struct Node {
    pub name: String,
    pub role: String,
    pub rack: Option<String>,
    pub pid: Option<i32>,
    pub dir: PathBuf,
    pub address: String,
    /// The URL of its HTTP server.
    pub http: String,
}

impl Cluster {
    #[track_caller]
    pub fn status(&self) -> Value {
        run(&mut self.cluster_command(&["status", "--json"])).ok().json()
    }

    #[track_caller]
    pub fn nodes(&self) -> Vec<Node> {
        serde_json::from_value(self.status()["nodes"].take()).unwrap()
    }

    #[track_caller]
    pub fn node(&self, name: &str) -> Node {
        self.nodes().into_iter().find(|node| node.name == name).unwrap_or_else(|| panic!("there is no {name}"))
    }

    /// All that a node has logged, over all its runs.
    pub fn log(&self, node: &str) -> String {
        let log = std::fs::read(self.dir().join(format!("logs/{node}.log"))).unwrap_or_default();
        String::from_utf8_lossy(&log).into_owned()
    }

    #[track_caller]
    pub fn leader(&self) -> String {
        self.json(&["report"])["leader"].as_str().unwrap().to_owned()
    }

    /// A DataNode's entry in `rdfs report`; null if it has none.
    #[track_caller]
    pub fn reported(&self, node: &str) -> Value {
        let report = self.json(&["report"]);
        report["datanodes"].as_array().unwrap().iter().find(|entry| entry["name"] == node).cloned().unwrap_or_default()
    }

    /// The `block_list` of `rdfs fsck PATH --blocks`.
    #[track_caller]
    pub fn blocks(&self, path: &str) -> Vec<Value> {
        serde_json::from_value(self.json(&["fsck", path, "--blocks"])["block_list"].take()).unwrap()
    }

    /// For each block under `path`, the nodes with a live, good replica.
    #[track_caller]
    pub fn holders(&self, path: &str) -> Vec<Vec<String>> {
        let name = |replica: &Value| replica["node"].as_str().unwrap().to_owned();
        self.blocks(path).iter().map(|block| block["replicas"].as_array().unwrap().iter().map(name).collect()).collect()
    }

    /// Waits until `rdfs report` gives a DataNode this state.
    #[track_caller]
    pub fn wait_for_state(&self, node: &str, state: &str) {
        wait_for(&format!("{node} to be {state}"), || {
            let entry = self.reported(node);
            if entry["state"] == state { Ok(()) } else { Err(entry.to_string()) }
        });
    }

    /// Waits until `rdfs fsck` finds nothing wrong. After a kill, first wait for the node to be dead.
    #[track_caller]
    pub fn wait_until_healthy(&self) {
        wait_for("fsck to find nothing wrong", || {
            let fsck = self.json(&["fsck"]);
            if FSCK_PROBLEMS.iter().all(|problem| fsck[problem] == 0) { Ok(()) } else { Err(fsck.to_string()) }
        });
    }
}
