//! The papers' experiments, run again with the policies of rdfs, their figures beside ours.

mod five_policies;
mod partition;

use rdfs_core::Result;

use crate::Report;

/// Runs one paper's experiments from a seed.
pub type Experiments = fn(u64) -> Result<Report>;

/// Every paper, by a short name.
pub const PAPERS: [(&str, Experiments); 4] = [
    ("partition", partition::paper),
    ("five-policies", five_policies::paper),
    ("repair", crate::repair::paper),
    ("popularity", crate::popularity::paper),
];
