//! A simulator that drives the policies of rdfs.

pub mod audit;
pub mod popularity;
pub mod repair;
