//! Creating files as a client does, but for the bytes: Create with a first block, then Complete.

use std::ops::Range;

use anyhow::{Context, Result, bail};
use rdfs_proto::v1::name_node_client::NameNodeClient;
use rdfs_proto::v1::operation::Kind;
use rdfs_proto::v1::reply::Answer;
use rdfs_proto::{Transport, v1};

use crate::daemon::Daemon;
use crate::datanodes::{BLOCK_BYTES, DataNodes, LARGEST};

/// The first files share one directory, and the rest lie a thousand to a directory.
pub const WIDE_DIRECTORY_FILES: u64 = 1_000_000;
const IN_FLIGHT: u64 = 1000;

fn create_file(root: &str, number: u64) -> Kind {
    let directory = if number < WIDE_DIRECTORY_FILES { "wide".to_owned() } else { (number / 1000).to_string() };
    // One file in 50 is written from the largest node's machine, which makes that node the largest.
    let hint = number.is_multiple_of(50).then(|| v1::PlacementHint { near: LARGEST.to_owned(), avoid: Vec::new() });
    Kind::Create(v1::CreateRequest {
        path: format!("{root}/{directory}/part-{number:08}.parquet"),
        parents: true,
        staged: true,
        first_block: Some(v1::NewBlock { hint, expected_length: BLOCK_BYTES }),
        ..Default::default()
    })
}

pub async fn create(daemon: &Daemon, nodes: &DataNodes, root: &str, mut numbers: Range<u64>) -> Result<()> {
    let connection = Transport::for_client(&Default::default())?.connect(daemon.address.as_str())?;
    let (calls, outgoing) = futures::channel::mpsc::unbounded();
    let mut replies = NameNodeClient::new(connection).calls(outgoing).await?.into_inner();
    let send = |kind| {
        let call = v1::Call { tag: 0, id: None, operation: Some(v1::Operation { kind: Some(kind) }) };
        calls.unbounded_send(call).ok().context("the NameNode hung up")
    };
    let mut left = numbers.end - numbers.start;
    numbers.by_ref().take(IN_FLIGHT as usize).try_for_each(|number| send(create_file(root, number)))?;
    while left > 0 {
        match replies.message().await?.and_then(|reply| reply.answer).context("the NameNode hung up")? {
            Answer::Opened(opened) => {
                let pipeline = opened.first_block.context("no block")?;
                let block = v1::Block { length: BLOCK_BYTES, ..pipeline.block.context("no block")? };
                pipeline.nodes.iter().for_each(|node| nodes.store(node, block));
                send(Kind::Complete(v1::CompleteRequest { lease: opened.lease, finished: vec![block] }))?;
            }
            Answer::Status(_) => {
                left -= 1;
                numbers.next().map(|number| send(create_file(root, number))).transpose()?;
            }
            other => bail!("the NameNode answered {other:?}"),
        }
    }
    Ok(())
}
