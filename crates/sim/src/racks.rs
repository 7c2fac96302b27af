//! The shape of a cluster as flags give it: `3x2`, `3,2,3,2` or `15x20,15x5`.

use std::{fmt, str::FromStr};

use rdfs_core::{Error, Result, settings::PlacementSettings};
use rdfs_policy::{NodeLoad, NodeSpec, Topology};

/// The most nodes of a simulated cluster, as of a real one.
pub const MAX_NODES: usize = u16::MAX as usize;

/// How many nodes each rack has. There is at least one rack, and none is empty.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Racks(Vec<usize>);

impl Racks {
    /// Racks of the given sizes.
    pub fn new(sizes: impl IntoIterator<Item = usize>) -> Result<Self> {
        let sizes: Vec<usize> = sizes.into_iter().take(MAX_NODES + 1).collect();
        if sizes.is_empty() || sizes.contains(&0) {
            return Err(Error::invalid("a cluster needs at least one rack, and each rack at least one node"));
        }
        if sizes.iter().fold(0, |sum: usize, &size| sum.saturating_add(size)) > MAX_NODES {
            return Err(Error::invalid(format!("a cluster has at most {MAX_NODES} nodes")));
        }
        Ok(Self(sizes))
    }

    /// `racks` racks of `nodes` nodes each.
    pub fn uniform(racks: usize, nodes: usize) -> Result<Self> {
        Self::new(std::iter::repeat_n(nodes, racks))
    }

    /// The nodes in each rack.
    pub fn sizes(&self) -> &[usize] {
        &self.0
    }

    /// The nodes in all racks.
    pub fn nodes(&self) -> usize {
        self.0.iter().sum()
    }

    /// The nodes `dn1`, `dn2`… through the racks `/rack1`, `/rack2`…, as `rdfs cluster up` names them.
    pub fn specs(&self) -> impl Iterator<Item = NodeSpec> {
        let racks = (1..).zip(&self.0).flat_map(|(rack, &size)| std::iter::repeat_n(rack, size));
        (1..).zip(racks).map(|(node, rack): (usize, usize)| NodeSpec {
            name: format!("dn{node}"),
            rack: format!("/rack{rack}"),
            ..NodeSpec::default()
        })
    }

    /// Those nodes, each with the same load.
    pub fn topology(&self, settings: &PlacementSettings, load: NodeLoad) -> Topology {
        let mut topology = Topology::new(settings);
        for spec in self.specs() {
            if let Some(node) = topology.add(spec) {
                topology.set_load(node, load);
            }
        }
        topology
    }
}

impl FromStr for Racks {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let number = |digits: &str| match digits.trim().parse::<usize>() {
            Ok(number) => Ok(number),
            Err(error) if *error.kind() == std::num::IntErrorKind::PosOverflow => Ok(usize::MAX),
            Err(_) => Err(Error::invalid(format!(
                "cannot read {text:?} as racks (write 3x2 for three racks of two nodes, or 3,2,3,2 for each rack's size)"
            ))),
        };
        let group = |group: &str| {
            let (racks, nodes) = group.split_once(['x', 'X', '×']).unwrap_or(("1", group));
            Self::uniform(number(racks)?, number(nodes)?)
        };
        text.split(',').try_fold(Self(Vec::new()), |all, text| Self::new(all.0.into_iter().chain(group(text)?.0)))
    }
}

impl fmt::Display for Racks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let group = |equal: &[usize]| match equal.len() {
            1 => equal[0].to_string(),
            racks => format!("{racks}x{}", equal[0]),
        };
        f.pad(&self.0.chunk_by(PartialEq::eq).map(group).collect::<Vec<_>>().join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_and_single_racks_mix() {
        let racks: Racks = "2X3, 5,1x1".parse().unwrap();
        assert_eq!(racks.sizes(), [3, 3, 5, 1]);
        assert_eq!(racks.to_string(), "2x3,5,1");
    }

    #[test]
    fn empty_huge_and_malformed_clusters_are_refused() {
        for text in ["", "0", "0x5", "3x0", "3,,2", "3x", "-1", "3x2x1", "2.5"] {
            assert!(text.parse::<Racks>().is_err(), "{text:?}");
        }
        for text in ["65536", "300x300", "40000,40000", "99999999999999999999999x99999999999999999999999"] {
            assert!(text.parse::<Racks>().unwrap_err().message().contains("65535"), "{text:?}");
        }
    }
}
