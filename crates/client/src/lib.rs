//! The library that applications use to reach an rdfs cluster.
//!
//! ```no_run
//! use rdfs_client::{Client, CreateOptions, Settings};
//! use tokio::io::{AsyncReadExt, AsyncWriteExt};
//!
//! # async fn example() -> rdfs_client::Result<()> {
//! let client = Client::new(&["127.0.0.1:8020".parse()?], &Settings::default())?;
//!
//! let mut log = client.create("/logs/today", &CreateOptions::new().parents(true)).await?;
//! log.write_all(b"started\n").await?;
//! log.sync().await?;
//! log.close().await?;
//!
//! let mut text = String::new();
//! client.open("/logs/today").await?.read_to_string(&mut text).await?;
//! # Ok(())
//! # }
//! ```
//!
//! Everything needs a tokio runtime. The client follows the leading NameNode, makes each change
//! take effect once, and works around DataNodes that die, hang or return damaged bytes. So an error
//! is worth showing to a person: it names the cause, and its [`ErrorKind`] is there for programs.
//! A change that fails as [`ErrorKind::Unavailable`] may or may not have been made.

pub mod admin;
mod budget;
mod calls;
mod client;
mod datanodes;
mod link;
mod namenode;
mod namespace;
mod options;
mod read;
mod status;
mod write;

pub use admin::Admin;
pub use client::Client;
pub use options::{Attributes, CreateOptions};
pub use rdfs_core::settings::Address;
pub use rdfs_core::{Error, ErrorKind, InodeId, PolicyKind, Result, Settings, Timestamp};
pub use rdfs_proto::Credentials;
pub use read::{FileChecksum, FileReader};
pub use status::{BlockLocation, Description, FileStatus, Listing, Replica, Summary};
pub use write::{FileWriter, Written};
