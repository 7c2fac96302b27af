//! What a cluster's directory remembers, and each daemon's settings that follow from it. No I/O.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use rdfs_core::Settings;
use rdfs_core::settings::Address;
use rdfs_sim::Racks;
use serde::{Deserialize, Serialize};

use crate::context::Usage;

/// The version of the stored plan, and of the directory's layout.
pub const FORMAT: u32 = 1;
/// Every port lies within this many of `--port`.
pub const PORTS: u16 = 200;
const DEFAULT_PORT: u16 = 8020;
const DEFAULT_HTTP_PORT: u16 = 9870;
const MAX_NAMENODES: u16 = 3;
/// As many as fit in the ports.
const MAX_DATANODES: usize = 90;

/// So that a kill is quick to watch.
const QUICK: [(&str, &str); 4] = [
    ("heartbeat.interval", "1s"),
    ("heartbeat.stale_after", "3s"),
    ("heartbeat.dead_after", "10s"),
    ("namenode.mass_loss_wait", "1m"),
];
/// Settings that cannot be the same on every node.
const PER_NODE: [&str; 10] = [
    "namenode.dir",
    "namenode.listen",
    "namenode.http_listen",
    "namenode.advertise",
    "datanode.dirs",
    "datanode.listen",
    "datanode.http_listen",
    "datanode.advertise",
    "datanode.advertise_outside",
    "datanode.http_advertise",
];

pub type Pairs = BTreeMap<String, String>;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    format: u32,
    pub port: Option<u16>,
    namenodes: u16,
    /// The number of each DataNode's rack, from 1. A cluster that grows keeps its nodes' names.
    datanodes: Vec<usize>,
    settings: Pairs,
    node_settings: BTreeMap<String, Pairs>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    NameNode,
    DataNode,
}

impl Role {
    /// The command that runs the daemon, which is also the prefix of its settings.
    pub fn name(self) -> &'static str {
        match self {
            Self::NameNode => "namenode",
            Self::DataNode => "datanode",
        }
    }
}

/// One daemon of the plan.
pub struct Node {
    pub name: String,
    pub role: Role,
    /// All that is set for it. Relative paths start at the cluster's directory.
    pub pairs: Pairs,
    pub settings: Settings,
}

impl Node {
    pub fn address(&self) -> &Address {
        match self.role {
            Role::NameNode => &self.settings.namenode.listen,
            Role::DataNode => &self.settings.datanode.listen,
        }
    }

    pub fn http_address(&self) -> &Address {
        match self.role {
            Role::NameNode => &self.settings.web.namenode_listen,
            Role::DataNode => &self.settings.web.datanode_listen,
        }
    }

    pub fn url(&self) -> String {
        let scheme = if self.settings.security.tls_cert_file.is_some() { "https" } else { "http" };
        format!("{scheme}://{}", self.http_address())
    }

    pub fn rack(&self) -> Option<&str> {
        (self.role == Role::DataNode).then_some(&self.settings.datanode.rack)
    }
}

impl Plan {
    /// One NameNode, and these racks or three of two DataNodes.
    pub fn new(racks: Option<&Racks>) -> Result<Self> {
        let (datanodes, settings, node_settings) = Default::default();
        let mut plan = Self { format: FORMAT, port: None, namenodes: 1, datanodes, settings, node_settings };
        plan.grow_racks(racks.unwrap_or(&Racks::uniform(3, 2)?))?;
        Ok(plan)
    }

    /// Whether the numbers are ones that `cluster up` could have stored.
    pub fn is_sound(&self) -> bool {
        (1..=MAX_NAMENODES).contains(&self.namenodes)
            && (1..=MAX_DATANODES).contains(&self.datanodes.len())
            && self.datanodes.iter().all(|rack| (1..=MAX_DATANODES).contains(rack))
            && self.port.is_none_or(|port| (1..=u16::MAX - (PORTS - 1)).contains(&port))
    }

    pub fn namenodes(&self) -> u16 {
        self.namenodes
    }

