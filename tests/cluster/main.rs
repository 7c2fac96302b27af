//! Whole-cluster tests: the real binary, with real processes, sockets and disks.
#![allow(clippy::unwrap_used)]

mod client;
mod datanode;
mod files;
mod harness;
mod namenode;
mod operate;
mod placement;
mod repair;
mod security;
mod web;
