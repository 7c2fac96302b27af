//! The stamp on a data directory: its format, its node and its cluster.

use std::fmt;

use rdfs_core::{ClusterId, Error, NodeUuid, Result};

const HEADING: &str = "rdfs datanode format ";
const FORMAT: u32 = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Identity {
    pub node: NodeUuid,
    /// Unset until the node has joined one.
    pub cluster: Option<ClusterId>,
}

impl Identity {
    pub fn parse(content: &[u8]) -> Result<Self> {
        let damaged = || Error::corrupt("its identity file is damaged (restore that file, or empty the directory)");
        let mut lines = str::from_utf8(content).map_err(|_| damaged())?.lines();
        let format: u32 = lines.next().and_then(|line| line.strip_prefix(HEADING)?.parse().ok()).ok_or_else(damaged)?;
        if format != FORMAT {
            return Err(Error::incompatible(format!(
                "it has format {format}, and this rdfs reads format {FORMAT} (run the rdfs that wrote it, or a newer one)"
            )));
        }
        let node = lines.next().and_then(|line| line.strip_prefix("node ")?.parse().ok()).ok_or_else(damaged)?;
        let cluster = lines.next().map(|line| line.strip_prefix("cluster ").and_then(|id| id.parse().ok()));
        Ok(Self { node, cluster: cluster.map(|id| id.ok_or_else(damaged)).transpose()? })
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{HEADING}{FORMAT}\nnode {}", self.node)?;
        self.cluster.map_or(Ok(()), |cluster| writeln!(f, "cluster {cluster}"))
    }
}
