//! The library that applications use to reach an rdfs cluster.

pub mod admin;
mod client;
mod namenode;
mod namespace;
#[expect(dead_code)]
mod options;
mod status;

pub use admin::Admin;
pub use client::Client;
pub use options::{Attributes, CreateOptions};
pub use rdfs_core::settings::Address;
pub use rdfs_core::{Error, ErrorKind, Result, Settings};
pub use rdfs_proto::Credentials;
pub use status::{BlockLocation, Description, FileStatus, Listing, Replica, Summary};
