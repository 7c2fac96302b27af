//! A simulator that drives the policies of rdfs.
//!
//! It calls the code that the NameNode calls, so its results describe the product. Every run is a
//! function of its seed.

pub mod audit;
pub mod papers;
pub mod placement;
mod plot;
pub mod popularity;
mod racks;
pub mod repair;
mod report;

pub use plot::Plot;
pub use racks::{MAX_NODES, Racks};
pub use report::{Part, Report, Table, wrap};