    /// Adds DataNodes until the racks have these sizes. New nodes take the next numbers.
    pub fn grow_racks(&mut self, wanted: &Racks) -> Result<()> {
        if wanted.nodes() > MAX_DATANODES {
            let limit = format!("one machine's cluster has at most {MAX_DATANODES} DataNodes (`rdfs sim` models more)");
            return Err(Usage(limit).into());
        }
        let size = |rack| self.datanodes.iter().filter(|other| **other == rack).count();
        let present: Vec<usize> = (1..=self.datanodes.iter().copied().max().unwrap_or(0)).map(size).collect();
        if present.iter().enumerate().any(|(rack, size)| wanted.sizes().get(rack).is_none_or(|wanted| wanted < size)) {
            bail!(
                "this cluster's racks are {}, and --racks {wanted} would drop DataNodes with their replicas \
                 (leave --racks out, or choose another --dir)",
                Racks::new(present)?
            );
        }
        for (rack, size) in wanted.sizes().iter().enumerate() {
            self.datanodes.extend(std::iter::repeat_n(rack + 1, size - present.get(rack).unwrap_or(&0)));
        }
        Ok(())
    }

    pub fn grow_namenodes(&mut self, wanted: u16) -> Result<()> {
        if wanted < self.namenodes {
            bail!(
                "this cluster has {} NameNodes, and {wanted} would be no majority \
                 (leave --namenodes out, or choose another --dir)",
                self.namenodes
            );
        }
        self.namenodes = wanted;
        Ok(())
    }

    /// Changes a setting of one node, or of all.
    pub fn set(&mut self, node: Option<&str>, key: &str, value: &str) -> Result<(), Usage> {
        Settings::default().set(key, value).map_err(|error| Usage(error.to_string()))?;
        let pairs = match node {
            _ if matches!(key, "namenode.name" | "datanode.name") => {
                return Err(Usage(format!("`cluster up` names the nodes itself (leave {key} out)")));
            }
            None if PER_NODE.contains(&key) || key == "datanode.rack" => {
                return Err(Usage(format!("{key} differs from node to node (use --set-node NODE:{key}=VALUE)")));
            }
            None => &mut self.settings,
            Some(node) if self.seats().any(|(name, ..)| name == node) => {
                self.node_settings.entry(node.to_owned()).or_default()
            }
            Some(node) => {
                return Err(Usage(format!("--set-node: there is no node {node:?} (choose {})", self.names())));
            }
        };
        pairs.insert(key.to_owned(), value.trim().to_owned());
        Ok(())
    }

    /// This shape, with the port and the settings of an earlier plan.
    pub fn with_settings_of(&self, earlier: &Self) -> Self {
        Self { namenodes: self.namenodes, datanodes: self.datanodes.clone(), ..earlier.clone() }
    }

    /// The nodes' names, for a message.
    pub fn names(&self) -> String {
        let run =
            |prefix, count| if count == 1 { format!("{prefix}1") } else { format!("{prefix}1 to {prefix}{count}") };
        format!("{} or {}", run("nn", usize::from(self.namenodes)), run("dn", self.datanodes.len()))
    }

    /// Each node's name and role, and the settings that its place in the cluster gives it.
    fn seats(&self) -> impl Iterator<Item = (String, Role, Pairs)> {
        let (first, http) = self.port.map_or((DEFAULT_PORT, DEFAULT_HTTP_PORT), |port| (port, port + MAX_NAMENODES));
        let seat = |name: String, role: Role, (grpc, http): (u16, u16), more: &[(&str, String)]| {
            let own = [
                ("name", name.clone()),
                ("listen", format!("127.0.0.1:{grpc}")),
                ("http_listen", format!("127.0.0.1:{http}")),
            ];
            let pairs = own.iter().chain(more).map(|(key, value)| (format!("{}.{key}", role.name()), value.clone()));
            (name, role, pairs.collect())
        };
        let namenodes = (0..self.namenodes).map(move |index| {
            let name = format!("nn{}", index + 1);
            seat(name.clone(), Role::NameNode, (first + index, http + index), &[("dir", name)])
        });
        let datanodes = (0..).zip(&self.datanodes).map(move |(index, rack): (u16, _)| {
            let (name, port) = (format!("dn{}", index + 1), http + 7 + 2 * index);
            seat(name.clone(), Role::DataNode, (port, port + 1), &[("dirs", name), ("rack", format!("/rack{rack}"))])
        });
        namenodes.chain(datanodes)
    }

