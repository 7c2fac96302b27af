//! The client library against real clusters.

mod disks;
mod failover;
mod open_files;
mod reads;
mod round_trip;
mod writes;

use bytes::Bytes;
use rdfs_client::{Client, CreateOptions};

use crate::harness::{assert_same, random_bytes};

const BLOCK: usize = 64 << 10;

fn small_blocks() -> CreateOptions {
    CreateOptions::new().block_size(BLOCK as u64)
}

fn content(seed: u64, length: usize) -> Bytes {
    random_bytes(seed, length).into()
}

async fn assert_holds(client: &Client, path: &str, expected: &[u8]) {
    assert_same(&client.read(path).await.unwrap(), expected);
}

/// The nodes of a file's last block: its pipeline if it is open.
async fn last_holders(client: &Client, path: &str) -> Vec<String> {
    let last = client.block_locations(path, 0, 0).await.unwrap().pop().unwrap();
    last.replicas.into_iter().map(|replica| replica.name).collect()
}
