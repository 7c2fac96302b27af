//! The operations that describe a file's blocks: where they are, and what they sum to.

use rdfs_client::{BlockLocation, FileStatus, Replica};
use serde_json::{Value, json};

use super::{Call, reply};
use crate::exception::Answer;

impl Call {
    pub(super) async fn checksum(&self) -> Answer {
        if self.is_first_step()? {
            return self.redirect_to_replica(&self.stat().await?, 0).await;
        }
        let sum = self.caller.client.checksum(&self.path).await.map_err(|error| self.absent(error))?;
        let (per_crc, per_block) = (sum.bytes_per_crc, sum.crcs_per_block);
        let crc = if sum.length == 0 { "CRC32" } else { "CRC32C" };
        reply(json!({"FileChecksum": {
            "algorithm": format!("MD5-of-{per_block}MD5-of-{per_crc}{crc}"),
            // HDFS prints the whole buffer that the 28 bytes were written into.
            "bytes": format!("{per_crc:08x}{per_block:016x}{:032x}00000000", u128::from_be_bytes(sum.md5)),
            "length": 28,
        }}))
    }

    /// The blocks in a range of the file; a length of 0 stands for the rest.
    pub(super) async fn locate(&self, file: &FileStatus, offset: u64, length: u64) -> Answer<Vec<BlockLocation>> {
        let blocks = self.caller.client.block_locations_of(&self.path, file.inode, offset, length).await;
        blocks.map_err(|error| self.absent(error))
    }

    async fn blocks_asked_for(&self) -> Answer<(FileStatus, Vec<BlockLocation>)> {
        let offset = self.query.bytes("offset")?.unwrap_or(0);
        let length = self.query.bytes("length")?.map_or(0, |length| length.max(1));
        let file = self.stat().await?;
        let blocks = self.locate(&file, offset, length).await?;
        Ok((file, blocks))
    }

    pub(super) async fn block_locations(&self) -> Answer {
        let describe = |block: &BlockLocation| {
            let each = |field: fn(&Replica) -> String| replicas(block).map(field).collect::<Vec<_>>();
            json!({
                "cachedHosts": [],
                "corrupt": is_corrupt(block),
                "hosts": each(|replica| split(&replica.address).0.to_owned()),
                "length": block.block.length,
                "names": each(|replica| replica.address.clone()),
                "offset": block.offset,
                "storageTypes": each(|_| "DISK".to_owned()),
                "topologyPaths": each(|replica| format!("{}/{}", replica.rack, replica.address)),
            })
        };
        let (_, blocks) = self.blocks_asked_for().await?;
        reply(json!({"BlockLocations": {"BlockLocation": blocks.iter().map(describe).collect::<Vec<_>>()}}))
    }

    /// The unspecified form that Hadoop's client used before 3.4.
    pub(super) async fn located_blocks(&self) -> Answer {
        let (file, blocks) = self.blocks_asked_for().await?;
        let last = self.locate(&file, file.length.saturating_sub(1), 0).await?.pop();
        let pool = self.caller.client.describe().await?.cluster.to_string();
        let describe = |block: &BlockLocation| {
            json!({
                "block": {
                    "blockId": block.block.id.0,
                    "blockPoolId": pool,
                    "generationStamp": block.block.stamp.0,
                    "numBytes": block.block.length,
                },
                // Hadoop's encoding of no token.
                "blockToken": {"urlString": "AAAAAA"},
                "cachedLocations": [],
                "isCorrupt": is_corrupt(block),
                "locations": replicas(block).map(datanode_info).collect::<Vec<_>>(),
                "startOffset": block.offset,
                "storageTypes": replicas(block).map(|_| "DISK").collect::<Vec<_>>(),
            })
        };
        reply(json!({"LocatedBlocks": {
            "fileLength": file.length,
            "isLastBlockComplete": last.as_ref().is_some_and(|block| !block.open),
            "isUnderConstruction": file.open,
            "lastLocatedBlock": last.as_ref().map(describe),
            "locatedBlocks": blocks.iter().map(describe).collect::<Vec<_>>(),
        }}))
    }
}

fn is_corrupt(block: &BlockLocation) -> bool {
    !block.replicas.is_empty() && block.replicas.iter().all(|replica| replica.corrupt)
}

/// The good replicas, or the corrupt ones if there is no other.
fn replicas(block: &BlockLocation) -> impl Iterator<Item = &Replica> {
    let corrupt = is_corrupt(block);
    block.replicas.iter().filter(move |replica| replica.corrupt == corrupt)
}

fn split(address: &str) -> (&str, u16) {
    address.rsplit_once(':').map_or((address, 0), |(host, port)| (host, port.parse().unwrap_or(0)))
}

fn datanode_info(replica: &Replica) -> Value {
    let (host, port) = split(&replica.address);
    json!({
        "adminState": "NORMAL",
        "hostName": host,
        "infoPort": replica.http_address.as_deref().map_or(0, |address| split(address).1),
        "infoSecurePort": 0,
        "ipAddr": host,
        "ipcPort": port,
        "name": replica.address,
        "networkLocation": replica.rack,
        "storageID": replica.node.to_string(),
        "xferPort": port,
    })
}
