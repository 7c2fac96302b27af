//! Every decision that rdfs makes about replicas.
//!
//! Nothing here has a clock, a socket, a disk or randomness of its own. A decision is a function of
//! a [`Topology`] and a seeded [`Rng`], so the NameNode and the simulator run the same code.

pub mod balance;
pub mod placement;
pub mod popularity;
pub mod repair;
mod topology;

pub use topology::{Availability, NodeId, NodeLoad, NodeSpec, RackId, Topology};

/// The generator behind every random decision. One seed gives the same run on every machine.
pub type Rng = rand_chacha::ChaCha8Rng;
