//! The file commands, as a user at a shell meets them.

mod bad_input;
mod bench;
mod interruption;
mod namespace;
mod shell;
mod transfer;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use crate::harness::Cluster;

/// The least cluster that stores three replicas, with blocks small enough for files to have several.
fn small_cluster() -> Cluster {
    Cluster::builder().racks("2,1").set("block.size", "64k").start()
}

/// Writes a local file, and its parents.
fn write(cluster: &Cluster, name: impl AsRef<Path>, content: impl AsRef<[u8]>) {
    let path = cluster.local(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
}

/// Stores a file whose content is its own path.
fn store(cluster: &Cluster, path: &str) {
    crate::harness::run_with_input(&mut cluster.command(&["put", "-", path]), path.as_bytes()).ok();
}

/// The paths that `ls ARGUMENTS` lists.
fn listed(cluster: &Cluster, arguments: &[&str]) -> Vec<String> {
    let entries = cluster.json(&[&["ls"], arguments].concat());
    entries.as_array().unwrap().iter().map(|entry| entry["path"].as_str().unwrap().to_owned()).collect()
}

/// All that lies under a local directory: each file with its bytes, and each directory with `None`.
fn local_tree(cluster: &Cluster, directory: &str) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
    let root = cluster.local(directory);
    let paths = walkdir::WalkDir::new(&root).min_depth(1).into_iter().map(|entry| entry.unwrap().into_path());
    paths.map(|path| (path.strip_prefix(&root).unwrap().to_owned(), fs::read(&path).ok())).collect()
}
