//! The papers' experiments, run again with the policies of rdfs, their figures beside ours.

mod five_policies;
mod partition;

use rdfs_core::Result;

use crate::Report;

/// Each takes a seed.
pub const PAPERS: &[fn(u64) -> Result<Report>] =
    &[partition::paper, five_policies::paper, crate::repair::paper, crate::popularity::paper];
