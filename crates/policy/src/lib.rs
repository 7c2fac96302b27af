//! Every decision that rdfs makes about replicas.

pub mod popularity;
pub mod repair;
