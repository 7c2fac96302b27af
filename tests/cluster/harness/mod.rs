//! Starts clusters of the real binary for tests, and ends them whatever happens to the test.
//!
//! `RDFS_TEST_BINARY` names another binary to test, such as a release build. `RDFS_TEST_KEEP=1`
//! keeps each cluster's directory.
#![allow(dead_code, unused_imports, reason = "each test target uses a part of the harness")]

mod cluster;
mod command;
mod data;
mod inspect;
mod ports;
mod wait;

pub use self::cluster::{Builder, Cluster};
pub use self::command::{Outcome, binary, rdfs, run, run_with_input};
pub use self::data::{assert_same, random_bytes};
pub use self::inspect::Node;
pub use self::ports::Ports;
pub use self::wait::{PATIENCE, eventually, wait_for, wait_until};