    /// Every daemon, NameNodes first.
    pub fn nodes(&self) -> Result<Vec<Node>, Usage> {
        let mut layered: Vec<_> = self.seats().collect();
        for (name, _, pairs) in &mut layered {
            pairs.extend(QUICK.map(|(key, value)| (key.to_owned(), value.to_owned())));
            pairs.extend(self.settings.clone());
            pairs.extend(self.node_settings.get(name).cloned().unwrap_or_default());
        }
        let advertised = |pairs: &Pairs| {
            let given = ["namenode.advertise", "namenode.listen"].into_iter().filter_map(|key| pairs.get(key));
            given.into_iter().find(|address| !address.is_empty()).cloned()
        };
        let namenodes = layered.iter().filter(|(_, role, _)| *role == Role::NameNode);
        let peers = namenodes.filter_map(|(.., pairs)| advertised(pairs)).collect::<Vec<_>>().join(",");
        let node = |(name, role, mut pairs): (String, Role, Pairs)| {
            if role == Role::NameNode && self.namenodes > 1 {
                pairs.entry("namenode.peers".to_owned()).or_insert_with(|| peers.clone());
            }
            let settings = Settings::from_pairs(&pairs).map_err(|error| Usage(error.to_string()))?;
            Ok(Node { name, role, pairs, settings })
        };
        layered.into_iter().map(node).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn plan(racks: &str) -> Plan {
        Plan::new(Some(&racks.parse().unwrap())).unwrap()
    }

    #[test]
    fn the_largest_cluster_has_distinct_ports_within_its_range() {
        let mut plan = plan("9x10");
        assert!(plan.grow_racks(&"9x10,1".parse().unwrap()).is_err());
        plan.grow_namenodes(3).unwrap();
        let first = u16::MAX - (PORTS - 1);
        plan.port = Some(first);
        let port = |address: &Address| address.as_str().rsplit(':').next().unwrap().parse::<u16>().unwrap();
        let nodes = plan.nodes().unwrap();
        let ports: BTreeSet<u16> =
            nodes.iter().flat_map(|node| [node.address(), node.http_address()].map(port)).collect();
        assert_eq!((ports.len(), ports.first(), port(nodes[0].address())), (2 * 93, Some(&first), first));
    }

    #[test]
    fn the_default_ports_are_those_of_hdfs() {
        let nodes = plan("1").nodes().unwrap();
        assert_eq!((nodes[0].address().as_str(), nodes[0].url().as_str()), ("127.0.0.1:8020", "http://127.0.0.1:9870"));
    }

    #[test]
    fn growing_keeps_each_node_in_its_rack_and_shrinking_is_refused() {
        let mut plan = plan("2,1");
        plan.grow_racks(&"3,1,1".parse().unwrap()).unwrap();
        assert_eq!(plan.datanodes, [1, 1, 2, 1, 3]);
        assert!(plan.grow_racks(&"3,2".parse().unwrap()).is_err() && plan.grow_racks(&"3x2".parse().unwrap()).is_err());
    }

    #[test]
    fn a_nodes_setting_wins_over_the_clusters_which_wins_over_the_quick_heartbeats() {
        let mut plan = plan("2");
        plan.set(Some("dn2"), "heartbeat.dead_after", "7s").unwrap();
        plan.set(None, "heartbeat.dead_after", "5s").unwrap();
        let seconds = |node: &Node| node.settings.heartbeat.dead_after.as_secs();
        assert_eq!(plan.nodes().unwrap().iter().map(seconds).collect::<Vec<_>>(), [5, 5, 7]);
    }
}
