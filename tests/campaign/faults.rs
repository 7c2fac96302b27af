//! The faults, and how likely each is. A seed draws the same ones on every run.

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use crate::network::{DATANODES, Manner, NAMENODES};

/// Whom a fault strikes.
#[derive(Debug, Clone, Copy)]
pub enum Victim {
    Node(&'static str),
    /// Whichever NameNode leads when the round begins.
    Leader,
    /// By its number from 0.
    Rack(usize),
    Everyone,
}

/// Whom a victim is cut off from.
#[derive(Debug, Clone, Copy)]
pub enum Others {
    All,
    NameNodes,
    DataNodes,
    Clients,
}

#[derive(Debug, Clone, Copy)]
pub enum Fault {
    /// SIGKILL, and a restart when the round ends.
    Kill(Victim),
    /// SIGSTOP, and SIGCONT when the round ends.
    Pause(Victim),
    Partition(Victim, Others, Manner),
    /// The number chooses the replica, and the place in it.
    FlipBit(u64),
    TruncateReplica(u64),
    /// Ballast is stored until every DataNode is at its capacity, and deleted when the round ends.
    FillDisks,
}

impl Fault {
    pub fn draw(random: &mut ChaCha8Rng) -> Self {
        let datanode = Victim::Node(DATANODES.choose(random).unwrap());
        let namenode = Victim::Node(NAMENODES.choose(random).unwrap());
        let rack = Victim::Rack(random.random_range(0..DATANODES.len() / 2));
        let manner = *[Manner::Silent, Manner::Silent, Manner::Reset].choose(random).unwrap();
        let others = *[Others::All, Others::NameNodes, Others::DataNodes, Others::Clients].choose(random).unwrap();
        let weighted = [
            (8, Self::Kill(datanode)),
            (2, Self::Kill(rack)),
            (4, Self::Kill(Victim::Leader)),
            (1, Self::Kill(namenode)),
            (1, Self::Kill(Victim::Everyone)),
            (4, Self::Pause(datanode)),
            (3, Self::Pause(Victim::Leader)),
            (1, Self::Pause(namenode)),
            (6, Self::Partition(datanode, others, manner)),
            (1, Self::Partition(rack, Others::All, manner)),
            (3, Self::Partition(Victim::Leader, Others::NameNodes, manner)),
            (2, Self::Partition(Victim::Leader, others, manner)),
            (1, Self::Partition(namenode, others, manner)),
            (5, Self::FlipBit(random.random())),
            (4, Self::TruncateReplica(random.random())),
            (2, Self::FillDisks),
        ];
        weighted.choose_weighted(random, |(weight, _)| *weight).unwrap().1
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Kill(_) => "kill",
            Self::Pause(_) => "pause",
            Self::Partition(..) => "partition",
            Self::FlipBit(_) => "flipped bit",
            Self::TruncateReplica(_) => "truncated replica",
            Self::FillDisks => "full disks",
        }
    }
}
